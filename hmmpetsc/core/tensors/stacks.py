"""Algebra on stacks of small symmetric tensors that may be singular, or differ by 1e11 between their axes."""

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats


def product(*factors: Floats) -> Floats:
    """The matrix product, summed in a fixed order: BLAS may round differently from one place in memory to the next."""
    result = factors[0]
    for factor in factors[1:]:
        terms = [result[..., :, k, None] * factor[..., None, k, :] for k in range(factor.shape[-2])]
        result = sum(terms[1:], terms[0])
    return result


def diagonal(tensors: Floats) -> Floats:
    return np.diagonal(tensors, axis1=-2, axis2=-1)


def axial(tensors: Floats) -> Floats:
    """The diagonal (..., d) of full tensors, or of diagonals of shape (..., d, 1)."""
    return tensors[..., 0] if tensors.shape[-1] == 1 else diagonal(tensors)


def full(tensors: Floats) -> Floats:
    """(..., d, d) from either that or a diagonal of shape (..., d, 1)."""
    return tensors * np.eye(tensors.shape[-2]) if tensors.shape[-1] == 1 else tensors


def restricted(tensors: Floats, open_axes: Flags) -> Floats:
    """Exactly symmetric, with exact zeros in the rows and columns of the other axes."""
    return np.where(open_axes[..., :, None] & open_axes[..., None, :], 0.5 * (tensors + tensors.mT), 0.0)


def reciprocal(values: Floats) -> Floats:
    """1 / x, and 0 for 0."""
    return np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)


def eigen(tensors: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues, in no order, and eigenvectors as columns. In 2D one Jacobi rotation is much faster than LAPACK."""
    if tensors.shape[-1] > 2:
        values, vectors = np.linalg.eigh(tensors)
        return np.asarray(values, float), vectors
    first, mixed, last = tensors[..., 0, 0], tensors[..., 1, 0], tensors[..., 1, 1]
    half = (last - first) / 2
    tangent = np.copysign(reciprocal(np.abs(half) + np.sqrt(half * half + mixed * mixed)), half) * mixed
    cosine = 1 / np.sqrt(1 + tangent * tangent)
    vectors = np.stack([cosine, tangent * cosine, -tangent * cosine, cosine], axis=-1).reshape(tensors.shape)
    return np.stack([first - tangent * mixed, last + tangent * mixed], axis=-1), vectors


def factors(tensors: Floats) -> tuple[Floats, Floats]:
    """R with R Rᵀ = A, and W with Wᵀ A W = I on the range of A."""
    scale = np.sqrt(np.maximum(diagonal(tensors), 0.0))[..., None]
    inverse = reciprocal(scale)
    values, vectors = eigen(tensors * inverse * inverse.mT)
    roots = np.sqrt(np.where(values > 1e-15, values, 0.0))[..., None, :]
    return scale * vectors * roots, inverse * vectors * reciprocal(roots)


def inverse(tensors: Floats) -> Floats:
    """The inverse on the range."""
    whitening = factors(tensors)[1]
    return product(whitening, whitening.mT)


def harmonic(resistance: Floats, live: Flags) -> Floats:
    """The inverse of a mean of inverses, full or diagonal. It is zero along the axes on which some K was."""
    if resistance.shape[-1] == 1:
        return reciprocal(resistance) * live[..., None]
    return restricted(inverse(restricted(resistance, live)), live)


def mean_and_gap(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The matrix geometric mean, and the greatest (U − L) / (U + L) over all directions."""
    root, whitening = factors(lower + upper)
    low, high = (product(whitening.mT, bound, whitening) for bound in (lower, upper))
    differences, vectors = eigen(high - low)
    low, high = (np.maximum(diagonal(product(vectors.mT, bound, vectors)), 0.0) for bound in (low, high))
    basis = product(root, vectors)
    mean = product(basis * np.sqrt(low * high)[..., None, :], basis.mT)
    return restricted(mean, (diagonal(lower) > 0) & (diagonal(upper) > 0)), np.abs(differences).max(axis=-1).clip(0, 1)
