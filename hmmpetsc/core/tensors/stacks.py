"""Algebra on stacks of small symmetric tensors that may be singular, or differ by 1e11 between their axes.

A stack has the shape (..., d, d). Where a function says so, it also takes diagonal tensors in the compact form
(..., d, 1), which holds the diagonal alone. A tensor's result does not depend on the other tensors of its stack.
"""

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats

ZERO_EIGENVALUE = 1e-15
"""An eigenvalue below this fraction of a tensor's size is rounding error, and counts as zero."""


def is_compact(tensors: Floats) -> bool:
    """Whether the stack holds diagonals alone, as (..., d, 1)."""
    return tensors.shape[-1] == 1


def as_full(tensors: Floats) -> Floats:
    """Full or compact tensors as (..., d, d)."""
    if is_compact(tensors):
        return tensors * np.eye(tensors.shape[-2])
    return tensors


def diagonal(tensors: Floats) -> Floats:
    """The diagonals of full or compact tensors, as a view of shape (..., d)."""
    if is_compact(tensors):
        return tensors[..., 0]
    return np.diagonal(tensors, axis1=-2, axis2=-1)


def product(*factors: Floats) -> Floats:
    """The matrix product of stacks of matrices, which need be neither square nor symmetric.

    It sums in a fixed order. BLAS, and so NumPy's `@`, may round differently from one place in memory to the next.
    """
    result = factors[0]
    for factor in factors[1:]:
        terms = [result[..., :, k, None] * factor[..., None, k, :] for k in range(factor.shape[-2])]
        result = sum(terms[1:], start=terms[0])
    return result


def restricted(tensors: Floats, kept_axes: Flags) -> Floats:
    """The tensors made exactly symmetric, with zero rows and columns where `kept_axes`, (..., d), is false."""
    is_kept = kept_axes[..., :, None] & kept_axes[..., None, :]
    return np.where(is_kept, 0.5 * (tensors + tensors.mT), 0.0)


def reciprocal(values: Floats) -> Floats:
    """1 / x for each positive entry x, and 0 for the others."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)


def eigen(tensors: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues, (..., d) in no particular order, and the unit eigenvectors as the columns of (..., d, d)."""
    if tensors.shape[-1] == 2:
        return _eigen_2d(tensors)
    values, vectors = np.linalg.eigh(tensors)
    return np.asarray(values, float), vectors


def inverse(tensors: Floats) -> Floats:
    """The inverses of full or compact tensors that are positive semidefinite, in the same form.

    A singular tensor A gets a G with A G A = A. Where A has a zero row and column, so has G.
    """
    if is_compact(tensors):
        return reciprocal(tensors)
    _, inverse_root = _square_roots(tensors)
    return product(inverse_root, inverse_root.mT)


def harmonic_mean(mean_inverse: Floats, positive_axes: Flags) -> Floats:
    """The harmonic mean of some tensors, from the mean of their `inverse`s. It is zero along an axis where one is.

    mean_inverse    (..., d, d) or (..., d, 1)   the result has the same form
    positive_axes   (..., d)                     whether that diagonal entry is positive in all of the tensors
    """
    if is_compact(mean_inverse):
        return reciprocal(mean_inverse) * positive_axes[..., None]
    mean = inverse(restricted(mean_inverse, positive_axes))
    return restricted(mean, positive_axes)


def geometric_mean_and_gap(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The geometric mean of two bounds L and U, and how far apart they are.

    The mean, (..., d, d), is the positive solution M of M L⁻¹ M = U. It is zero along an axis where either bound is.
    The gap, (...), is the greatest |v · (U − L) v| / v · (U + L) v over all directions v, and so lies in [0, 1].
    """
    # Along their common directions the mean is that of their values, and needs the inverse of neither.
    directions, of_lower, of_upper, gaps = _in_common_directions(lower, upper)
    mean = product(directions * np.sqrt(of_lower * of_upper)[..., None, :], directions.mT)

    positive_axes = (diagonal(lower) > 0) & (diagonal(upper) > 0)
    gap = np.abs(gaps).max(axis=-1).clip(0, 1)
    return restricted(mean, positive_axes), gap


def lesser(first: Floats, second: Floats) -> Floats:
    """Of two (..., d, d) positive semidefinite tensors: the lesser along each of their common principal directions."""
    directions, of_second, of_first, _ = _in_common_directions(second, first)
    return product(directions * np.minimum(of_first, of_second)[..., None, :], directions.mT)


def _in_common_directions(a: Floats, b: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """In coordinates in which A + B is the identity, A and B have the same eigenvectors.

    Returns those as the columns of (..., d, d), in the ordinary coordinates, and the (..., d) values of A, B and B − A.
    """
    root, inverse_root = _square_roots(a + b)
    scaled_a, scaled_b = (product(inverse_root.mT, each, inverse_root) for each in (a, b))
    differences, vectors = eigen(scaled_b - scaled_a)
    return product(root, vectors), _values_along(scaled_a, vectors), _values_along(scaled_b, vectors), differences


def _eigen_2d(tensors: Floats) -> tuple[Floats, Floats]:
    """One Jacobi rotation makes a 2 × 2 tensor diagonal, and is much faster than LAPACK."""
    xx = tensors[..., 0, 0]
    xy = tensors[..., 1, 0]
    yy = tensors[..., 1, 1]
    half_difference = (yy - xx) / 2
    radius = np.sqrt(half_difference * half_difference + xy * xy)
    # Of the two angles that will do, this is the smaller, in a form that is free of cancellation.
    tangent = np.copysign(reciprocal(np.abs(half_difference) + radius), half_difference) * xy
    cosine = 1 / np.sqrt(1 + tangent * tangent)
    vectors = np.stack([cosine, tangent * cosine, -tangent * cosine, cosine], axis=-1)
    values = np.stack([xx - tangent * xy, yy + tangent * xy], axis=-1)
    return values, vectors.reshape(tensors.shape)


def _square_roots(tensors: Floats) -> tuple[Floats, Floats]:
    """For each tensor A, an R with R Rᵀ = A, and a W with Wᵀ A W = I but for zeros where A is singular."""
    # With a diagonal of ones, a weak axis is not lost in the rounding of a strong one.
    scale = np.sqrt(np.maximum(diagonal(tensors), 0.0))[..., None]
    inverse_scale = reciprocal(scale)
    values, vectors = eigen(tensors * inverse_scale * inverse_scale.mT)
    values = np.where(values > ZERO_EIGENVALUE, values, 0.0)
    roots = np.sqrt(values)[..., None, :]
    return scale * vectors * roots, inverse_scale * vectors * reciprocal(roots)


def _values_along(tensors: Floats, vectors: Floats) -> Floats:
    """v · A v for each column v of `vectors`, as (..., d). What rounding makes negative is returned as zero."""
    return np.maximum(diagonal(product(vectors.mT, tensors, vectors)), 0.0)
