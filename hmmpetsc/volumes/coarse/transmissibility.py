"""Each cell's share of its edges' conductances, T_ab = −|T| ∇φ_a · K_ab ∇φ_b, with K_ab a harmonic matrix mean.

Kernels hold a symmetric tensor as (xx, yy, zz, xy, xz, yz); a plane one has zz = 1.
"""

from typing import Any

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import fastmath, inline, kernel

# The permeability that stands for none while tensors are inverted. What comes of it is set to zero again.
SEALED = 1e-60
_ROUGH = 2.0001
_PLACES = ((0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2))


def packed(tensors: Floats) -> Floats:
    """The six components of each tensor, made invertible."""
    dim = tensors.shape[1]
    result = np.zeros((len(tensors), 6))
    result[:, 2] = 1
    for place, (i, j) in enumerate(zip(*_PLACES, strict=True)):
        if j < dim:
            result[:, place] = tensors[:, i, j] * (1 + 1e-14) + SEALED if i == j else tensors[:, i, j]
    return result


@inline
def six(rows: Floats, n: int) -> Any:
    return rows[n, 0], rows[n, 1], rows[n, 2], rows[n, 3], rows[n, 4], rows[n, 5]


@inline
def inverse(t: Any) -> Any:
    xx, yy, zz, xy, xz, yz = t
    a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    s = 1 / (xx * a + xy * b + xz * c)
    return a * s, (xx * zz - xz * xz) * s, (xx * yy - xy * xy) * s, b * s, c * s, (xy * xz - xx * yz) * s


@inline
def _blend(s: Any, p: float, t: Any, q: float) -> Any:
    return (
        p * s[0] + q * t[0],
        p * s[1] + q * t[1],
        p * s[2] + q * t[2],
        p * s[3] + q * t[3],
        p * s[4] + q * t[4],
        p * s[5] + q * t[5],
    )


@inline
def harmonic(tensors: Floats, first: int, second: int) -> Any:
    if first == second:
        return six(tensors, first)
    return inverse(_blend(inverse(six(tensors, first)), 0.5, inverse(six(tensors, second)), 0.5))


@fastmath
def times(t: Any, v: Any) -> Any:
    return (
        t[0] * v[0] + t[3] * v[1] + t[4] * v[2],
        t[3] * v[0] + t[1] * v[1] + t[5] * v[2],
        t[4] * v[0] + t[5] * v[1] + t[2] * v[2],
    )


@fastmath
def dot(u: Any, v: Any) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inline
def three(vectors: Floats, n: int, a: int) -> Any:
    return vectors[n, a, 0], vectors[n, a, 1], vectors[n, a, 2] if vectors.shape[2] == 3 else 0.0


@inline
def _edge(t: Any, u: Any, v: Any) -> float:
    product = -dot(u, times(t, v))
    scale = np.sqrt(dot(u, times(t, u)) * dot(v, times(t, v)))
    return product if abs(product) > 1e-12 * scale + 1e10 * SEALED * np.sqrt(dot(u, u) * dot(v, v)) else 0.0


@inline
def _is_indefinite(edges: Floats, n: int, pairs: Ints, matrix: Floats) -> bool:
    """Whether eliminating the corners of a cell's matrix meets a negative pivot."""
    size = len(matrix)
    for a in range(size):
        for b in range(size):
            matrix[a, b] = 0.0
    for e in range(len(pairs)):
        a, b = pairs[e, 0], pairs[e, 1]
        matrix[a, b] = matrix[b, a] = -edges[n, e]
        matrix[a, a] += edges[n, e] + 1e-10 * abs(edges[n, e])
        matrix[b, b] += edges[n, e] + 1e-10 * abs(edges[n, e])
    for k in range(size):
        if matrix[k, k] < 0:
            return True
        if matrix[k, k] > 0:
            for a in range(k + 1, size):
                for b in range(k + 1, size):
                    matrix[a, b] -= matrix[a, k] * matrix[k, b] / matrix[k, k]
    return False


@inline
def _is_rough(gradients: Floats, n: int, slots: Ints, edge_slots: Ints, tensors: Floats) -> bool:
    """Whether the cell's tensors differ more than `_ROUGH` times across any of its faces."""
    corners = slots.shape[1]
    for a in range(corners):
        normal, least, most = three(gradients, n, a), np.inf, 0.0
        for k in range(corners + edge_slots.shape[1]):
            slot = slots[n, k] if k < corners else edge_slots[n, k - corners]
            if slot >= 0:
                ease = dot(normal, times(six(tensors, slot), normal))
                least, most = min(least, ease), max(most, ease)
        if most > _ROUGH * least:
            return True
    return False


@kernel
def conductances(
    gradients: Floats, volumes: Floats, slots: Ints, edge_slots: Ints, tensors: Floats, pairs: Ints
) -> Floats:
    """One value per cell and pair of corners. An edge whose slot is −1 takes the harmonic mean of its corners.

    Negative values keep a linear pressure exact, which matters in smooth rock. In rough rock they stand for large
    opposed fluxes that upwinding unbalances until the step has no solution, so there they are dropped. A smooth cell
    whose matrix would be indefinite takes one harmonic tensor.
    """
    corners = slots.shape[1]
    edges, matrix = np.empty((len(slots), len(pairs))), np.empty((corners, corners))
    for n in range(len(slots)):
        negative = False
        for e in range(len(pairs)):
            a, b, own = pairs[e, 0], pairs[e, 1], edge_slots[n, e]
            tensor = six(tensors, own) if own >= 0 else harmonic(tensors, slots[n, a], slots[n, b])
            edges[n, e] = volumes[n] * _edge(tensor, three(gradients, n, a), three(gradients, n, b))
            negative |= edges[n, e] < 0
        if negative and _is_rough(gradients, n, slots, edge_slots, tensors):
            for e in range(len(pairs)):
                edges[n, e] = max(edges[n, e], 0.0)
        elif negative and _is_indefinite(edges, n, pairs, matrix):
            resistance = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            for a in range(corners):
                resistance = _blend(resistance, 1.0, inverse(six(tensors, slots[n, a])), 1 / corners)
            for e in range(len(pairs)):
                u, v = three(gradients, n, pairs[e, 0]), three(gradients, n, pairs[e, 1])
                edges[n, e] = volumes[n] * _edge(inverse(resistance), u, v)
    return edges
