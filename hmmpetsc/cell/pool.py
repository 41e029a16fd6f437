"""The pool: effective tensors and the error estimate's factors at any points, from the cache or from new solves."""

from collections.abc import Sequence

import numpy as np

from hmmpetsc.cell.cache import RecordCache
from hmmpetsc.cell.indicators import relative_variation
from hmmpetsc.cell.interpolation import interpolate_records, lattice_stencil
from hmmpetsc.cell.keys import FIELD, JOB, SIGNATURE, WINDOW, key_width, settings_signature
from hmmpetsc.cell.values import CellValues, by_name, record_width, values_from_records
from hmmpetsc.cell.windows import WindowedField
from hmmpetsc.cell.work import CellWorkers
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import groups
from hmmpetsc.model.fields import Tensor
from hmmpetsc.model.settings import MultiscaleSettings
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.runtime import MPI

_MAX_REFINEMENT = 20
"""A higher level would change nothing, since a cell mesh reaches its size limit long before, and might overflow."""


class CellPool:
    """Solves the cell problems of a run on all of its ranks, and remembers the results. Close it after use.

    A window's values depend neither on the number of ranks nor on what else is asked for.

    permeabilities    the fields that windows may be asked of
    lower, upper      (d,), in m: the corners of the mesh's bounding box, at which windows are cut
    with_indicators   whether to compute `flux_jump` and `sampling_error`, which are zero otherwise
    """

    def __init__(
        self,
        comm: MPI.Comm,
        settings: MultiscaleSettings,
        permeabilities: Sequence[Tensor],
        lower: Floats,
        upper: Floats,
        with_indicators: bool,
    ) -> None:
        self._comm = comm
        self._settings = settings
        self._with_indicators = with_indicators
        self._lower = np.asarray(lower, float)
        self._upper = np.asarray(upper, float)
        self._dim = len(lower)
        self._fields = [WindowedField(tensor, settings, lower, upper) for tensor in permeabilities]
        self._workers = CellWorkers(comm, self._fields, settings, self._dim, with_indicators)
        self._cache = RecordCache(comm, settings.cache, key_width(self._dim), record_width(self._dim))
        self._signature = settings_signature(settings, with_indicators)

    @property
    def solves(self) -> int:
        """The cell problems solved so far, over all ranks."""
        return self._workers.solves

    def evaluate(self, field_numbers: Ints, centres: Floats, sizes: Floats, refinement: Ints) -> CellValues:
        """Collective: the values of the windows round n points. Each rank passes its own points, or none.

        field_numbers   (n,)     each point's field, as an index into `permeabilities`
        centres         (n, d)   the points, in m
        sizes           (n, d)   the extents of their dual volumes, in m
        refinement      (n,)     levels: each doubles the voxels of the cell mesh along every axis
        """
        field_numbers = np.asarray(field_numbers, np.int64)
        centres = np.asarray(centres, float).reshape(len(field_numbers), self._dim)
        sizes = np.asarray(sizes, float).reshape(len(field_numbers), self._dim)
        factors = 1 << np.clip(np.asarray(refinement, np.int64), 0, _MAX_REFINEMENT)
        if self._settings.sampling:
            records = self._interpolated_records(self._settings.sampling, field_numbers, centres, factors)
        else:
            records = self._records(field_numbers, centres, sizes, factors)
        if self._with_indicators:
            with collective_errors(self._comm):
                self._add_variation_to_sampling_error(records, field_numbers, centres, sizes)
        return values_from_records(records, self._dim)

    def export(self) -> tuple[Ints, Floats]:
        """This rank's keys and values of the cache. In rank order they make the same arrays on any number of ranks."""
        return self._cache.export()

    def restore(self, keys: Ints, values: Floats) -> None:
        """Collective: fill the cache from a checkpoint. Each rank passes any part of the exported rows."""
        self._cache.restore(keys, values)

    def close(self) -> None:
        """Free PETSc's matrices and solvers."""
        self._workers.close()

    def _records(self, field_numbers: Ints, centres: Floats, sizes: Floats, factors: Ints) -> Floats:
        """Collective: the record of each point's own window."""
        keys = np.empty((len(field_numbers), key_width(self._dim)), np.int64)
        keys[:, SIGNATURE] = self._signature
        jobs = keys[:, JOB]
        jobs[:, FIELD] = field_numbers
        for rows in groups(field_numbers[:, None]):
            field = self._fields[field_numbers[rows[0]]]
            jobs[rows, WINDOW] = field.place_windows(centres[rows], sizes[rows], factors[rows])
        return self._cache.get(keys, lambda missing: self._workers.run(missing[:, JOB]))

    def _interpolated_records(
        self, lattice_shape: tuple[int, ...], field_numbers: Ints, centres: Floats, factors: Ints
    ) -> Floats:
        """Collective: each point's record, interpolated from the windows at the lattice's nodes round it."""
        stencil = lattice_stencil(lattice_shape, self._lower, self._upper, centres)
        sizes = np.broadcast_to(stencil.spacing, stencil.nodes.shape)
        at_nodes = self._records(field_numbers[stencil.points], stencil.nodes, sizes, factors[stencil.points])
        return interpolate_records(stencil, at_nodes, len(centres))

    def _add_variation_to_sampling_error(
        self, records: Floats, field_numbers: Ints, centres: Floats, sizes: Floats
    ) -> None:
        """Add how much K varies across each dual volume, where the window has a fixed size.

        Such a window's record serves dual volumes of any size, and so cannot hold this part.
        """
        named = by_name(records, self._dim)
        for rows in groups(field_numbers[:, None]):
            field = self._fields[field_numbers[rows[0]]]
            if field.fixed_size is not None and not field.sampler.is_periodic:
                variation = relative_variation(field, centres[rows], sizes[rows])
                named["sampling_error"][rows] += named["flux_norm"][rows] * variation
