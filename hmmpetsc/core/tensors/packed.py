"""Symmetric tensors and vectors inside kernels, where they are tuples and so need no memory.

A tensor is (xx, yy, zz, xy, xz, yz), and a vector (x, y, z). In 2D a tensor has zz = 1 and a vector z = 0, so that one
formula serves both dimensions.
"""

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import fastmath, inline

Symmetric = tuple[float, float, float, float, float, float]
Vector = tuple[float, float, float]

XX, YY, ZZ, XY, XZ, YZ = range(6)
COMPONENTS = 6
SEALED = 1e-60
"""The permeability, in m², that stands for none, so that every packed tensor has an inverse."""
_DIAGONAL_GAIN = 1 + 1e-14
"""Makes a tensor invertible that is singular along an oblique axis."""
_AXES = {XX: (0, 0), YY: (1, 1), ZZ: (2, 2), XY: (0, 1), XZ: (0, 2), YZ: (1, 2)}


def pack(tensors: Floats) -> Floats:
    """From (n, d, d) to (n, 6), made invertible."""
    dim = tensors.shape[1]
    result = np.zeros((len(tensors), COMPONENTS))
    result[:, ZZ] = 1
    for component, (i, j) in _AXES.items():
        if j < dim:
            entry = tensors[:, i, j]
            result[:, component] = entry * _DIAGONAL_GAIN + SEALED if i == j else entry
    return result


@inline
def tensor_at(tensors: Floats, row: int) -> Symmetric:
    """One row of an array that `pack` has made."""
    return tensors[row, XX], tensors[row, YY], tensors[row, ZZ], tensors[row, XY], tensors[row, XZ], tensors[row, YZ]


@inline
def vector_at(vectors: Floats, i: int, j: int) -> Vector:
    """Entry [i, j] of an array of shape (n, m, d)."""
    z = vectors[i, j, 2] if vectors.shape[2] == 3 else 0.0
    return vectors[i, j, 0], vectors[i, j, 1], z


@inline
def inverse(tensor: Symmetric) -> Symmetric:
    xx, yy, zz, xy, xz, yz = tensor
    cofactor_xx = yy * zz - yz * yz
    cofactor_xy = xz * yz - xy * zz
    cofactor_xz = xy * yz - xz * yy
    scale = 1 / (xx * cofactor_xx + xy * cofactor_xy + xz * cofactor_xz)
    return (
        cofactor_xx * scale,
        (xx * zz - xz * xz) * scale,
        (xx * yy - xy * xy) * scale,
        cofactor_xy * scale,
        cofactor_xz * scale,
        (xy * xz - xx * yz) * scale,
    )


@inline
def weighted_sum(first: Symmetric, first_weight: float, second: Symmetric, second_weight: float) -> Symmetric:
    return (
        first_weight * first[XX] + second_weight * second[XX],
        first_weight * first[YY] + second_weight * second[YY],
        first_weight * first[ZZ] + second_weight * second[ZZ],
        first_weight * first[XY] + second_weight * second[XY],
        first_weight * first[XZ] + second_weight * second[XZ],
        first_weight * first[YZ] + second_weight * second[YZ],
    )


@inline
def harmonic_mean(tensors: Floats, first: int, second: int) -> Symmetric:
    """The inverse of the mean of the inverses of two rows."""
    if first == second:
        return tensor_at(tensors, first)
    return inverse(weighted_sum(inverse(tensor_at(tensors, first)), 0.5, inverse(tensor_at(tensors, second)), 0.5))


@fastmath
def times(tensor: Symmetric, vector: Vector) -> Vector:
    x, y, z = vector
    return (
        tensor[XX] * x + tensor[XY] * y + tensor[XZ] * z,
        tensor[XY] * x + tensor[YY] * y + tensor[YZ] * z,
        tensor[XZ] * x + tensor[YZ] * y + tensor[ZZ] * z,
    )


@fastmath
def dot(first: Vector, second: Vector) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]
