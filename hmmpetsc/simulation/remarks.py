"""What a solved state has to tell the user, though nothing has failed. Everything here is collective."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hmmpetsc.flow.closed_rock import wells_reaching
from hmmpetsc.flow.columns import TOTAL
from hmmpetsc.flow.datums import Groups, find_groups
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.well_layout import PRODUCER
from hmmpetsc.model.wells import SHUT, STOPPED
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.simulation.totals import Totals

_LARGEST_MASS_ERROR = 1e-6
_LARGEST_OVERSHOOT = 1e-3
_UNSTEADY_CHANGES = 7


class Remark(NamedTuple):
    topic: str
    """A run warns of each topic once. Checkpoints store these."""
    text: str


def remarks(result: StepResult, totals: Totals) -> Iterator[Remark]:
    yield from _stopped_wells(result, totals.time)
    for number in result.operator.graph.perforations.understated.tolist():
        well = result.operator.model.wells[number]
        yield Remark(
            f"wide {well.name}",
            f"well {well.name!r}: with its skin it acts as a well of {well.effective_radius:.3g} m radius, for which "
            "the permeable rock round it has no room. It flows less freely than it should. Check its radius and skin",
        )
    yield from _unsteady_wells(result, totals)
    yield from _refused_inflow(result)
    if totals.mass_error > _LARGEST_MASS_ERROR:
        yield Remark(
            "mass error",
            f"by t = {totals.time:g} s the errors of the steps have added up to {totals.mass_error:.2g} of the pore "
            "volume. Lower solver.tolerance below 1e-9. If it is that low, the rock's contrasts are more than "
            "rounding allows: narrow them",
        )
    lowest, highest = totals.saturation_range
    if max(-lowest, highest - 1) > _LARGEST_OVERSHOOT:
        yield Remark(
            "bounds",
            f"the saturation has left its bounds, and runs from {lowest:.4f} to {highest:.4f}. The Kirchhoff schemes "
            'overshoot at a sharp front. Refine the mesh, or set solver.scheme = "upwind"',
        )


def datum_places(result: StepResult) -> list[list[float]]:
    """The place of each datum, in m: one for each part of the rock in which the pressure's level is arbitrary."""
    if result.step.budgets.has_pressure.all():
        return []
    groups = find_groups(result.operator, result.step, result.well_flows)
    return result.operator.compartments.places[groups.has_datum].tolist()


def _stopped_wells(result: StepResult, time: float) -> Iterator[Remark]:
    stopped = np.flatnonzero(result.well_flows.control == STOPPED)
    if len(stopped) == 0:
        return
    groups = find_groups(result.operator, result.step, result.well_flows)
    for number in stopped.tolist():
        name = result.operator.model.wells[number].name
        why = _why_stopped(result, groups, number)
        yield Remark(f"stopped {name}", f"well {name!r} is open but does not flow at t = {time:g} s: {why}")


def _why_stopped(result: StepResult, groups: Groups, well: int) -> str:
    operator = result.operator
    budgets = result.step.budgets
    is_producer = operator.wells.role == PRODUCER
    reached = operator.compartments.of_perforation[operator.graph.perforations.well == well]
    is_member = np.isin(groups.first, groups.first[reached])
    others = wells_reaching(operator, is_member)
    opposite = others[is_producer[others] != is_producer[well]]
    has_other_flow = (budgets.has_pressure | (budgets.entering + budgets.leaving > 0))[is_member].any()

    if has_other_flow or (result.well_flows.control[opposite] != SHUT).any():
        pressure = result.well_flows.bottom_hole_pressure[well] + operator.model.reference_pressure
        given = operator.model.wells[well].target_at(result.step.start).bottom_hole_pressure
        side = "below" if is_producer[well] else "above"
        return f"the rock has {pressure:.6g} Pa there, which is {side} the well's pressure of {given:.6g} Pa"

    way, back, partner = ("out", "in", "injector") if is_producer[well] else ("in", "out", "producer")
    cause = f"in closed rock, incompressible fluids cannot flow {way} unless some flow {back}"
    if len(opposite):
        return f"{cause}, and every {partner} there is shut"
    return f"{cause}. The rock joins it to no {partner}, and to no boundary with a pressure"


def _unsteady_wells(result: StepResult, totals: Totals) -> Iterator[Remark]:
    """The weight of the fluid in a bore is that of the step's start. With little drawdown, that can stop a well."""
    for well in result.operator.model.wells:
        recent = totals.control_changes[well.name][-_UNSTEADY_CHANGES:]
        if len(recent) < _UNSTEADY_CHANGES or recent[-1][0] != totals.time:
            continue
        since = recent[0][0]
        change_times = {time for each in result.operator.model.wells for time in each.change_times}
        if not any(since <= time < totals.time for time in change_times):
            yield Remark(
                f"unsteady {well.name}",
                f"well {well.name!r} keeps changing its control from t = {since:g} s on, though no well's schedule "
                "does. Its drawdown may be too small to lift the fluid in its bore. Its rates then depend on the time "
                "step: compare with a shorter time.step, or give it more drawdown",
            )


def _refused_inflow(result: StepResult) -> Iterator[Remark]:
    model = result.operator.model
    if not model.sources and not any(boundary.inflow for boundary in model.boundaries):
        return
    inflows = result.step.inflows
    refused, taken = reduced(result.operator.comm, [inflows.refused, np.abs(inflows.by_volume[:, TOTAL]).sum()])
    if refused > 0:
        yield Remark(
            "refused inflow",
            f"source, boundary: {100 * refused / (refused + taken):.3g} % of the given inflow falls on rock without "
            "permeability, and does not enter. Narrow it to the permeable rock",
        )
