"""Wells as sources. With the total mobility λ and the pressure p of its volume, a perforation puts into the rock

    q = WI λ (p_bh + head − p)

where p_bh is the well's bottom-hole pressure, and the head is the weight of the fluid in the wellbore down to the
perforation. p is p_n for an injector of the non-wetting phase, and else p_w. A perforation that would flow against its
well is closed, so there is no cross-flow.

The p_bh of a well on rate is no unknown of its own. It follows from Σ q = rate, for which every rank evaluates every
perforation.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, sum_by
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
    TOTAL,
    WETTING,
)
from hmmpetsc.flow.fluxes import add_block
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.pattern import Pattern
from hmmpetsc.flow.state import FlowState, fractional_flow
from hmmpetsc.flow.well_layout import NONWETTING_INJECTOR, PRODUCER, WETTING_INJECTOR, WellLayout
from hmmpetsc.parallel.runtime import MPI

_CLOSED_FRACTION = 1e-9
"""A closed perforation keeps this much of its index, or rock with only closed wells would have no pressure level."""

# The state of the rock at the perforations: (perforations, 6). D_ is a derivative by u.
_ROCK_PRESSURE = 0
_D_ROCK_PRESSURE = 1
_TOTAL_MOBILITY = 2
_D_TOTAL_MOBILITY = 3
_FRACTIONAL_FLOW = 4
_D_FRACTIONAL_FLOW = 5
_ROCK_COLUMNS = 6


class WellControls(NamedTuple):
    """What the wells are held to during one step. NaN stands for none, and a well with neither is shut."""

    rate: Floats
    """(wells,), in m³/s into the rock."""
    bottom_hole_pressure: Floats
    """(wells,), in Pa less the reference pressure. Beside a rate it is a limit."""
    head: Floats
    """(perforations,), in Pa."""
    is_enforced: bool = True
    """If not, no perforation closes and no limit binds. That suits a state whose pressure is only a guess."""


class WellFlows(NamedTuple):
    bottom_hole_pressure: Floats
    """(wells,), in Pa less the reference pressure. For a shut well it is the one at which its net rate would be 0."""
    rates: Floats
    """(perforations, 2): [TOTAL, WETTING], in m³/s into the rock."""
    effective_index: Floats
    """(perforations,): the well index, which is all but 0 where the perforation is closed."""


def well_controls(operator: FlowOperator, state: FlowState, time: float) -> WellControls:
    """Collective. The schedules' targets at this time, and the heads that go with this state."""
    targets = [well.target_at(time) for well in operator.model.wells]
    rates = np.array([target.rate for target in targets], dtype=np.float64)
    pressures = np.array([target.bottom_hole_pressure for target in targets], dtype=np.float64)
    return WellControls(rates, pressures - operator.model.reference_pressure, _heads(operator, state))


def _heads(operator: FlowOperator, state: FlowState) -> Floats:
    """An injector is full of its own phase, and a producer of the mixture that it would take at equal drawdown."""
    perforations = operator.graph.perforations
    if not perforations.g_dx.any():
        return np.zeros(len(perforations.g_dx))
    rock = _rock_at_perforations(operator, state)
    productivity = perforations.well_index * rock[:, _TOTAL_MOBILITY]
    wetting_productivity = sum_by(perforations.well, productivity * rock[:, _FRACTIONAL_FLOW])
    water_cut = wetting_productivity / sum_by(perforations.well, productivity)
    role = operator.wells.role
    wetting_fraction = np.where(role == PRODUCER, water_cut, role == WETTING_INJECTOR)
    density = wetting_fraction * operator.law.density_w + (1 - wetting_fraction) * operator.law.density_n
    return density[perforations.well] * perforations.g_dx


def add_wells(
    operator: FlowOperator, controls: WellControls, state: FlowState, balance: Floats, blocks: Floats
) -> WellFlows:
    """Collective. Take the wells' rates off the balances, and add their derivatives to the blocks if there are any."""
    layout = operator.wells
    count = len(layout.local_volume)
    flows = WellFlows(np.zeros(len(layout.role)), np.zeros((count, 2)), np.zeros(count))
    if count:
        _add_wells(layout, controls, _rock_at_perforations(operator, state), operator.pattern, flows, balance, blocks)
    return flows


def with_produced_fractions(operator: FlowOperator, flows: WellFlows, state: FlowState) -> WellFlows:
    """Collective. The same total rates, of which those out of the rock have this state's fractional flows."""
    rates = flows.rates.copy()
    produces = rates[:, TOTAL] <= 0
    rates[produces, WETTING] = (rates[:, TOTAL] * _rock_at_perforations(operator, state)[:, _FRACTIONAL_FLOW])[produces]
    return flows._replace(rates=rates)


def _rock_at_perforations(operator: FlowOperator, state: FlowState) -> Floats:
    rock = np.zeros((len(operator.wells.local_volume), _ROCK_COLUMNS))
    _sample_owned_rock(operator.wells, operator.law.is_kirchhoff, state, rock)
    if operator.comm.size > 1:
        operator.comm.Allreduce(MPI.IN_PLACE, rock)
    return rock


@inline
def _sample_owned_rock(layout: WellLayout, is_kirchhoff: bool, state: FlowState, rock: Floats) -> None:
    properties = state.volume_properties
    for well in range(len(layout.role)):
        for perforation in range(layout.start[well], layout.start[well + 1]):
            volume = layout.local_volume[perforation]
            if volume < 0:
                continue
            if layout.role[well] == NONWETTING_INJECTOR:
                rock[perforation, _ROCK_PRESSURE] += properties[volume, CAPILLARY_PRESSURE]
                rock[perforation, _D_ROCK_PRESSURE] += properties[volume, D_CAPILLARY_PRESSURE]
            if is_kirchhoff:
                rock[perforation, _ROCK_PRESSURE] -= properties[volume, GLOBAL_SHIFT]
                rock[perforation, _D_ROCK_PRESSURE] -= properties[volume, D_GLOBAL_SHIFT]
            rock[perforation, _ROCK_PRESSURE] += state.unknowns[volume, PRESSURE]
            rock[perforation, _TOTAL_MOBILITY] = properties[volume, MOBILITY_W] + properties[volume, MOBILITY_N]
            rock[perforation, _D_TOTAL_MOBILITY] = properties[volume, D_MOBILITY_W] + properties[volume, D_MOBILITY_N]
            fraction, derivative = fractional_flow(properties, volume)
            rock[perforation, _FRACTIONAL_FLOW] = fraction
            rock[perforation, _D_FRACTIONAL_FLOW] = derivative


@inline
def _add_wells(
    layout: WellLayout,
    controls: WellControls,
    rock: Floats,
    pattern: Pattern,
    flows: WellFlows,
    balance: Floats,
    blocks: Floats,
) -> None:
    """Fill `flows`. `rock` is (perforations, 6), and `balance` and `blocks` are as in `fluxes.add_fluxes`."""
    for well in range(len(layout.role)):
        is_on_rate = _solve_well(layout, controls, rock, well, flows)
        first = layout.start[well]
        last = layout.start[well + 1]
        well_productivity = 0.0
        for perforation in range(first, last):
            well_productivity += _productivity(rock, flows, perforation)

        for perforation in range(first, last):
            rate, _ = _perforation_rate(controls, rock, flows, well, perforation)
            wetting_fraction, d_wetting_fraction = _wetting_fraction(layout.role[well], rock, perforation, rate)
            flows.rates[perforation, TOTAL] = rate
            flows.rates[perforation, WETTING] = wetting_fraction * rate
            volume = layout.local_volume[perforation]
            if volume < 0:
                continue
            balance[volume, TOTAL] -= rate
            balance[volume, WETTING] -= wetting_fraction * rate
            if len(blocks) == 0:
                continue

            add_block(blocks, pattern.diagonal[volume], -1.0, (0.0, 0.0, 0.0, d_wetting_fraction * rate))
            # On a rate, what one perforation takes more, all give back in proportion to their productivities J:
            # ∂q_a/∂x_b = (δ_ab − J_a / Σ J) × (∂q_b/∂x_b at a fixed p_bh), where x is p or u.
            gives_back = _productivity(rock, flows, perforation) / well_productivity if is_on_rate else 0.0
            for other in range(first if is_on_rate else perforation, last if is_on_rate else perforation + 1):
                if other == perforation:
                    weight = 1 - gives_back
                    entry = pattern.diagonal[volume]
                else:
                    weight = -gives_back
                    entry = pattern.of_wells[layout.first_coupling[perforation] + other - first]
                by_p = weight * flows.effective_index[other] * rock[other, _TOTAL_MOBILITY]
                by_u = -weight * _perforation_rate(controls, rock, flows, well, other)[1]
                add_block(blocks, entry, 1.0, (by_p, wetting_fraction * by_p, by_u, wetting_fraction * by_u))


@inline
def _solve_well(layout: WellLayout, controls: WellControls, rock: Floats, well: int, flows: WellFlows) -> bool:
    """Fill in one well's bottom-hole pressure and its effective indices. Tells whether its rate set that pressure.

    Closing a perforation changes the pressure of a well on rate, which may close others. So this goes round until
    nothing changes.
    """
    first = layout.start[well]
    last = layout.start[well + 1]
    rate = controls.rate[well]
    limit = controls.bottom_hole_pressure[well]
    has_rate = not np.isnan(rate)
    has_limit = not np.isnan(limit)
    for perforation in range(first, last):
        flows.effective_index[perforation] = layout.well_index[perforation]
    if not has_rate and not has_limit:
        flows.bottom_hole_pressure[well] = _pressure_for_rate(controls, rock, flows, first, last, 0.0)
        for perforation in range(first, last):
            flows.effective_index[perforation] = 0.0
        return False

    direction = -1.0 if layout.role[well] == PRODUCER else 1.0
    closed_fraction = _CLOSED_FRACTION if controls.is_enforced else 1.0
    pressure = limit
    is_on_rate = has_rate
    for _ in range(last - first + 1):
        if is_on_rate:
            pressure = _pressure_for_rate(controls, rock, flows, first, last, rate)
            if has_limit and controls.is_enforced and direction * (pressure - limit) > 0:
                pressure = limit
                is_on_rate = False
        has_changed = False
        for perforation in range(first, last):
            is_against = direction * (pressure + controls.head[perforation] - rock[perforation, _ROCK_PRESSURE]) < 0
            index = layout.well_index[perforation] * (closed_fraction if is_against else 1.0)
            has_changed |= index != flows.effective_index[perforation]
            flows.effective_index[perforation] = index
        if not has_changed:
            break
        is_on_rate = has_rate
    flows.bottom_hole_pressure[well] = pressure
    return is_on_rate


@inline
def _pressure_for_rate(
    controls: WellControls, rock: Floats, flows: WellFlows, first: int, last: int, rate: float
) -> float:
    """The p_bh at which the perforations from `first` up to `last` together give this rate."""
    productivity_sum = 0.0
    weighted_sum = rate
    for perforation in range(first, last):
        productivity = _productivity(rock, flows, perforation)
        productivity_sum += productivity
        weighted_sum += productivity * (rock[perforation, _ROCK_PRESSURE] - controls.head[perforation])
    return weighted_sum / productivity_sum


@inline
def _productivity(rock: Floats, flows: WellFlows, perforation: int) -> float:
    """WI λ, in m³ / (s Pa)."""
    return flows.effective_index[perforation] * rock[perforation, _TOTAL_MOBILITY]


@inline
def _perforation_rate(
    controls: WellControls, rock: Floats, flows: WellFlows, well: int, perforation: int
) -> tuple[float, float]:
    """q, and its derivative by u at a fixed bottom-hole pressure."""
    excess = flows.bottom_hole_pressure[well] + controls.head[perforation] - rock[perforation, _ROCK_PRESSURE]
    through_mobility = rock[perforation, _D_TOTAL_MOBILITY] * excess
    through_pressure = rock[perforation, _TOTAL_MOBILITY] * rock[perforation, _D_ROCK_PRESSURE]
    derivative = flows.effective_index[perforation] * (through_mobility - through_pressure)
    return _productivity(rock, flows, perforation) * excess, derivative


@inline
def _wetting_fraction(role: int, rock: Floats, perforation: int, rate: float) -> tuple[float, float]:
    """The wetting phase's part of a perforation's rate, and its derivative by u."""
    if role == PRODUCER or rate < 0:
        return rock[perforation, _FRACTIONAL_FLOW], rock[perforation, _D_FRACTIONAL_FLOW]
    return (1.0 if role == WETTING_INJECTOR else 0.0), 0.0
