"""Choosing the levels of a table, and solving their cell problems.

An interval between two levels is halved while the straight line over it errs by more than a tolerance. A tensor's error
is relative, in each direction. Where a phase first finds a path across the cell, its tensor rises from zero, and the
halving goes on there until what is left is negligible beside K⁰. That makes the threshold sharp.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hmmpetsc.cell.cells import CellBatch
from hmmpetsc.cell.solver import CellSolver
from hmmpetsc.cell.two_phase.path import Levels, Path
from hmmpetsc.cell.two_phase.rock import WindowRock
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.tensors import stacks
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.model.curves import RockCurves
from hmmpetsc.model.effective_tables import PHASES, CurveTables, entry_count, record_width, to_entries, to_matrices
from hmmpetsc.model.settings import CellBoundary

_NEGLIGIBLE = 1e-4
"""A relative permeability below this counts as zero in the errors."""
_CLOSED = 1e-9
"""A voxel that conducts a phase so many times less than the best one is closed to it. A solve could not tell more."""
_SATURATION_WEIGHT = 5
"""An error in the saturation counts as so many times that relative error in a tensor."""
_WIDEST = 0.2
_NARROWEST = 1e-6
"""Both are intervals of the progress."""
_BATCH_SAMPLES = 400_000
_TOLERANCE_OF_DIPS = 5e-3


class Accuracy(NamedTuple):
    most_levels: int
    tolerance: float
    """Of the straight lines between levels."""
    solver_tolerance: float
    """As `cell.solver.TOLERANCE`."""


class _Rows(NamedTuple):
    """The columns of the levels that have been solved: each is (cells, room) or (n,). Unused rows come last."""

    level: Floats
    progress: Floats
    saturation: Floats
    pressure: Floats
    tensors: Floats
    """With the further axes (PHASES, m)."""
    error: Floats
    """That which is expected of the interval up to the next level."""

    def at(self, cells: Ints, places: Ints) -> "_Rows":
        return _Rows(*(column[cells, places] for column in self))

    def put(self, cells: Ints, places: Ints | int, rows: "_Rows") -> None:
        for column, values in zip(self, rows, strict=True):
            column[cells, places] = values


@dataclass(frozen=True, eq=False)
class _Batch:
    rock: WindowRock
    path: Path
    is_two_sided: bool
    is_closed: Flags
    """(cells,): whether dead rock blocks every direction. Such a cell takes the plain means of its voxels."""


class Tabulator:
    """Makes tables on this rank. `solves` counts their cell problems. Close it after use."""

    def __init__(
        self,
        boundary: CellBoundary,
        curves_of: Callable[[int], RockCurves],
        accuracy: Accuracy,
        is_for_dips: bool = False,
    ) -> None:
        # A phase leaves voxels dead, and under Neumann conditions one such voxel on a side would close the cell.
        boundary = "periodic" if boundary == "neumann" else boundary
        # A tolerance holds along the axes. Across dipping laminae the tensor may be far smaller than along any.
        tolerance = min(accuracy.solver_tolerance, _TOLERANCE_OF_DIPS if is_for_dips else np.inf)
        self._solver = CellSolver(boundary, tolerance, is_for_dips)
        self._curves_of = curves_of
        self._accuracy = accuracy
        self.solves = 0

    def tabulate(self, rock: WindowRock, is_capillary: bool, is_two_sided: bool) -> CurveTables:
        """Every cell must have pores. A cell's table does not depend on the others."""
        cells = np.arange(len(rock))
        batch = _Batch(rock, Path(rock, self._curves_of, is_capillary), is_two_sided, np.zeros(len(rock), dtype=bool))
        everywhere = np.ones(rock.pores.shape)
        single_phase = self._tensors(batch, cells, everywhere)
        if (is_closed := np.asarray(~single_phase.any(axis=1))).any():
            batch = replace(batch, is_closed=is_closed)
            single_phase[is_closed] = self._tensors(batch, cells[is_closed], everywhere[is_closed])

        room = self._accuracy.most_levels
        shape = (len(rock), room)
        tensors = np.zeros((*shape, PHASES, entry_count(rock.dim)))
        rows = _Rows(
            np.zeros(shape), np.full(shape, np.inf), np.zeros(shape), np.zeros(shape), tensors, np.zeros(shape)
        )
        rows.put(cells, 0, self._solved(batch, cells, batch.path.driest))
        rows.put(cells, 1, self._solved(batch, cells, batch.path.wettest))
        rows.error[:, 0] = np.inf
        count = np.full(len(rock), 2)
        while (is_chosen := self._intervals_to_halve(rows.error, count)).any():
            count += self._halve(batch, rows, single_phase, is_chosen, count)
            rows = rows.at(cells[:, None], rows.progress.argsort(axis=1, kind="stable"))
        rows = rows.at(cells[:, None], np.minimum(np.arange(room), count[:, None] - 1))
        return CurveTables(count, single_phase, rows.progress, rows.saturation, rows.pressure, rows.tensors)

    def record_width(self, dim: int) -> int:
        """That of the records of its tables."""
        return record_width(dim, self._accuracy.most_levels)

    def close(self) -> None:
        self._solver.close()

    def _intervals_to_halve(self, errors: Floats, count: Ints) -> Flags:
        """The worst of each cell. A round takes a third of the room that is left, so that later ones can go deeper."""
        most = -((count - self._accuracy.most_levels) // 3)
        rank = (-errors).argsort(axis=1, kind="stable").argsort(axis=1)
        return (errors > self._accuracy.tolerance) & (rank < most[:, None])

    def _halve(self, batch: _Batch, rows: _Rows, single_phase: Floats, is_chosen: Flags, count: Ints) -> Ints:
        """Put the new levels behind the others. Returns how many each cell has got."""
        cells, places = np.nonzero(is_chosen)
        rows.error[cells, places] = 0
        low, high = rows.at(cells, places), rows.at(cells, places + 1)
        levels = batch.path.between(cells, Levels(*low[:4]), Levels(*high[:4]))
        is_new = (levels.progress > low.progress + _NARROWEST) & (levels.progress < high.progress - _NARROWEST)
        cells, places = cells[is_new], places[is_new]
        low, high = rows.at(cells, places), rows.at(cells, places + 1)
        middle = self._solved(batch, cells, Levels(*(column[is_new] for column in levels)))

        measure = _ErrorMeasure(single_phase[cells], np.abs(rows.pressure[cells, 0]), batch.rock.dim)
        rows.error[cells, places], middle.error[:] = measure.of_halves(low, middle, high)
        rows.put(cells, count[cells] + np.arange(len(cells)) - np.searchsorted(cells, cells), middle)
        return np.bincount(cells, minlength=len(count))

    def _solved(self, batch: _Batch, cells: Ints, levels: Levels) -> _Rows:
        tensors = np.empty((len(cells), PHASES, entry_count(batch.rock.dim)))
        size = max(_BATCH_SAMPLES // batch.rock.pores.shape[1], 1)
        for start in range(0, len(cells), size):
            part = slice(start, start + size)
            by_phase = batch.path.relative_permeabilities(cells[part], levels.level[part])
            for phase, relative_permeability in enumerate(by_phase):
                tensors[part, phase] = self._tensors(batch, cells[part], relative_permeability)
        return _Rows(*levels, tensors, np.zeros(len(cells)))

    def _tensors(self, batch: _Batch, rows: Ints, relative_permeability: Floats) -> Floats:
        """(rows, m): the effective tensors of K kr, for the (rows, samples) kr."""
        cells, scales = _normalised(batch.rock.cells(rows, relative_permeability, batch.is_two_sided))
        tensors = stacks.as_full(cells.mean(cells.permeability)).copy()
        varying = np.flatnonzero(~cells.is_uniform & ~batch.is_closed[rows])
        if len(varying):
            cells = cells.take(varying)
            upper, _ = self._solver.upper_bound_and_basis(cells)
            if batch.is_two_sided:
                upper, _ = stacks.geometric_mean_and_gap(self._solver.lower_bound(cells), upper)
            tensors[varying] = upper
            self.solves += len(varying)
        return to_entries(tensors) * scales[:, None]


def _normalised(cells: CellBatch) -> tuple[CellBatch, Floats]:
    """With the greatest K as 1, and without the voxels that hardly conduct. Also returns what each was divided by."""
    scales = cells.permeability.max(axis=(1, 2, 3))

    def scaled(permeability: Floats) -> Floats:
        quotient = permeability / np.maximum(scales, TINY)[:, None, None, None]
        return quotient * (quotient.max(axis=(2, 3), keepdims=True) > _CLOSED)

    harmonic = None if cells.harmonic is None else scaled(cells.harmonic)
    return CellBatch(cells.widths, scaled(cells.permeability), cells.inner, harmonic), scales


class _ErrorMeasure:
    """For some intervals. The arguments are the K⁰ and the highest Pc of each one's cell."""

    def __init__(self, single_phase: Floats, highest_pressure: Floats, dim: int) -> None:
        self._dim = dim
        tensors = to_matrices(single_phase, dim)
        of_closed_directions = _CLOSED * np.einsum("nkk->n", tensors)[:, None, None] * np.eye(dim)
        self._floor = (_NEGLIGIBLE * tensors + of_closed_directions)[:, None]
        self._least_pressure = _NEGLIGIBLE * highest_pressure + TINY

    def of_halves(self, low: _Rows, middle: _Rows, high: _Rows) -> tuple[Floats, Floats]:
        """The errors to expect of the two halves of each interval."""
        fraction = (middle.progress - low.progress) / (high.progress - low.progress)
        line = _Rows(*((a.T + fraction * (b - a).T).T for a, b in zip(low, high, strict=True)))
        # Halving quarters the error of a smooth curve, and a monotone one errs by less than it changes.
        expected = self._differences(middle, line) / 4

        def of_half(start: _Rows, end: _Rows) -> Floats:
            errors = np.minimum(expected, self._differences(start, end) / 2).max(axis=1)
            return np.where(end.progress - start.progress > _WIDEST, np.inf, errors)

        return of_half(low, middle), of_half(middle, high)

    def _differences(self, first: _Rows, second: _Rows) -> Floats:
        """(intervals, 4): of each phase's tensor, of the saturation and of Pc."""
        a, b = (to_matrices(rows.tensors, self._dim) for rows in (first, second))
        relative = np.linalg.solve((a + b) / 2 + self._floor, a - b)
        of_tensors = np.sqrt(np.abs((relative * relative.mT).sum(axis=(-2, -1))))
        of_saturation = _SATURATION_WEIGHT * np.abs(first.saturation - second.saturation)
        size = (np.abs(first.pressure) + np.abs(second.pressure)) / 2 + self._least_pressure
        return np.column_stack([of_tensors, of_saturation, np.abs(first.pressure - second.pressure) / size])
