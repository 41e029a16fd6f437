"""From a batch of cells to their records: the bounds on K_eff, their mean, and the error estimate's factors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmpetsc.cell import indicators
from hmmpetsc.cell.cells import CellBatch
from hmmpetsc.cell.gradients import simplex_flow
from hmmpetsc.cell.meshes import CellMeshes
from hmmpetsc.cell.solver import CellSolver
from hmmpetsc.cell.values import by_name, record_width, scale_records
from hmmpetsc.cell.windows import WindowedField
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.tensors import stacks
from hmmpetsc.model.settings import MultiscaleSettings


@dataclass(frozen=True, eq=False)
class CellResults:
    """What depends on a cell alone, and so serves every window whose K is a multiple of the cell's."""

    records: Floats
    """(cells, record width). The sampling error and the two flags belong to a window, and are zero here."""
    moments: Floats
    """The cells' `indicators.gradient_moments`, or an array of shape (cells, 0) without indicators."""

    @staticmethod
    def concatenate(parts: Sequence["CellResults"]) -> "CellResults":
        """The results of several batches of one shape, one after the other."""
        records = np.concatenate([part.records for part in parts])
        moments = np.concatenate([part.moments for part in parts])
        return CellResults(records, moments)

    def take(self, rows: Ints | slice) -> "CellResults":
        """The results of some of the cells."""
        return CellResults(self.records[rows], self.moments[rows])


class CellEvaluator:
    """Makes records on this rank. Close it after use."""

    def __init__(self, settings: MultiscaleSettings, with_indicators: bool) -> None:
        self._settings = settings
        self._with_indicators = with_indicators
        self._solver = CellSolver(settings.boundary)

    def solve(self, field: WindowedField, cells: CellBatch) -> CellResults:
        """The results of cells that were sampled from `field`."""
        # A uniform cell keeps these first values: its basis is zero, and K_eff is its K.
        records = _records_if_uniform(cells)
        named = by_name(records, cells.dim)
        basis = np.zeros((len(cells), cells.node_count, cells.dim))
        varying = np.flatnonzero(~cells.is_uniform)
        if len(varying):
            is_two_sided = self._is_two_sided(field)
            varying_cells = cells.take(varying)
            upper, basis[varying] = self._solver.upper_bound_and_basis(varying_cells)
            # The error estimate needs the gap between the bounds, even where K_eff is the upper one.
            if is_two_sided or self._with_indicators:
                lower = self._solver.lower_bound(varying_cells)
            else:
                lower = _harmonic_mean(varying_cells)
            mean, gap = stacks.geometric_mean_and_gap(lower, upper)
            named["tensor"][varying] = mean if is_two_sided else upper
            named["lower"][varying] = lower
            named["upper"][varying] = upper
            named["gap"][varying] = gap
        if not self._with_indicators:
            return CellResults(records, np.empty((len(cells), 0)))

        flow = simplex_flow(cells, basis)
        jumps = indicators.flux_jump(cells, flow.fluxes, self._settings.boundary)
        # In a uniform cell the sum holds nothing but rounding errors.
        named["flux_jump"][varying] = jumps[varying]
        moments = indicators.gradient_moments(cells, flow.gradients)
        named["flux_norm"] = indicators.flux_norm(cells.permeability, moments)
        return CellResults(records, moments)

    def window_records(
        self, field: WindowedField, meshes: CellMeshes, cells: CellBatch, scales: Floats, results: CellResults
    ) -> Floats:
        """Complete `results.records`, in place, to the records of the windows, and return them.

        All arguments but the first have one row for each window. `cells` and `scales` are from `sample_cells`.
        """
        scale_records(results.records, cells.dim, scales)
        named = by_name(results.records, cells.dim)
        named["subsampled"] = meshes.is_subsampled
        named["refinable"] = meshes.is_refinable
        if self._with_indicators:
            sampled = cells.permeability * scales[:, None, None, None]
            named["sampling_error"] = indicators.sampling_error(field, meshes, sampled, results.moments)
        return results.records

    def close(self) -> None:
        """Free PETSc's matrices and solvers."""
        self._solver.close()

    def _is_two_sided(self, field: WindowedField) -> bool:
        """By default a grid is: its K jumps from voxel to voxel, which leaves the bounds far apart."""
        if self._settings.two_sided is None:
            return field.is_gridded
        return self._settings.two_sided


def _records_if_uniform(cells: CellBatch) -> Floats:
    """Records with `k_min` and `k_max`, and with the K of each cell's first voxel as all three tensors."""
    records = np.zeros((len(cells), record_width(cells.dim)))
    named = by_name(records, cells.dim)
    named["k_min"], named["k_max"] = _eigenvalue_range(cells)
    first_voxel = stacks.as_full(cells.permeability[:, 0])
    for name in ("tensor", "lower", "upper"):
        named[name] = first_voxel
    return records


def _eigenvalue_range(cells: CellBatch) -> tuple[Floats, Floats]:
    """The least eigenvalue of K in each cell that is not zero, or 0 if all are, and the greatest."""
    if cells.is_diagonal:
        values = cells.permeability
    else:
        values = np.asarray(np.linalg.eigvalsh(cells.permeability), float)
        greatest_in_voxel = values[..., -1:]
        values = np.where(values > stacks.ZERO_EIGENVALUE * greatest_in_voxel, values, 0.0)
    values = values.reshape(len(cells), -1)
    k_max = values.max(axis=1)
    k_min = np.where(values > 0, values, k_max[:, None]).min(axis=1)
    return k_min, k_max


def _harmonic_mean(cells: CellBatch) -> Floats:
    """(cells, d, d): Wiener's lower bound on K_eff, which needs no solve."""
    permeability = cells.for_lower_bound().permeability
    mean_inverse = cells.mean(stacks.inverse(permeability))
    positive_axes = stacks.diagonal(permeability).min(axis=1) > 0
    return stacks.as_full(stacks.harmonic_mean(mean_inverse, positive_axes))
