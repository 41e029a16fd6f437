"""Well indices that make the coarse mesh take from a well what the fine rock would.

The flow from each well into a box of fine rock is solved once. On every mesh, the same rates are then put into the
vertices round the path, with the fine pressure on the rim of the box; an index is a vertex's rate over the pressure
drop that is left between it and the well.
"""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.cell.pool import CellPool
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.locate import locate
from hmmpetsc.mesh.simplex import bounds, corner_pairs
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.wells import Well
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import Route, gather_rows
from hmmpetsc.volumes.coarse.medium import Medium
from hmmpetsc.volumes.coarse.near_well import DRAIN, NearWell, solve_graph, solve_near_well, voxel_centres
from hmmpetsc.volumes.coarse.rock_map import RockMap

REACH = 4  # The box's margin round the path, in base cells.
_DIVISIONS = {2: 5, 3: 3}  # Voxels along a base cell, where the rock has none of its own.
_MAX_VOXELS = 400_000
# Where the mesh alone resists more than the fine rock, an index stops at this multiple of its vertex's Σ |T|.
_LARGEST_INDEX = 20


@dataclass(frozen=True, eq=False)
class Perforations:
    """All of them, on every rank, sorted by well and vertex."""

    well: Ints
    vertex: Ints
    points: Floats
    indices: Floats


class WellModels:
    """Well number w is the work of rank w modulo the rank count."""

    def __init__(self, problem: Problem, rocks: RockMap, pool: CellPool | None) -> None:
        self._problem, self._rocks, self._pool = problem, rocks, pool
        self._edges = [self._voxel_edges(well) for well in problem.wells]
        self._fine: dict[int, NearWell] | None = None

    def perforate(self, mesh: DualMesh, medium: Medium) -> Perforations:
        rows = [np.empty((0, 3 + mesh.dim))]
        if self._problem.wells:
            leaves = mesh.leaves
            low, high = bounds(leaves.corners)
            near = [np.flatnonzero(self._touches(low, high, edges)) for edges in self._edges]
            cells, well = np.concatenate(near), np.repeat(np.arange(len(near)), list(map(len, near)))
            route = Route(mesh.comm, well % mesh.comm.size)
            sent = well, leaves.base[cells], leaves.corners[cells], mesh.numbers[mesh.cells[cells]]
            well, base, corners, vertices, conductances = map(route.send, (*sent, medium.conductances[cells]))
            mine = range(mesh.comm.rank, len(near), mesh.comm.size)
            if self._fine is None:
                self._fine = self._solve_fine(mesh, {w: np.unique(base[well == w]) for w in mine})
            with collective_errors(mesh.comm):
                for w in mine:
                    found = _match(self._fine[w], corners[well == w], vertices[well == w], conductances[well == w])
                    if not len(found):
                        name = self._problem.wells[w].name
                        raise InputError(f"well {name!r}: it lies outside the mesh or in dead rock. Move it")
                    rows.append(np.column_stack([np.full(len(found), w), found]))
        table = gather_rows(mesh.comm, np.concatenate(rows))
        table = table[np.argsort(table[:, 0], kind="stable")]
        return Perforations(
            table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 3:], table[:, 2].copy()
        )

    def _touches(self, low: Floats, high: Floats, edges: tuple[Floats, ...]) -> Flags:
        slack = 1e-6 * self._problem.mesh.spacing
        tests = [(high[:, k] > e[0] - slack[k]) & (low[:, k] < e[-1] + slack[k]) for k, e in enumerate(edges)]
        return np.logical_and.reduce(tests)

    def _voxel_edges(self, well: Well) -> tuple[Floats, ...]:
        """The box, cut by the rock's own voxels where it has any. It shrinks, then coarsens, to a size limit."""
        mesh, path = self._problem.mesh, np.array(well.path)
        grids = [tensor.edges for tensor in self._rocks.permeabilities if tensor.edges]
        margin, size = np.minimum(REACH * mesh.spacing, 0.35 * (mesh.upper - mesh.lower)), mesh.spacing
        stride = 1
        while True:
            edges = []
            for k in range(mesh.dim):
                low = max(path[:, k].min() - margin[k], mesh.lower[k])
                high = min(path[:, k].max() + margin[k], mesh.upper[k])
                if grids:
                    cuts = _subdivided(np.unique(np.concatenate([grid[k] for grid in grids])), size[k])
                else:  # The well starts at the centre of a voxel, or as near it as the side of the mesh allows.
                    width = size[k] / _DIVISIONS[mesh.dim]
                    centre = np.clip(path[0, k], mesh.lower[k] + width / 2, mesh.upper[k] - width / 2)
                    cuts = centre + (np.arange((low - centre) // width - 2, (high - centre) // width + 2) + 0.5) * width
                edges.append(_between(cuts[::stride], low, high, mesh.lower[k], mesh.upper[k]))
            if np.prod([len(axis) - 1.0 for axis in edges]) <= _MAX_VOXELS:
                return tuple(edges)
            margin, stride = (0.8 * margin, stride) if (margin > 1.5 * size).any() else (margin, stride + 1)

    def _solve_fine(self, mesh: DualMesh, base_cells: dict[int, Ints]) -> dict[int, NearWell]:
        base, result = mesh.base, {}
        smooth = self._effective(mesh, np.concatenate([np.zeros(0, np.int64), *base_cells.values()]))
        with collective_errors(mesh.comm):
            for w, cells in base_cells.items():
                edges, centres = self._edges[w], voxel_centres(self._edges[w])
                effective, smooth = smooth[: len(cells)], smooth[len(cells) :]
                found = locate(base.corners(cells), centres)[0]
                source = np.append(self._rocks.of(cells)[0], -1)[found]
                tensors = np.zeros((len(centres), base.dim, base.dim))
                for number, tensor in enumerate(self._rocks.permeabilities):
                    here = source == number
                    tensors[here] = effective[found[here]] if self._is_upscaled(number) else tensor.at(centres[here])
                sides = np.array([axis[[0, -1]] for axis in edges]) != np.column_stack([base.lower, base.upper])
                piece = np.minimum([np.median(np.diff(axis)) for axis in edges], self._finest()) / 2
                result[w] = solve_near_well(self._problem.wells[w], edges, sides, tensors, base.thickness, piece)
        return result

    def _finest(self) -> Floats:
        return self._problem.mesh.spacing / 2**self._problem.adapt.levels

    def _is_upscaled(self, source: int) -> bool:
        """A formula may vary on any scale, so a well sees its effective tensor."""
        tensor = self._rocks.permeabilities[source]
        return self._pool is not None and not tensor.is_constant and tensor.edges is None

    def _effective(self, mesh: DualMesh, cells: Ints) -> Floats:
        result = np.zeros((len(cells), mesh.dim, mesh.dim))
        upscaled = [number for number in range(len(self._rocks.permeabilities)) if self._is_upscaled(number)]
        if self._pool is not None and upscaled:
            source = self._rocks.of(cells)[0]
            asked = np.isin(source, upscaled)
            centres = mesh.base.corners(cells[asked]).mean(axis=1)
            sizes = np.tile(mesh.base.spacing, (len(centres), 1))
            result[asked] = self._pool.evaluate(source[asked], centres, sizes, 0 * source[asked]).tensor
        return result


def _subdivided(edges: Floats, size: float) -> Floats:
    """Voxels wider than `size` are cut into an odd number of parts, so that their centres stay centres."""
    parts = np.ceil(np.diff(edges) / size - 1e-6).astype(np.int64) | 1
    return np.interp(np.arange(parts.sum() + 1), np.concatenate([[0], parts.cumsum()]), edges)


def _between(cuts: Floats, low: float, high: float, first: float, last: float) -> Floats:
    """The cuts that enclose [low, high] within [first, last], without slivers at the ends."""
    slack = 0.2 * np.diff(cuts).min(initial=last - first)
    cuts = np.concatenate([[first], cuts[(cuts > first + slack) & (cuts < last - slack)], [last]])
    start = np.searchsorted(cuts, low + 1e-3 * slack, "right") - 1
    return cuts[start : max(np.searchsorted(cuts, high - 1e-3 * slack), start + 1) + 1]


def _match(fine: NearWell, corners: Floats, vertices: Ints, conductances: Floats) -> Floats:
    """Rows of vertex, index and place, from the cells that touch the box."""
    dim = corners.shape[2]
    numbers, cells = np.unique(vertices, return_inverse=True)
    points = np.empty((len(numbers), dim))
    points[cells] = corners
    ends, conductance = cells[:, corner_pairs(dim)].reshape(-1, 2), conductances.ravel()
    openness = np.bincount(ends.ravel(), np.abs(conductance).repeat(2), len(numbers))

    cell, weights = locate(corners, fine.points)
    around = cells[cell[cell >= 0]]
    weights = np.where(weights > 1e-6, weights, 0)[cell >= 0] * openness[around]
    weights /= weights.sum(axis=1, keepdims=True) + 1e-300
    rates = np.bincount(around.ravel(), (weights * fine.rates[cell >= 0, None]).ravel(), len(numbers))

    box = np.array([axis[[0, -1]] for axis in fine.edges]).T
    slack = 1e-6 * (box[1] - box[0])
    beyond = ((points < box[0] - slack) | (points > box[1] + slack)).any(axis=1)
    rim = np.zeros(len(numbers), dtype=bool)
    rim[cells[beyond[cells].any(axis=1)]] = True
    pressure = np.where(rim, fine.pressure_at(points), 0.0)
    ground, inflow = DRAIN * openness / (2 * len(numbers)), np.where(rim, 0.0, rates)
    for inner, outer in (ends.T, ends.T[::-1]):
        leaving = conductance * (rim[outer] & ~rim[inner])
        ground += np.bincount(inner, leaving, len(numbers))
        inflow += np.bincount(inner, leaving * pressure[outer], len(numbers))
    inside = ~rim[ends].any(axis=1) & (conductance != 0)
    pressure += solve_graph(ends[inside], conductance[inside], ground, inflow, dim)

    used = rates > 1e-9 * rates.max(initial=0)
    indices = rates[used] / np.maximum(1 - pressure[used], rates[used] / (_LARGEST_INDEX * openness[used]))
    return np.column_stack([numbers[used], indices, points[used]])
