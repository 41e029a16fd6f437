"""Closed rock: compartments that no boundary gives a pressure.

The fluids are incompressible, so what enters closed rock must leave it. A well with a pressure can give way, down to a
rate of zero. Rates without one cannot, and must balance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints, sum_by
from hmmpetsc.errors import InputError
from hmmpetsc.flow.boundaries import INTERIOR, Conditions, Inflows
from hmmpetsc.flow.columns import TOTAL
from hmmpetsc.flow.compartments import join_by_wells
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.well_controls import WellControls
from hmmpetsc.flow.well_layout import PRODUCER
from hmmpetsc.model.wells import rates_balance
from hmmpetsc.parallel.exchange import reduced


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

    is_open = ~(np.isnan(controls.rate) & np.isnan(controls.bottom_hole_pressure))
    joins = is_open[operator.graph.perforations.well]
    group = join_by_wells(compartments.count, compartments.of_perforation, layout.start, joins)
    group_of_well = group[compartments.of_perforation[layout.start[:-1]]]
    is_closed = sum_by(group, budgets.has_pressure, compartments.count) == 0
    is_injector = layout.role != PRODUCER

    def totals(of_wells: Floats) -> Floats:
        """(2, compartments): what enters and what leaves each group, if each well has this rate."""
        sides = ((budgets.entering, is_injector), (budgets.leaving, ~is_injector))
        count = compartments.count
        return np.array(
            [sum_by(group, other, count) + sum_by(group_of_well[of], of_wells[of], count) for other, of in sides]
        )

    asked = np.abs(np.where(np.isnan(controls.rate), 0.0, controls.rate))
    has_pressure = ~np.isnan(controls.bottom_hole_pressure)
    least_in, least_out = totals(np.where(has_pressure, 0.0, asked))
    most_in, most_out = totals(np.where(has_pressure & (asked == 0), np.inf, asked))

    factors = np.ones((2, compartments.count))
    is_open_question = is_closed.copy()
    for entering, leaving in (totals(asked), (least_in, most_out), (most_in, least_out)):
        balances = is_open_question & np.isfinite(entering + leaving) & (entering > 0)
        balances &= rates_balance(entering - leaving, entering + leaving)
        common = np.minimum(entering, leaving)[balances]
        factors[:, balances] = common / entering[balances], common / leaving[balances]
        is_open_question &= ~balances

    surplus = np.maximum(least_in - most_out, 0) - np.maximum(least_out - most_in, 0)
    for first in np.flatnonzero(is_open_question & (surplus != 0)):
        raise imbalance_error(operator, group == first, surplus[first], time)
    if (factors == 1).all():
        return BalancedRates(controls, inflows, budgets)

    on_entering, on_leaving = factors
    rates = controls.rate * np.where(is_injector, on_entering[group_of_well], on_leaving[group_of_well])
    inflows = _scaled(operator, inflows, on_entering[group], on_leaving[group])
    return BalancedRates(controls._replace(rate=rates), inflows, _budgets(operator, conditions, inflows))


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
