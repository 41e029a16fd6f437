"""The rock round each vertex as a lattice, in which to find out what a wall separates.

The lattice has a node in each voxel of the rock's grids. With formulas it has several along each side of a dual volume,
and `RockLines` finds a wall between two of them. A vertex's *neighbourhood* reaches two dual volumes to each side.
Nothing here depends on the ranks, and nothing is collective.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import lattice_points, middles
from hmmpetsc.core.rows import groups
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.model.cell_grid import CellGrid, SplitGrid, borders_within
from hmmpetsc.model.rock_lines import RockLines
from hmmpetsc.volumes.coarse.flood_fill import APART, JOINED, TIGHT, Searches, find_anchors, relations

_REACH = 2
_NODES_PER_SIDE = 3
_TILE_NODES = 500_000
"""The lattice is read in tiles of about so many nodes, and their margins."""
_NUDGE = 1e-7
"""In sizes of a dual volume. It takes a point off a border of the lattice, where rounding would decide."""
_WIDE = 0.2
"""A part is wide if it holds this share of the open nodes of a neighbourhood. One side of a wall holds about half."""
_WIDE_AMONG_ALL = 0.05
"""With formulas it must also hold this share of all nodes, since the lattice may have broken a narrow part."""


@dataclass(frozen=True, eq=False)
class Anchors:
    """Each has a row for each of some vertices."""

    points: Floats
    """(n, d): a place in the part of the rock that fills most of the dual volume."""
    is_open: Flags
    """Whether there is such a part."""
    is_wide: Flags
    is_broad: Flags
    """Whether the part is wide even among all nodes, and so no channel in tight rock."""


@dataclass(frozen=True, eq=False)
class _Tile:
    rows: Ints
    """Those of the vertices that it serves."""
    grid: CellGrid
    links: Floats
    searches: Searches


class Neighbourhoods:
    def __init__(self, mesh: BaseMesh, lines: RockLines, points: Floats, sizes: Floats) -> None:
        """For vertices at these (n, d) points, whose dual volumes have these (n, d) sizes."""
        self._mesh = mesh
        self._lines = lines
        self._inner = np.stack([points - sizes / 2, points + sizes / 2])
        self._outer = np.stack([points - _REACH * sizes, points + _REACH * sizes])
        centres = points.copy()
        if isinstance(mesh, LayeredBox):
            group = mesh.group_at(points[:, -1])
            centres[:, -1] = np.array(mesh.centres)[group]
            for box, reach in ((self._inner, 0), (self._outer, _REACH)):
                box[..., -1] = np.take(mesh.borders, [group - reach, group + reach + 1], mode="clip")
        self._nudge = _NUDGE * sizes
        halvings = np.floor(np.log2(mesh.spacing[0] / sizes[:, 0]) + 0.6).astype(np.int64)
        self._level = halvings * lines.has_formulas
        self.probes = np.empty(points.shape)
        """(n, d): the node at each vertex."""
        for rows in groups(self._level[:, None]):
            lattice = self._lattice(rows[0])
            self.probes[rows] = lattice.centres(lattice.holding(centres[rows] + self._nudge[rows]))

    def anchors(self, vertices: Ints, thresholds: Floats) -> Anchors:
        """`thresholds` is (vertices, d): the permeability along each axis above which a link is open."""
        points = np.empty(thresholds.shape)
        part, open_nodes, all_nodes = np.zeros((3, len(vertices)))
        for tile in self._tiles(vertices, self.probes[vertices], thresholds):
            inner = self._node_ranges(tile.grid, self._inner, vertices[tile.rows])
            nodes, sizes = find_anchors(tile.links, tile.searches, _padded(inner[0], 0), _padded(inner[1], 1))
            points[tile.rows] = tile.grid.centres(nodes[:, : self._mesh.dim])
            part[tile.rows], open_nodes[tile.rows] = sizes.T
            all_nodes[tile.rows] = (tile.searches.high - tile.searches.low).prod(axis=1)
        least = np.maximum(_WIDE * open_nodes, _WIDE_AMONG_ALL * all_nodes * self._lines.has_formulas)
        return Anchors(points, part > 0, (part > 0) & (part >= least), part >= _WIDE * all_nodes)

    def nodes_at(self, vertices: Ints, points: Floats, thresholds: Floats) -> Floats:
        """(n, d): for a point near each vertex, a node of that vertex's lattice on the point's side of any wall."""
        result = np.empty(points.shape)
        for rows in groups(self._level[vertices, None]):
            lattice = self._lattice(vertices[rows[0]])
            result[rows] = lattice.centres(self._nodes_in_reach(lattice, points[rows], thresholds[rows])[0])
        return result

    def relations(self, vertices: Ints, anchors: Floats, thresholds: Floats, points: Floats) -> Ints:
        """How each of (n, d) points stands to the anchor of its one of n vertices, as `flood_fill.relations` tells.

        `anchors` and `thresholds` have a row for every vertex.
        """
        result = np.empty(len(vertices), np.int8)
        asking, search_of_point = np.unique(vertices, return_inverse=True)
        for tile in self._tiles(asking, anchors[asking], thresholds[asking]):
            place = np.full(len(asking), -1)
            place[tile.rows] = np.arange(len(tile.rows))
            rows = np.flatnonzero(place[search_of_point] >= 0)
            rows = rows[np.argsort(place[search_of_point[rows]], kind="stable")]
            first = np.searchsorted(place[search_of_point[rows]], np.arange(len(tile.rows) + 1))
            nodes, to_node = self._nodes_in_reach(tile.grid, points[rows], thresholds[vertices[rows]])
            found = relations(tile.links, tile.searches, first, _padded(nodes, 0))
            result[rows] = np.where((to_node == JOINED) | (found == TIGHT), found, to_node)
        return result

    def _nodes_in_reach(self, grid: CellGrid, points: Floats, thresholds: Floats) -> tuple[Ints, Ints]:
        """For each point, one of the nodes round it with no wall in between, and how the point stands to that node."""
        own = grid.holding(points)
        relation = np.full(len(points), JOINED, np.int8)
        if not self._lines.has_formulas:
            return own, relation
        centres = grid.centres(own)
        least = self._lines.least_within(np.minimum(points, centres), np.maximum(points, centres))
        left = np.flatnonzero((least <= thresholds).any(axis=1))
        is_tight = (self._lines.permeability(points[left]) <= thresholds[left]).all(axis=1)
        relation[left[is_tight]] = TIGHT
        left = left[~is_tight]

        nodes = own.copy()
        toward = np.where(points < centres, -1, 1)
        for steps in product((0, 1), repeat=grid.dim):
            tried = (own[left] + toward[left] * steps).clip(0, np.array(grid.shape) - 1).astype(np.int64)
            resistance = self._lines.stairs(points[left], grid.centres(tried))
            with np.errstate(divide="ignore"):
                is_open = (resistance < grid.sizes(tried) / thresholds[left]).all(axis=1)
            nodes[left[is_open]] = tried[is_open]
            left = left[~is_open]
        relation[left] = APART
        return nodes, relation

    def _tiles(self, vertices: Ints, starts: Floats, thresholds: Floats) -> Iterator[_Tile]:
        for of_level in groups(self._level[vertices, None]):
            lattice = self._lattice(vertices[of_level[0]])
            low, high = self._node_ranges(lattice, self._outer, vertices[of_level])
            start = lattice.holding(starts[of_level])
            tile_side = max(round(_TILE_NODES ** (1 / lattice.dim)), (high - low).max())
            for rows in groups(start // tile_side):
                first, stop = low[rows].min(axis=0), high[rows].max(axis=0)
                edges = tuple(axis[a : b + 1] for axis, a, b in zip(lattice.edges, first, stop, strict=True))
                grid = CellGrid(edges, lattice.thickness)
                searches = Searches(
                    start=_padded(start[rows] - first, 0),
                    low=_padded(low[rows] - first, 0),
                    high=_padded(high[rows] - first, 1),
                    threshold=np.pad(thresholds[of_level[rows]], ((0, 0), (0, 3 - grid.dim))),
                )
                yield _Tile(of_level[rows], grid, self._links(grid), searches)

    def _node_ranges(self, grid: CellGrid, boxes: Floats, vertices: Ints) -> tuple[Ints, Ints]:
        nudge = self._nudge[vertices]
        return grid.holding(boxes[0, vertices] + nudge), grid.holding(boxes[1, vertices] - nudge) + 1

    def _lattice(self, vertex: int) -> CellGrid:
        """The whole lattice for the level of this vertex."""
        mesh = self._mesh
        edges = []
        for axis, (low, high) in enumerate(zip(mesh.lower, mesh.upper, strict=True)):
            grids = [self._lines.borders[axis]] if self._lines.borders else [np.array([low, high])]
            edges.append(borders_within(grids, low, high))
        voxels = CellGrid(tuple(edges), mesh.thickness)
        if not self._lines.has_formulas:
            return voxels
        widest = (
            mesh.spacing / _NODES_PER_SIDE / np.exp2(self._level[vertex] * (np.arange(mesh.dim) < mesh.refined_axes))
        )
        parts = [
            np.ceil(np.diff(axis) / width - _NUDGE).astype(np.int64) for axis, width in zip(edges, widest, strict=True)
        ]
        return SplitGrid(voxels, parts).grid

    def _links(self, grid: CellGrid) -> Floats:
        """As `flood_fill` takes them."""
        centres = lattice_points([middles(edges) for edges in grid.edges]).reshape(*grid.shape, grid.dim)
        links = np.zeros((*grid.shape, 3))
        for axis in range(grid.dim):
            by_axis = np.moveaxis(centres, axis, 0)
            starts, stops = (nodes.reshape(-1, grid.dim) for nodes in (by_axis[:-1], by_axis[1:]))
            with np.errstate(divide="ignore"):
                permeability = (stops - starts)[:, axis] / self._lines.along_axis(starts, stops, axis)
            np.moveaxis(links[..., axis], axis, 0)[:-1] = permeability.reshape(by_axis[1:].shape[:-1])
        return links.reshape(*grid.shape[:2], -1, 3)


def _padded(indices: Ints, value: int) -> Ints:
    return np.pad(indices, ((0, 0), (0, 3 - indices.shape[1])), constant_values=value)
