"""The rock on a mesh that follows the layers, where a vertex stands for the whole thickness of its group.

Along a layer, an edge conducts as in a 2D model of that thickness. Across the layers only the upright edges conduct,
each over its share of the plan. Only the diagonal of a tensor counts.
"""

from collections.abc import Callable

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import middles
from hmmpetsc.core.tolerances import TINY, WHOLE_VOXEL_SLACK
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.edges import Edges
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.simplex import bounds, corner_pairs, measures_and_gradients, sample_points
from hmmpetsc.model.cell_grid import CellGrid
from hmmpetsc.volumes.coarse.transmissibility import NO_TENSOR
from hmmpetsc.volumes.shapes import Shapes, prism_template

_RIGHT_ANGLE = 1e-9
"""An edge of the plan conducts nothing if its T is below this fraction of those of its cell."""
_MOST_DIVISIONS = 16
_BATCH_POINTS = 200_000


def rock_points(box: LayeredBox, leaves: Leaves) -> Floats:
    """(leaves, d + 1, d): where each corner takes its region from: amid its prism in plan, at its group's centre."""
    points = np.empty(leaves.corners.shape)
    points[..., :-1] = box.plan_corners(leaves).mean(axis=1, keepdims=True)
    points[..., -1] = np.array(box.centres)[box.group_at(leaves.corners[..., -1])]
    return points


def window_heights(box: LayeredBox, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The middle and the extent, along the last axis, of the windows between vertices at these heights.

    Within a plane a window is as thick as the group. Between two planes it runs from centre to centre.
    """
    groups = box.group_at(np.array([first, second]))
    centres = np.array(box.centres)[groups]
    is_level = groups[0] == groups[1]
    middle = np.where(is_level, middles(np.array(box.borders))[groups[0]], centres.mean(axis=0))
    return middle, np.where(is_level, box.thicknesses[groups[0]], np.abs(centres[1] - centres[0]))


def conducting_edges(box: LayeredBox, mesh: DualMesh) -> Flags:
    """(cells, edges): those that would conduct in isotropic rock."""
    return _cell_parts(box, mesh, np.ones((len(mesh.cells), len(corner_pairs(mesh.dim)), mesh.dim))) > 0


def group_corners(box: LayeredBox, corners: Floats, corner: int) -> Floats:
    """Some (cells, d + 1, d) simplices, each stretched to fill the height of the group of one of its corners."""
    heights = corners[..., -1]
    is_upper = heights > heights.min(axis=1, keepdims=True)
    borders = np.array(box.borders)[box.group_at(heights[:, corner, None]) + is_upper]
    return np.concatenate([corners[..., :-1], borders[..., None]], axis=2)


def layered_transmissibilities(
    box: LayeredBox, mesh: DualMesh, tensors: Floats, corner_tensor: Ints, edge_tensor: Ints
) -> Floats:
    """Collective. The arguments and the result are those of `edge_transmissibilities`."""
    diagonals = np.einsum("nkk->nk", tensors)
    in_series = _in_series(box, mesh, diagonals[corner_tensor])
    parts = _cell_parts(box, mesh, np.where(edge_tensor[..., None] == NO_TENSOR, in_series, diagonals[edge_tensor]))
    numbers, is_upper = box.plan_corner_numbers(mesh.base_cells)
    a, b = corner_pairs(mesh.dim).T
    is_level = is_upper[:, a] == is_upper[:, b]
    # A prism has a level edge in this many of its simplices.
    copies = np.where(is_upper[:, a], numbers[:, a] + 1, mesh.dim - numbers[:, b])
    heights = mesh.points[mesh.cells, -1]
    thickness = _thickness_in_slab(box, heights[:, a])
    exact = np.where(is_level, parts * thickness / copies, parts)
    # The cells then share each edge as linear elements would, which is what the estimator expects.
    edges = Edges(mesh)
    return edges.shared(edges.sums(exact), parts * np.where(is_level, np.ptp(heights, axis=1)[:, None], 1.0))


def _in_series(box: LayeredBox, mesh: DualMesh, at_corners: Floats) -> Floats:
    """(cells, edges, d): the harmonic mean of an edge's two ends, each over the length that lies in its group."""
    a, b = corner_pairs(mesh.dim).T
    groups = box.group_at(mesh.points[mesh.cells, -1])
    centres = np.array(box.centres)
    lower_shares = np.append((np.array(box.borders[1:-1]) - centres[:-1]) / np.diff(centres), 0.5)
    share = np.where(groups[:, a] == groups[:, b], 0.5, lower_shares[groups[:, a]])[..., None]
    return at_corners[:, a] * at_corners[:, b] / (share * at_corners[:, b] + (1 - share) * at_corners[:, a] + TINY)


def _cell_parts(box: LayeredBox, mesh: DualMesh, permeability: Floats) -> Floats:
    """(cells, edges): T of an upright edge, and T per thickness of a level one."""
    leaves = mesh.local_leaves
    measures, gradients = measures_and_gradients(box.plan_corners(leaves))
    area = np.abs(measures)[:, None] * box.thickness
    numbers, is_upper = box.plan_corner_numbers(mesh.base_cells)
    a, b = corner_pairs(mesh.dim).T
    at_a, at_b = (np.take_along_axis(gradients, numbers[:, end, None], axis=1) for end in (a, b))
    products = at_a * at_b * permeability[..., :-1]
    level = -area * products.sum(axis=2)
    level[level <= _RIGHT_ANGLE * area * np.abs(products).sum(axis=2)] = 0
    upright = area / mesh.dim * permeability[..., -1] / np.ptp(leaves.corners[..., -1], axis=1)[:, None]
    return np.where(is_upper[:, a] == is_upper[:, b], level, np.where(numbers[:, a] == numbers[:, b], upright, 0.0))


def _thickness_in_slab(box: LayeredBox, heights: Floats) -> Floats:
    """For vertices at these heights. The two slabs at a plane share its group equally."""
    slabs = np.full(len(box.planes), 2)
    slabs[[0, -1]] = 1
    return (box.thicknesses / slabs)[box.group_at(heights)]


def layered_pore_volumes(
    box: LayeredBox, leaves: Leaves, grid: CellGrid, porosity_at: Callable[[Floats], Floats]
) -> Floats:
    """(leaves, d + 1), in m³. The porosity is read in each layer of the grid, and at about each of its columns.

    The pores of a prism are at its two faces that lie in the planes. Its other corners have none.
    """
    dim = box.dim
    plan, _ = box.to_plan(leaves)
    low, high = bounds(box.plan.corners(np.zeros(1, np.int64)))
    columns_across = ((high - low) / [np.diff(edges).mean() for edges in grid.edges[:-1]]).max()
    barycentric = sample_points(dim - 1, int(np.clip(np.ceil(columns_across - WHOLE_VOXEL_SLACK), 2, _MOST_DIVISIONS)))
    borders = np.union1d(grid.edges[-1], box.borders)
    heights = middles(borders)
    # (layers, groups): the thickness that each layer gives to each group.
    to_groups = np.eye(len(box.planes))[box.group_at(heights)] * np.diff(borders)[:, None]

    by_group = np.empty((len(plan), dim, len(box.planes)))
    for batch in np.array_split(np.arange(len(plan)), 1 + len(plan) * len(barycentric) * len(heights) // _BATCH_POINTS):
        points = np.empty((len(batch), len(barycentric), len(heights), dim))
        points[..., :-1] = (barycentric @ plan.corners[batch])[:, :, None]
        points[..., -1] = heights
        porosity = porosity_at(points.reshape(-1, dim)).reshape(points.shape[:-1])
        by_group[batch] = np.einsum("nql,qa->nal", porosity, barycentric / len(barycentric)) @ to_groups
    by_group *= np.abs(measures_and_gradients(plan.corners)[0])[:, None, None] * box.thickness

    # All base cells of a column list their leaves in the same order.
    columns = leaves.base // box.cells_kept_together
    plan_row = np.searchsorted(plan.base, columns) + np.arange(len(leaves)) - np.searchsorted(leaves.base, leaves.base)
    numbers, is_upper = box.plan_corner_numbers(leaves.base)
    groups = box.group_at(leaves.corners[..., -1])
    is_in_face = np.where(
        is_upper, is_upper.sum(axis=1, keepdims=True) == dim, is_upper.sum(axis=1, keepdims=True) == 1
    )
    share = is_in_face * _thickness_in_slab(box, leaves.corners[..., -1]) / box.thicknesses[groups]
    return by_group[plan_row[:, None], numbers, groups] * share


def layered_shapes(box: LayeredBox, mesh: DualMesh, rock_types: Ints, pore_volumes: Floats) -> Shapes:
    """A cell of these is a whole group over a cell of the plan. The other two arguments are (cells, d + 1)."""
    dim = mesh.dim
    steps = mesh.base_cells % dim
    lower = np.flatnonzero(steps == dim - 1)
    upper = np.flatnonzero(steps == 0)

    def in_plane(by_corner: Ints | Floats) -> Floats:
        """At the faces that lie in a plane."""
        return np.concatenate([by_corner[lower, :-1], by_corner[upper, 1:]])

    vertices = in_plane(mesh.cells).astype(np.int64)

    def frames(cells: Ints) -> Floats:
        points = mesh.points[vertices[cells][:, [*range(dim), 0]]]
        groups = box.group_at(points[..., -1]) + (np.arange(dim + 1) == dim)
        points[..., -1] = np.array(box.borders)[groups]
        return points

    rock_type = in_plane(rock_types)[:, 0].astype(np.int64)
    return Shapes(prism_template(dim), frames, rock_type, vertices, in_plane(pore_volumes))
