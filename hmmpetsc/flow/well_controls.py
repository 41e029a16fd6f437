"""What each well is held to during one step: the targets of its schedule, and the weight of the fluid in its bore."""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import kernel
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.state import FlowState
from hmmpetsc.flow.well_layout import PRODUCER, WETTING_INJECTOR, WellLayout
from hmmpetsc.flow.well_rock import FRACTIONAL_FLOW, TOTAL_MOBILITY, rock_at_perforations


class WellControls(NamedTuple):
    """NaN stands for none, and a well with neither a rate nor a pressure is shut."""

    rate: Floats
    """(wells,), in m³/s into the rock."""
    bottom_hole_pressure: Floats
    """(wells,), in Pa less the reference pressure. Beside a rate it is a limit."""
    head: Floats
    """(perforations,), in Pa: the pressure in the bore there, less the bottom-hole pressure."""


def well_controls(operator: FlowOperator, state: FlowState, time: float) -> WellControls:
    """Collective. The schedules' targets at this time, and the heads that go with this state."""
    targets = [well.target_at(time) for well in operator.model.wells]
    rates = np.array([target.rate for target in targets], dtype=np.float64)
    pressures = np.array([target.bottom_hole_pressure for target in targets], dtype=np.float64)
    g_dx = operator.graph.perforations.g_dx
    heads = np.zeros(len(g_dx))
    if g_dx.any():
        rock = rock_at_perforations(operator, state)
        heads = _heads(operator.wells, g_dx, rock, operator.law.density_w, operator.law.density_n)
    return WellControls(rates, pressures - operator.model.reference_pressure, heads)


@kernel
def _heads(layout: WellLayout, g_dx: Floats, rock: Floats, density_w: float, density_n: float) -> Floats:
    """An injector is full of its own phase. A producer holds what its deeper perforations take at equal drawdown."""
    heads = np.empty(len(g_dx))
    density_above = np.empty(len(g_dx))
    for well in range(len(layout.role)):
        first = layout.start[well]
        downward = layout.downward[first : layout.start[well + 1]]
        total = wetting = 0.0
        for perforation in downward[::-1]:
            productivity = layout.well_index[perforation] * rock[perforation, TOTAL_MOBILITY]
            total += productivity
            wetting += productivity * rock[perforation, FRACTIONAL_FLOW]
            fraction = 1.0 if layout.role[well] == WETTING_INJECTOR else 0.0
            if layout.role[well] == PRODUCER:
                fraction = wetting / total
            density_above[perforation] = fraction * density_w + (1 - fraction) * density_n
        if layout.as_in_0_1_0:
            density_above[downward] = density_above[downward[0]]

        head = last_g_dx = 0.0
        for perforation in downward:
            head += density_above[perforation] * (g_dx[perforation] - last_g_dx)
            last_g_dx = g_dx[perforation]
            heads[perforation] = head
    return heads
