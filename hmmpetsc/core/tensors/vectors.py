"""Vector algebra inside kernels, on the tuples of `core.tensors.packed`."""

from collections.abc import Callable
from typing import cast

import numpy as np

from hmmpetsc.core.compiled import fastmath
from hmmpetsc.core.tensors.packed import Vector

Basis = tuple[Vector, Vector, Vector]

unsigned = cast(Callable[[int], int], np.uint64)
"""Makes an index unsigned. Numba tests any other for a negative value, which stands in the way of SIMD instructions."""


@fastmath
def plus(first: Vector, second: Vector) -> Vector:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


@fastmath
def minus(first: Vector, second: Vector) -> Vector:
    return first[0] - second[0], first[1] - second[1], first[2] - second[2]


@fastmath
def scaled(factor: float, vector: Vector) -> Vector:
    return factor * vector[0], factor * vector[1], factor * vector[2]


@fastmath
def entrywise_product(first: Vector, second: Vector) -> Vector:
    return first[0] * second[0], first[1] * second[1], first[2] * second[2]


@fastmath
def component_sum(vector: Vector) -> float:
    return vector[0] + vector[1] + vector[2]


@fastmath
def cross(first: Vector, second: Vector) -> Vector:
    return (
        first[1] * second[2] - first[2] * second[1],
        first[2] * second[0] - first[0] * second[2],
        first[0] * second[1] - first[1] * second[0],
    )


@fastmath
def combination(weights: Vector, basis: Basis) -> Vector:
    """Σ_k weights[k] × basis[k]."""
    first_two = plus(scaled(weights[0], basis[0]), scaled(weights[1], basis[1]))
    return plus(first_two, scaled(weights[2], basis[2]))
