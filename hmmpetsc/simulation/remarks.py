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
    operator = result.operator
    stopped = np.flatnonzero(result.well_flows.control == STOPPED)
    if len(stopped) == 0:
        return
    groups = find_groups(operator, result.step, result.well_flows)
    for number in stopped.tolist():
        well = operator.model.wells[number]
        is_producer = operator.wells.role[number] == PRODUCER
        if not _is_in_still_rock(result, groups, number):
            pressure = result.well_flows.bottom_hole_pressure[number] + operator.model.reference_pressure
            why = (
                f"the rock has {pressure:.6g} Pa there, which is {'below' if is_producer else 'above'} the well's "
                f"pressure of {well.target_at(result.step.start).bottom_hole_pressure:.6g} Pa"
            )
        elif is_producer:
            why = (
                "its rock is closed and the fluids are incompressible, so nothing can flow out unless something flows "
                "in. Add an injector, or a boundary with a pressure, that the rock joins to it"
            )
        else:
            why = (
                "its rock is closed and the fluids are incompressible, so nothing can flow in unless something flows "
                "out. Add a producer, or a boundary with a pressure, that the rock joins to it"
            )
        yield Remark(f"stopped {well.name}", f"well {well.name!r} is open but does not flow at t = {time:g} s: {why}")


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


def _is_in_still_rock(result: StepResult, groups: Groups, well: int) -> bool:
    """Whether all rock that the well reaches is closed, with no open well that drives the other way."""
    operator = result.operator
    step = result.step
    reached = operator.compartments.of_perforation[operator.graph.perforations.well == well]
    is_member = np.isin(groups.first, groups.first[reached])
    if step.budgets.has_pressure[is_member].any() or (step.budgets.entering + step.budgets.leaving)[is_member].any():
        return False
    others = wells_reaching(operator, is_member)
    is_producer = operator.wells.role == PRODUCER
    is_open = result.well_flows.control[others] != SHUT
    return not (is_open & (is_producer[others] != is_producer[well])).any()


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
