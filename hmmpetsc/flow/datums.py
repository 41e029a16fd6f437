"""The level of the pressure in closed rock.

Wells join compartments into groups. A group *floats* if neither a boundary nor a well on pressure holds it: the same
flow then goes with any level of its pressure. Its first volume is its *datum*, which keeps the pressure that it had at
the step's start as far as the wells' limits allow.

A datum is no boundary. Its balances hold like any other volume's, so no fluid can pass through it. It acts in two ways:

1. The Jacobian, which would be singular, gets a term on the diagonal of one well-connected volume of the group.
2. After each update of the pressure, `levelled` moves a floating group as a whole.

The net inflow N of a group never rises with its level. Where the rates balance, N is 0 over a range of levels, and the
group moves to the one that is nearest the datum's. Elsewhere it moves to the one level at which N is 0, where some well
has reached its pressure. The group then floats no longer.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.flow.boundaries import INTERIOR
from hmmpetsc.flow.closed_rock import imbalance_error
from hmmpetsc.flow.columns import PRESSURE, TOTAL, TOTAL_BY_P
from hmmpetsc.flow.compartments import join_by_wells
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.state import FlowState
from hmmpetsc.flow.step import TimeStep
from hmmpetsc.flow.well_controls import WellControls
from hmmpetsc.flow.well_layout import WellLayout
from hmmpetsc.flow.well_rock import ROCK_PRESSURE, rock_at_perforations
from hmmpetsc.flow.wellbore import WellFlows, empty_flows, solve_well
from hmmpetsc.model.wells import ON_PRESSURE
from hmmpetsc.parallel.exchange import reduced

# These two are fractions of the size of the pressures.
_NEAR_SWITCH = 1e-4
"""A well that so small a change of level would take off its pressure may be only Newton's error away from floating."""
_CLEARANCE = 1e-11
"""A floating group stays so far within its range, so that rounding decides no well's control."""

_RATE_ROUNDING = 1e-12
"""As a fraction of the sum of the given rates' sizes."""
_FARTHEST = 1e14
"""In Pa. If no such change of level balances a group, none does."""
_MOST_ROUNDS = 10
"""Moving one group may open a perforation to another, and the two are then moved again."""


class Groups(NamedTuple):
    """Both are (compartments,)."""

    first: Ints
    """The first compartment of each one's group."""
    has_datum: Flags
    """Whether each is the first of a floating group."""


class _Group(NamedTuple):
    is_member: Flags
    """(perforations,)."""
    inflow: float
    """In m³/s, besides from wells."""
    rounding: float
    """In m³/s: a net inflow of up to this size counts as 0."""


def find_groups(operator: FlowOperator, step: TimeStep, flows: WellFlows, slack: float = 0.0) -> Groups:
    """A well holds its compartments only if their level could change by `slack` Pa with it still on pressure."""
    of_perforation = operator.compartments.of_perforation
    return Groups(
        *_find_groups(operator.wells, of_perforation, step.well_controls, flows, step.budgets.has_pressure, slack)
    )


@kernel
def _find_groups(
    layout: WellLayout, of_perforation: Ints, controls: WellControls, flows: WellFlows, is_held: Flags, slack: float
) -> tuple[Ints, Flags]:
    is_held = is_held.copy()
    joins = np.zeros(len(of_perforation), np.bool_)
    for well in range(len(layout.role)):
        perforations = range(layout.start[well], layout.start[well + 1])
        leeway = 0.0
        for perforation in perforations:
            leeway += slack * flows.productivity[perforation]
        rate = abs(flows.net_rates[well, TOTAL])
        holds = flows.control[well] == ON_PRESSURE and rate > leeway and not rate + leeway > abs(controls.rate[well])
        for perforation in perforations:
            if flows.productivity[perforation] > 0:
                is_held[of_perforation[perforation]] |= holds
                joins[perforation] = not holds

    first = join_by_wells(len(is_held), of_perforation, layout.start, joins)
    has_datum = np.zeros(len(first), np.bool_)
    for compartment in range(len(first)):
        has_datum[compartment] = first[compartment] == compartment
        has_datum[first[compartment]] &= not is_held[compartment]
    return first, has_datum


def add_datums(operator: FlowOperator, step: TimeStep, flows: WellFlows, blocks: Floats) -> None:
    """Make the unscaled Jacobian regular. Each isolated volume is a datum too."""
    compartments = operator.compartments
    datums = compartments.isolated_volumes
    if not step.budgets.has_pressure.all():
        has_datum = find_groups(operator, step, flows).has_datum
        if has_datum.any():
            best = compartments.best_connected_volumes
            datums = np.append(datums, best[has_datum[compartments.of_volume[best]]])
    if len(datums):
        datums = datums[step.conditions.kind[datums] == INTERIOR]
        blocks[operator.pattern.diagonal[datums], TOTAL_BY_P] += operator.scaling.stiffness[datums]


def levelled(operator: FlowOperator, step: TimeStep, state: FlowState, flows: WellFlows) -> Floats | None:
    """Collective. The owned unknowns with every floating group at its level, or None if no group floats.

    `flows` are those of `state`. Raises InputError if no level balances a group's rates.
    """
    if step.budgets.has_pressure.all():
        return None
    size = np.abs(flows.bottom_hole_pressure).max(initial=0) + abs(operator.model.reference_pressure)
    size += operator.scaling.pressure + 1.0
    groups = find_groups(operator, step, flows, _NEAR_SWITCH * size)
    if not groups.has_datum.any() or not np.isfinite(size):
        return None

    compartments = operator.compartments
    rock = rock_at_perforations(operator, state)
    to_datums = _to_old_pressures(operator, step.old, state)
    shifts = np.zeros(compartments.count)
    trial = empty_flows(operator.wells)
    for _ in range(_MOST_ROUNDS):
        wanted = np.where(groups.has_datum, to_datums - shifts, 0.0)
        shifts += _move_groups(operator, step, groups, wanted, _CLEARANCE * size, rock, trial)
        if compartments.count == 1:
            break
        _solve_all(operator.wells, step.well_controls, rock, trial)
        before = groups
        groups = find_groups(operator, step, trial, _NEAR_SWITCH * size)
        if (groups.first == before.first).all() and (groups.has_datum <= before.has_datum).all():
            break

    unknowns = state.owned_unknowns.copy()
    unknowns[:, PRESSURE] += np.append(shifts, 0.0)[compartments.of_volume]
    return unknowns


def _to_old_pressures(operator: FlowOperator, old: FlowState, state: FlowState) -> Floats:
    """Collective. (compartments,): the change of level that would give each first volume its old pressure."""
    compartments = operator.compartments
    volumes = compartments.first_volumes
    changes = np.zeros(compartments.count)
    changes[compartments.of_volume[volumes]] = old.unknowns[volumes, PRESSURE] - state.unknowns[volumes, PRESSURE]
    return reduced(operator.comm, changes)


def _move_groups(
    operator: FlowOperator,
    step: TimeStep,
    groups: Groups,
    wanted: Floats,
    clearance: float,
    rock: Floats,
    trial: WellFlows,
) -> Floats:
    """(compartments,): the change of each one's level. It is added to the pressures in `rock`.

    `wanted` is (compartments,), and holds the change that each datum asks for. `trial` is room for the wells' flows.
    """
    budgets = step.budgets
    controls = step.well_controls
    group_of_perforation = groups.first[operator.compartments.of_perforation]
    changes = wanted.copy()
    for first in np.unique(group_of_perforation[groups.has_datum[group_of_perforation]]):
        is_member = groups.first == first
        entering = budgets.entering[is_member].sum()
        leaving = budgets.leaving[is_member].sum()
        rounding = _RATE_ROUNDING * (entering + leaving + np.nansum(np.abs(controls.rate)))
        group = _Group(group_of_perforation == first, entering - leaving, rounding)
        changes[first], surplus = _find_level(operator.wells, controls, rock, trial, group, wanted[first], clearance)
        if surplus != 0:
            raise imbalance_error(operator, is_member, surplus, step.start)
        rock[group.is_member, ROCK_PRESSURE] += changes[first]
    return changes[groups.first]


@kernel
def _find_level(
    layout: WellLayout,
    controls: WellControls,
    rock: Floats,
    trial: WellFlows,
    group: _Group,
    wanted: float,
    clearance: float,
) -> tuple[float, float]:
    """The change of level nearest to `wanted` at which N = 0, and 0; or, if there is none, the N that is left."""
    if _net_inflow(layout, controls, rock, trial, group, wanted - clearance) > group.rounding:
        direction = 1.0
    elif _net_inflow(layout, controls, rock, trial, group, wanted + clearance) < -group.rounding:
        direction = -1.0
    else:
        return wanted, 0.0

    short = wanted - direction * clearance
    distance = clearance
    while True:
        far = short + direction * distance
        surplus = _net_inflow(layout, controls, rock, trial, group, far)
        if not direction * surplus > group.rounding:
            break
        if distance > _FARTHEST:
            return wanted, surplus
        short = far
        distance *= 4

    while short != (short + far) / 2 != far:
        middle = (short + far) / 2
        if direction * _net_inflow(layout, controls, rock, trial, group, middle) > group.rounding:
            short = middle
        else:
            far = middle
    within = far + direction * clearance
    is_in_range = abs(_net_inflow(layout, controls, rock, trial, group, within)) <= group.rounding
    return within if is_in_range else far, 0.0


@kernel
def _net_inflow(
    layout: WellLayout, controls: WellControls, rock: Floats, trial: WellFlows, group: _Group, change: float
) -> float:
    """N, in m³/s, after this change of the group's level."""
    moved = rock.copy()
    for perforation in range(len(rock)):
        if group.is_member[perforation]:
            moved[perforation, ROCK_PRESSURE] += change
    _solve_all(layout, controls, moved, trial)

    inflow = group.inflow
    for well in range(len(layout.role)):
        is_open_to_group = False
        to_others = 0.0
        for perforation in range(layout.start[well], layout.start[well + 1]):
            if group.is_member[perforation]:
                is_open_to_group |= trial.productivity[perforation] > 0
            else:
                to_others += trial.rates[perforation, TOTAL]
        # A given rate is exact, where the sum over its perforations would not be.
        if is_open_to_group:
            inflow += trial.net_rates[well, TOTAL] - to_others
    return inflow


@kernel
def _solve_all(layout: WellLayout, controls: WellControls, rock: Floats, flows: WellFlows) -> None:
    for well in range(len(layout.role)):
        solve_well(layout, controls, rock, well, flows)
