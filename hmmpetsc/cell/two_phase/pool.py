"""The effective curves of windows at any points, from the caches or from new solves.

A request has two steps. A *survey* reads each window's rock, and sums it up. The caller then chooses each window's
limit, and asks for the tables that it needs. A table is known by the hash of its cell, so that windows which are equal
or multiples of one another share it, on whichever mesh they occur. Each is made by the rank that owns that hash.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.cell.cache import RecordCache
from hmmpetsc.cell.interpolation import nearest_nodes
from hmmpetsc.cell.keys import FIELD, JOB, SIGNATURE, WINDOW, job_width, key_width, settings_signature
from hmmpetsc.cell.meshes import CellMeshes, mesh_batches
from hmmpetsc.cell.two_phase.dips import find_dipping_laminae
from hmmpetsc.cell.two_phase.facies_windows import DipWindows, FaciesWindows
from hmmpetsc.cell.two_phase.levels import Tabulator
from hmmpetsc.cell.two_phase.survey import Survey, survey_records, survey_width
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.rows import distinct, groups
from hmmpetsc.model.effective_tables import CurveTables
from hmmpetsc.model.facies import Facies, FaciesRules
from hmmpetsc.model.settings import MultiscaleSettings
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI

_WINDOWS_PER_TABLE = 10
"""The cache of tables holds so many times fewer than `multiscale.cache`."""

# The columns of a table's key. A request has a job after them.
_IS_CAPILLARY = 1
_TABLE_KEY_WIDTH = 5


@dataclass(frozen=True, eq=False)
class Windows:
    """Some windows that have been surveyed."""

    jobs: Ints
    """(n, job width), as `cell.keys` describes. A field's number is that of its facies, or for `DipWindows` its
    complement, ~number."""
    survey: Survey

    @property
    def is_on_dips(self) -> Flags:
        """(n,)."""
        return self.jobs[:, FIELD] < 0


class CurvePool:
    """Every method but `export` is collective. Results depend neither on the ranks nor on what else is asked for.

    `solves` counts the cell problems of all ranks. Close the pool after use.
    """

    def __init__(
        self, comm: MPI.Comm, settings: MultiscaleSettings, rules: FaciesRules, facies: Sequence[Facies | None]
    ) -> None:
        """`facies` has None for each kind of rock that needs no windows."""
        self._comm = comm
        self._settings = settings
        self._mesh = rules.regions.mesh
        self._curves_of = rules.regions.curves
        self._facies = {
            number: FaciesWindows.of_a_run(rules, each, settings) for number, each in enumerate(facies) if each
        }
        with collective_errors(comm):
            for number, each in enumerate(facies):
                if each and (laminae := find_dipping_laminae(rules, each, self._facies[number].field)):
                    self._facies[~number] = DipWindows(rules, each, settings, laminae)
        accuracy = max(each.accuracy for each in self._facies.values())
        self._tabulator = Tabulator(settings.boundary, self._curves_of, accuracy)
        self._tabulator_of_dips = Tabulator(DipWindows.BOUNDARY, self._curves_of, accuracy, is_for_dips=True)
        self._signature = settings_signature(settings, with_indicators=False)
        dim = self._mesh.dim
        self._table_width = self._tabulator.record_width(dim)
        self._caches = {
            "window": RecordCache(comm, settings.cache, key_width(dim), survey_width(dim)),
            "curve": RecordCache(comm, settings.cache // _WINDOWS_PER_TABLE, _TABLE_KEY_WIDTH, self._table_width),
        }
        self.solves = 0

    def survey(self, facies: Ints, centres: Floats, sizes: Floats) -> Windows:
        """The windows of some facies, round (n, d) points whose dual volumes have these (n, d) sizes, in m."""
        mesh = self._mesh
        if self._settings.sampling:
            centres, sizes = nearest_nodes(self._settings.sampling, mesh.lower, mesh.upper, centres)
        keys = np.empty((len(facies), key_width(mesh.dim)), np.int64)
        keys[:, SIGNATURE] = self._signature
        jobs = keys[:, JOB]
        jobs[:, FIELD] = facies
        for number, windows in self._facies.items():
            if isinstance(windows, DipWindows):
                jobs[(facies == ~number) & windows.are_needed(sizes), FIELD] = number
        for rows in groups(jobs[:, [FIELD]]):
            jobs[rows, WINDOW] = self._facies[jobs[rows[0], FIELD]].place(centres[rows], sizes[rows])
        return Windows(jobs, Survey.from_records(self._caches["window"].get(keys, self._survey_records)))

    def tables(self, windows: Windows, rows: Ints, is_capillary: Flags) -> tuple[CurveTables, Ints]:
        """The distinct tables of some rows of the windows, each in its limit, and the number of each row's table."""
        signatures = np.full(len(rows), self._signature)
        keys = np.column_stack([signatures, is_capillary, windows.is_on_dips[rows], windows.survey.cell_hash[rows]])
        first, numbers = distinct(keys)
        records = self._caches["curve"].get(keys[first], self._table_records, hints=windows.jobs[rows[first]])
        return CurveTables.from_records(records, self._mesh.dim), numbers

    def export(self) -> dict[str, NDArray[Any]]:
        """This rank's rows of the caches, by their names in a checkpoint."""
        arrays: dict[str, NDArray[Any]] = {}
        for name, cache in self._caches.items():
            arrays[f"{name}_keys"], arrays[f"{name}_values"] = cache.export()
        return arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Each rank passes any part of the exported rows."""
        for name, cache in self._caches.items():
            cache.restore(arrays[f"{name}_keys"], arrays[f"{name}_values"])

    def close(self) -> None:
        self._tabulator.close()
        self._tabulator_of_dips.close()

    def _batches(self, jobs: Ints) -> Iterator[tuple[FaciesWindows, Ints, CellMeshes]]:
        for rows in groups(jobs[:, [FIELD]]):
            facies = self._facies[jobs[rows[0], FIELD]]
            for batch, meshes in mesh_batches(facies.field, jobs[rows, WINDOW]):
                yield facies, rows[batch], meshes

    def _survey_records(self, keys: Ints) -> Floats:
        records = np.empty((len(keys), survey_width(self._mesh.dim)))
        with collective_errors(self._comm):
            for facies, rows, meshes in self._batches(keys[:, JOB]):
                records[rows] = survey_records(*facies.read(meshes), meshes.sizes, self._curves_of)
        return records

    def _table_records(self, requests: Ints) -> Floats:
        records = np.empty((len(requests), self._table_width))
        with collective_errors(self._comm):
            for of_limit in groups(requests[:, [_IS_CAPILLARY]]):
                is_capillary = bool(requests[of_limit[0], _IS_CAPILLARY])
                for facies, rows, meshes in self._batches(requests[of_limit, -job_width(self._mesh.dim) :]):
                    rock, _ = facies.read(meshes)
                    tabulator = self._tabulator_of_dips if isinstance(facies, DipWindows) else self._tabulator
                    tables = tabulator.tabulate(rock, is_capillary, facies.is_two_sided)
                    records[of_limit[rows]] = tables.to_records()
        self.solves = int(reduced(self._comm, self._tabulator.solves + self._tabulator_of_dips.solves))
        return records
