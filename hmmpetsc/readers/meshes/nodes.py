"""The nodes that the cells use: in the mesh's own plane, each once, and numbered by position alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers.meshes.raw import Block, RawMesh, error_near

_NO_NODE = -1
_MAX_COORDINATE = 1e30
"""Up to this size, products of several coordinates do not overflow."""
_FLATNESS_TOLERANCE = 1e-6
"""A mesh is flat if no node is further from its plane than this fraction of the mesh's extent."""

# Coordinates are equal if they differ by less than the file's rounding. That tolerance is kept between these fractions
# of the shortest edge, so that it covers the noise of a mesher but never closes an edge.
_MIN_MERGE_FRACTION = 1e-5
_MAX_MERGE_FRACTION = 1e-2
_COLLAPSED_EDGE_FRACTION = 1e-9
"""An edge below this fraction of the longest one joins a node to itself, and does not count as the shortest."""


def relative_precision(points: NDArray[Any]) -> float:
    """The relative rounding of coordinates that are stored in this type."""
    is_single_precision = points.dtype.itemsize == np.dtype(np.float32).itemsize
    return float(np.finfo(np.float32 if is_single_precision else np.float64).eps)


def with_clean_nodes(raw: RawMesh, dim: int, precision: float) -> tuple[RawMesh, list[str]]:
    """The mesh with the distinct corners of its cells as its only nodes, and notices of what was changed.

    The new points have `dim` coordinates, and are sorted by x, then y, then z. Empty blocks are dropped. An element
    of lower dimension has −1 for a node that is gone.

    dim         the dimension of the cells
    precision   the `relative_precision` of the file's coordinates
    """
    cell_blocks = raw.blocks_of_dimension(dim)
    used = _corner_nodes(cell_blocks)
    file_points = raw.points.astype(np.float64)
    points = file_points[used]
    largest = float(np.abs(points).max())
    if np.isnan(largest) or largest >= _MAX_COORDINATE:
        raise InputError("a node's coordinates are not finite, or beyond 1e30. Correct them.")
    rounding = 2 * precision * largest  # Of the difference between two coordinates.

    notices: list[str] = []
    if points.shape[1] > dim:
        points, notices = _in_own_plane(points, rounding)

    shortest_edge = _shortest_edge(file_points, cell_blocks, at_most=np.ptp(points, axis=0).max())
    tolerance = np.clip(rounding, _MIN_MERGE_FRACTION * shortest_edge, _MAX_MERGE_FRACTION * shortest_edge)
    points, merged_numbers = _merge_equal_points(points, tolerance)
    if len(points) < len(used):
        notices.append(f"{len(used) - len(points):,} nodes coincide with others, and are merged with them.")

    new_numbers = np.full(len(file_points), _NO_NODE, np.int64)
    new_numbers[used] = merged_numbers
    blocks = [Block(block.shape, new_numbers[block.corners], block.groups) for block in raw.blocks if len(block.nodes)]
    node_sets = {}
    for name, members in raw.node_sets.items():
        used_members = np.intersect1d(members, used).astype(int)
        node_sets[name] = new_numbers[used_members]
    return RawMesh(points, blocks, node_sets), notices


def _corner_nodes(blocks: list[Block]) -> Ints:
    """The nodes that are a corner of any of the elements, rising."""
    corners = np.concatenate([block.corners.ravel() for block in blocks])
    return np.flatnonzero(np.bincount(corners))


def _shortest_edge(points: Floats, blocks: list[Block], at_most: float) -> float:
    """An estimate of the shortest edge: the least step, along its longest axis, from a cell's corner to its next."""
    lengths_by_block = []
    for block in blocks:
        steps = points[block.corners[:, 1:]] - points[block.corners[:, :-1]]
        np.abs(steps, out=steps)
        lengths_by_block.append(steps.max(axis=2).ravel())
    lengths = np.concatenate(lengths_by_block)
    is_collapsed = lengths <= _COLLAPSED_EDGE_FRACTION * lengths.max()
    return lengths[~is_collapsed].min(initial=at_most)


def _in_own_plane(points: Floats, rounding: float) -> tuple[Floats, list[str]]:
    """Two coordinates for a flat mesh that has three, and a notice unless they are simply its x and y."""
    extent = np.ptp(points, axis=0)
    tolerance = _FLATNESS_TOLERANCE * extent.max() + rounding
    for letter in "zyx":
        axis = "xyz".index(letter)
        if extent[axis] > tolerance:
            continue
        flat_points = np.delete(points, axis, axis=1)
        if letter == "z":
            return flat_points, []
        first, second = (other for other in "xyz" if other != letter)
        notice = f"the mesh lies in the {first}-{second} plane. In the case, its {first} is x and its {second} is y."
        return flat_points, [notice]
    return _in_oblique_plane(points, _plane_normal(points, tolerance))


def _plane_normal(points: Floats, tolerance: float) -> Floats:
    """The unit normal of the plane that fits the points best. All of them must lie within `tolerance` of it."""
    centred = points - points.mean(axis=0)
    # The first eigenvector is the direction in which the points spread least.
    normal = np.linalg.eigh(centred.T @ centred).eigenvectors[:, 0]
    distance = np.abs(centred @ normal)
    if distance.max() > tolerance:
        raise error_near(
            points[distance.argmax()],
            f"the mesh is a curved surface in 3D, here {distance.max():.3g} off the best plane. Give a flat mesh or "
            "one with volume cells. (Gmsh saves those only if a Physical Volume holds them.)",
        )
    return normal


def _in_oblique_plane(points: Floats, normal: Floats) -> tuple[Floats, list[str]]:
    """Coordinates along the plane's strike, which is level, and up its dip."""
    up = np.array([0.0, 0.0, 1.0])
    strike = np.cross(up, normal)
    # The normal may point either way. Making the largest component positive fixes the strike's direction.
    largest_component = strike[np.abs(strike).argmax()]
    strike /= np.linalg.norm(strike) * np.sign(largest_component)
    up_dip = np.cross(normal, strike)
    up_dip *= np.sign(up_dip @ up)
    dip = np.degrees(np.arcsin(min(up_dip @ up, 1.0)))
    notice = f"the mesh lies in a plane that dips by {dip:.3g}°. In the case, x runs level in it and y up its slope."
    return points @ np.column_stack([strike, up_dip]), [notice]


def _merge_equal_points(points: Floats, tolerance: float) -> tuple[Floats, Ints]:
    """The distinct points, sorted by x, then y, then z, and each old point's number among them.

    Coordinates within `tolerance` count as equal, so noise changes neither the points nor their order.
    """
    numbers = np.zeros(len(points), np.int64)
    for coordinates in points.T:
        # Points that the axes so far have not told apart share a number. This axis orders them further.
        sort_keys = numbers * len(points) + _ranks(coordinates, tolerance)
        _, first_of_each, numbers = np.unique(sort_keys, return_index=True, return_inverse=True)
    return points[first_of_each], numbers


def _ranks(coordinates: Floats, tolerance: float) -> Ints:
    """How many distinct values lie below each coordinate. One within `tolerance` of the one below is not distinct."""
    order = np.argsort(coordinates)
    rising = coordinates[order]
    is_new_value = np.diff(rising, prepend=rising[0]) > tolerance
    ranks = np.empty(len(coordinates), np.int64)
    ranks[order] = np.cumsum(is_new_value)
    return ranks
