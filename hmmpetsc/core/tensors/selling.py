"""A symmetric tensor as a sum Σ w e ⊗ e over directions e of the integer lattice, with weights that are not negative.

This is Selling's reduction. A *superbase* is d + 1 integer vectors b that sum to zero and span the lattice. Any tensor
D is the sum over its pairs, with w = −b_i · D b_j and e at right angles to the other vectors. While a weight is
negative, one step leads to a better superbase. A very anisotropic tensor needs long directions, so the reduction ends
at the best superbase within a *reach*. Some weight may then stay negative.
"""

from functools import cache
from itertools import product

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import kernel

_MOST_STEPS = 40
_ROUNDING = 1e-12


@cache
def lattice_directions(dim: int, reach: int) -> Ints:
    """(n, d): those whose components are at most `reach`, each with one of its two senses. Do not change the array."""
    offsets = np.array(list(product(range(-reach, reach + 1), repeat=dim)))
    forward = offsets[len(offsets) // 2 + 1 :]
    return forward[np.gcd.reduce(forward, axis=1) == 1]


def lattice_weights(tensors: Floats, reach: int) -> Floats:
    """(n, directions): the weights of `lattice_directions` for (n, d, d) tensors."""
    dim = tensors.shape[-1]
    directions = lattice_directions(dim, reach)
    numbers = np.zeros((2 * reach + 1,) * dim, np.int64)
    for sense in (1, -1):
        numbers[tuple((reach + sense * directions).T)] = np.arange(len(directions))
    return _weights(np.ascontiguousarray(tensors), reach, numbers.ravel())


@kernel
def _weights(tensors: Floats, reach: int, numbers: Ints) -> Floats:
    count, dim, _ = tensors.shape
    result = np.zeros((count, numbers.max() + 1))
    superbase = np.empty((dim + 1, dim), np.int64)
    for n in range(count):
        superbase[:dim] = np.eye(dim, dtype=np.int64)
        superbase[dim] = -1
        least_loss = np.inf
        rounding = _ROUNDING * np.abs(tensors[n]).max()
        for _ in range(_MOST_STEPS):
            pairs, directions, weights = _terms(tensors[n], superbase)
            loss = (np.maximum(-weights, 0) * (directions**2).sum(axis=1)).sum()
            longest = np.abs(directions).max()
            if longest <= reach and loss < least_loss:
                least_loss = loss
                result[n] = 0
                for term in range(len(weights)):
                    place = 0
                    for axis in range(dim):
                        place = place * (2 * reach + 1) + reach + directions[term, axis]
                    result[n, numbers[place]] = weights[term]
            # In 3D the way to a short superbase may lead through a longer one.
            if weights.min() >= -rounding or longest > 2 * reach + 1:
                break
            _reduce(superbase, pairs[weights.argmin(), 0], pairs[weights.argmin(), 1])
    return result


@kernel
def _terms(tensor: Floats, superbase: Ints) -> tuple[Ints, Ints, Floats]:
    """For each pair of the superbase: its two numbers, its direction and its weight."""
    dim = len(tensor)
    count = dim * (dim + 1) // 2
    pairs = np.empty((count, 2), np.int64)
    directions = np.empty((count, dim), np.int64)
    weights = np.zeros(count)
    term = 0
    for i in range(dim + 1):
        for j in range(i + 1, dim + 1):
            pairs[term] = i, j
            others = [k for k in range(dim + 1) if k != i and k != j]
            first, last = superbase[others[0]], superbase[others[-1]]
            for axis in range(dim):
                if dim == 2:
                    directions[term, axis] = (1 - 2 * axis) * first[1 - axis]
                else:
                    after, before = (axis + 1) % 3, (axis + 2) % 3
                    directions[term, axis] = first[after] * last[before] - first[before] * last[after]
                for other in range(dim):
                    weights[term] -= superbase[i, axis] * tensor[axis, other] * superbase[j, other]
            term += 1
    return pairs, directions, weights


@kernel
def _reduce(superbase: Ints, i: int, j: int) -> None:
    """One step, in place, which turns the sign of this pair's weight."""
    dim = superbase.shape[1]
    for k in range(dim + 1):
        if k != i and k != j:
            superbase[k] += (4 - dim) * superbase[i]
    superbase[i] *= -1
