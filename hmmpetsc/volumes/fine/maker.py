"""The fine scale's graph of control volumes: one for each active cell, and a connection for each face between two.

A cell of the width h across a face of the area A conducts t = k A / (h / 2) from its centre to that face. Two cells
have the transmissibility T = t_i t_j / (t_i + t_j), as in Eclipse and OPM Flow.

A boundary's pressure holds on a face, and not at a cell's centre. So each such face has a control volume of its own,
with no pores, which is joined to its cell by t. It is numbered straight after that cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.cell_grid import CellGrid, sample_rock
from hmmpetsc.model.curves import RockCurves
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.regions import Regions, has_leverett
from hmmpetsc.model.rock_lines import WALL_CONTRAST, RockLines
from hmmpetsc.parallel.exchange import reduced, rows_before
from hmmpetsc.parallel.partition import Partition
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.builder import Geometry, Links, Pieces, build_graph
from hmmpetsc.volumes.fine.cells import ABSENT, Neighbours, find_neighbours, own_active_cells, place_among
from hmmpetsc.volumes.fine.faces import NO_BOUNDARY, SAMPLES, SideFaces, outer_faces, pressure_boundary_of, winners
from hmmpetsc.volumes.fine.numbering import cell_indices
from hmmpetsc.volumes.fine.wells import closed_box, complete_well
from hmmpetsc.volumes.graph import BoundaryFaces, InflowBoundary, Perforations, PressureBoundary, VolumeGraph
from hmmpetsc.volumes.local_curves import LocalCurves
from hmmpetsc.volumes.rock_types import RockTypes
from hmmpetsc.volumes.shapes import Shapes, box_frames, box_template


@dataclass(frozen=True, eq=False)
class FineVolumes:
    """A graph with the cells that it was made from, which the field files need. Close the graph's partition."""

    graph: VolumeGraph
    rock_types: Sequence[RockCurves]
    grid: CellGrid
    active_count: int
    """The active cells of all ranks."""
    numbers: Ints
    """(own cells,): their numbers in the grid."""
    volume_of_cell: Ints
    """(own cells,): a local number."""
    permeability: Floats
    """(own cells, d), in m²."""
    outer_sides: Ints
    """(faces,): the side of the box on which each of the graph's boundary faces lies."""
    has_thin_walls: bool
    """Whether, on any rank, a wall between two centres lets some fluid through."""

    def shapes(self) -> Shapes:
        grid = self.grid

        def frames(cells: Ints) -> Floats:
            return box_frames(grid, cell_indices(self.numbers[cells], grid.shape))

        volume = self.volume_of_cell[:, None]
        rock_type = self.graph.subvolumes.rock_type[self.volume_of_cell]
        return Shapes(box_template(grid.dim), frames, rock_type, volume, self.graph.pore_volume[volume])


@dataclass(frozen=True, eq=False)
class _OwnBoundary:
    faces: SideFaces
    winner: Ints
    """(faces, SAMPLES)."""
    held: Ints
    """The faces on which a pressure holds, rising."""
    boundary_of_held: Ints


@dataclass(frozen=True, eq=False)
class _ThinWalls:
    """A formula may put a wall between two centres, which neither cell sees."""

    lines: RockLines
    centres: Floats
    """(local cells, d)."""
    face_areas: Floats
    """(local cells, d), in m²: across each axis."""

    def limited(self, transmissibility: Floats, pairs: Ints, axis: int) -> Floats:
        """For (n, 2) neighbours along an axis."""
        first, second = pairs.T
        with np.errstate(divide="ignore"):
            along_line = self.face_areas[first, axis] / self.lines.along_axis(
                self.centres[first], self.centres[second], axis
            )
        return np.where(WALL_CONTRAST * along_line < transmissibility, along_line, transmissibility)


def make_fine_volumes(problem: Problem, grid: CellGrid, comm: MPI.Comm, finds_thin_walls: bool = True) -> FineVolumes:
    """Collective. Unless `finds_thin_walls`, only the rock at the cells' centres counts, as in earlier releases."""
    regions = Regions(problem.mesh, problem.rocks)
    numbers = own_active_cells(comm, grid, regions, problem.boundaries)
    cell_count = len(numbers)
    boundary = _lay_boundaries(grid, numbers, problem.boundaries)
    held_cells = boundary.faces.cell[boundary.held]
    own_volumes = np.arange(cell_count) + np.searchsorted(held_cells, np.arange(cell_count))
    held_volumes = held_cells + np.arange(len(held_cells)) + 1
    owned = cell_count + len(held_cells)

    global_volumes = rows_before(comm, owned) + own_volumes
    neighbours = find_neighbours(comm, grid, numbers, global_volumes)
    partition = Partition.from_ghosts(comm, owned, neighbours.ghost_volumes)
    volume_of_cell = np.append(own_volumes, np.arange(owned, partition.local))

    def by_volume(of_cells: NDArray[Any], of_held_faces: ArrayLike) -> NDArray[Any]:
        values = np.empty((partition.local, *of_cells.shape[1:]), of_cells.dtype)
        values[volume_of_cell] = of_cells
        values[held_volumes] = of_held_faces
        return values

    indices = cell_indices(np.append(numbers, neighbours.ghost_numbers), grid.shape)
    centres = grid.centres(indices)
    bulk_volume = grid.volumes(indices)
    rock = sample_rock(regions, centres)
    rock_types = RockTypes(comm, regions, rock.membership)
    type_of_cell = rock_types.of_cells(rock.membership)

    to_faces = 2 * rock.permeability * bulk_volume[:, None] / grid.sizes(indices) ** 2
    to_held_faces = Links(
        own_volumes[held_cells], held_volumes, to_faces[held_cells, boundary.faces.axis[boundary.held]]
    )
    geometry = Geometry(
        centres=by_volume(centres, boundary.faces.centre[boundary.held]),
        bulk_volume=by_volume(bulk_volume, 0.0)[:owned],
        typical_size=np.array([np.diff(edges).mean() for edges in grid.edges]),
        gravity=np.array(problem.fluids.gravity, dtype=np.float64),
    )
    pieces = Pieces(
        volume=np.arange(partition.local),
        rock_type=by_volume(type_of_cell, type_of_cell[held_cells]),
        pore_volume=by_volume(rock.porosity * bulk_volume, 0.0),
    )
    lines = RockLines(regions)
    walls = (
        _ThinWalls(lines, centres, bulk_volume[:, None] / grid.sizes(indices))
        if finds_thin_walls and lines.has_formulas
        else None
    )
    links, has_thin_walls = _links(neighbours, to_faces, volume_of_cell, to_held_faces, walls)
    built = build_graph(
        partition,
        geometry,
        pieces,
        links,
        _perforations(comm, problem, grid, regions, numbers, global_volumes),
        _boundary_faces(boundary, problem.boundaries, own_volumes, held_volumes),
    )
    graph = built.graph
    if has_leverett(problem.rocks):
        factors = regions.pressure_factors(regions.curve_codes(rock.membership), rock.permeability, rock.porosity)
        scaled = LocalCurves(rock_types.curves, pieces.rock_type, by_volume(factors, factors[held_cells]))
        graph = replace(graph, local_curves=scaled)
    return FineVolumes(
        graph=graph,
        rock_types=rock_types.curves,
        grid=grid,
        active_count=comm.allreduce(cell_count),
        numbers=numbers,
        volume_of_cell=own_volumes,
        permeability=rock.permeability[:cell_count],
        outer_sides=boundary.faces.side,
        has_thin_walls=comm.allreduce(has_thin_walls, MPI.LOR),
    )


def _lay_boundaries(grid: CellGrid, numbers: Ints, boundaries: Sequence[Boundary]) -> _OwnBoundary:
    """A case without boundaries needs no faces, since all are closed."""
    faces = outer_faces(grid, cell_indices(numbers if boundaries else numbers[:0], grid.shape))
    winner = winners(faces, boundaries)
    pressure_boundary = pressure_boundary_of(winner, boundaries)
    held = np.flatnonzero(pressure_boundary != NO_BOUNDARY)
    return _OwnBoundary(faces, winner, held, pressure_boundary[held])


def _links(
    neighbours: Neighbours, to_faces: Floats, volume_of_cell: Ints, to_held_faces: Links, walls: _ThinWalls | None
) -> tuple[Links, bool]:
    """`to_faces` is (local cells, d): t along each axis, in m³. Also returns this rank's `has_thin_walls`."""
    has_thin_walls = False
    transmissibilities = []
    for axis, pairs in enumerate(neighbours.pairs):
        first, second = to_faces[pairs.T, axis]
        conducts = (first > 0) & (second > 0)
        between = np.divide(first * second, first + second, out=np.zeros(len(pairs)), where=conducts)
        limited = between if walls is None else walls.limited(between, pairs, axis)
        has_thin_walls |= bool(((limited > 0) & (limited < between)).any())
        transmissibilities.append(limited)
    ends = volume_of_cell[np.concatenate(neighbours.pairs)]
    links = Links(
        np.append(ends[:, 0], to_held_faces.first),
        np.append(ends[:, 1], to_held_faces.second),
        np.concatenate([*transmissibilities, to_held_faces.transmissibility]),
    )
    return links, has_thin_walls


def _boundary_faces(
    boundary: _OwnBoundary, boundaries: Sequence[Boundary], own_volumes: Ints, held_volumes: Ints
) -> BoundaryFaces:
    faces = boundary.faces
    parts: list[PressureBoundary | InflowBoundary] = []
    for number, each in enumerate(boundaries):
        if each.inflow:
            face, sample = np.nonzero(boundary.winner == number)
            parts.append(InflowBoundary(faces.samples[face, sample], face, faces.area[face, None] / SAMPLES))
        else:
            parts.append(PressureBoundary(held_volumes[boundary.boundary_of_held == number]))
    return BoundaryFaces(own_volumes[faces.cell, None], tuple(parts))


def _perforations(
    comm: MPI.Comm, problem: Problem, grid: CellGrid, regions: Regions, own_numbers: Ints, global_volumes: Ints
) -> Perforations:
    if not problem.wells:
        return Perforations()
    box = closed_box(grid, problem.boundaries)
    gravity = np.array(problem.fluids.gravity, dtype=np.float64)
    completions = [complete_well(well, grid, box, regions) for well in problem.wells]
    g_dx = [(each.centres - well.top) @ gravity for well, each in zip(problem.wells, completions, strict=True)]
    places = place_among(np.concatenate([each.numbers for each in completions]), own_numbers)
    return Perforations(
        well=np.repeat(np.arange(len(completions)), [len(each.numbers) for each in completions]),
        global_volume=reduced(comm, np.append(global_volumes, ABSENT)[places], MPI.MAX),
        well_index=np.concatenate([each.well_index for each in completions]),
        g_dx=np.concatenate(g_dx),
        understated=np.flatnonzero([each.is_understated for each in completions]),
    )
