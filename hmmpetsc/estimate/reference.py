"""The lowest-order Raviart-Thomas field on a piece: the part of a cell that belongs to one corner's dual volume.

A piece is d! simplices of the barycentric submesh. Its outer faces are d dual faces, one towards each other corner, and
d parts of the cell's faces, one opposite each other corner: these are its 2d slots, in that order. Given the outflow f
through each slot, the field has one divergence throughout the piece, and the least norm that allows. With t_k the edge
from the corner to the k-th other one, the field is Σ_k t_k c_k / |T|, where c is linear in f and the same in any cell.
"""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats


class Piece(NamedTuple):
    simplices: Floats
    """The corners of the d! simplices, in the coordinates along t. Of shape (d!, d + 1, d)."""
    means: Floats
    """The mean of c on each simplex is `means[s] @ f`."""
    spread: Floats
    """The mean over the piece of (c − its mean on the simplex) ⊗ itself is `spread * (Σ f)²`."""
    moments: Floats
    """The mean over the piece of x ⊗ x."""
    centre: float
    """Each coordinate of the piece's centroid."""


@cache
def reference_piece(dim: int) -> Piece:
    orders = list(permutations(range(dim)))
    simplices = np.zeros((len(orders), dim + 1, dim))
    for simplex, order in zip(simplices, orders, strict=True):
        for k in range(1, dim + 1):
            simplex[k, list(order[:k])] = 1 / (k + 1)
    centroids, share = simplices.mean(axis=1), 1 / ((dim + 1) * len(orders))
    offsets = simplices - centroids[:, None]

    # Each condition is a row over the unknown means, and a row over f. The slope of c is Σ f (d + 1) / d.
    left, right = [], []

    def outflow(s: int, face: int) -> tuple[Floats, Floats]:
        gradient = np.linalg.inv(np.column_stack([simplices[s], np.ones(dim + 1)]))[:dim, face]
        row = np.zeros((len(orders), dim))
        row[s] = -dim * share * gradient
        return row.ravel(), np.full(2 * dim, share)

    def demand(faces: list[tuple[int, int]], slot: int | None) -> None:
        rows = [outflow(*face) for face in faces]
        left.append(sum(row for row, _ in rows))
        right.append(
            (np.arange(2 * dim) == slot) / (1 if slot is None else len(orders) / dim) - sum(r for _, r in rows)
        )

    for s, order in enumerate(orders):
        demand([(s, 0)], order[0])
        demand([(s, dim)], dim + order[-1])
        for k in range(1, dim):
            swapped = (*order[: k - 1], order[k], order[k - 1], *order[k + 1 :])
            demand([(s, k), (orders.index(swapped), k)], None)

    # Least norm in the metric of a regular simplex.
    root = np.kron(np.eye(len(orders)), np.linalg.inv(np.linalg.cholesky((np.eye(dim) + 1) / 2)).T)
    means = root @ np.linalg.pinv(np.array(left) @ root, 1e-10) @ np.array(right)
    covariance = np.einsum("sak,sal->kl", offsets, offsets) / (len(orders) * (dim + 1) * (dim + 2))
    return Piece(
        simplices,
        means.reshape(len(orders), dim, 2 * dim),
        covariance * ((dim + 1) / dim) ** 2,
        covariance + centroids.T @ centroids / len(orders),
        float(centroids.mean()),
    )
