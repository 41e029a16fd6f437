"""What it costs that cells follow a region's outline only roughly.

The flow through the misplaced rock is wrong. And where buoyancy or capillarity holds a fluid against the outline, each
tooth of the cells traps some, although nothing may flow there.
"""

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import fractional_flows
from hmmpetsc.parallel.exchange import reduced


def trapping_errors(result: StepResult, misplaced_share: Floats) -> Floats:
    """Collective. (owned,), like the share of each dual volume that is misplaced.

    Their sum is the square of a fraction: the misplaced pores at a contact between the fluids, over the pores in which
    the scarcer fluid moves.
    """
    graph = result.operator.graph
    partition = graph.partition
    fraction = partition.with_ghosts(fractional_flows(result.state.volume_properties))
    ends = graph.connections.volumes
    contrast = np.zeros(partition.local)
    np.maximum.at(contrast, ends.ravel(), np.abs(fraction[ends[:, 0]] - fraction[ends[:, 1]]).repeat(2))

    pores = graph.pore_volume
    trapping = pores * misplaced_share * contrast[: partition.owned]
    wetting = pores @ fraction[: partition.owned]
    total, *of_fluids = reduced(partition.comm, [trapping.sum(), wetting, pores.sum() - wetting])
    return trapping * total / (max(min(of_fluids), total) ** 2 + TINY)
