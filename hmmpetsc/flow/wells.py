"""Wells as sources in the balances and in the Jacobian. `flow.wellbore` gives their rates.

Below, x is the p or the u of the volume at a perforation b, and s = ∂q_b/∂x at a fixed bottom-hole pressure. Where the
well's rate is fixed, what one perforation takes more, all give back in proportion to their productivities J:

    ∂q_a/∂x = (δ_ab − J_a / Σ J) s

A perforation that injects puts in the bore's mixture c, so its wetting rate has the derivative c ∂q_a/∂x + q_a ∂c/∂x.
"""

from typing import NamedTuple

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import inline
from hmmpetsc.flow.columns import TOTAL, WETTING
from hmmpetsc.flow.fluxes import add_block
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.pattern import Pattern
from hmmpetsc.flow.state import FlowState
from hmmpetsc.flow.well_controls import WellControls
from hmmpetsc.flow.well_layout import PRODUCER, WETTING_INJECTOR, WellLayout
from hmmpetsc.flow.well_rock import (
    D_FRACTIONAL_FLOW,
    D_ROCK_PRESSURE,
    D_TOTAL_MOBILITY,
    FRACTIONAL_FLOW,
    TOTAL_MOBILITY,
    rock_at_perforations,
)
from hmmpetsc.flow.wellbore import WellFlows, empty_flows, excess_pressure, mix_bore, solve_well
from hmmpetsc.model.wells import ON_PRESSURE


class _Bore(NamedTuple):
    """What the derivatives need of one well as a whole."""

    well: int
    mixture: float
    """c: the wetting phase's fraction of the fluid in it."""
    per_entering: float
    """1 over the rate at which fluid enters it. It is 0 without cross-flow, where no perforation injects a mixture."""
    per_productivity: float
    """1 / Σ J if the well's rate is fixed, and else 0."""
    through_others: float
    """The change of c × the entering rate that a unit of s brings about elsewhere than at its own perforation."""


def add_wells(
    operator: FlowOperator, controls: WellControls, state: FlowState, balance: Floats, blocks: Floats
) -> WellFlows:
    """Collective. Take the wells' rates off the balances, and add their derivatives to the blocks if there are any."""
    layout = operator.wells
    flows = empty_flows(layout)
    if len(layout.role):
        _add_wells(layout, controls, rock_at_perforations(operator, state), operator.pattern, flows, balance, blocks)
    return flows


def with_fractions_of(operator: FlowOperator, flows: WellFlows, state: FlowState) -> WellFlows:
    """Collective. The same total rates, with the wetting rates that this state's fractional flows give them."""
    mixed = flows._replace(rates=flows.rates.copy(), net_rates=flows.net_rates.copy())
    _mix_all(operator.wells, rock_at_perforations(operator, state), mixed)
    return mixed


@inline
def _mix_all(layout: WellLayout, rock: Floats, flows: WellFlows) -> None:
    for well in range(len(layout.role)):
        mix_bore(layout, rock, well, flows)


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
        solve_well(layout, controls, rock, well, flows)
        mixture, entering = mix_bore(layout, rock, well, flows)
        bore = _describe_bore(layout, rock, flows, well, mixture, entering)
        for perforation in range(layout.start[well], layout.start[well + 1]):
            volume = layout.local_volume[perforation]
            if volume < 0 or flows.productivity[perforation] == 0:
                continue
            balance[volume, TOTAL] -= flows.rates[perforation, TOTAL]
            balance[volume, WETTING] -= flows.rates[perforation, WETTING]
            if len(blocks):
                _add_derivatives(layout, controls, rock, pattern, flows, bore, perforation, blocks)


@inline
def _describe_bore(
    layout: WellLayout, rock: Floats, flows: WellFlows, well: int, mixture: float, entering: float
) -> _Bore:
    productivity = into_rock = from_rock = weighted_contrast = 0.0
    for perforation in range(layout.start[well], layout.start[well + 1]):
        rate = flows.rates[perforation, TOTAL]
        productivity += flows.productivity[perforation]
        into_rock += max(rate, 0.0)
        if rate < 0:
            from_rock -= rate
            weighted_contrast += flows.productivity[perforation] * (rock[perforation, FRACTIONAL_FLOW] - mixture)
    # What enters the bore is at least what it injects, but for rounding.
    per_entering = 1 / max(entering, into_rock) if into_rock > 0 and from_rock > 0 else 0.0

    if flows.control[well] != ON_PRESSURE and productivity > 0:
        return _Bore(well, mixture, per_entering, 1 / productivity, weighted_contrast / productivity)
    injected_fraction = 1.0 if layout.role[well] == WETTING_INJECTOR else 0.0
    from_surface = 0.0 if layout.role[well] == PRODUCER else injected_fraction - mixture
    return _Bore(well, mixture, per_entering, 0.0, from_surface)


@inline
def _add_derivatives(
    layout: WellLayout,
    controls: WellControls,
    rock: Floats,
    pattern: Pattern,
    flows: WellFlows,
    bore: _Bore,
    perforation: int,
    blocks: Floats,
) -> None:
    """Those of the balances at one open and owned perforation, by the unknowns at all of its well's."""
    diagonal = pattern.diagonal[layout.local_volume[perforation]]
    rate = flows.rates[perforation, TOTAL]
    fraction = bore.mixture if rate > 0 else rock[perforation, FRACTIONAL_FLOW]
    add_block(blocks, diagonal, -1.0, (0.0, 0.0, 0.0, min(rate, 0.0) * rock[perforation, D_FRACTIONAL_FLOW]))

    gives_back = flows.productivity[perforation] * bore.per_productivity
    part_of_mixture = max(rate, 0.0) * bore.per_entering
    first = layout.start[bore.well]
    is_coupled = gives_back > 0 or part_of_mixture > 0
    others = range(first, layout.start[bore.well + 1]) if is_coupled else range(perforation, perforation + 1)
    for other in others:
        if other == perforation:
            weight = 1 - gives_back
            entry = diagonal
        else:
            weight = -gives_back
            entry = pattern.of_wells[layout.first_coupling[perforation] + other - first]
        wetting_weight = fraction * weight + part_of_mixture * bore.through_others
        through_fraction = 0.0
        if flows.rates[other, TOTAL] < 0:
            wetting_weight -= part_of_mixture * (rock[other, FRACTIONAL_FLOW] - bore.mixture)
            through_fraction = -part_of_mixture * flows.rates[other, TOTAL] * rock[other, D_FRACTIONAL_FLOW]
        by_p = -flows.productivity[other]
        by_u = _rate_by_u(controls, rock, flows, bore.well, other)
        block = (weight * by_p, wetting_weight * by_p, weight * by_u, wetting_weight * by_u + through_fraction)
        add_block(blocks, entry, -1.0, block)


@inline
def _rate_by_u(controls: WellControls, rock: Floats, flows: WellFlows, well: int, perforation: int) -> float:
    """∂q/∂u at a fixed bottom-hole pressure."""
    excess = excess_pressure(controls, rock, perforation, flows.bottom_hole_pressure[well])
    through_mobility = excess * rock[perforation, D_TOTAL_MOBILITY] / rock[perforation, TOTAL_MOBILITY]
    return flows.productivity[perforation] * (through_mobility - rock[perforation, D_ROCK_PRESSURE])
