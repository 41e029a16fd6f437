"""The weighted estimate where fluids lie at rest against each other.

V takes each mobility between its values at a cell's corners. At a contact, that lets the phase above sink and the one
below rise, although neither can move where the other is. The scheme, which takes a mobility from upstream, rightly has
no flux there. The whole of V is then a mismatch, and the estimate would read 100 % however fine the mesh.

So where V would drive far more than the scheme does, the mismatch is scaled down to the scheme's own flow. A part of
what is left out stays in the flow's norm. A flow that is small beside the buoyancy round it so counts as small.
"""

import numpy as np

from hmmpetsc.core.arrays import Floats, sum_by
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.flow.columns import PRESSURE
from hmmpetsc.flow.result import StepResult

_LARGEST_EXCESS = 4
"""Where fluids move, the square of V's norm on a dual volume is seldom more than so many times that of the scheme's."""
_KEPT_IN_THE_NORM = 0.1
_PRESSURE_ROUNDING = 1e-9
"""A flow that this fraction of the pressure would drive over one edge is the solver's error."""


def moving_shares(result: StepResult, flow: Floats) -> tuple[Floats, Floats]:
    """The factor on the squared mismatch of each dual volume, and the square of the flow's norm to measure that by.

    `flow` is (owned,), like both results: the square of the weighted norm of K_eff Ṽ.
    """
    operator = result.operator
    graph = operator.graph
    pressure = np.abs(result.state.owned_unknowns[:, PRESSURE]) + operator.scaling.pressure
    rounding = (_PRESSURE_ROUNDING * pressure * operator.scaling.stiffness) ** 2
    least = np.divide(
        rounding, graph.total_transmissibility, out=np.zeros(len(flow)), where=graph.total_transmissibility > 0
    )
    if not operator.has_gravity_or_capillarity:
        return np.ones(len(flow)), flow + least

    per_transmissibility = result.flux_per_transmissibility
    of_connections = np.abs(graph.connections.transmissibility) * np.einsum(
        "ce,ce->c", per_transmissibility, per_transmissibility
    )
    of_scheme = sum_by(graph.connections.volumes.ravel(), of_connections.repeat(2) / 2, graph.partition.local)
    shares = np.minimum(_LARGEST_EXCESS * of_scheme[: len(flow)] / (flow + TINY), 1.0)
    return shares, flow * (shares + _KEPT_IN_THE_NORM * (1 - shares)) + least
