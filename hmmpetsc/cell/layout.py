"""The unknowns of a discrete cell problem and the links between them, which all cells of one shape share.

Each voxel is cut into d! simplices, one for each path along its edges from its lowest corner to its highest. On such a
simplex, the derivative along an axis is the difference of two unknowns over a length. That pair is a *link*. So each of
the four discretisations is a set of elements with m links:

    method             for          an element is                m   the unknowns lie at      it bounds K_eff
    p1                 any K        a simplex                    d   the nodes                from above
    edges              diagonal K   an edge of the voxels        1   the nodes                from above
    crouzeix_raviart   any K        a simplex                    d   the simplices' faces     from below
    two_point          diagonal K   a face between two voxels    1   the voxels' centres      from below

`edges` is `p1`, with the terms of each edge summed beforehand. In 2D the last two methods equal the P1 solution for the
stream function, with K / det K in place of K.
"""

from dataclasses import dataclass
from itertools import permutations
from math import prod
from typing import Literal

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.model.settings import CellBoundary

Method = Literal["p1", "edges", "crouzeix_raviart", "two_point"]
SIMPLEX_METHODS = ("p1", "crouzeix_raviart")

# The ends of a link, along its axis.
LOW = 0
HIGH = 1

DIRICHLET = -1
"""The number of every point at which a Dirichlet condition makes w_i zero. Arrays over the unknowns have one spare
column at their end, which this number picks as an index. In a solution it holds zero."""
UNKNOWNS = slice(None, DIRICHLET)
"""The columns of such an array but for the spare one."""


@dataclass(frozen=True, eq=False)
class LinkLayout:
    ends: Ints
    """(elements, m, 2): the unknowns at the LOW and the HIGH end of each link."""
    axes: Ints
    """(elements, m): the axis along which each link runs."""
    unknowns: int
    """Their number. It is 0 if every point lies on a side with a Dirichlet condition."""


def make_layout(method: Method, shape: tuple[int, ...], boundary: CellBoundary) -> LinkLayout:
    """The links of a cell that has `shape` voxels. Its elements are in the order that `forms` gives them."""
    if method == "p1":
        nodes = simplex_nodes(shape, boundary)
        ends, axes = _simplex_links(low=nodes[..., :-1], high=nodes[..., 1:])
    elif method == "crouzeix_raviart":
        # Of the faces opposite the two ends of a step, that opposite the higher end lies lower.
        faces = simplex_faces(shape, boundary)
        ends, axes = _simplex_links(low=faces[..., 1:], high=faces[..., :-1])
    elif method == "edges":
        ends, axes = _neighbour_links([node_numbers(shape, boundary)] * len(shape))
    else:
        ends, axes = _neighbour_links(_voxel_numbers(shape, boundary))
    return LinkLayout(
        ends=np.ascontiguousarray(ends, np.int32),
        axes=np.ascontiguousarray(axes, np.int32),
        unknowns=int(ends.max()) + 1,
    )


def simplex_paths(dim: int) -> Ints:
    """(d!, d): for each simplex of a voxel, the axis of each step of its path."""
    return np.array(list(permutations(range(dim))))


def node_numbers(shape: tuple[int, ...], boundary: CellBoundary) -> Ints:
    """The unknown at each node, in an array that is one longer than `shape` along each axis."""
    if boundary == "periodic":
        # The nodes on a high side are those on the low side.
        wrapped = [np.arange(count + 1) % count for count in shape]
        return _numbered(shape)[np.ix_(*wrapped)]
    if boundary == "dirichlet":
        interior = _numbered(tuple(count - 1 for count in shape))
        return np.pad(interior, 1, constant_values=DIRICHLET)
    return _numbered(tuple(count + 1 for count in shape))


def simplex_nodes(shape: tuple[int, ...], boundary: CellBoundary) -> Ints:
    """(voxels, d!, d + 1): the unknown at each corner of each simplex, in the order of its path."""
    return node_numbers(shape, boundary)[tuple(_corner_indices(shape))]


def simplex_faces(shape: tuple[int, ...], boundary: CellBoundary) -> Ints:
    """(voxels, d!, d + 1): the number of the face that lies opposite each corner of each simplex."""
    # A face is known by its centre. That has whole coordinates, if they count d to a voxel.
    corners = _corner_indices(shape)
    centres = corners.sum(axis=-1, keepdims=True) - corners
    extent = len(shape) * np.array(shape)
    # Under periodic conditions, a centre on a high side wraps round to the low side.
    lattice_shape = extent if boundary == "periodic" else extent + 1
    flat_centres = np.ravel_multi_index(tuple(centres), tuple(lattice_shape), mode="wrap")

    is_unknown = np.ones(flat_centres.shape, bool)
    if boundary == "dirichlet":
        is_unknown = (centres % extent[:, None, None, None] > 0).all(axis=0)
    faces = np.full(flat_centres.shape, DIRICHLET)
    _, faces[is_unknown] = np.unique(flat_centres[is_unknown], return_inverse=True)
    return faces


def _numbered(shape: tuple[int, ...]) -> Ints:
    return np.arange(prod(shape)).reshape(shape)


def _corner_indices(shape: tuple[int, ...]) -> Ints:
    """(d, voxels, d!, d + 1): the index along each axis of the node at each corner of each simplex."""
    dim = len(shape)
    paths = simplex_paths(dim)
    steps_along_axis = paths == np.arange(dim)[:, None, None]
    within_voxel = np.zeros((dim, len(paths), dim + 1), np.int32)
    within_voxel[..., 1:] = np.cumsum(steps_along_axis, axis=-1)
    lowest_corners = np.indices(shape, np.int32).reshape(dim, -1, 1, 1)
    return lowest_corners + within_voxel[:, None]


def _voxel_numbers(shape: tuple[int, ...], boundary: CellBoundary) -> list[Ints]:
    """For each axis, the voxels' unknowns, with the layers that they are linked to across the cell's sides."""
    voxels = _numbered(shape)
    next_number = voxels.size
    by_axis = []
    for axis in range(len(shape)):
        first_layer = voxels.take([0], axis)
        if boundary == "periodic":
            layers = [voxels, first_layer]
        elif boundary == "dirichlet":
            side = np.full_like(first_layer, DIRICHLET)
            layers = [side, voxels, side]
        else:
            # The given flux enters through unknowns that lie on the sides.
            low_side, high_side = next_number + _numbered((2, *first_layer.shape))
            next_number += 2 * first_layer.size
            layers = [low_side, voxels, high_side]
        by_axis.append(np.concatenate(layers, axis))
    return by_axis


def _simplex_links(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """A layout's `ends` and `axes`, from the (voxels, d!, d) unknowns at the ends of each step of each path."""
    dim = low.shape[-1]
    # Link p of a simplex is to run along axis p, so that K's rows and columns are those of the links.
    step_of_axis = np.argsort(simplex_paths(dim), axis=1)
    ends = np.stack([low, high], axis=-1)
    ends = np.take_along_axis(ends, step_of_axis[None, :, :, None], axis=2)
    ends = ends.reshape(-1, dim, 2)
    return ends, np.tile(np.arange(dim), (len(ends), 1))


def _neighbour_links(numbers_by_axis: list[Ints]) -> tuple[Ints, Ints]:
    """A layout's `ends` and `axes`: along each axis in turn, a link between neighbours in that axis' array."""
    ends = []
    for axis, numbers in enumerate(numbers_by_axis):
        low = np.delete(numbers, -1, axis)
        high = np.delete(numbers, 0, axis)
        ends.append(np.stack([low, high], axis=-1).reshape(-1, 1, 2))
    axes = np.repeat(np.arange(len(ends)), [len(along_axis) for along_axis in ends])
    return np.concatenate(ends), axes[:, None]
