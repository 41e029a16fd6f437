"""Which dual volumes matter to the production, by how long the flow takes to reach them and to leave them.

Both come of one implicit step of pure transport, with the total fluxes held, of the length Δt:

    (pore volume / Δt + throughput) a_i = Σ_j F_ji a_j + what enters from outside

Along a line of flow this gives a = exp(−τ / Δt), where τ is the time of flight from where the fluid entered. With the
fluxes reversed it gives the same for the time to where the fluid leaves.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints, sum_by
from hmmpetsc.core.compiled import kernel
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.flow.columns import TOTAL
from hmmpetsc.flow.result import StepResult
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.solvers.flow_order import flow_order
from hmmpetsc.volumes.graph import Adjacency, Connections, connection_and_end

_SETTLED = 1e-7
_MOST_PASSES = 200
"""One pass is enough on one rank, unless the flow runs in loops. Those then count as a little slower than they are."""


class Reach(NamedTuple):
    """Each is (owned,), between 0 and 1."""

    from_inlets: Floats
    to_outlets: Floats


def reach_within(result: StepResult, duration: float) -> Reach:
    """Collective. `duration` is Δt, in s."""
    flux = result.fluxes()[:, TOTAL]
    return Reach(_transported(result, flux, duration), _transported(result, -flux, duration))


def _transported(result: StepResult, flux: Floats, duration: float) -> Floats:
    graph = result.operator.graph
    partition = graph.partition
    i, j = graph.connections.volumes.T
    outflow, inflow = (
        (sum_by(i, along.clip(0), partition.local) + sum_by(j, (-along).clip(0), partition.local))[: partition.owned]
        for along in (flux, -flux)
    )
    diagonal = graph.pore_volume / duration + np.maximum(inflow, outflow) + TINY
    order = flow_order(graph.connections, graph.adjacency, flux)
    values = np.zeros(partition.local)
    for _ in range(_MOST_PASSES):
        change = _pass(graph.connections, graph.adjacency, flux, (outflow - inflow).clip(0), diagonal, order, values)
        partition.update_ghosts(values)
        if partition.comm.allreduce(change, MPI.MAX) <= _SETTLED:
            break
    return values[: partition.owned]


@kernel
def _pass(
    connections: Connections,
    adjacency: Adjacency,
    flux: Floats,
    entering: Floats,
    diagonal: Floats,
    order: Ints,
    values: Floats,
) -> float:
    """One pass of Gauss and Seidel over the (local,) values. Returns the largest change."""
    largest = 0.0
    for volume in order:
        arriving = entering[volume]
        for place in range(adjacency.start[volume], adjacency.start[volume + 1]):
            connection, end = connection_and_end(adjacency, place)
            inflow = flux[connection] if end else -flux[connection]
            if inflow > 0:
                arriving += inflow * values[connections.volumes[connection, 1 - end]]
        largest = max(largest, abs(arriving / diagonal[volume] - values[volume]))
        values[volume] = arriving / diagonal[volume]
    return largest
