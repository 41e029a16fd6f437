"""The piece, and the flux field on it that has a given outflow through each of its faces.

A piece is the part of a cell T that belongs to the dual volume of one corner: a quadrilateral in 2D, and a hexahedron
in 3D. Its volume is |T| / (d + 1). Number the cell's other corners k = 0, ..., d − 1 in rising order, and let t_k be
the edge from the piece's corner to corner k. The piece then has 2d faces:

    dual face k     lies within the cell, and parts the piece from that of corner k
    cell face k     is the piece's part of the cell's face opposite corner k

The barycentric subdivision cuts the piece into d! simplices. The field is of the lowest-order Raviart-Thomas kind on
those: a constant plus a multiple of x on each, with a continuous normal component. Of all such fields that have the
outflows f and one divergence throughout the piece, it is the one of least norm. Written as

    Σ_k c_k t_k / |T|,

its coefficients c are linear in f, and the same in every cell. So they are worked out once, in the coordinates x along
the edges t. A vector f lists the dual faces first, and then the cell faces.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.mesh.simplex import corner_pairs, face_corners

_RANK_TOLERANCE = 1e-10
"""The conditions on the field repeat one another. Singular values below this fraction of the largest are rounding."""


class ReferencePiece(NamedTuple):
    """What all pieces of one dimension have in common."""

    other_corners: Ints
    """(d + 1, d): for the piece at each corner of a cell, the cell's number of its other corner k."""
    cell_edges: Ints
    """(d + 1, d): the same for its edge t_k, as a row of `corner_pairs`."""
    simplices: Floats
    """(d!, d + 1, d): the corners of the simplices, in the coordinates x."""
    means: Floats
    """(d!, d, 2d): the mean of c on simplex s is `means[s] @ f`."""
    covariance: Floats
    """(d, d): c varies round those means. Over the piece, the mean of that part ⊗ itself is `covariance × (Σ f)²`."""
    second_moments: Floats
    """(d, d): the mean of x ⊗ x over the piece."""
    centroid: float
    """Each coordinate of the piece's centroid."""


class _Outflow(NamedTuple):
    """An outflow, as the linear form `by_means · means + by_faces · f`, where means are those of c on the simplices."""

    by_means: Floats
    by_faces: Floats


@cache
def reference_piece(dim: int) -> ReferencePiece:
    """The piece of a triangle, or of a tetrahedron."""
    orders = list(permutations(range(dim)))
    simplices = np.array([_simplex(order) for order in orders])
    centroids = simplices.mean(axis=1)
    offsets = simplices - centroids[:, None]
    covariance_of_x = np.einsum("sak,sal->kl", offsets, offsets) / (len(orders) * (dim + 1) * (dim + 2))
    # The divergence is the net outflow over the volume, so c rises along each x by this much for a unit of Σ f.
    slope_of_c = (dim + 1) / dim
    return ReferencePiece(
        other_corners=face_corners(dim).astype(np.uint64),
        cell_edges=_edges_at_corners(dim),
        simplices=simplices,
        means=_least_norm_means(orders),
        covariance=covariance_of_x * slope_of_c**2,
        second_moments=covariance_of_x + centroids.T @ centroids / len(orders),
        centroid=float(centroids.mean()),
    )


def _edges_at_corners(dim: int) -> Ints:
    pairs = corner_pairs(dim)
    edges = [np.flatnonzero((pairs == corner).any(axis=1)) for corner in range(dim + 1)]
    return np.array(edges, np.uint64)


def _simplex(order: tuple[int, ...]) -> Floats:
    """(d + 1, d): the corners of one simplex of the piece.

    They are the piece's corner, the middle of the edge t_order[0], and so on up to the centroid of the cell: each is
    the centroid of one more of the cell's corners, taken in the given order.
    """
    dim = len(order)
    corners = np.zeros((dim + 1, dim))
    for count in range(1, dim + 1):
        corners[count, list(order[:count])] = 1 / (count + 1)
    return corners


def _least_norm_means(orders: list[tuple[int, ...]]) -> Floats:
    """(d!, d, 2d): the means of c, for a unit outflow through each face."""
    dim = len(orders[0])
    conditions = list(_conditions(orders))
    matrix = np.array([condition.by_means for condition in conditions])
    right_sides = -np.array([condition.by_faces for condition in conditions])
    # The norm is that in a regular simplex, whose edges have these dot products. It favours no direction.
    metric = (np.eye(dim) + 1) / 2
    from_orthonormal = np.kron(np.eye(len(orders)), np.linalg.inv(np.linalg.cholesky(metric)).T)
    least_norm_inverse = np.linalg.pinv(matrix @ from_orthonormal, _RANK_TOLERANCE)
    means = from_orthonormal @ least_norm_inverse @ right_sides
    return means.reshape(len(orders), dim, 2 * dim)


def _conditions(orders: list[tuple[int, ...]]) -> Iterator[_Outflow]:
    """The outflows that must be zero: one for each face of each simplex."""
    dim = len(orders[0])
    # Each of the piece's faces is made of (d − 1)! faces of simplices, which take equal parts of its outflow.
    part_of_face = np.eye(2 * dim) / math.factorial(dim - 1)
    for order in orders:
        on_dual_face = _outflow(orders, order, opposite=0)
        yield _Outflow(on_dual_face.by_means, on_dual_face.by_faces - part_of_face[order[0]])

        on_cell_face = _outflow(orders, order, opposite=dim)
        yield _Outflow(on_cell_face.by_means, on_cell_face.by_faces - part_of_face[dim + order[-1]])

        # Across any other face lies the simplex that takes two successive corners in the opposite order.
        for k in range(1, dim):
            neighbour = (*order[: k - 1], order[k], order[k - 1], *order[k + 1 :])
            own = _outflow(orders, order, opposite=k)
            theirs = _outflow(orders, neighbour, opposite=k)
            yield _Outflow(own.by_means + theirs.by_means, own.by_faces + theirs.by_faces)


def _outflow(orders: list[tuple[int, ...]], order: tuple[int, ...], opposite: int) -> _Outflow:
    """What leaves the simplex of this order through the face opposite one of its corners."""
    dim = len(order)
    fraction_of_cell = 1 / math.factorial(dim + 1)
    hat_functions = np.linalg.inv(np.column_stack([_simplex(order), np.ones(dim + 1)]))
    hat_gradient = hat_functions[:dim, opposite]
    by_means = np.zeros((len(orders), dim))
    by_means[orders.index(order)] = -dim * fraction_of_cell * hat_gradient
    # The simplex has 1 / d! of the piece's net outflow, which leaves in equal parts through its d + 1 faces.
    return _Outflow(by_means.ravel(), np.full(2 * dim, fraction_of_cell))
