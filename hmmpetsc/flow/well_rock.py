"""The state of the rock at the perforations, of which every rank has a whole copy.

A well sees the mean of the two phases' pressures, weighted by their mobilities: p = p_w + (1 − f) Pc, where f is the
fractional flow. That is the pressure of the oil where only oil can flow, and of the water where only water can.
"""

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import inline
from hmmpetsc.flow.columns import (
    CAPILLARY_PRESSURE,
    D_CAPILLARY_PRESSURE,
    D_GLOBAL_SHIFT,
    D_MOBILITY_N,
    D_MOBILITY_W,
    GLOBAL_SHIFT,
    MOBILITY_N,
    MOBILITY_W,
    PRESSURE,
)
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.state import FlowState, fractional_flow
from hmmpetsc.flow.well_layout import NONWETTING_INJECTOR, WellLayout
from hmmpetsc.parallel.runtime import MPI

# The columns of the (perforations, 6) array. D_ is a derivative by u.
ROCK_PRESSURE = 0
"""In Pa, less the reference pressure."""
D_ROCK_PRESSURE = 1
TOTAL_MOBILITY = 2
D_TOTAL_MOBILITY = 3
FRACTIONAL_FLOW = 4
D_FRACTIONAL_FLOW = 5
_COLUMNS = 6


def rock_at_perforations(operator: FlowOperator, state: FlowState) -> Floats:
    """Collective."""
    rock = np.zeros((len(operator.wells.local_volume), _COLUMNS))
    _sample_owned_rock(operator.wells, operator.law.is_kirchhoff, state, rock)
    if operator.wells.as_in_0_1_0:
        _take_one_phase(operator, state, rock)
    if operator.comm.size > 1:
        operator.comm.Allreduce(MPI.IN_PLACE, rock)
    return rock


def _take_one_phase(operator: FlowOperator, state: FlowState, rock: Floats) -> None:
    """Turn the mean pressure at the owned perforations into p_n for an injector of that phase, and else into p_w."""
    layout = operator.wells
    owned = np.flatnonzero(layout.is_owned)
    properties = state.volume_properties[layout.local_volume[owned]]
    sees_nonwetting = layout.role[operator.graph.perforations.well[owned]] == NONWETTING_INJECTOR
    weight = sees_nonwetting - (1 - rock[owned, FRACTIONAL_FLOW])
    rock[owned, ROCK_PRESSURE] += weight * properties[:, CAPILLARY_PRESSURE]
    rock[owned, D_ROCK_PRESSURE] += weight * properties[:, D_CAPILLARY_PRESSURE]
    rock[owned, D_ROCK_PRESSURE] += rock[owned, D_FRACTIONAL_FLOW] * properties[:, CAPILLARY_PRESSURE]


@inline
def _sample_owned_rock(layout: WellLayout, is_kirchhoff: bool, state: FlowState, rock: Floats) -> None:
    properties = state.volume_properties
    for perforation in range(len(rock)):
        volume = layout.local_volume[perforation]
        if volume < 0:
            continue
        fraction, d_fraction = fractional_flow(properties, volume)
        capillary_pressure = properties[volume, CAPILLARY_PRESSURE]
        pressure = state.unknowns[volume, PRESSURE] + (1 - fraction) * capillary_pressure
        d_pressure = (1 - fraction) * properties[volume, D_CAPILLARY_PRESSURE] - d_fraction * capillary_pressure
        if is_kirchhoff:
            pressure -= properties[volume, GLOBAL_SHIFT]
            d_pressure -= properties[volume, D_GLOBAL_SHIFT]
        rock[perforation, ROCK_PRESSURE] = pressure
        rock[perforation, D_ROCK_PRESSURE] = d_pressure
        rock[perforation, TOTAL_MOBILITY] = properties[volume, MOBILITY_W] + properties[volume, MOBILITY_N]
        rock[perforation, D_TOTAL_MOBILITY] = properties[volume, D_MOBILITY_W] + properties[volume, D_MOBILITY_N]
        rock[perforation, FRACTIONAL_FLOW] = fraction
        rock[perforation, D_FRACTIONAL_FLOW] = d_fraction
