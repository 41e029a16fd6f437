"""The effective rock on a mesh: a tensor and a pore volume at every corner of every cell, and the conductances.

Between two vertices the tensor is the harmonic mean of theirs. Gridded rock with windows that follow the mesh has no
scale gap, and that mean cuts every channel that turns within a window: there an edge has a window of its own, at its
middle.
"""

from dataclasses import dataclass, fields

import numpy as np

from hmmpetsc.cell.pool import CellPool, CellValues
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.rows import distinct
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.model.settings import MultiscaleSettings
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.volumes.coarse.point_contacts import corner_factors
from hmmpetsc.volumes.coarse.rock_map import RockMap, cell_means
from hmmpetsc.volumes.coarse.transmissibility import conductances, packed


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
    by_edge: Flags
    """The cells whose edges have windows."""

    def acting_tensors(self, mesh: DualMesh) -> tuple[Floats, Ints]:
        """The tensors that the scheme works with, and each corner's row. A cell whose edges have windows acts as the
        one tensor that would give it the same conductances."""
        pairs, corners = corner_pairs(mesh.dim), mesh.points[mesh.cells[self.by_edge]]
        edges = corners[:, pairs[:, 1]] - corners[:, pairs[:, 0]]
        weights = self.conductances[self.by_edge] / mesh.volumes[self.by_edge, None]
        rows, slots = np.unique(self.slots[~self.by_edge], return_inverse=True)
        result = np.empty(self.slots.shape, np.uint32)
        result[~self.by_edge], result[self.by_edge] = slots, len(rows) + np.arange(len(edges))[:, None]
        return np.concatenate(
            [self.values.tensor[rows], (edges * weights[..., None]).transpose(0, 2, 1) @ edges]
        ), result


def build_medium(
    mesh: DualMesh, rocks: RockMap, pool: CellPool | None, settings: MultiscaleSettings, refinement: Ints
) -> Medium:
    """`refinement` is the level of the cell meshes in each own cell. Without a pool, K is taken as it is."""
    base_cells, family = mesh.families()
    source, _, types = (each[family] for each in rocks.of(base_cells))
    gridded = np.array([tensor.edges is not None for tensor in rocks.permeabilities])
    windowed = np.array([pool is not None and not tensor.is_constant for tensor in rocks.permeabilities])[source]
    with collective_errors(mesh.comm):
        tensors, slots = _plain_tensors(mesh, rocks, source, windowed)
        pore_volumes = rocks.pore_volumes(mesh.leaves)
    if pool is None and gridded.any():
        factors = corner_factors(mesh, np.einsum("nkk->n", tensors)[slots[:, 0]])
        throttled = (factors < 1) & gridded[source, None]
        extra = tensors[slots[throttled]] * factors[throttled, None, None]
        slots[throttled], tensors = len(tensors) + np.arange(len(extra)), np.concatenate([tensors, extra])

    values, pairs = _exact(tensors), corner_pairs(mesh.dim)
    by_edge = windowed & gridded[source] & (settings.window is None and settings.sampling is None)
    edge_slots = np.full((len(slots), len(pairs)), -1)
    if pool is not None:
        # The diagonal of a brick conducts only by the tensor's off-diagonal entries, which the vertices' windows give.
        products = (
            np.einsum("nak,nbk->nab", mesh.gradients, mesh.gradients)
            if by_edge.any()
            else np.ones(slots.shape + (mesh.dim + 1,))
        )
        a, b = pairs.T
        at_edge = by_edge[:, None] & (products[:, a, b] ** 2 > 1e-12 * products[:, a, a] * products[:, b, b])
        cell, pair = np.nonzero(at_edge)
        ends = np.concatenate(
            [mesh.cells[windowed].reshape(-1, 1).repeat(2, axis=1), mesh.cells[cell[:, None], pairs[pair]]]
        )
        sources = np.concatenate([source[windowed].repeat(mesh.dim + 1), source[cell]])
        solved, rows = _solve_windows(mesh, pool, ends, sources, refinement)
        at_corners, edge_slots[at_edge] = np.split(len(tensors) + rows, [windowed.sum() * (mesh.dim + 1)])
        slots[windowed] = at_corners.reshape(-1, mesh.dim + 1)
        names = [field.name for field in fields(CellValues)]
        values = CellValues(**{name: np.concatenate([getattr(values, name), getattr(solved, name)]) for name in names})
    edges = conductances(mesh.gradients, mesh.volumes, slots, edge_slots, packed(values.tensor), pairs)
    return Medium(values, slots, mesh.with_ghost_cells(pore_volumes), types, edges, by_edge)


def _plain_tensors(mesh: DualMesh, rocks: RockMap, source: Ints, windowed: Flags) -> tuple[Floats, Ints]:
    slots, parts = np.empty(mesh.cells.shape, np.int64), [np.empty((0, mesh.dim, mesh.dim))]
    for number, tensor in enumerate(rocks.permeabilities):
        cells, used = np.flatnonzero((source == number) & ~windowed), sum(map(len, parts))
        if tensor.is_constant:
            slots[cells] = used
            parts.append(tensor.at(mesh.base.lower[None]))
        elif len(cells):
            slots[cells] = used + np.arange(len(cells))[:, None]
            parts.append(cell_means(tensor, mesh.points[mesh.cells[cells]]))
    return np.concatenate(parts), slots


def _solve_windows(
    mesh: DualMesh, pool: CellPool, ends: Ints, sources: Ints, refinement: Ints
) -> tuple[CellValues, Ints]:
    """The windows midway between pairs of vertices (a vertex's own, if it stands twice), and the row of each pair."""
    i, j = ends.T
    first, rows = distinct(np.column_stack([np.minimum(i, j) << 32 | np.maximum(i, j), sources]))
    i, j, sizes = i[first], j[first], mesh.dual_sizes()
    levels = np.zeros(len(mesh.points), np.int64)
    np.maximum.at(levels, mesh.cells.ravel(), mesh.with_ghost_cells(refinement).repeat(mesh.dim + 1))
    mesh.update_ghosts(levels)
    centres = (mesh.points[i] + mesh.points[j]) / 2
    return pool.evaluate(sources[first], centres, np.sqrt(sizes[i] * sizes[j]), np.maximum(levels[i], levels[j])), rows


def _exact(tensors: Floats) -> CellValues:
    """Tensors that no cell problem made, and so carry no error of one."""
    eigenvalues, zero = np.linalg.eigvalsh(tensors).astype(np.float64), np.zeros(len(tensors))
    return CellValues(
        tensor=tensors,
        lower=tensors,
        upper=tensors,
        k_min=eigenvalues[:, 0],
        k_max=eigenvalues[:, -1],
        flux_jump=zero,
        sampling_error=zero,
        gap=zero,
        subsampled=zero > 0,
        refinable=zero > 0,
    )
