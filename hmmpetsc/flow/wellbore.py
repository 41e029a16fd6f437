"""The flow of each well, for a given state of the rock. Every rank works it out for all wells.

With the total mobility λ and the pressure p of its volume, a perforation puts into the rock

    q = J (p_bh + head − p),        J = WI λ

where p_bh is the bottom-hole pressure. The well's rate Q = Σ q is what its pressure would give, kept between zero and
the rate that it is asked for. That one rule gives its control:

    RATE       the pressure would give more, or the well has none. p_bh follows from Σ q = rate
    PRESSURE   p_bh is the given pressure
    STOPPED    the pressure would drive the well backwards. p_bh follows from Σ q = 0
    SHUT       by its schedule. All perforations are closed, and p_bh is that of a stopped well

So neither p_bh nor the control is an unknown, and Q never rises as the rock's pressure does. `flow.datums` and the
pressure solver build on that.

Fluid may cross-flow: enter the bore at one perforation, and leave it at another. The bore is taken as well mixed. A
well that forbids this closes each perforation that would flow against it.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline
from hmmpetsc.flow.columns import TOTAL, WETTING
from hmmpetsc.flow.well_controls import WellControls
from hmmpetsc.flow.well_layout import PRODUCER, WETTING_INJECTOR, WellLayout
from hmmpetsc.flow.well_rock import FRACTIONAL_FLOW, ROCK_PRESSURE, TOTAL_MOBILITY
from hmmpetsc.model.wells import ON_PRESSURE, ON_RATE, SHUT, STOPPED


class WellFlows(NamedTuple):
    """Rates are [TOTAL, WETTING], in m³/s into the rock."""

    control: Ints
    """(wells,)."""
    bottom_hole_pressure: Floats
    """(wells,), in Pa less the reference pressure."""
    net_rates: Floats
    """(wells, 2): what passes the top of the well. Cross-flow is no part of it."""
    rates: Floats
    """(perforations, 2)."""
    productivity: Floats
    """(perforations,): J, in m³ / (s Pa). It is 0 where the perforation is closed."""


def empty_flows(layout: WellLayout) -> WellFlows:
    wells = len(layout.role)
    perforations = len(layout.local_volume)
    return WellFlows(
        control=np.zeros(wells, np.int64),
        bottom_hole_pressure=np.zeros(wells),
        net_rates=np.zeros((wells, 2)),
        rates=np.zeros((perforations, 2)),
        productivity=np.zeros(perforations),
    )


def have_same_controls(first: WellFlows, second: WellFlows) -> bool:
    """Whether each well is on the same control in both, with the same perforations open."""
    if first.control.tobytes() != second.control.tobytes():
        return False
    return (first.productivity > 0).tobytes() == (second.productivity > 0).tobytes()


@inline
def solve_well(layout: WellLayout, controls: WellControls, rock: Floats, well: int, flows: WellFlows) -> None:
    """Fill in all of one well's flows but the wetting rates. `rock` is as `flow.well_rock` gives it."""
    control, pressure, net_rate = _choose_control(layout, controls, rock, well, flows)
    flows.control[well] = control
    flows.bottom_hole_pressure[well] = pressure
    flows.net_rates[well, TOTAL] = net_rate
    is_closed = control == SHUT or (control == STOPPED and not layout.allows_crossflow[well])
    for perforation in range(layout.start[well], layout.start[well + 1]):
        if is_closed:
            flows.productivity[perforation] = 0.0
        excess = excess_pressure(controls, rock, perforation, pressure)
        flows.rates[perforation, TOTAL] = flows.productivity[perforation] * excess


@inline
def excess_pressure(controls: WellControls, rock: Floats, perforation: int, bottom_hole_pressure: float) -> float:
    """That of the bore over the rock."""
    return bottom_hole_pressure + controls.head[perforation] - rock[perforation, ROCK_PRESSURE]


@inline
def _choose_control(
    layout: WellLayout, controls: WellControls, rock: Floats, well: int, flows: WellFlows
) -> tuple[int, float, float]:
    """The control, p_bh and Q. It leaves the productivities that go with them in `flows`."""
    rate = controls.rate[well]
    limit = controls.bottom_hole_pressure[well]
    direction = -1.0 if layout.role[well] == PRODUCER else 1.0
    _open_all(layout, rock, well, flows)
    if np.isnan(rate) and np.isnan(limit):
        return SHUT, _pressure_for_rate(layout, controls, rock, well, flows, 0.0), 0.0

    if not np.isnan(limit):
        _close_against(layout, controls, rock, well, flows, limit)
        rate_at_limit = 0.0
        for perforation in range(layout.start[well], layout.start[well + 1]):
            rate_at_limit += flows.productivity[perforation] * excess_pressure(controls, rock, perforation, limit)
        if direction * rate_at_limit > 0 and (np.isnan(rate) or abs(rate_at_limit) < abs(rate)):
            return ON_PRESSURE, limit, rate_at_limit
        _open_all(layout, rock, well, flows)
        if direction * rate_at_limit <= 0:
            return STOPPED, _pressure_for_rate(layout, controls, rock, well, flows, 0.0), 0.0

    # Closing a perforation lessens the drawdown that the rate needs, which may close others but opens none.
    pressure = _pressure_for_rate(layout, controls, rock, well, flows, rate)
    while _close_against(layout, controls, rock, well, flows, pressure):
        with_fewer = _pressure_for_rate(layout, controls, rock, well, flows, rate)
        if np.isinf(with_fewer):  # The rate is lost in the rounding of the pressures.
            break
        pressure = with_fewer
    return ON_RATE, pressure, rate


@inline
def _open_all(layout: WellLayout, rock: Floats, well: int, flows: WellFlows) -> None:
    for perforation in range(layout.start[well], layout.start[well + 1]):
        flows.productivity[perforation] = layout.well_index[perforation] * rock[perforation, TOTAL_MOBILITY]


@inline
def _close_against(
    layout: WellLayout, controls: WellControls, rock: Floats, well: int, flows: WellFlows, pressure: float
) -> bool:
    """If the well forbids cross-flow, close what would flow against it at this p_bh. Tells whether any did."""
    if layout.allows_crossflow[well]:
        return False
    direction = -1.0 if layout.role[well] == PRODUCER else 1.0
    has_closed = False
    for perforation in range(layout.start[well], layout.start[well + 1]):
        is_against = direction * excess_pressure(controls, rock, perforation, pressure) < 0
        if is_against and flows.productivity[perforation] > 0:
            flows.productivity[perforation] = 0.0
            has_closed = True
    return has_closed


@inline
def _pressure_for_rate(
    layout: WellLayout, controls: WellControls, rock: Floats, well: int, flows: WellFlows, rate: float
) -> float:
    """The p_bh at which the open perforations together give this rate."""
    productivity_sum = 0.0
    weighted_sum = rate
    for perforation in range(layout.start[well], layout.start[well + 1]):
        productivity_sum += flows.productivity[perforation]
        weighted_sum -= flows.productivity[perforation] * excess_pressure(controls, rock, perforation, 0.0)
    return weighted_sum / productivity_sum


@inline
def mix_bore(layout: WellLayout, rock: Floats, well: int, flows: WellFlows) -> tuple[float, float]:
    """Fill in one well's wetting rates from its total ones.

    Returns the wetting phase's fraction of the fluid in the bore, and the rate at which fluid enters the bore, from the
    surface and from the rock.
    """
    injected_fraction = 1.0 if layout.role[well] == WETTING_INJECTOR else 0.0
    net_rate = flows.net_rates[well, TOTAL]
    entering = max(net_rate, 0.0)
    entering_wetting = injected_fraction * entering
    for perforation in range(layout.start[well], layout.start[well + 1]):
        from_rock = max(-flows.rates[perforation, TOTAL], 0.0)
        entering += from_rock
        entering_wetting += from_rock * rock[perforation, FRACTIONAL_FLOW]
    mixture = entering_wetting / entering if entering > 0 else injected_fraction

    for perforation in range(layout.start[well], layout.start[well + 1]):
        rate = flows.rates[perforation, TOTAL]
        flows.rates[perforation, WETTING] = rate * (mixture if rate > 0 else rock[perforation, FRACTIONAL_FLOW])
    flows.net_rates[well, WETTING] = net_rate * (injected_fraction if net_rate >= 0 else mixture)
    return mixture, entering
