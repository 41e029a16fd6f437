"""Unknowns and links of the discrete cell problems, shared by all cells of one shape.

Each voxel is cut into d! simplices, one for each path along its edges from the lowest corner to the highest. On such a
simplex a derivative along an axis is a difference of two unknowns over a length: a link. Every discretisation is thus a
set of elements of m links:

    p1                 a simplex, unknowns at the nodes (m = d)                         bounds K⁰ from above
    edges              the same for diagonal K, summed by voxel edge (m = 1)            from above
    crouzeix_raviart   a simplex, unknowns on the faces (m = d)                         from below
    two_point          for diagonal K, a face between two voxels' unknowns (m = 1)      from below

In 2D the last two equal the P1 solve for the stream function with K / det K.
"""

from dataclasses import dataclass
from itertools import permutations
from typing import Literal

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.model.settings import CellBoundary

Method = Literal["p1", "edges", "crouzeix_raviart", "two_point"]
HELD = -1
"""In place of an unknown that a Dirichlet condition holds at zero."""


@dataclass(frozen=True, eq=False)
class Layout:
    ends: Ints
    """(elements, m, 2): the unknowns at the low and the high end of each link."""
    axes: Ints
    """(elements, m)."""
    size: int


def make_layout(method: Method, shape: tuple[int, ...], boundary: CellBoundary) -> Layout:
    if method in ("p1", "crouzeix_raviart"):
        # The face opposite a path's later corner lies on the lower side.
        corners = simplex_nodes(shape, boundary) if method == "p1" else simplex_faces(shape, boundary)
        pair = (corners[..., :-1], corners[..., 1:])
        ends = np.stack(pair if method == "p1" else pair[::-1], axis=-1)
        by_axis = np.argsort(paths(len(shape)), axis=1)[None, :, :, None]
        ends = np.take_along_axis(ends, by_axis, axis=2).reshape(-1, len(shape), 2)
        axes = np.tile(np.arange(len(shape)), (len(ends), 1))
    else:
        chains = [node_numbers(shape, boundary)] * len(shape) if method == "edges" else _voxel_chains(shape, boundary)
        links = [_links(chain, axis) for axis, chain in enumerate(chains)]
        ends = np.concatenate(links)
        axes = np.repeat(np.arange(len(shape)), [len(part) for part in links])[:, None]
    return Layout(np.ascontiguousarray(ends, np.int32), np.ascontiguousarray(axes, np.int32), int(ends.max()) + 1)


def paths(dim: int) -> Ints:
    """The order in which each simplex of a voxel steps along the axes: (d!, d)."""
    return np.array(list(permutations(range(dim))))


def node_numbers(shape: tuple[int, ...], boundary: CellBoundary) -> Ints:
    """The unknown at each node, in an array one longer than `shape` along each axis."""
    counts = np.array(shape) + {"periodic": 0, "dirichlet": -1, "neumann": 1}[boundary]
    numbers = np.arange(counts.prod()).reshape(counts)
    if boundary == "periodic":
        return numbers[np.ix_(*(np.arange(count + 1) % count for count in shape))]
    return np.pad(numbers, 1, constant_values=HELD) if boundary == "dirichlet" else numbers


def simplex_nodes(shape: tuple[int, ...], boundary: CellBoundary) -> Ints:
    """The unknowns along each simplex's path: (voxels, d!, d + 1)."""
    return node_numbers(shape, boundary)[tuple(_corners(shape))]


def simplex_faces(shape: tuple[int, ...], boundary: CellBoundary) -> Ints:
    """The number of the face opposite each corner: (voxels, d!, d + 1)."""
    corners = _corners(shape)
    centres = corners.sum(axis=-1, keepdims=True) - corners
    span = len(shape) * np.array(shape)
    names = np.ravel_multi_index(tuple(centres), tuple(span + (boundary != "periodic")), mode="wrap")
    free = (centres % span[:, None, None, None] > 0).all(axis=0) | (boundary != "dirichlet")
    faces = np.full(names.shape, HELD)
    faces[free] = np.unique(names[free], return_inverse=True)[1]
    return faces


def _corners(shape: tuple[int, ...]) -> Ints:
    """Node indices: (d, voxels, d!, d + 1)."""
    dim = len(shape)
    steps = np.zeros((dim, len(paths(dim)), dim + 1), np.int32)
    steps[..., 1:] = np.cumsum(paths(dim) == np.arange(dim)[:, None, None], axis=-1)
    return np.indices(shape, np.int32).reshape(dim, -1, 1, 1) + steps[:, None]


def _voxel_chains(shape: tuple[int, ...], boundary: CellBoundary) -> list[Ints]:
    """Per axis, the voxels' unknowns with what lies beyond the cell's sides."""
    voxels = np.arange(np.prod(shape)).reshape(shape)
    chains, count = [], voxels.size
    for axis in range(len(shape)):
        first = voxels.take([0], axis)
        if boundary == "periodic":
            parts = [voxels, first]
        elif boundary == "dirichlet":
            parts = [np.full_like(first, HELD), voxels, np.full_like(first, HELD)]
        else:
            low, high = count + np.arange(2 * first.size).reshape(2, *first.shape)
            parts, count = [low, voxels, high], count + 2 * first.size
        chains.append(np.concatenate(parts, axis))
    return chains


def _links(chain: Ints, axis: int) -> Ints:
    before = (slice(None),) * axis
    return np.stack([chain[*before, :-1], chain[*before, 1:]], axis=-1).reshape(-1, 1, 2)
