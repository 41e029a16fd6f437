"""The geometry of simplices, each given by its corners: arrays of shape (n, d + 1, d)."""

import math
from functools import cache
from itertools import combinations, product

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.mesh.box import kuhn_simplices


def corner_pairs(dim: int) -> Ints:
    """The edges of a simplex, as pairs of corners."""
    return np.array(list(combinations(range(dim + 1), 2)), dtype=np.int64)


def face_corners(dim: int) -> Ints:
    """For each corner, the corners of the face opposite it."""
    return np.array([[b for b in range(dim + 1) if b != a] for a in range(dim + 1)], dtype=np.int64)


@kernel
def _shape(corners: Floats) -> tuple[Floats, Floats]:
    count, dim = len(corners), corners.shape[2]
    determinant, gradient = np.empty(count), np.zeros((count, dim + 1, dim))
    # A triangle is padded with a unit third axis, so that one inverse serves both dimensions.
    side, cofactor = np.zeros((3, 3)), np.empty((3, 3))
    side[2, 2] = 1.0
    for n in range(count):
        for a in range(dim):
            for k in range(dim):
                side[a, k] = corners[n, a + 1, k] - corners[n, 0, k]
        for a in range(3):
            for k in range(3):
                b, c, p, q = (a + 1) % 3, (a + 2) % 3, (k + 1) % 3, (k + 2) % 3
                cofactor[a, k] = side[b, p] * side[c, q] - side[b, q] * side[c, p]
        determinant[n] = side[0, 0] * cofactor[0, 0] + side[0, 1] * cofactor[0, 1] + side[0, 2] * cofactor[0, 2]
        for a in range(dim):
            for k in range(dim):
                gradient[n, a + 1, k] = cofactor[a, k] / determinant[n]
                gradient[n, 0, k] -= gradient[n, a + 1, k]
    return determinant, gradient


def shape(corners: Floats) -> tuple[Floats, Floats]:
    """The signed measure of each simplex, and the gradients of its hat functions."""
    determinant, gradient = _shape(np.ascontiguousarray(corners))
    return determinant / math.factorial(corners.shape[2]), gradient


@cache
def sample_points(dim: int, divisions: int) -> Floats:
    """The barycentric centres of the `divisions`^d equal simplices that fill a simplex, of shape (m, d + 1)."""
    bricks = np.array(list(product(range(divisions), repeat=dim)))
    centres = (bricks[:, None] + kuhn_simplices(dim).mean(axis=1)).reshape(-1, dim) / divisions
    centres = centres[(np.diff(centres, axis=1) < 0).all(axis=1)]
    return -np.diff(centres, axis=1, prepend=1.0, append=0.0)


def bounds(corners: Floats) -> tuple[Floats, Floats]:
    """The low and the high corner of each bounding box."""
    each = list(corners.transpose(1, 0, 2))
    return np.minimum.reduce(each), np.maximum.reduce(each)
