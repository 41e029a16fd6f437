"""Names for the array types that cross package borders, and sums by group."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def sum_by(groups: Ints, values: ArrayLike, count: int = 0) -> Floats:
    """The sum of the values in each group. Groups are numbered from 0, and there are at least `count` of them."""
    # For no values at all, NumPy gives integers.
    return np.bincount(groups, values, count).astype(np.float64, copy=False)
