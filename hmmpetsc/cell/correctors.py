"""The correctors themselves, for fine-scale reconstruction.

In a window, the fine pressure is P + Σ_i w_i ∂_i P and the fine velocity is −λ Σ_i K (e_i + ∇w_i) ∂_i P.
"""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from hmmpetsc.cell.cells import Cells
from hmmpetsc.cell.indicators import gradients_and_fluxes
from hmmpetsc.cell.solver import CellSolver
from hmmpetsc.cell.windows import Windows
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.model.fields import Tensor
from hmmpetsc.model.settings import MultiscaleSettings


@dataclass(frozen=True, eq=False)
class Correctors:
    """The P1 solutions in some windows of one shape."""

    rows: Ints
    """Which of the windows asked for these are."""
    edges: tuple[Floats, ...]
    """Per axis, (windows, voxels + 1) borders in metres. For a two-scale formula they count from a period's start."""
    nodal: Floats
    """w_i in metres, with zero mean, as (windows, *nodes per axis, i)."""
    flux: Floats
    """Each voxel's mean of K (e_i + ∇w_i), as (windows, *voxels per axis, i, axis)."""


def correctors(
    permeability: Tensor,
    settings: MultiscaleSettings,
    lower: Floats,
    upper: Floats,
    centres: Floats,
    sizes: Floats,
    refinement: Ints | int = 0,
    limit: int | None = None,
) -> Iterator[Correctors]:
    """Solve on this rank, a batch at a time, in the windows that `CellPool.evaluate` takes for the same arguments.

    A window of more than `limit` voxels is subsampled.
    """
    windows = Windows(permeability, settings, lower, upper, limit=limit)
    placed = windows.place(centres, sizes, np.broadcast_to(1 << np.asarray(refinement), len(centres)))
    with closing(CellSolver(settings.boundary)) as solver:
        for rows, meshes in windows.chunks(placed):
            cells, scale = windows.cells(meshes)
            nodal = solver.upper(cells)[1]
            flux = gradients_and_fluxes(cells, nodal)[1].mean(axis=2) * scale[:, None, None, None]
            nodes = (len(rows), *np.add(cells.shape, 1), cells.dim)
            nodal = (nodal - _mean(cells, nodal.reshape(nodes))[:, None]) * meshes.length[:, None, None]
            yield Correctors(rows, meshes.edges, nodal.reshape(nodes), flux.reshape(-1, *cells.shape, *flux.shape[2:]))


def _mean(cells: Cells, nodal: Floats) -> Floats:
    for axis in range(1, cells.dim + 1):
        nodal = 0.5 * (np.delete(nodal, 0, axis) + np.delete(nodal, -1, axis))
    return cells.mean(nodal.reshape(len(cells), -1, cells.dim))
