"""The geometry of simplices, each given by its corners: arrays of shape (n, d + 1, d)."""

import math
from functools import cache
from itertools import combinations, permutations, product

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import kernel


def corner_pairs(dim: int) -> Ints:
    """(edges, 2): the edges of a simplex, as pairs of corners."""
    return np.array(list(combinations(range(dim + 1), 2)), dtype=np.int64)


def face_corners(dim: int) -> Ints:
    """(d + 1, d): for each corner, the corners of the face opposite it."""
    corners = range(dim + 1)
    return np.array([[other for other in corners if other != corner] for corner in corners], dtype=np.int64)


def kuhn_simplices(dim: int) -> Ints:
    """(d!, d + 1, d): the simplices of the unit cube. Each goes from 0 to the far corner by a step along each axis."""
    steps = np.eye(dim, dtype=np.int64)[list(permutations(range(dim)))]
    return np.concatenate([np.zeros_like(steps[:, :1]), steps.cumsum(axis=1)], axis=1)


def measures_and_gradients(corners: Floats) -> tuple[Floats, Floats]:
    """The signed measure of each simplex, as (n,), and the gradients of its hat functions, as (n, d + 1, d).

    The hat function of a corner is its barycentric coordinate: 1 at that corner, and 0 on the face opposite.
    """
    determinants, gradients = _invert_edges(np.ascontiguousarray(corners))
    return determinants / math.factorial(corners.shape[2]), gradients


@kernel
def _invert_edges(corners: Floats) -> tuple[Floats, Floats]:
    """The gradients of corners 1 to d are the columns of the inverse of the matrix of the edges from corner 0."""
    count, _, dim = corners.shape
    determinants = np.empty(count)
    gradients = np.zeros((count, dim + 1, dim))
    cofactors = np.empty((3, 3))
    # A triangle or a segment is padded with unit axes, so that one inverse serves all dimensions.
    edges = np.eye(3)
    for cell in range(count):
        for edge in range(dim):
            for axis in range(dim):
                edges[edge, axis] = corners[cell, edge + 1, axis] - corners[cell, 0, axis]
        for edge in range(3):
            a = (edge + 1) % 3
            b = (edge + 2) % 3
            for axis in range(3):
                p = (axis + 1) % 3
                q = (axis + 2) % 3
                cofactors[edge, axis] = edges[a, p] * edges[b, q] - edges[a, q] * edges[b, p]
        determinant = edges[0, 0] * cofactors[0, 0] + edges[0, 1] * cofactors[0, 1] + edges[0, 2] * cofactors[0, 2]
        determinants[cell] = determinant
        for edge in range(dim):
            for axis in range(dim):
                gradients[cell, edge + 1, axis] = cofactors[edge, axis] / determinant
                gradients[cell, 0, axis] -= gradients[cell, edge + 1, axis]
    return determinants, gradients


@cache
def sample_points(dim: int, divisions: int) -> Floats:
    """(divisions^d, d + 1): the barycentric coordinates of the centres of that many equal parts of a simplex."""
    bricks = np.array(list(product(range(divisions), repeat=dim)))
    centres = (bricks[:, None] + kuhn_simplices(dim).mean(axis=1)).reshape(-1, dim) / divisions
    # Of the cut-up unit cube, keep the simplex in which x > y > z.
    centres = centres[(np.diff(centres, axis=1) < 0).all(axis=1)]
    return -np.diff(centres, axis=1, prepend=1.0, append=0.0)


def bounds(corners: Floats) -> tuple[Floats, Floats]:
    """The low and the high corner of each bounding box, each (n, d)."""
    by_corner = list(corners.transpose(1, 0, 2))
    return np.minimum.reduce(by_corner), np.maximum.reduce(by_corner)
