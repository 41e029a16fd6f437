"""Solving the pressure only when it is needed.

The pressure is solved at the ends of *intervals*, each of which spans one or more steps. An interval is planned so:

1. From the present state, the saturation is predicted in long steps, with the last solved fluxes held.
2. The prediction ends once those fluxes lag by the allowed amount, or where a schedule changes. Soon after
   the start or such a change, it ends sooner.
3. The pressure is solved for the predicted saturation. That is the interval's end.

Each step within the interval then holds the fluxes that lie between those of the two ends, linearly in time. If even
those lag by more than is allowed, the step is solved fully implicitly. So the smaller the allowed lag, the more steps
are fully implicit, and with 0 all are. So are those in which a well is about to change its control, or an outlet is
partly closed.
"""

from dataclasses import dataclass

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.tags import Tagged
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import FlowState
from hmmpetsc.flow.step import pose_step
from hmmpetsc.solvers.lagged.held_flow import HeldFlow, lag_of
from hmmpetsc.solvers.lagged.solver_pair import SolverPair
from hmmpetsc.solvers.newton import Attempt

_STRIDES = (1, 2, 2, 3, 3, 4, 4, 4, 4)
"""The lengths of the prediction's steps, in those of the run. An interval is at most their sum."""
_GROWTH_PER_LAG = 7
"""The lag is a mean over the model, and misses a small plume in a strong flow. So an interval also lasts no longer than
this many times the allowed lag, as a fraction of the time since the last change of a schedule."""
_DOUBTFUL_LAG = 1.5
"""Within an interval the lag is about half of that at which its prediction ended, or less. So it is measured at every
step only if that was over this many times the allowed one. The last step shows an error of the prediction itself."""
_LONGEST_PAUSE = 8
"""Where lagging keeps failing, it is tried again after at most so many fully implicit steps."""
_SAME_TIME = 1e-9
"""As a fraction of a step."""


@dataclass
class LagMemory(Tagged):
    """The part that a restart needs, besides the unknowns at the interval's ends. Times are in s."""

    start: float | None = None
    """Of the present interval. None if there is none."""
    end: float | None = None
    is_doubtful: bool = False
    """Whether the lag of each of its steps is measured, and not only that of the last."""
    pause: int = 0
    """The fully implicit steps to take before lagging is tried again."""
    failures: int = 0
    """How often in a row it has failed."""
    pressure_solves: int = 0

    TAGS = {
        "start": "start",
        "end": "end",
        "is_doubtful": "is_doubtful",
        "pause": "pause",
        "failures": "failures",
        "pressure_solves": "pressure_solves",
    }


@dataclass(frozen=True, eq=False)
class _SolvedPressure:
    unknowns: Floats
    """(owned, 2): the saturation that it was solved for, with it."""
    flow: HeldFlow


@dataclass(frozen=True)
class Outlook:
    """What the time loop knows of the steps to come. In s."""

    step: float
    """Their planned length."""
    last_change: float
    """The latest time at which a schedule has changed, or 0."""
    horizon: float
    """The next time at which a schedule changes, or the run ends."""


class LaggingStepper:
    """Every method is collective. Between the changes of its schedules, the model must not depend on time."""

    def __init__(self, operator: FlowOperator, solvers: SolverPair, lag: float, memory: LagMemory) -> None:
        """`lag` is the most that is allowed, as `held_flow` measures it."""
        self.memory = memory
        self._operator = operator
        self._solvers = solvers
        self._allowed_lag = lag
        self._ends: list[_SolvedPressure] = []

    @property
    def unknowns_at_ends(self) -> list[Floats]:
        """For a checkpoint: the (owned, 2) unknowns at both ends of the present interval, if there is one."""
        return [end.unknowns for end in self._ends]

    def resume(self, unknowns_at_ends: list[Floats], time: float) -> None:
        """Go on within a stored interval, at this time. Its pressures are solved again if the case has changed."""
        ends = [self._solve_pressure(self._operator.state(unknowns), time) for unknowns in unknowns_at_ends]
        self._ends = [end for end in ends if end is not None]
        if len(self._ends) < 2:
            self.end_interval()

    def end_interval(self) -> None:
        """Its fluxes no longer hold, as after a change of the schedules."""
        self._ends = []
        self.memory.start = self.memory.end = None

    def solve(self, old: FlowState, start: float, end: float, outlook: Outlook, closed: Ints | None) -> Attempt:
        """Try a step, as `StepSolver.solve` does."""
        memory = self.memory
        nonlinear_before, linear_before = self._solvers.iterations()
        result = None
        if memory.pause > 0:
            memory.pause -= 1
        elif self._allowed_lag > 0 and closed is None:
            result = self._lagged_step(old, start, end, outlook)
            memory.failures = 0 if result else memory.failures + 1
            memory.pause = min(2 ** max(memory.failures - 1, 0) - 1, _LONGEST_PAUSE)
        nonlinear, linear = self._solvers.iterations()
        nonlinear -= nonlinear_before
        linear -= linear_before
        if result is not None:
            return Attempt(result, nonlinear, linear)

        self.end_interval()
        memory.pressure_solves += 1
        attempt = self._solvers.implicit.solve(old, start, end, closed)
        return Attempt(attempt.outcome, nonlinear + attempt.nonlinear_iterations, linear + attempt.linear_iterations)

    def _lagged_step(self, old: FlowState, start: float, end: float, outlook: Outlook) -> StepResult | None:
        """None if a solver fails, or if the fluxes lag too far."""
        memory = self.memory
        if memory.end is None or end > memory.end + _SAME_TIME * outlook.step:
            if not self._plan_interval(old, start, end, outlook):
                return None
        assert memory.start is not None and memory.end is not None
        first, last = self._ends
        # A step that has been cut may end before the interval that was planned for it starts.
        fraction = min(max((end - memory.start) / (memory.end - memory.start), 0.0), 1.0)
        step = pose_step(self._operator, old, start, end)
        result = self._solvers.saturation.solve(step, first.flow.towards(last.flow, fraction))
        is_last = 2 * end - start > memory.end
        if result is None or ((is_last or memory.is_doubtful) and lag_of(result) > self._allowed_lag):
            return None
        return result

    def _plan_interval(self, old: FlowState, start: float, end: float, outlook: Outlook) -> bool:
        """Make an interval that holds the time `end`. Tells whether there is one."""
        memory = self.memory
        memory.pressure_solves += 1 if self._ends else 2
        first = self._ends[-1] if self._ends else self._solve_pressure(old, start)
        self._ends = []
        if first is None:
            return False
        prediction = self._predict(old, start, end, outlook, first.flow)
        if prediction is None:
            return False
        state, time, lag = prediction
        last = self._solve_pressure(state, start)
        # Between two controls, a well would be on neither.
        if last is None or (first.flow.wells.control != last.flow.wells.control).any():
            return False
        self._ends = [first, last]
        memory.start = start if memory.end is None else memory.end
        memory.end = time
        memory.is_doubtful = lag > _DOUBTFUL_LAG * self._allowed_lag
        return True

    def _predict(
        self, state: FlowState, start: float, end: float, outlook: Outlook, flow: HeldFlow
    ) -> tuple[FlowState, float, float] | None:
        """The state, the time and the lag once this flow has come to lag too far. That is at `end` or later."""
        longest = _GROWTH_PER_LAG * self._allowed_lag * (end - outlook.last_change)
        latest = start + max(longest // outlook.step, 1) * outlook.step
        time = start
        for stride in _STRIDES:
            later = max(min(time + stride * outlook.step, latest), end)
            if later > outlook.horizon - outlook.step / 2:
                later = outlook.horizon
            result = self._solvers.saturation.solve(pose_step(self._operator, state, time, later), flow)
            if result is None:
                return None
            state = result.state
            time = later
            lag = lag_of(result)
            if time > min(latest, outlook.horizon) - outlook.step / 2 or lag > self._allowed_lag:
                break
            del result  # It holds the state before its own too, which is a tenth of all memory.
        return state, time, lag

    def _solve_pressure(self, state: FlowState, time: float) -> _SolvedPressure | None:
        evaluation = self._solvers.implicit.balanced_flow(state, time)
        if evaluation is None:
            return None
        flow = HeldFlow.of(evaluation, self._operator.graph.connections)
        return _SolvedPressure(evaluation.state.owned_unknowns.copy(), flow)
