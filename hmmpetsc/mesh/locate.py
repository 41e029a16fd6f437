"""Finding the simplex that holds each of some points. All of the program locates points here.

The points are sorted into a grid of buckets of about a cell's size. Each cell then tries the points in the buckets
that its bounding box meets.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.mesh.simplex import bounds, measures_and_gradients

BOX_MARGIN = 1e-6
"""How far a cell's bounding box is widened, as a fraction of the size of a cell."""
# A point's depth in a cell is its least barycentric coordinate, which is negative outside.
_JUST_OUTSIDE = -1e-7
"""A point that no cell holds goes to the nearest one, if its depth there is above this."""
_ON_A_FACE = -1e-9
"""The first cell in which a point is deeper than this keeps it, so that rounding does not decide on a shared face."""
_KEPT = 2.0
"""A depth that no later cell can beat."""
_BUCKETS_PER_CELL = 8
"""The most buckets. It matters where a few cells lie far from each other."""


class _Buckets(NamedTuple):
    """A grid of three axes. In 2D the third has one bucket."""

    counts: Ints
    """(3,): buckets along each axis."""
    start: Ints
    """(buckets + 1,): where each bucket's points start in `points`. The last axis runs fastest."""
    points: Ints
    """The numbers of the points, by bucket."""
    first: Ints
    """(cells, 3): the first bucket that each cell meets along each axis."""
    last: Ints


def locate(corners: Floats, points: Floats) -> tuple[Ints, Floats]:
    """The simplex that holds each point (−1 if none does), and the point's barycentric coordinates in it.

    corners   (cells, d + 1, d)
    points    (n, d)
    returns   (n,) and (n, d + 1)
    """
    dim = points.shape[1]
    if len(corners) == 0 or len(points) == 0:
        return np.full(len(points), -1), np.zeros((len(points), dim + 1))
    corners = np.ascontiguousarray(corners)
    points = np.ascontiguousarray(points)
    _, gradients = measures_and_gradients(corners)
    cells = _holding_cells(corners, gradients, points, _sort_into_buckets(corners, points))
    barycentric = np.einsum("nak,nk->na", gradients[cells], points - corners[cells, 0])
    barycentric[:, 0] += 1
    return cells, barycentric


def _sort_into_buckets(corners: Floats, points: Floats) -> _Buckets:
    dim = points.shape[1]
    # NumPy is several times as fast along long rows, so all of these are (d, n).
    low, high = (np.ascontiguousarray(side.T) for side in bounds(corners))
    origin = low.min(axis=1, keepdims=True)
    extent = high.max(axis=1, keepdims=True) - origin
    cell_size = (high - low).mean(axis=1, keepdims=True)
    wanted = extent / cell_size
    wanted *= min(1.0, (_BUCKETS_PER_CELL * len(corners) / wanted.prod()) ** (1 / dim))
    along_axes = np.ceil(wanted)
    counts = np.ones(3, np.int64)
    counts[:dim] = along_axes.ravel()

    def bucket_of(places: Floats) -> Ints:
        """(n, 3), for (d, n) places."""
        index = np.zeros((places.shape[1], 3), np.int64)
        index.T[:dim] = np.clip((places - origin) / extent * along_axes, 0, along_axes - 1)
        return index

    bucket = np.ravel_multi_index(tuple(bucket_of(np.ascontiguousarray(points.T)).T), tuple(counts))
    start = np.concatenate([[0], np.bincount(bucket, minlength=counts.prod()).cumsum()])
    margin = BOX_MARGIN * cell_size
    return _Buckets(counts, start, np.argsort(bucket, kind="stable"), bucket_of(low - margin), bucket_of(high + margin))


@kernel
def _holding_cells(corners: Floats, gradients: Floats, points: Floats, buckets: _Buckets) -> Ints:
    """`gradients` is (cells, d + 1, d): those of the barycentric coordinates."""
    dim = points.shape[1]
    holder = np.full(len(points), -1, np.int64)
    best_depth = np.full(len(points), _JUST_OUTSIDE)
    for cell in range(len(corners)):
        for i in range(buckets.first[cell, 0], buckets.last[cell, 0] + 1):
            for j in range(buckets.first[cell, 1], buckets.last[cell, 1] + 1):
                column = (i * buckets.counts[1] + j) * buckets.counts[2]
                begin = buckets.start[column + buckets.first[cell, 2]]
                end = buckets.start[column + buckets.last[cell, 2] + 1]
                for place in range(begin, end):
                    point = buckets.points[place]
                    depth = 1.0
                    for corner in range(dim + 1):
                        coordinate = 1.0 if corner == 0 else 0.0
                        for axis in range(dim):
                            coordinate += gradients[cell, corner, axis] * (points[point, axis] - corners[cell, 0, axis])
                        depth = min(depth, coordinate)
                    if depth > best_depth[point]:
                        holder[point] = cell
                        best_depth[point] = _KEPT if depth > _ON_A_FACE else depth
    return holder
