"""The cell basis itself, from which the flow on the fine scale is rebuilt.

In a window, a coarse pressure P gives the fine pressure P + Σ_i w_i ∂_i P. With the mobility λ, the fine velocity is
−λ Σ_i K (e_i + ∇w_i) ∂_i P. The w_i thus correct the coarse pressure, and are also called correctors.
"""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from hmmpetsc.cell.cells import CellBatch
from hmmpetsc.cell.gradients import simplex_flow
from hmmpetsc.cell.meshes import CellMeshes, mesh_batches, sample_cells
from hmmpetsc.cell.solver import CellSolver
from hmmpetsc.cell.windows import WindowedField
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.model.fields import Tensor
from hmmpetsc.model.settings import MultiscaleSettings


@dataclass(frozen=True, eq=False)
class Correctors:
    """The P1 cell basis in some windows whose meshes have one shape."""

    rows: Ints
    """(windows,): their indices among the windows that were asked for."""
    edges: tuple[Floats, ...]
    """For each axis, (windows, voxels + 1) borders in m. A two-scale formula's count from the start of a period."""
    basis: Floats
    """(windows, *nodes along each axis, i), in m: w_i, with the mean zero."""
    flux: Floats
    """(windows, *voxels along each axis, i, axis), in m²: the mean of K (e_i + ∇w_i) in each voxel."""


def correctors(
    permeability: Tensor,
    settings: MultiscaleSettings,
    lower: Floats,
    upper: Floats,
    centres: Floats,
    sizes: Floats,
    refinement: Ints | int = 0,
    voxel_limit: int | None = None,
) -> Iterator[Correctors]:
    """Solve on this rank, a batch at a time, in the windows that `CellPool` takes for the same arguments.

    lower, upper     (d,), in m           the corners of the box at which windows are cut
    centres, sizes   (n, d), in m         the windows
    refinement       (n,), or one level   each level doubles the voxels along every axis
    voxel_limit                           the voxels above which a window is subsampled; by default the pool's limit
    """
    field = WindowedField(permeability, settings, lower, upper, voxel_limit=voxel_limit)
    factors = np.broadcast_to(1 << np.asarray(refinement), len(centres))
    windows = field.place_windows(centres, sizes, factors)
    with closing(CellSolver(settings.boundary)) as solver:
        for rows, meshes in mesh_batches(field, windows):
            yield _solve_windows(solver, field, rows, meshes)


def _solve_windows(solver: CellSolver, field: WindowedField, rows: Ints, meshes: CellMeshes) -> Correctors:
    """Solve the cells, which have no units, and give the results their units back."""
    cells, scales = sample_cells(field, meshes)
    _, basis = solver.upper_bound_and_basis(cells)
    # The simplices of a voxel have equal volumes.
    voxel_fluxes = simplex_flow(cells, basis).fluxes.mean(axis=2)
    voxel_fluxes *= scales[:, None, None, None]
    basis -= _mean_over_cell(cells, basis)[:, None]
    basis *= meshes.unit_lengths()[:, None, None]
    return Correctors(
        rows=rows,
        edges=meshes.edges,
        basis=basis.reshape(len(cells), *cells.node_shape, cells.dim),
        flux=voxel_fluxes.reshape(len(cells), *cells.shape, cells.dim, cells.dim),
    )


def _mean_over_cell(cells: CellBatch, basis: Floats) -> Floats:
    """(cells, d): the mean of each w_i, where each voxel counts with the mean of its corners."""
    values = basis.reshape(len(cells), *cells.node_shape, cells.dim)
    for array_axis in range(1, cells.dim + 1):
        values = 0.5 * (np.delete(values, 0, array_axis) + np.delete(values, -1, array_axis))
    return cells.mean(values.reshape(len(cells), -1, cells.dim))
