"""The order in which transport visits the control volumes."""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.volumes.graph import Adjacency, Connections, connection_and_end


@kernel
def flow_order(connections: Connections, adjacency: Adjacency, total_flux: Floats) -> Ints:
    """The owned volumes, each after those that feed it, except round a loop. It is a depth-first search upstream."""
    owned = len(adjacency.start) - 1
    order = np.empty(owned, np.int64)
    stack = np.empty(owned, np.int64)
    next_place = adjacency.start[:owned].copy()
    is_seen = np.zeros(owned, np.bool_)
    ordered = 0
    for root in range(owned):
        if is_seen[root]:
            continue
        is_seen[root] = True
        stack[0] = root
        top = 0
        while top >= 0:
            volume = stack[top]
            if next_place[volume] == adjacency.start[volume + 1]:
                order[ordered] = volume
                ordered += 1
                top -= 1
                continue
            connection, end = connection_and_end(adjacency, next_place[volume])
            next_place[volume] += 1
            neighbour = connections.volumes[connection, 1 - end]
            feeds_volume = total_flux[connection] > 0 if end else total_flux[connection] < 0
            if neighbour < owned and feeds_volume and not is_seen[neighbour]:
                is_seen[neighbour] = True
                top += 1
                stack[top] = neighbour
    return order
