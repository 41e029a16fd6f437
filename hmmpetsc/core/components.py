"""The connected components of a graph."""

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.core.compiled import kernel


@kernel
def lowest_connected(ends: Ints, count: int) -> Ints:
    """Union-find with path halving. For each of `count` nodes, the lowest one that the pairs `ends` join it to."""
    root = np.arange(count)
    for pair in range(len(ends)):
        i = np.int64(ends[pair, 0])
        j = np.int64(ends[pair, 1])
        while root[i] != i or root[j] != j:
            root[i] = root[root[i]]
            root[j] = root[root[j]]
            i = root[i]
            j = root[j]
        root[max(i, j)] = min(i, j)
    for node in range(count):
        root[node] = root[root[node]]
    return root
