"""The compartments of a graph: the sets of control volumes among which fluid can move through the rock."""

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.volumes.graph import VolumeGraph


def compartment_labels(graph: VolumeGraph) -> Ints:
    """Collective. (owned,): the lowest global number among the volumes that fluid can reach from each."""
    partition = graph.partition
    root = _lowest_connected(graph.connections.volumes, partition.local)
    labels = partition.numbers.copy()
    while True:
        # Each local component takes its least label, and the ghosts then carry that across to other ranks.
        least = labels.copy()
        np.minimum.at(least, root, labels)
        has_changed = bool((least[root] != labels)[: partition.owned].any())
        labels = least[root]
        partition.update_ghosts(labels)
        if not partition.comm.allreduce(has_changed):
            return labels[: partition.owned]


@kernel
def _lowest_connected(ends: Ints, count: int) -> Ints:
    """Union-find with path halving. For each of `count` volumes, the lowest one that the pairs `ends` join it to."""
    root = np.arange(count)
    for connection in range(len(ends)):
        i = np.int64(ends[connection, 0])
        j = np.int64(ends[connection, 1])
        while root[i] != i or root[j] != j:
            root[i] = root[root[i]]
            root[j] = root[root[j]]
            i = root[i]
            j = root[j]
        root[max(i, j)] = min(i, j)
    for volume in range(count):
        root[volume] = root[root[volume]]
    return root
