"""Posing one implicit Euler step: all that is fixed while it is solved."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.flow.boundaries import DIRICHLET, INTERIOR, Conditions, Inflows, boundary_conditions, prescribed_inflows
from hmmpetsc.flow.closed_rock import Budgets, balance_rates
from hmmpetsc.flow.columns import GLOBAL_SHIFT, PRESSURE, SATURATION_UNKNOWN
from hmmpetsc.flow.fluxes import find_mobility_caps
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.ports import caps_of_ports
from hmmpetsc.flow.state import FlowState
from hmmpetsc.flow.well_controls import WellControls, well_controls
from hmmpetsc.parallel.agree import collective_errors

_INSTANT = 1.0
"""The length, in seconds, by which the residual of a step of no length is scaled."""


@dataclass(frozen=True, eq=False)
class TimeStep:
    start: float
    """In s, like the length."""
    length: float
    old: FlowState
    first_guess: Floats
    """(owned, 2): the old unknowns, moved onto the boundary conditions."""
    conditions: Conditions
    has_pressure_conditions: bool
    """Whether any volume of any rank is not INTERIOR."""
    inflows: Inflows
    well_controls: WellControls
    budgets: Budgets
    mobility_caps: Floats
    """(local sub-volumes and ports, 2). They act only on connections of negative transmissibility."""


def pose_step(operator: FlowOperator, old: FlowState, start: float, end: float, closed: Ints | None = None) -> TimeStep:
    """Collective. The step from the state `old` at the time `start` to the time `end`, in s.

    If the two times are equal, it poses the pressure equation for the old saturation, which no boundary then changes.
    `closed` is as in `boundary_conditions`. Raises InputError for rates that closed rock cannot take.
    """
    controls = well_controls(operator, old, start)
    with collective_errors(operator.comm):
        conditions = boundary_conditions(operator, start, end, closed)
        inflows = prescribed_inflows(operator, start, end)
    balanced = balance_rates(operator, conditions, controls, inflows, start)
    has_pressure_conditions = bool(operator.comm.allreduce(bool((conditions.kind != INTERIOR).any())))

    guess = old
    if has_pressure_conditions and end > start:
        unknowns = old.owned_unknowns.copy()
        is_given = conditions.kind == DIRICHLET
        unknowns[is_given, SATURATION_UNKNOWN] = conditions.saturation_unknown[is_given]
        guess = operator.state(unknowns)

    return TimeStep(
        start=start,
        length=end - start if end > start else _INSTANT,
        old=old,
        first_guess=with_given_pressures(conditions, guess),
        conditions=conditions,
        has_pressure_conditions=has_pressure_conditions,
        inflows=balanced.inflows,
        well_controls=balanced.controls,
        budgets=balanced.budgets,
        mobility_caps=_mobility_caps(operator, guess),
    )


def with_given_pressures(conditions: Conditions, state: FlowState) -> Floats:
    """A copy of the owned unknowns, in which the pressure meets its condition wherever there is one."""
    unknowns = state.owned_unknowns.copy()
    given = np.flatnonzero(conditions.kind != INTERIOR)
    global_shift = state.volume_properties[given, GLOBAL_SHIFT]
    unknowns[given, PRESSURE] = conditions.pressure[given] - conditions.shift[given] * global_shift
    return unknowns


def _mobility_caps(operator: FlowOperator, state: FlowState) -> Floats:
    graph = operator.graph
    if not operator.has_negative_transmissibility:
        return np.zeros((len(state.subvolume_properties), 2))
    caps = np.zeros((graph.partition.local, 2))
    between_subvolumes = graph.connections._replace(subvolumes=graph.subvolumes_of_connections())
    find_mobility_caps(between_subvolumes, graph.adjacency, state, caps)
    graph.partition.update_ghosts(caps)
    caps = caps[graph.volume_of_subvolumes()]
    return np.concatenate([caps, caps_of_ports(operator.curves, caps)]) if graph.has_ports else caps
