"""Where a mesh meets a plane: as triangles, or as a raster of pixels if the triangles are too many for a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import h5py
import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.mesh.lattice import BATCH, Interpolation, interpolation
from hmmpetsc.report.packing import PackedType, PageData, log10_or_nan, pack_exactly, pack_rounded
from hmmpetsc.report.planes import Plane

MAX_TRIANGLES = 60_000
"""Over all planes. Each gets an equal part."""
PIXELS = 120_000
"""Likewise."""

_CUT_TRIANGLES = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}
"""The triangles in which a plane cuts a tetrahedron, by the number of corners above the plane. Those corners come
first. A triangle is given by the three edges on which its corners lie, and an edge by its upper and its lower end."""

CellArray: TypeAlias = Ints | h5py.Dataset
"""(cells, d + 1): the vertices of each cell. A dataset on the disk is read in batches, and never held whole."""


@dataclass(frozen=True, eq=False)
class MeshSlice:
    """One mesh on one plane, as the page draws it."""

    from_vertices: Interpolation
    """Takes a field at the mesh's vertices to the values that the page needs: at the nodes, or at the pixels."""
    drawing: PageData
    """Either the nodes `x` and `y` with their `triangles`, or a raster's `shape` with the log₁₀ of the cell `size`.

    The raster of the fine scale has no `size`.
    """


class _Triangulation(NamedTuple):
    """The triangles in which a plane cuts a mesh. Their corners are called nodes, and lie on the mesh's edges."""

    nodes: Floats
    """(nodes, 2), in m along the plane's axes."""
    triangles: CellArray
    """(triangles, 3): the nodes of each."""
    from_vertices: Interpolation
    """From the mesh's vertices to the nodes."""


def slice_mesh(points: Floats, cells: CellArray, planes: Sequence[Plane]) -> list[MeshSlice]:
    """The mesh on each plane. `points` is (vertices, d), in m."""
    vertex_count, dim = points.shape
    if dim == 2:
        identity = Interpolation(np.arange(vertex_count)[:, None], np.ones((vertex_count, 1)))
        return [_as_drawn(_Triangulation(points, cells, identity), planes[0], plane_count=1)]

    slices = []
    for plane, crossed_cells in zip(planes, _crossed_cells(points, cells, planes), strict=True):
        triangulation = _cut(points, crossed_cells, plane)
        slices.append(_as_drawn(triangulation, plane, len(planes)))
    return slices


def _height_above(plane: Plane, points: Floats) -> Floats:
    return points[:, plane.normal_axis] - plane.lower[plane.normal_axis]


def _crossed_cells(points: Floats, cells: CellArray, planes: Sequence[Plane]) -> list[Ints]:
    """For each plane, the (n, 4) tetrahedra that have some corners above it, but not all. `cells` is read once."""
    is_above_each_plane = [_height_above(plane, points) > 0 for plane in planes]
    batches_of_each_plane: list[list[Ints]] = [[] for _ in planes]
    for start in range(0, len(cells), BATCH):
        batch = cells[start : start + BATCH]
        for is_above, batches in zip(is_above_each_plane, batches_of_each_plane, strict=True):
            corner_is_above = is_above[batch.T]
            is_crossed = corner_is_above.any(axis=0) & ~corner_is_above.all(axis=0)
            batches.append(batch[is_crossed])
    return [np.concatenate(batches) for batches in batches_of_each_plane]


def _cut(points: Floats, crossed_cells: Ints, plane: Plane) -> _Triangulation:
    """Cut tetrahedra into triangles that share a node wherever they meet on one edge of the mesh."""
    height = _height_above(plane, points)
    upper_end, lower_end = _cut_edges(crossed_cells, height).T
    # All the edges down to a vertex in the plane cross it at that vertex, so they must give one node.
    upper_end = np.where(height[lower_end] == 0, lower_end, upper_end)

    vertex_count = len(points)
    edge_keys, node_of_corner = np.unique(upper_end * vertex_count + lower_end, return_inverse=True)
    triangles = node_of_corner.reshape(-1, 3)
    has_three_nodes = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)

    edge_of_node = np.column_stack(np.divmod(edge_keys, vertex_count))
    from_vertices = _interpolation_to_height_zero(edge_of_node, height)
    nodes = from_vertices(points)[:, plane.axes]
    return _Triangulation(nodes, triangles[has_three_nodes], from_vertices)


def _cut_edges(crossed_cells: Ints, height: Floats) -> Ints:
    """(3 × triangles, 2): for each corner of each triangle in turn, the upper and the lower end of its edge."""
    is_below = height[crossed_cells] <= 0
    upper_corners_first = np.argsort(is_below, axis=1)
    cells = np.take_along_axis(crossed_cells, upper_corners_first, axis=1).astype(np.int64)
    corners_above = np.count_nonzero(~is_below, axis=1)
    edges = []
    for count, cut_triangles in _CUT_TRIANGLES.items():
        such_cells = cells[corners_above == count]
        edges.append(such_cells[:, cut_triangles].reshape(-1, 2))
    return np.concatenate(edges)


def _interpolation_to_height_zero(edges: Ints, height: Floats) -> Interpolation:
    """`edges` is (n, 2): the upper and the lower end. Both may be the same vertex, which then lies at height 0."""
    upper_height, lower_height = height[edges.T]
    rise = np.where(upper_height > lower_height, upper_height - lower_height, 1.0)
    upper_weight = -lower_height / rise
    return Interpolation(edges, np.column_stack([upper_weight, 1 - upper_weight]))


def _as_drawn(triangulation: _Triangulation, plane: Plane, plane_count: int) -> MeshSlice:
    if len(triangulation.triangles) <= MAX_TRIANGLES // plane_count:
        return _as_triangles(triangulation)
    return _as_raster(triangulation, plane, PIXELS // plane_count)


def _as_triangles(triangulation: _Triangulation) -> MeshSlice:
    x, y = triangulation.nodes.T
    index_type: PackedType = "u2" if len(x) <= np.iinfo(np.uint16).max else "u4"
    drawing = {
        "x": pack_rounded(x),
        "y": pack_rounded(y),
        "triangles": pack_exactly(triangulation.triangles[()], index_type),
    }
    return MeshSlice(triangulation.from_vertices, drawing)


def _as_raster(triangulation: _Triangulation, plane: Plane, pixel_count: int) -> MeshSlice:
    nodes = triangulation.nodes
    shape = plane.raster_shape(pixel_count)
    centres = plane.pixel_centres(shape)
    from_nodes = interpolation(nodes, triangulation.triangles, [centres[axis] for axis in plane.axes])

    # A raster cannot show the mesh's lines. It shows the size of each pixel's triangle: the root of twice its area.
    corners = from_nodes.vertices
    sides = nodes[corners[:, 1:]] - nodes[corners[:, :1]]
    size = np.sqrt(np.abs(np.linalg.det(sides)))
    drawing = {"shape": shape, "size": pack_rounded(log10_or_nan(size))}
    return MeshSlice(_chained(triangulation.from_vertices, from_nodes), drawing)


def _chained(first: Interpolation, second: Interpolation) -> Interpolation:
    """The one interpolation that does what `second(first(values))` does."""
    vertices = first.vertices[second.vertices]
    weights = second.weights[..., None] * first.weights[second.vertices]
    point_count = len(vertices)
    return Interpolation(vertices.reshape(point_count, -1), weights.reshape(point_count, -1))
