"""The geometry of simplices, each given by its corners: arrays of shape (n, d + 1, d)."""

import math
from functools import cache
from itertools import combinations, product

import numpy as np

from hmmpetsc.arrays import Floats, Ints
from hmmpetsc.compiled import kernel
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


@kernel
def _locate(
    corners: Floats, gradient: Floats, boxes: Ints, points: Floats, order: Ints, start: Ints, grid: Ints
) -> Ints:
    dim = points.shape[1]
    found, depth = np.full(len(points), -1, np.int64), np.full(len(points), -1e-7)
    for c in range(len(corners)):
        for i in range(boxes[c, 0, 0], boxes[c, 1, 0] + 1):
            for j in range(boxes[c, 0, 1], boxes[c, 1, 1] + 1):
                row = (i * grid[1] + j) * grid[2]
                for m in range(start[row + boxes[c, 0, 2]], start[row + boxes[c, 1, 2] + 1]):
                    n, least = order[m], 1.0
                    for a in range(dim + 1):
                        weight = 1.0 if a == 0 else 0.0
                        for k in range(dim):
                            weight += gradient[c, a, k] * (points[n, k] - corners[c, 0, k])
                        least = min(least, weight)
                    # The first cell that holds the point keeps it, so that rounding does not decide on a shared face.
                    if least > depth[n]:
                        found[n], depth[n] = c, 2.0 if least > -1e-9 else least
    return found


def locate(corners: Floats, points: Floats) -> tuple[Ints, Floats]:
    """The simplex that holds each point (−1 if none does), and the point's barycentric coordinates in it."""
    dim = points.shape[1]
    if not (len(corners) and len(points)):
        return np.full(len(points), -1), np.zeros((len(points), dim + 1))
    corners, points = np.ascontiguousarray(corners), np.ascontiguousarray(points)
    low, high = bounds(corners)
    origin, extent, typical = low.min(axis=0), high.max(axis=0) - low.min(axis=0), (high - low).mean(axis=0)
    counts = extent / typical
    counts *= min(1.0, (8 * len(corners) / counts.prod()) ** (1 / dim))
    grid = np.ones(3, np.int64)
    grid[:dim] = np.ceil(counts)

    def bucket(x: Floats) -> Ints:
        index = np.zeros((len(x), 3), np.int64)
        index[:, :dim] = np.clip((x - origin) / extent * grid[:dim], 0, grid[:dim] - 1)
        return index

    flat = np.ravel_multi_index(tuple(bucket(points).T), tuple(grid))
    start = np.concatenate([[0], np.bincount(flat, minlength=grid.prod()).cumsum()])
    boxes = np.stack([bucket(low - 1e-6 * typical), bucket(high + 1e-6 * typical)], axis=1)
    gradient = shape(corners)[1]
    found = _locate(corners, gradient, boxes, points, np.argsort(flat, kind="stable"), start, grid)
    weights = np.einsum("nak,nk->na", gradient[found], points - corners[found, 0])
    weights[:, 0] += 1
    return found, weights


def bounds(corners: Floats) -> tuple[Floats, Floats]:
    """The low and the high corner of each bounding box."""
    each = list(corners.transpose(1, 0, 2))
    return np.minimum.reduce(each), np.maximum.reduce(each)
