"""Closed rock: compartments that no boundary gives a pressure.

The fluids are incompressible, so what enters closed rock must leave it. A well with a pressure can give way, down to a
rate of zero. Rates without one cannot, and must balance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints, sum_by
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.errors import InputError
from hmmpetsc.flow.boundaries import INTERIOR, Conditions, Inflows
from hmmpetsc.flow.columns import TOTAL
from hmmpetsc.flow.compartments import join_by_wells
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.well_controls import WellControls
from hmmpetsc.flow.well_layout import PRODUCER, WellLayout
from hmmpetsc.model.wells import BALANCE_TOLERANCE
from hmmpetsc.parallel.exchange import reduced

_ENTERING, _LEAVING = range(2)
_LEAST, _ASKED, _MOST = range(3)
"""A sum of rates with every limit binding, with the rates as they are asked for, and with no limit binding."""


class Budgets(NamedTuple):
    """What each compartment gets besides from wells. Each is (compartments,), and the rates are in m³/s."""

    has_pressure: Flags
    """Whether a boundary gives it one."""
    entering: Floats
    """From sources and from boundaries with an inflow."""
    leaving: Floats
    """The same where those are negative, as a positive number."""


@dataclass(frozen=True, eq=False)
class BalancedRates:
    controls: WellControls
    inflows: Inflows
    budgets: Budgets


def balance_rates(
    operator: FlowOperator, conditions: Conditions, controls: WellControls, inflows: Inflows, time: float
) -> BalancedRates:
    """Collective. Rates that balance to the digits that people type are made to balance exactly.

    The side that is in surplus is scaled down. Raises InputError if no control of the wells can balance the rates.
    """
    compartments = operator.compartments
    layout = operator.wells
    budgets = _budgets(operator, conditions, inflows)
    if budgets.has_pressure.all():
        return BalancedRates(controls, inflows, budgets)

    group, factors, surplus = _weigh_groups(layout, compartments.of_perforation, controls, budgets)
    for first in np.flatnonzero(surplus):
        raise imbalance_error(operator, group == first, surplus[first], time)
    if (factors == 1).all():
        return BalancedRates(controls, inflows, budgets)

    factors = factors[group]
    side_of_well = np.where(layout.role == PRODUCER, _LEAVING, _ENTERING)
    rates = controls.rate * factors[compartments.of_perforation[layout.start[:-1]], side_of_well]
    inflows = _scaled(operator, inflows, factors[:, _ENTERING], factors[:, _LEAVING])
    return BalancedRates(controls._replace(rate=rates), inflows, _budgets(operator, conditions, inflows))


@kernel
def _weigh_groups(
    layout: WellLayout, of_perforation: Ints, controls: WellControls, budgets: Budgets
) -> tuple[Ints, Floats, Floats]:
    """Join the compartments by all wells that are not shut, and weigh what enters each group against what leaves it.

    Returns each compartment's group, and at the first compartment of a group:

        (compartments, 2)   the factors on what enters and on what leaves
        (compartments,)     the net inflow that is left however its wells give way, in m³/s
    """
    count = len(budgets.has_pressure)
    is_open = ~(np.isnan(controls.rate) & np.isnan(controls.bottom_hole_pressure))
    joins = np.empty(len(of_perforation), np.bool_)
    for well in range(len(is_open)):
        joins[layout.start[well] : layout.start[well + 1]] = is_open[well]
    group = join_by_wells(count, of_perforation, layout.start, joins)

    is_closed = np.ones(count, np.bool_)
    sums = np.zeros((count, 2, 3))
    for compartment in range(count):
        is_closed[group[compartment]] &= not budgets.has_pressure[compartment]
        for bound in (_LEAST, _ASKED, _MOST):
            sums[group[compartment], _ENTERING, bound] += budgets.entering[compartment]
            sums[group[compartment], _LEAVING, bound] += budgets.leaving[compartment]
    for well in range(len(is_open)):
        if not is_open[well]:
            continue
        side = _LEAVING if layout.role[well] == PRODUCER else _ENTERING
        own = sums[group[of_perforation[layout.start[well]]], side]
        rate = abs(controls.rate[well])
        own[_LEAST] += rate if np.isnan(controls.bottom_hole_pressure[well]) else 0.0
        own[_ASKED] += 0.0 if np.isnan(rate) else rate
        own[_MOST] += np.inf if np.isnan(rate) else rate

    factors = np.ones((count, 2))
    surplus = np.zeros(count)
    for first in np.flatnonzero(is_closed):
        surplus[first] = _weigh(sums[first, _ENTERING], sums[first, _LEAVING], factors[first])
    return group, factors, surplus


@inline
def _weigh(entering: Floats, leaving: Floats, factors: Floats) -> float:
    """For one group, whose sums are [_LEAST, _ASKED, _MOST]. Fills in its factors, and returns its surplus."""
    for into_bound, out_bound in ((_ASKED, _ASKED), (_LEAST, _MOST), (_MOST, _LEAST)):
        smaller = min(entering[into_bound], leaving[out_bound])
        larger = max(entering[into_bound], leaving[out_bound])
        if 0 < larger < np.inf and larger - smaller <= BALANCE_TOLERANCE * (larger + smaller):
            factors[_ENTERING] = smaller / entering[into_bound]
            factors[_LEAVING] = smaller / leaving[out_bound]
            return 0.0
    return max(entering[_LEAST] - leaving[_MOST], 0.0) - max(leaving[_LEAST] - entering[_MOST], 0.0)


def _budgets(operator: FlowOperator, conditions: Conditions, inflows: Inflows) -> Budgets:
    compartments = operator.compartments
    count = compartments.count
    sums = np.zeros((3, count))
    if operator.model.boundaries or operator.model.sources:
        total = inflows.by_volume[:, TOTAL]
        by_volume = (conditions.kind != INTERIOR, np.maximum(total, 0), np.maximum(-total, 0))
        sums[:] = [sum_by(compartments.of_volume, values, count + 1)[:count] for values in by_volume]
        sums = reduced(operator.comm, sums)
    pressure_count, entering, leaving = sums
    return Budgets(pressure_count > 0, entering, leaving)


def _scaled(operator: FlowOperator, inflows: Inflows, on_entering: Floats, on_leaving: Floats) -> Inflows:
    """The two factors are (compartments,)."""
    graph = operator.graph
    of_volume = operator.compartments.of_volume
    enters = inflows.by_volume[:, TOTAL] > 0
    factor = np.ones((graph.partition.local, 1))
    owned = factor[: graph.partition.owned]
    owned[:, 0] = np.where(enters, np.append(on_entering, 1)[of_volume], np.append(on_leaving, 1)[of_volume])
    from_sources = None if inflows.from_sources is None else inflows.from_sources * owned
    through_faces = inflows.through_faces * factor[graph.boundary.volumes]
    return Inflows(through_faces, from_sources, inflows.by_volume * owned, inflows.refused)


def wells_reaching(operator: FlowOperator, is_member: Flags) -> Ints:
    """The wells that have a perforation in one of the compartments for which the (compartments,) flags hold."""
    return np.unique(operator.graph.perforations.well[is_member[operator.compartments.of_perforation]])


def imbalance_error(operator: FlowOperator, is_member: Flags, surplus: float, time: float) -> InputError:
    """For a group of compartments into which the rates sum to `surplus` m³/s, however its wells give way."""
    names = ", ".join(repr(operator.model.wells[well].name) for well in wells_reaching(operator, is_member))
    place = operator.compartments.places[is_member.argmax()]
    return InputError(
        f"well, boundary: from t = {time:g} s the rates into the closed rock round {place.round(6).tolist()} m sum "
        f"to {surplus:.4g} m³/s (its wells: {names or 'none'}). The fluids are incompressible: balance the rates, or "
        f"give {'an injector' if surplus > 0 else 'a producer'} there a pressure limit, or a boundary a pressure"
    )
