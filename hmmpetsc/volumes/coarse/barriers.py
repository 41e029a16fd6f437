"""Keeping apart the rock that a wall separates, at any angle and however thin the wall.

A vertex has one pressure, so a dual volume that a wall cuts would join its two sides. Each vertex therefore stands for
one side only: that of its *anchor*, a point in the rock that fills most of its dual volume.

1. An edge is suspect if a simple way between its ends resists far more than the rock round them would.
2. The ends of such edges get their anchors from a search of their neighbourhoods.
3. An edge is *cut* if no way through either neighbourhood leads from the one anchor to the other. It then conducts
   only what the wall lets through.
4. Pores, wells and boundaries near a cut go to the corners on their own side.

Walls that lie closer together than the vertices are laminae. No vertex could stand for one of those, and the windows
are there for them. So an edge is cut only if at least one of its ends lies in a wide part of the rock. Tight rock
between narrow channels is no wall either, unless it is dead: cutting there would break a channel that has no vertex.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.edges import local_edges
from hmmpetsc.mesh.layered import mesh_points
from hmmpetsc.mesh.locate import locate
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.model.rock_lines import WALL_CONTRAST, RockLines
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.coarse.flood_fill import JOINED
from hmmpetsc.volumes.coarse.medium import Medium
from hmmpetsc.volumes.coarse.neighbourhoods import Neighbourhoods
from hmmpetsc.volumes.coarse.sides import SideRows, Sides

_CONTRAST_OF_SEALS = 8
_EXCESS_OF_SEALS = 2
"""A wall needs far less to hold a fluid back by its Pc than by its permeability. The first takes the place of
WALL_CONTRAST for the rock, and the second for the resistance of a whole edge."""
_RESOLVING_SIZE = 1.2
"""In voxels."""
_INTO_THE_CELL = 1e-2
"""A corner's own rock is read this fraction of the way to its cell's centre."""


class Barriers:
    """The walls of one mesh.

    caps        (local cells, edges), in m³: the most that each may conduct. It is infinite unless the edge is cut
    is_walled   (local cells,): whether one of its corners has a cut edge
    is_wide     (local vertices,): whether it stands for a wide part of the rock, as it does far from any wall
    anchors     (local vertices, d), in m
    sides       None if the rock can have no wall
    """

    def __init__(
        self,
        mesh: DualMesh,
        lines: RockLines | None,
        transmissibilities: Floats,
        pins: Floats,
        is_upscaled: bool,
        may_seal: bool,
    ) -> None:
        """Collective. `transmissibilities` is (local cells, edges), as the windows give them.

        The vertex nearest to each of the (n, d) `pins` stands for that point's side, however little rock that has.
        Where the mesh resolves the rock, as it should unless that `is_upscaled`, only dead rock counts as a wall.

        A window that holds a wall conducts little, and the wall then hardly stands out from it. That will do for one
        fluid. But if walls `may_seal`, none must be missed, so each vertex also judges by its neighbours' rock.
        """
        self._mesh = mesh
        self.caps = np.full(transmissibilities.shape, np.inf)
        self.is_walled = np.zeros(len(mesh.cells), dtype=bool)
        self.is_wide = np.ones(len(mesh.points), dtype=bool)
        self.anchors = mesh.points
        self.sides: Sides | None = None
        if lines is None or lines.is_uniform:
            return
        sizes = mesh.dual_sizes()
        self._contrast = _CONTRAST_OF_SEALS if may_seal else WALL_CONTRAST
        self._sensitivity = _CONTRAST_OF_SEALS / _EXCESS_OF_SEALS if may_seal else 1.0
        self._thresholds = _vertex_permeabilities(mesh, transmissibilities) / self._contrast
        if may_seal:
            self._thresholds = _greatest_at_vertices(mesh, self._thresholds[mesh.cells].max(axis=1))
        self._thresholds[_resolves_grids(lines, sizes) | (not is_upscaled)] = 0
        self._neighbourhoods = Neighbourhoods(mesh.base, lines, mesh.points, sizes)
        self.anchors = self._neighbourhoods.probes.copy()
        self._cut_edges(lines, pins)
        self.sides = Sides(mesh.base, lines, SideRows(mesh.points, sizes, self.anchors, self._thresholds))

    def limited(self, medium: Medium) -> Medium:
        """A cell with a cut edge also loses its negative parts, which would no longer balance."""
        parts = medium.transmissibilities
        has_cut = np.asarray((self.caps < np.abs(parts)).any(axis=1))
        limited = np.where(has_cut[:, None], np.clip(parts, 0, self.caps), parts)
        return replace(medium, transmissibilities=limited, acts_by_edges=medium.acts_by_edges | has_cut)

    def between_compartments(self, compartment_at: Callable[[Floats], Floats]) -> "Barriers":
        """Collective. Only the cuts between rock that is joined nowhere. The argument names that at (n, d) points."""
        if self.sides is None:
            return self
        mesh = self._mesh
        first, second = np.moveaxis(compartment_at(self.anchors)[mesh.cells[:, corner_pairs(mesh.dim)]], 2, 0)
        result = copy(self)
        result.caps = np.where((first != second) & (self.caps == 0), 0.0, np.inf)
        result.is_walled = _walled_cells(mesh, result.caps == 0)
        result.sides = self.sides.of_dead_rock()
        return result

    def own_side(self, cells: Ints, points: Floats, candidates: Flags) -> tuple[Flags, Flags]:
        """Of the (n, d + 1) candidate corners for (n, d) points in n local cells, those that `Sides.own_side` keeps.

        Also returns whether dead rock parts each point from all of them.
        """
        kept = candidates.copy()
        is_sealed_off = np.zeros(len(cells), dtype=bool)
        if self.sides is not None:
            rows = np.flatnonzero(self.is_walled[cells])
            vertices = self._mesh.cells[cells[rows]]
            kept[rows], is_stranded = self.sides.own_side(vertices, points[rows], candidates[rows])
            rows = rows[is_stranded]
            is_sealed_off[rows] = self.sides.is_sealed_off(vertices[is_stranded], points[rows], candidates[rows])
        return kept, is_sealed_off

    def _cut_edges(self, lines: RockLines, pins: Floats) -> None:
        mesh = self._mesh
        ends, edge_rows = local_edges(mesh)
        resistance, is_suspect = self._simple_ways(lines, ends)
        was_searched, is_wide, is_closed, is_broad = self._move_anchors(np.unique(ends[is_suspect]), pins)
        self.is_wide = is_wide | ~was_searched

        again = np.flatnonzero(was_searched[ends].any(axis=1))
        resistance[again], is_suspect[again] = self._simple_ways(lines, ends[again])
        is_cut = is_suspect & self.is_wide[ends].any(axis=1)
        is_cut &= np.isinf(resistance) | (is_broad | is_closed | ~was_searched)[ends].all(axis=1)
        is_cut[is_cut] = ~self._are_joined(ends[is_cut])

        is_cut_in_cell = is_cut[edge_rows] & ~self._is_unresolved(lines, is_closed)[:, None]
        lengths = np.linalg.norm(np.diff(mesh.points[ends], axis=1)[:, 0], axis=1)
        per_volume = np.divide(1, lengths * resistance, out=np.zeros(len(ends)), where=is_cut)
        self.caps = np.where(is_cut_in_cell, mesh.cell_volumes[:, None] * per_volume[edge_rows], np.inf)
        self.is_walled = _walled_cells(mesh, is_cut_in_cell)

    def _move_anchors(self, vertices: Ints, pins: Floats) -> Flags:
        """Collective. Search for the anchors of these local vertices, and put those of others at the pins.

        Returns (4, local vertices): whether each was moved, and whether its rock is wide, closed, and broad.
        """
        mesh = self._mesh
        searched = vertices[vertices < mesh.owned]
        found = self._neighbourhoods.anchors(searched, self._thresholds[searched])
        self.anchors[searched] = found.points
        flags = np.zeros((len(mesh.points), 4), np.int64)
        flags[searched] = np.column_stack([np.ones(len(searched)), found.is_wide, ~found.is_open, found.is_broad])
        pinned, pins = _nearest_owned_vertices(mesh, pins)
        self.anchors[pinned] = self._neighbourhoods.nodes_at(pinned, pins, self._thresholds[pinned])
        flags[pinned] = [1, 0, 0, 0]
        for values in (self.anchors, flags):
            mesh.partition.update_ghosts(values)
        return flags.T > 0

    def _are_joined(self, ends: Ints) -> Flags:
        """For (n, 2) pairs of vertices: whether a way through either neighbourhood joins their anchors."""
        both_ways = np.concatenate([ends, ends[:, ::-1]])
        found_ways = self._neighbourhoods.relations(
            both_ways[:, 0], self.anchors, self._thresholds, self.anchors[both_ways[:, 1]]
        )
        is_joined = (found_ways == JOINED).reshape(2, -1)
        # Only the search with the stricter threshold can tell. The other may take the wall for ordinary rock.
        strictness = self._thresholds.sum(axis=1)[ends].T
        return np.asarray((is_joined & (self._contrast**0.5 * strictness >= strictness[::-1])).any(axis=0))

    def _simple_ways(self, lines: RockLines, ends: Ints) -> tuple[Floats, Flags]:
        """For (n, 2) pairs of vertices: the resistance between their anchors, and whether it is suspect."""
        starts, stops = self.anchors[ends].swapaxes(0, 1)
        legs = lines.stairs(starts, stops)
        thresholds = self._thresholds[ends].max(axis=1)
        with np.errstate(invalid="ignore"):
            is_suspect = np.isinf(legs) | (legs * thresholds * self._sensitivity > np.abs(stops - starts))
        return legs.sum(axis=1), is_suspect.any(axis=1)

    def _is_unresolved(self, lines: RockLines, is_closed: Flags) -> Flags:
        """(local cells,): whether a corner lies in permeable rock that is too narrow for the lattice to find."""
        mesh = self._mesh
        result = np.zeros(len(mesh.cells), dtype=bool)
        if lines.has_formulas:
            cells, corners = np.nonzero(is_closed[mesh.cells])
            vertices = mesh.cells[cells, corners]
            points = mesh.points[vertices]
            points += _INTO_THE_CELL * (mesh.points[mesh.cells[cells]].mean(axis=1) - points)
            result[cells[(lines.permeability(points) > self._thresholds[vertices]).all(axis=1)]] = True
        return result


def holding_own_cells(mesh: DualMesh, points: Floats) -> Ints:
    """Collective. The own cell that stands for each of the same (n, d) points on all ranks, or −1.

    A point on the border between two ranks is the lower one's.
    """
    cells, _ = locate(mesh.points[mesh.cells[: mesh.own_cell_count]], mesh_points(mesh.base, points))
    first_rank = reduced(mesh.comm, np.where(cells >= 0, mesh.comm.rank, mesh.comm.size), MPI.MIN)
    return np.where(first_rank == mesh.comm.rank, cells, -1)


def _resolves_grids(lines: RockLines, sizes: Floats) -> Flags:
    """Whether each dual volume of these (n, d) sizes is about as small as a voxel, in rock that has only grids."""
    if lines.has_formulas or lines.borders is None:
        return np.zeros(len(sizes), dtype=bool)
    return (sizes / [np.diff(borders).mean() for borders in lines.borders]).max(axis=1) < _RESOLVING_SIZE


def _walled_cells(mesh: DualMesh, is_cut: Flags) -> Flags:
    """Collective. `is_cut` is (local cells, edges)."""
    has_cut_edge = np.zeros(len(mesh.points), np.int64)
    has_cut_edge[mesh.cells[:, corner_pairs(mesh.dim)][is_cut]] = 1
    mesh.partition.update_ghosts(has_cut_edge)
    return has_cut_edge[mesh.cells].sum(axis=1) > 0


def _nearest_owned_vertices(mesh: DualMesh, points: Floats) -> tuple[Ints, Floats]:
    """The owned vertices in whose dual volumes some of the points lie, and those points."""
    cells, barycentric = locate(mesh.corners, mesh_points(mesh.base, points))
    vertices = mesh.cells[cells[cells >= 0], barycentric[cells >= 0].argmax(axis=1)]
    return vertices[vertices < mesh.owned], points[cells >= 0][vertices < mesh.owned]


def _vertex_permeabilities(mesh: DualMesh, transmissibilities: Floats) -> Floats:
    """Collective. (local vertices, d), in m²: along each axis, the greatest with which a cell there conducts."""
    a, b = corner_pairs(mesh.dim).T
    of_cells = np.empty((len(mesh.cells), mesh.dim))
    for axis in range(mesh.dim):
        x = mesh.points[mesh.cells, axis]
        of_cells[:, axis] = (transmissibilities * (x[:, b] - x[:, a]) ** 2).sum(axis=1) / mesh.cell_volumes
    return _greatest_at_vertices(mesh, of_cells)


def _greatest_at_vertices(mesh: DualMesh, of_cells: Floats) -> Floats:
    """Collective. From (local cells, d) values to (local vertices, d) ones, which are at least 0."""
    result = np.zeros(mesh.points.shape)
    for axis in range(mesh.dim):
        np.maximum.at(result[:, axis], mesh.cells.ravel(), of_cells[:, axis].repeat(mesh.dim + 1))
    mesh.partition.update_ghosts(result)
    return result
