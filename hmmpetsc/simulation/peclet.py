"""The warning that a Kirchhoff scheme may oscillate.

Its centred mobilities do where advection outweighs capillary diffusion within a cell. On a connection with the total
flux F, that ratio is the Péclet number |F Δf| / |T ΔΥ|, where f is the fractional flow.
"""

import numpy as np

from hmmpetsc.flow.columns import SATURATION_UNKNOWN, TOTAL
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import fractional_flows
from hmmpetsc.flow.tables import look_up
from hmmpetsc.model.curve_tables import KIRCHHOFF
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI

_LARGEST_SAFE = 2
_LEAST_DIFFERENCE = 1e-3
"""Where the fractional flow differs by less, there is nothing to oscillate."""


def peclet_warning(result: StepResult) -> str | None:
    """Collective. For a step of a Kirchhoff scheme, in which each volume is its only sub-volume."""
    operator = result.operator
    i, j = operator.graph.connections.volumes.T
    fractional_flow = fractional_flows(result.state.subvolume_properties)
    u = result.state.unknowns[:, SATURATION_UNKNOWN]
    kirchhoff = look_up(operator.curves.tables, operator.curves.table, u, KIRCHHOFF)

    difference = fractional_flow[i] - fractional_flow[j]
    varies = np.abs(difference) > _LEAST_DIFFERENCE
    advection = np.abs(result.flux_per_transmissibility[:, TOTAL] * difference)[varies]
    diffusion = np.abs(kirchhoff[i] - kirchhoff[j])[varies]
    with np.errstate(divide="ignore", invalid="ignore"):
        numbers = np.nan_to_num(advection / diffusion, posinf=np.inf)
    largest = float(reduced(operator.comm, numbers.max(initial=0), MPI.MAX))
    if largest <= _LARGEST_SAFE:
        return None
    return (
        f"the cell Péclet number is {largest:.3g}; above {_LARGEST_SAFE} the Kirchhoff schemes oscillate. "
        'Refine the mesh, or set solver.scheme = "upwind"'
    )
