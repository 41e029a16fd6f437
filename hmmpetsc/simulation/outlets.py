"""Keeping an outlet from drawing fluid back in. Here an open boundary is one with a pressure and no saturation.

Such a boundary feeds the model wherever the pressure inside is lower. Two things can lower it on a part of an outlet,
though the outlet as a whole only lets fluid out:

1. Capillarity. The boundary gives the wetting phase's pressure. Where water arrives first, Pc falls, and with it the
   pressure of the oil. Oil from the rest of the boundary would then flow in for ever.
2. Gravity, on a boundary that has one pressure at all its heights.

So a volume of an outlet that would draw fluid in is closed, and the step is solved again. It stays closed while the
suction behind it is no more than those two explain. A stronger suction is that of a well or of another boundary. The
boundary then *feeds*, and is open everywhere until nothing enters through it any more.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.flow.boundaries import OUTFLOW, Conditions, boundary_conditions
from hmmpetsc.flow.columns import CAPILLARY_PRESSURE, GLOBAL_SHIFT, PRESSURE, TOTAL
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.residual import MASS_TOLERANCE, rounding_of_balances
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import FlowState
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.solvers.failure import StepFailure
from hmmpetsc.volumes.graph import PressureBoundary

# The states of an open boundary. They are stored, and never change.
DRAINS = "drains"
PARTLY_CLOSED = "partly closed"
FEEDS = "feeds"

_MOST_SOLVES = 12
_LEAST_INFLOW = 1e-6
"""As a fraction of all that passes the boundary. Less is the solver's error."""
_PRESSURE_ROUNDING = 1e-10
"""As a fraction of the size of the pressures."""

Solve = Callable[[Ints | None], StepResult | StepFailure]
"""Solves with these owned volumes closed. None, on all ranks, closes none."""


@dataclass(frozen=True, eq=False)
class _Verdict:
    state: str
    closed: Ints
    """The owned volumes that the boundary should have closed."""
    is_settled: bool
    """Whether those are the ones that were closed, on all ranks."""


class Outlets:
    """`states` holds that of each boundary after the last solve that was kept. Every method is collective."""

    def __init__(self, boundaries: Sequence[Boundary], longest_step: float, states: Sequence[str] = ()) -> None:
        self._longest_step = longest_step
        self.states = list(states) if len(states) == len(boundaries) else [DRAINS] * len(boundaries)
        self._solved_states = self.states

    def forget_feeding(self) -> None:
        """After a change of the schedules, each boundary must show anew that it feeds."""
        self.states = [DRAINS] * len(self.states)

    def closed_in(self, operator: FlowOperator, state: FlowState, time: float) -> Ints | None:
        """The volumes that are closed in a solved state. They are those with a suction behind them."""
        if PARTLY_CLOSED not in self.states:
            return None
        conditions = boundary_conditions(operator, time, time)
        closed: list[Ints] = [np.zeros(0, np.int64)]
        for number, volumes in open_boundaries(operator):
            if self.states[number] == PARTLY_CLOSED:
                closed.append(volumes[_suction(operator, conditions, state, volumes) > 0])
        return np.concatenate(closed)

    def solve(self, solve: Solve, closed: Ints | None = None) -> StepResult | StepFailure:
        """Solve until the right volumes are closed, starting with these. Call `keep` if the result is taken."""
        feeding = {number for number, state in enumerate(self.states) if state == FEEDS}
        for _ in range(_MOST_SOLVES):
            result = solve(closed)
            if isinstance(result, StepFailure) or not result.operator.has_gravity_or_capillarity:
                return result
            verdicts = {
                number: self._judge(result, volumes, number in feeding)
                for number, volumes in open_boundaries(result.operator)
            }
            unsettled = [number for number, verdict in verdicts.items() if not verdict.is_settled]
            if not unsettled:
                self._solved_states = [verdicts[n].state if n in verdicts else DRAINS for n in range(len(self.states))]
                return result
            feeding |= {number for number in unsettled if verdicts[number].state == FEEDS}
            is_any_closed = any(verdict.state == PARTLY_CLOSED for verdict in verdicts.values())
            closed = np.concatenate([verdict.closed for verdict in verdicts.values()]) if is_any_closed else None
        return StepFailure(
            f"the outlet boundary.{unsettled[0]} keeps opening and closing where fluid would flow back in",
            "Give it a saturation too, or a pressure that is hydrostatic",
        )

    def keep(self) -> None:
        self.states = self._solved_states

    def _judge(self, result: StepResult, volumes: Ints, is_known_to_feed: bool) -> _Verdict:
        operator = result.operator
        conditions = result.step.conditions
        was_closed = conditions.kind[volumes] != OUTFLOW
        inflow = np.where(was_closed, 0.0, result.balance[volumes, TOTAL])
        rounding = rounding_of_balances(operator.scaling, result.state.owned_unknowns)[volumes]
        sums = [inflow.sum(), np.abs(inflow).sum(), rounding.sum(), was_closed.sum()]
        net, gross, noise, closed_count = reduced(operator.comm, sums)
        noise += _LEAST_INFLOW * gross + MASS_TOLERANCE * operator.total_pore_volume / self._longest_step
        draws_in = inflow > noise
        none = volumes[:0]
        if closed_count == 0:
            if not _anywhere(operator, draws_in):
                return _Verdict(DRAINS, none, is_settled=True)
            if is_known_to_feed:
                return _Verdict(FEEDS, none, is_settled=True)

        suction = _suction(operator, conditions, result.state, volumes)
        explained = _explained_suction(result, volumes, is_outward=net < -noise)
        is_unexplained = (draws_in & (explained <= 0)) | (was_closed & (suction > explained))
        if net > noise or _anywhere(operator, is_unexplained):
            return _Verdict(FEEDS, none, is_settled=closed_count == 0)
        is_closed = draws_in | (was_closed & (suction > -2 * _pressure_rounding(operator, conditions, volumes)))
        state = PARTLY_CLOSED if _anywhere(operator, is_closed) else DRAINS
        return _Verdict(state, volumes[is_closed], is_settled=not _anywhere(operator, is_closed != was_closed))


def open_boundaries(operator: FlowOperator) -> list[tuple[int, Ints]]:
    """The number and the owned volumes of each."""
    parts = enumerate(zip(operator.model.boundaries, operator.graph.boundary.parts, strict=True))
    return [
        (number, part.volumes)
        for number, (boundary, part) in parts
        if isinstance(part, PressureBoundary) and not boundary.saturation
    ]


def _anywhere(operator: FlowOperator, flags: Flags) -> bool:
    return bool(reduced(operator.comm, flags.any(), MPI.LOR))


def _pressure_rounding(operator: FlowOperator, conditions: Conditions, volumes: Ints) -> Floats:
    return _PRESSURE_ROUNDING * (np.abs(conditions.pressure[volumes]) + operator.scaling.pressure)


def _suction(operator: FlowOperator, conditions: Conditions, state: FlowState, volumes: Ints) -> Floats:
    """In Pa: how far each volume's pressure is below its boundary's, less rounding."""
    shift = conditions.shift[volumes] * state.volume_properties[volumes, GLOBAL_SHIFT]
    below = conditions.pressure[volumes] - state.unknowns[volumes, PRESSURE] - shift
    return below - _pressure_rounding(operator, conditions, volumes)


def _explained_suction(result: StepResult, volumes: Ints, is_outward: bool) -> Floats:
    """In Pa, at each of a boundary's volumes. `is_outward` tells that the boundary as a whole lets fluid out."""
    operator = result.operator
    pc_change = (
        result.state.volume_properties[volumes, CAPILLARY_PRESSURE] - operator.outside.capillary_pressure[volumes]
    )
    columns = np.column_stack([pc_change, result.step.conditions.pressure[volumes], operator.graph.depth[volumes]])
    extremes = [columns.max(axis=0, initial=-np.inf), -columns.min(axis=0, initial=np.inf)]
    pc_spread, pressure_spread, height = reduced(operator.comm, extremes, MPI.MAX).sum(axis=0)

    if is_outward and pressure_spread == 0:
        heaviest = max(operator.law.density_w, operator.law.density_n)
        return np.full(len(volumes), pc_spread + heaviest * operator.graph.gravity * height)
    return np.where(operator.outside.fractional_flow[volumes] < 1, pc_spread, 0.0)
