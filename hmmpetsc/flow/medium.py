"""The effective rock on a mesh: a tensor and a pore volume at every corner of every cell."""

from dataclasses import dataclass, fields

import numpy as np

from hmmpetsc.arrays import Floats, Ints
from hmmpetsc.cell.pool import CellPool, CellValues
from hmmpetsc.flow.conductance import conductances, packed
from hmmpetsc.flow.rock import RockMap, cell_means
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.rows import distinct
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.parallel.agree import together


@dataclass(frozen=True, eq=False)
class Medium:
    values: CellValues
    """One row per window, per constant rock, and per cell whose rock is taken as it is."""
    slots: Ints
    """The row of each corner."""
    pore_volumes: Floats
    """Per corner."""
    types: Ints
    """The rock type of each cell."""
    conductances: Floats
    """Per cell and pair of corners."""

    def vertex_tensors(self, mesh: DualMesh) -> Floats:
        """The mean of K⁰ over each owned dual volume."""
        weights = mesh.volumes[:, None] / (mesh.dim + 1)
        entries = self.values.tensor.reshape(-1, mesh.dim**2).T
        sums = np.column_stack([mesh.sum_corners(entry[self.slots] * weights) for entry in entries])
        return (sums / mesh.dual_volumes[:, None]).reshape(-1, mesh.dim, mesh.dim)


def build_medium(mesh: DualMesh, rocks: RockMap, pool: CellPool | None, refinement: Ints) -> Medium:
    """`refinement` is the level of the cell meshes in each own cell. Without a pool, K is taken as it is."""
    base_cells, family = mesh.families()
    source, _, types = (each[family] for each in rocks.of(base_cells))
    slots = np.empty(mesh.cells.shape, np.int64)
    plain: list[Floats] = []
    windowed = np.zeros(len(source), dtype=bool)
    with together(mesh.comm):
        for number, tensor in enumerate(rocks.permeabilities):
            cells, used = np.flatnonzero(source == number), sum(map(len, plain))
            if tensor.is_constant:
                slots[cells] = used
                plain.append(tensor.at(mesh.base.lower[None]))
            elif pool is None:
                slots[cells] = used + np.arange(len(cells))[:, None]
                plain.append(cell_means(tensor, mesh.points[mesh.cells[cells]]))
            else:
                windowed[cells] = True
        pore_volumes = rocks.pore_volumes(mesh.leaves)
    values = _exact(np.concatenate([np.empty((0, mesh.dim, mesh.dim)), *plain]))
    if pool is not None:
        requests = np.column_stack([mesh.cells[windowed].ravel(), source[windowed].repeat(mesh.dim + 1)])
        first, number = distinct(requests)
        slots[windowed] = len(values.tensor) + number.reshape(-1, mesh.dim + 1)
        vertex = requests[first, 0]
        levels = np.zeros(len(mesh.points), np.int64)
        np.maximum.at(levels, mesh.cells.ravel(), mesh.with_ghost_cells(refinement).repeat(mesh.dim + 1))
        mesh.update_ghosts(levels)
        solved = pool.evaluate(requests[first, 1], mesh.points[vertex], mesh.dual_sizes()[vertex], levels[vertex])
        names = [field.name for field in fields(CellValues)]
        values = CellValues(**{name: np.concatenate([getattr(values, name), getattr(solved, name)]) for name in names})
    edges = conductances(mesh.gradients, mesh.volumes, slots, packed(values.tensor), corner_pairs(mesh.dim))
    return Medium(values, slots, mesh.with_ghost_cells(pore_volumes), types, edges)


def _exact(tensors: Floats) -> CellValues:
    """Tensors that no cell problem made, and so carry no error of one."""
    eigenvalues, zero = np.linalg.eigvalsh(tensors), np.zeros(len(tensors))
    return CellValues(
        tensor=tensors,
        lower=tensors,
        upper=tensors,
        least=eigenvalues[:, 0],
        greatest=eigenvalues[:, -1],
        jump=zero,
        approximation=zero,
        gap=zero,
        subsampled=zero > 0,
        refinable=zero > 0,
    )
