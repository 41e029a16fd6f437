"""Closed rock: compartments that no boundary or well gives a pressure.

The fluids are incompressible, so the rates into closed rock must balance, and the level of its pressure is arbitrary.
Its first volume is therefore a datum, which keeps the pressure that it has. So is every isolated volume: one with
neither a connection nor a perforation.
"""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints, sum_by
from hmmpetsc.errors import InputError
from hmmpetsc.flow.boundaries import INTERIOR, PRESSURE_DATUM, Conditions
from hmmpetsc.flow.compartments import Compartments
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.wells import WellControls
from hmmpetsc.model.wells import rates_balance
from hmmpetsc.parallel.exchange import reduced


@dataclass(frozen=True, eq=False)
class _Budgets:
    """Each is (compartments,). A group of compartments has its sums at the first of them, and zeros at the others."""

    has_pressure: Flags
    net_rate: Floats
    gross_rate: Floats


def with_datums(
    operator: FlowOperator,
    conditions: Conditions,
    controls: WellControls,
    total_inflow: Floats,
    pressure: Floats,
    time: float,
) -> tuple[Conditions, WellControls]:
    """Collective. The conditions with a datum in all closed rock, and the controls with rates that balance there.

    `total_inflow` is what each owned volume gets besides from wells, and `pressure` is its present unknown.
    Raises InputError if nothing can balance the rates.
    """
    compartments = operator.compartments
    group = _groups(compartments, controls)
    budgets = _budgets(operator, group, conditions, controls, total_inflow)
    is_closed = ~budgets.has_pressure & (group == np.arange(compartments.count))

    rates = controls.rate.copy()
    for number in np.flatnonzero(is_closed & (budgets.net_rate != 0)):
        net_rate = budgets.net_rate[number]
        wells = np.flatnonzero([group[reached[0]] == number for reached in compartments.of_well])
        in_surplus = wells[rates[wells] * net_rate > 0]
        with_limit = in_surplus[~np.isnan(controls.bottom_hole_pressure[in_surplus])]
        if rates_balance(net_rate, budgets.gross_rate[number]):
            if len(in_surplus):
                rates[in_surplus] *= 1 - net_rate / rates[in_surplus].sum()
        elif len(with_limit):
            # The pressure runs away until the last limit stops it, and that well gives what the others leave.
            last = with_limit[np.argmax(controls.bottom_hole_pressure[with_limit] * np.sign(net_rate))]
            rates[last] = np.nan
            is_closed[number] = False
        else:
            raise _imbalance(operator, wells, net_rate, compartments.places[number], time)

    is_datum = compartments.of_volume == compartments.count
    is_datum[compartments.first_volumes] = is_closed[compartments.of_volume[compartments.first_volumes]]
    is_datum &= conditions.kind == INTERIOR
    if is_datum.any():
        kind = conditions.kind.copy()
        kind[is_datum] = PRESSURE_DATUM
        conditions = conditions._replace(kind=kind, pressure=np.where(is_datum, pressure, conditions.pressure))
    return conditions, controls._replace(rate=rates)


def _groups(compartments: Compartments, controls: WellControls) -> Ints:
    """A well on rate joins the compartments that it passes. For each compartment, the first of its group."""
    group = np.arange(compartments.count)
    for reached, rate in zip(compartments.of_well, controls.rate, strict=True):
        if len(reached) > 1 and not np.isnan(rate):
            joined = group[reached]
            group[np.isin(group, joined)] = joined.min()
    return group


def _budgets(
    operator: FlowOperator, group: Ints, conditions: Conditions, controls: WellControls, total_inflow: Floats
) -> _Budgets:
    compartments = operator.compartments
    count = compartments.count
    sums = np.zeros((3, count))
    if operator.model.boundaries or operator.model.sources:
        by_volume = (conditions.kind != INTERIOR, total_inflow, np.abs(total_inflow))
        sums[:] = [sum_by(compartments.of_volume, values, count + 1)[:count] for values in by_volume]
        sums = reduced(operator.comm, sums)
    pressure_count, net_rate, gross_rate = sums

    for reached, rate, pressure in zip(compartments.of_well, controls.rate, controls.bottom_hole_pressure, strict=True):
        if not np.isnan(rate):
            net_rate[reached[0]] += rate
            gross_rate[reached[0]] += abs(rate)
        elif not np.isnan(pressure):
            pressure_count[reached] += 1
    return _Budgets(
        has_pressure=sum_by(group, pressure_count, count) > 0,
        net_rate=sum_by(group, net_rate, count),
        gross_rate=sum_by(group, gross_rate, count),
    )


def _imbalance(operator: FlowOperator, wells: Ints, net_rate: float, place: Floats, time: float) -> InputError:
    names = ", ".join(repr(operator.model.wells[well].name) for well in wells) or "none"
    return InputError(
        f"well, boundary: from t = {time:g} s the rates into the closed rock round {place.round(6).tolist()} m sum "
        f"to {net_rate:.4g} m³/s (its wells: {names}). The fluids are incompressible: balance the rates, or give a "
        "well or a boundary there a pressure"
    )
