"""Steady single-phase flow from a well into a box of fine rock: two-point fluxes and Peaceman's index.

The well is at pressure 1. The box's sides are at 0, except where they lie on the mesh's bounding box.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.errors import SolverError
from hmmpetsc.model.wells import Well
from hmmpetsc.parallel.options import DefaultOptions
from hmmpetsc.parallel.runtime import PETSc

# Every volume drains a little, so that a sealed compartment has a solution too.
DRAIN = 1e-6
_DIRECT = {2: 200_000, 3: 3_000}


@dataclass(frozen=True, eq=False)
class NearWell:
    edges: tuple[Floats, ...]
    open_sides: Flags
    """Of shape (d, 2)."""
    pressure: Floats
    weight: Floats
    """Per voxel, a measure of how well it conducts."""
    points: Floats
    rates: Floats
    """The inflow at unit mobility of each piece of the path."""

    def pressure_at(self, points: Floats) -> Floats:
        """Interpolated between voxel centres, and weighted so that the rock which carries the flow decides."""
        pressure, weight = np.pad(self.pressure, 1, "edge"), np.pad(self.weight + 1e-200, 1, "edge")
        lows, parts = [], []
        for axis, edges in enumerate(self.edges):
            np.moveaxis(pressure, axis, 0)[np.array([0, -1])[self.open_sides[axis]]] = 0
            nodes = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
            position = np.interp(points[:, axis], nodes, np.arange(len(nodes)))
            lows.append(np.minimum(position.astype(np.int64), len(nodes) - 2))
            parts.append(position - lows[-1])
        total, weighted = np.zeros((2, len(points)))
        for corner in product((0, 1), repeat=len(lows)):
            index = tuple(low + step for low, step in zip(lows, corner, strict=True))
            share = np.prod([t if step else 1 - t for t, step in zip(parts, corner, strict=True)], 0) * weight[index]
            total, weighted = total + share, weighted + share * pressure[index]
        return weighted / total


def voxel_centres(edges: tuple[Floats, ...]) -> Floats:
    return _lattice([(axis[1:] + axis[:-1]) / 2 for axis in edges]).reshape(-1, len(edges))


def _lattice(axes: list[Floats]) -> Floats:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def path_pieces(well: Well, size: Floats) -> tuple[Floats, Floats]:
    """The midpoints and the extents along x, y and z of pieces of at most `size`. In 2D the extent is 1 along z."""
    path = np.array(well.path, dtype=np.float64)
    if path.shape[1] == 2:
        return path[:1], np.array([[0.0, 0.0, 1.0]])
    legs = np.diff(path, axis=0)
    counts = np.ceil(np.abs(legs / size).max(axis=1) - 1e-6).astype(np.int64)
    leg = np.repeat(np.arange(len(legs)), counts)
    along = (np.arange(len(leg)) - (counts.cumsum() - counts)[leg] + 0.5) / counts[leg]
    return path[leg] + along[:, None] * legs[leg], np.abs(legs[leg]) / counts[leg, None]


def solve_near_well(
    well: Well, edges: tuple[Floats, ...], open_sides: Flags, tensors: Floats, thickness: float, piece: Floats
) -> NearWell:
    """`tensors` holds the permeability of each voxel, in the order of `voxel_centres`."""
    dim, shape = len(edges), tuple(len(axis) - 1 for axis in edges)
    sizes, tensors = _lattice([np.diff(axis) for axis in edges]), tensors.reshape(*shape, dim, dim)
    # T between the centres of two equal voxels along each pair of axes.
    ease = tensors * (sizes.prod(axis=-1) * thickness)[..., None, None] / (sizes[..., None] * sizes[..., None, :])
    ends, conductance, ground = _two_point_graph(ease, open_sides)

    points, extents = path_pieces(well, piece)
    index = tuple(np.searchsorted(axis[1:-1], points[:, k], "right") for k, axis in enumerate(edges))
    indices = _peaceman(well, edges, open_sides, tensors[index], index, points, extents) * thickness
    voxel = np.ravel_multi_index(index, shape)
    inflow = np.bincount(voxel, indices, ground.size).astype(np.float64)
    pressure = solve_graph(ends, conductance, ground.ravel() + inflow, inflow, dim)
    weight = np.einsum("...kk", ease)
    return NearWell(edges, open_sides, pressure.reshape(shape), weight, points, indices * (1 - pressure[voxel]))


def _two_point_graph(ease: Floats, open_sides: Flags) -> tuple[Ints, Floats, Floats]:
    """Neighbours, their conductances, and each voxel's to pressure 0. Off-diagonal K couples diagonal neighbours."""
    dim, shape = ease.shape[-1], ease.shape[:-2]
    number, unit = np.arange(np.prod(shape)).reshape(shape), np.eye(dim, dtype=np.int64)
    ground, ends, conductances = np.zeros(shape), [], []

    def couple(step: Ints, values: Floats) -> None:
        here = tuple(slice(max(-s, 0), n - max(s, 0)) for s, n in zip(step, shape, strict=True))
        there = tuple(slice(max(s, 0), n - max(-s, 0)) for s, n in zip(step, shape, strict=True))
        live = (values[here] > 0) & (values[there] > 0)
        ends.append(np.column_stack([number[here][live], number[there][live]]))
        conductances.append(2 / (1 / values[here][live] + 1 / values[there][live]))

    for a in range(dim):
        along = ease[..., a, a]
        couple(unit[a], np.maximum(2 * along - np.abs(ease[..., a, :]).sum(axis=-1), 0.01 * along))
        for side in np.array([0, -1])[open_sides[a]]:
            np.moveaxis(ground, a, 0)[side] += 2 * np.moveaxis(along, a, 0)[side]
    for (a, b), sign in product(combinations(range(dim), 2), (1, -1)):
        couple(unit[a] + sign * unit[b], sign * ease[..., a, b])
    ground += DRAIN * np.einsum("...kk", ease) / ground.size
    return np.concatenate(ends), np.concatenate(conductances), ground


def _peaceman(
    well: Well,
    edges: tuple[Floats, ...],
    open_sides: Flags,
    tensors: Floats,
    index: tuple[Ints, ...],
    points: Floats,
    extents: Floats,
) -> Floats:
    """The index of each piece, from its projections on the axes."""
    squares = np.zeros(len(points))
    for a, b in combinations(range(len(edges)), 2):
        ka, kb = tensors[:, a, a] + 1e-100, tensors[:, b, b] + 1e-100
        ha, hb = np.diff(edges[a])[index[a]], np.diff(edges[b])[index[b]]
        radius = 0.28 * np.sqrt(kb * ha**2 + ka * hb**2) / (np.sqrt(ka) + np.sqrt(kb))
        resistance = np.log(radius / well.radius) + well.skin
        # Beside a closed side the voxel stands for a well at its centre, whose mirror images are at other distances.
        walls = [_wall_distances(edges[k], open_sides[k], index[k], points[:, k]) for k in (a, b)]
        for centre, true in (*walls, np.hypot(*walls)):
            resistance += np.log(
                np.divide(centre, np.maximum(true, well.radius / 2), out=1 + 0 * ka, where=centre < 1e50)
            )
        mean = np.sqrt(np.maximum(tensors[:, a, a] * tensors[:, b, b] - tensors[:, a, b] ** 2, 0))
        squares += (2 * np.pi * mean * extents[:, 3 - a - b] / np.maximum(resistance, 0.05)) ** 2
    return np.sqrt(squares)


def _wall_distances(edges: Floats, is_open: Flags, index: Ints, place: Floats) -> Floats:
    """For pieces in a voxel on a closed side, the distance from it of the voxel's centre and of the piece."""
    result = np.full((2, len(place)), 1e99)
    for side, voxel in ((0, 0), (-1, len(edges) - 2)):
        if not is_open[side] and len(edges) > 2:
            beside = index == voxel
            result[0, beside], result[1, beside] = np.diff(edges)[side] / 2, np.abs(place[beside] - edges[side])
    return result


def solve_graph(ends: Ints, conductance: Floats, ground: Floats, inflow: Floats, dim: int) -> Floats:
    """Solve Σ_j T_ij (p_i − p_j) + ground_i p_i = inflow_i on this rank alone."""
    size = len(ground)
    diagonal = ground + np.bincount(ends.ravel(), conductance.repeat(2), size)
    diagonal[diagonal <= 0] = 1
    scale = 1 / np.sqrt(diagonal)  # PETSc takes a pivot of the size of a permeability for zero.
    conductance = conductance * scale[ends[:, 0]] * scale[ends[:, 1]]
    own = np.arange(size)
    rows, columns = np.concatenate([own, *ends.T]), np.concatenate([own, *ends.T[::-1]])
    matrix = PETSc.Mat().createAIJ((size, size), comm=PETSc.COMM_SELF)
    matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    matrix.setValuesCOO(np.concatenate([np.ones(size), -conductance, -conductance]))
    solution, right = matrix.createVecs()
    right.array[:] = inflow * scale
    options: dict[str, object] = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
    if size > _DIRECT[dim]:
        options = {"ksp_type": "cg", "ksp_rtol": 1e-9, "pc_type": "icc", "pc_factor_levels": 1}
    solver = PETSc.KSP().create(PETSc.COMM_SELF)
    with DefaultOptions(options, "well_"):
        solver.setOptionsPrefix("well_")
        solver.setOperators(matrix)
        solver.setFromOptions()
        solver.solve(right, solution)
    reason, result = solver.getConvergedReason(), solution.array * scale
    for each in (solver, matrix, solution, right):
        each.destroy()
    if reason < 0:
        raise SolverError(f"the local problem round a well failed (KSP reason {reason}). See the -well_ksp_… options")
    return result
