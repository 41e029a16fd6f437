"""The compartments of a graph: the sets of control volumes among which fluid can move through the rock."""

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.core.components import lowest_connected
from hmmpetsc.volumes.graph import VolumeGraph


def compartment_labels(graph: VolumeGraph) -> Ints:
    """Collective. (owned,): the lowest global number among the volumes that fluid can reach from each."""
    partition = graph.partition
    root = lowest_connected(graph.connections.volumes, partition.local)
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
