"""Well indices that make the coarse mesh take from a well what the fine rock would.

The flow from each well, at pressure 1, into a box of fine rock is solved once. On every mesh, the same rates q are then
put into the vertices round the path, with the fine pressure at the vertices on the rim of the box. That gives the
coarse pressures p, and the index of a vertex is

    WI = q / (1 − p)

The mesh alone may resist more than the fine rock does, as round a well with a negative skin. p is then above 1 at some
vertices. It is cut off there, which moves a part of their rates to their neighbours and leaves all other p as they are.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.cell.pool import CellPool
from hmmpetsc.core.arrays import Flags, Floats, Ints, sum_by
from hmmpetsc.core.lattice import lattice_points, middles
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.layered import LayeredBox, mesh_points
from hmmpetsc.mesh.locate import BOX_MARGIN, locate
from hmmpetsc.mesh.simplex import bounds, corner_pairs
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.rock_lines import RockLines
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import Route, gather_rows
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.coarse.medium import Medium
from hmmpetsc.volumes.coarse.near_well import NearWellFlow, solve_near_well
from hmmpetsc.volumes.coarse.rock_map import RockMap
from hmmpetsc.volumes.coarse.sides import SideRows, Sides
from hmmpetsc.volumes.coarse.steady_flow import REGULARISATION, solve_steady_flow
from hmmpetsc.volumes.coarse.well_box import box_round
from hmmpetsc.volumes.graph import Perforations
from hmmpetsc.volumes.peaceman import VoxelBox, cut_path

LARGEST_INDEX = 20
"""As a multiple of a vertex's Σ |T|. A larger index would only make the equations stiff."""
_CUTTING_ROUNDS = 3
"""The highest pressure that a vertex may have depends a little on the rate that it ends up with."""
_LEAST_WEIGHT = 1e-6
"""A piece of the path does not feed a corner whose barycentric coordinate is below this."""
_LEAST_RATE = 1e-9
"""A vertex is not perforated for less than this fraction of the well's largest rate."""


@dataclass(frozen=True, eq=False)
class _CoarseCells:
    """The cells of the mesh that touch one well's box."""

    base_cells: Ints
    corners: Floats
    """(cells, d + 1, d)."""
    vertices: Ints
    """(cells, d + 1): global numbers."""
    transmissibilities: Floats
    """(cells, edges)."""
    side_rows: Floats
    """(cells, d + 1, 4 or 0, d): the `SideRows` of the corners, if the rock may have walls."""


@dataclass(frozen=True, eq=False)
class _CoarseEdges:
    """The edges of those cells, once for each cell that has them."""

    ends: Ints
    """(edges, 2): places among the cells' vertices."""
    transmissibility: Floats
    """(edges,), in m³."""
    total_transmissibility: Floats
    """(vertices,): Σ |T|."""


class WellIndices:
    """Well number w is the work of rank w modulo the number of ranks."""

    def __init__(self, problem: Problem, rocks: RockMap, pool: CellPool | None, lines: RockLines | None) -> None:
        self._problem = problem
        self._lines = lines
        self._rocks = rocks
        self._pool = pool
        self._boxes = [box_round(well, problem.mesh, rocks.permeabilities) for well in problem.wells]
        self._fine_flows: dict[int, NearWellFlow] | None = None

    def perforations(self, mesh: DualMesh, medium: Medium, sides: Sides | None) -> Perforations:
        """Collective."""
        if not self._problem.wells:
            return Perforations()
        cells_of_well = self._gather_cells(mesh, medium, sides)
        if self._fine_flows is None:
            self._fine_flows = self._solve_fine_flows(mesh.comm, cells_of_well)
        own = [Perforations()]
        with collective_errors(mesh.comm):
            own += [self._perforate(number, self._fine_flows[number], cells) for number, cells in cells_of_well.items()]
        return _of_all_ranks(mesh.comm, own)

    def _gather_cells(self, mesh: DualMesh, medium: Medium, sides: Sides | None) -> dict[int, _CoarseCells]:
        """For each of this rank's wells, the cells of all ranks that touch its box."""
        comm = mesh.comm
        leaves = mesh.leaves
        low, high = bounds(leaves.corners)
        margin = BOX_MARGIN * self._problem.mesh.spacing
        touching = [np.flatnonzero(_touches(low, high, box, margin)) for box in self._boxes]
        cells = np.concatenate(touching)
        wells = np.repeat(np.arange(len(touching)), [len(each) for each in touching])

        route = Route(comm, wells % comm.size)
        arrived_wells = route.send(wells)
        columns = (leaves.base, leaves.corners, mesh.numbering.cells, medium.transmissibilities)
        side_rows = np.stack(sides.rows, axis=1) if sides else np.zeros((len(mesh.points), 0, mesh.dim))
        arrived = [*(route.send(column[cells]) for column in columns), route.send(side_rows[mesh.cells[cells]])]
        own_wells = range(comm.rank, len(self._boxes), comm.size)
        return {well: _CoarseCells(*(column[arrived_wells == well] for column in arrived)) for well in own_wells}

    def _perforate(self, number: int, fine: NearWellFlow, cells: _CoarseCells) -> Perforations:
        well = self._problem.wells[number]
        vertices, points, well_index = _match_indices(fine, cells, *self._feeding(fine, cells))
        if len(vertices) == 0:
            raise InputError(f"well {well.name!r}: it lies outside the mesh or in dead rock. Move it")
        g_dx = (points - well.top) @ np.array(self._problem.fluids.gravity, dtype=np.float64)
        return Perforations(
            np.full(len(vertices), number), vertices, well_index, g_dx, np.full(int(fine.is_understated), number)
        )

    def _feeding(self, fine: NearWellFlow, cells: _CoarseCells) -> tuple[Ints, Floats]:
        """The cell of each opening, or −1, and its (openings, d + 1) nearness to the corners on its own side."""
        base = self._problem.mesh
        holder, barycentric = locate(cells.corners, mesh_points(base, fine.points))
        nearness = np.where(barycentric > _LEAST_WEIGHT, barycentric, 0)
        inside = np.flatnonzero(holder >= 0)
        if cells.side_rows.size and self._lines is not None:
            _, first, corners = np.unique(cells.vertices[holder[inside]], return_index=True, return_inverse=True)
            rows = cells.side_rows[holder[inside]].reshape(-1, *cells.side_rows.shape[2:])[first]
            candidates = nearness[inside] > 0 if isinstance(base, LayeredBox) else np.ones(corners.shape, dtype=bool)
            sides = Sides(base, self._lines, SideRows(*rows.swapaxes(0, 1)))
            is_own_side, _ = sides.own_side(corners, fine.points[inside], candidates)
            kept = nearness[inside] * is_own_side
            # An opening may lie on a vertex that stands for the other side.
            nearness[inside] = np.where(kept.any(axis=1, keepdims=True), kept, is_own_side)
        return holder, nearness

    def _solve_fine_flows(self, comm: MPI.Comm, cells_of_well: dict[int, _CoarseCells]) -> dict[int, NearWellFlow]:
        base = self._problem.mesh
        base_cells_of_well = {number: np.unique(cells.base_cells) for number, cells in cells_of_well.items()}
        # The pool is collective, so it is asked once for all of this rank's wells.
        all_base_cells = np.unique(np.concatenate([np.zeros(0, np.int64), *base_cells_of_well.values()]))
        effective = self._effective_tensors(all_base_cells)
        finest_spacing = base.spacing / 2**self._problem.adapt.levels

        flows = {}
        with collective_errors(comm):
            for number, base_cells in base_cells_of_well.items():
                well = self._problem.wells[number]
                box = self._boxes[number]
                tensors = self._voxel_tensors(box, base_cells, effective[np.searchsorted(all_base_cells, base_cells)])
                voxel_size = [np.median(np.diff(axis)) for axis in box.edges]
                pieces = cut_path(well, np.minimum(voxel_size, finest_spacing) / 2, base.thickness)
                flows[number] = solve_near_well(well, pieces, box, tensors)
        return flows

    def _voxel_tensors(self, box: VoxelBox, base_cells: Ints, effective: Floats) -> Floats:
        """(voxels, d, d): the permeability at each voxel's centre, and zero outside the mesh."""
        base = self._problem.mesh
        centres = lattice_points([middles(axis) for axis in box.edges])
        holder, _ = locate(base.corners(base_cells), centres)
        outside = -1
        field_numbers = np.append(self._field_numbers(base_cells), outside)[holder]
        if isinstance(base, LayeredBox):
            field_numbers = self._rocks.regions.choice(self._rocks.regions.membership_at(centres), "permeability")
        tensors = np.zeros((len(centres), base.dim, base.dim))
        for number, field in enumerate(self._rocks.permeabilities):
            has_it = field_numbers == number
            tensors[has_it] = effective[holder[has_it]] if self._is_upscaled(number) else field.at(centres[has_it])
        return tensors

    def _field_numbers(self, base_cells: Ints) -> Ints:
        return self._rocks.regions.choice(self._rocks.regions.membership(base_cells), "permeability")

    def _is_upscaled(self, field_number: int) -> bool:
        """A formula may vary on any scale, so a well sees its effective tensor."""
        field = self._rocks.permeabilities[field_number]
        return self._pool is not None and not field.is_constant and not field.is_gridded

    def _effective_tensors(self, base_cells: Ints) -> Floats:
        """Collective. (cells, d, d): from a window in each base cell whose rock is upscaled, else zero."""
        base = self._problem.mesh
        result = np.zeros((len(base_cells), base.dim, base.dim))
        upscaled = [number for number in range(len(self._rocks.permeabilities)) if self._is_upscaled(number)]
        if self._pool is not None and upscaled:
            field_numbers = self._field_numbers(base_cells)
            is_asked = np.isin(field_numbers, upscaled)
            centres = base.corners(base_cells[is_asked]).mean(axis=1)
            sizes = np.tile(base.spacing, (len(centres), 1))
            unrefined = np.zeros(len(centres), np.int64)
            result[is_asked] = self._pool.evaluate(field_numbers[is_asked], centres, sizes, unrefined).tensor
        return result


def _touches(low: Floats, high: Floats, box: VoxelBox, margin: Floats) -> Flags:
    """Whether each of some bounding boxes touches the box of voxels."""
    touches = np.ones(len(low), dtype=bool)
    for axis, edges in enumerate(box.edges):
        touches &= (high[:, axis] > edges[0] - margin[axis]) & (low[:, axis] < edges[-1] + margin[axis])
    return touches


def _of_all_ranks(comm: MPI.Comm, own: list[Perforations]) -> Perforations:
    def gathered(name: str) -> NDArray[Any]:
        return gather_rows(comm, np.concatenate([getattr(each, name) for each in own]))

    by_well = np.argsort(gathered("well"), kind="stable")
    columns = {name: gathered(name)[by_well] for name in ("well", "global_volume", "well_index", "g_dx")}
    return Perforations(**columns, understated=np.sort(gathered("understated")))


def _match_indices(
    fine: NearWellFlow, coarse: _CoarseCells, holder: Ints, nearness: Floats
) -> tuple[Ints, Floats, Floats]:
    """The global numbers of the vertices that the well feeds, their coordinates, and their indices.

    The last two arguments are those of `WellIndices._feeding`.
    """
    dim = coarse.corners.shape[2]
    numbers, cells = np.unique(coarse.vertices, return_inverse=True)
    points = np.empty((len(numbers), dim))
    points[cells] = coarse.corners
    ends = cells[:, corner_pairs(dim)].reshape(-1, 2)
    transmissibility = coarse.transmissibilities.ravel()
    total_transmissibility = sum_by(ends.ravel(), np.abs(transmissibility).repeat(2), len(numbers))

    rates = _vertex_rates(
        fine.rates[holder >= 0], cells[holder[holder >= 0]], nearness[holder >= 0], total_transmissibility
    )
    is_on_rim = _rim(fine.box, points, cells)
    rim_pressure = np.where(is_on_rim, fine.pressure_at(points), 0.0)
    edges = _CoarseEdges(ends, transmissibility, total_transmissibility)
    pressure = rim_pressure + _inner_pressure(edges, rates, is_on_rim, rim_pressure, dim)
    pressure, rates = _cut_off(edges, pressure, rates, is_on_rim)

    is_fed = rates > _LEAST_RATE * rates.max(initial=0)
    least_drop = rates[is_fed] / (LARGEST_INDEX * total_transmissibility[is_fed])
    return numbers[is_fed], points[is_fed], rates[is_fed] / np.maximum(1 - pressure[is_fed], least_drop)


def _cut_off(edges: _CoarseEdges, pressure: Floats, rates: Floats, is_on_rim: Flags) -> tuple[Floats, Floats]:
    """The (vertices,) pressures, low enough for an index of at most the largest, and the rates that give them."""
    first, second = edges.ends.T
    largest_index = LARGEST_INDEX * edges.total_transmissibility + TINY
    new_rates = rates
    for _ in range(_CUTTING_ROUNDS):
        cut = np.where(is_on_rim, 0.0, np.maximum(pressure - 1 + np.maximum(new_rates, 0) / largest_index, 0))
        moved = edges.transmissibility * (cut[first] - cut[second])
        new_rates = rates - sum_by(first, moved, len(rates)) + sum_by(second, moved, len(rates))
    return pressure - cut, new_rates


def _inner_pressure(edges: _CoarseEdges, rates: Floats, is_on_rim: Flags, rim_pressure: Floats, dim: int) -> Floats:
    """(vertices,): the steady coarse pressure with these rates and this pressure on the rim. On the rim it is 0."""
    count = len(rates)
    # The pressure on the rim is known, so each edge to the rim goes into the diagonal and the right-hand side.
    to_zero = REGULARISATION * edges.total_transmissibility / (2 * count)
    inflow = np.where(is_on_rim, 0.0, rates)
    for inner, outer in (edges.ends.T, edges.ends.T[::-1]):
        to_rim = edges.transmissibility * (is_on_rim[outer] & ~is_on_rim[inner])
        to_zero += sum_by(inner, to_rim, count)
        inflow += sum_by(inner, to_rim * rim_pressure[outer], count)
    is_inner = ~is_on_rim[edges.ends].any(axis=1) & (edges.transmissibility != 0)
    return solve_steady_flow(edges.ends[is_inner], edges.transmissibility[is_inner], to_zero, inflow, dim)


def _vertex_rates(rates: Floats, vertices: Ints, nearness: Floats, total_transmissibility: Floats) -> Floats:
    """Each opening feeds the (openings, d + 1) corners of its cell, by their nearness and by how well they conduct."""
    weights = nearness * total_transmissibility[vertices]
    weights /= weights.sum(axis=1, keepdims=True) + TINY
    return sum_by(vertices.ravel(), (weights * rates[:, None]).ravel(), len(total_transmissibility))


def _rim(box: VoxelBox, points: Floats, cells: Ints) -> Flags:
    """Whether each vertex is a corner of a cell that reaches beyond the box."""
    low, high = np.array([axis[[0, -1]] for axis in box.edges]).T
    margin = BOX_MARGIN * (high - low)
    is_beyond = ((points < low - margin) | (points > high + margin)).any(axis=1)
    is_on_rim = np.zeros(len(points), dtype=bool)
    is_on_rim[cells[is_beyond[cells].any(axis=1)]] = True
    return is_on_rim
