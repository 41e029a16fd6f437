"""The length of the time steps.

A step is `time.step` halved some number of times. That number follows the solution, never the solver's iteration
counts, so that every number of ranks takes the same steps. A step's `excess` is its length over the one that its error
would allow.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass

from hmmpetsc.core.tags import Tagged
from hmmpetsc.model.problem import Problem

_ALLOWED_EXCESS = 0.9871
"""Round data give round errors. This is not round, so that the last digit of an error decides nothing."""
_FIRST_HALVINGS = 3
"""A run starts with an eighth of `time.step`."""
_HALVINGS_AFTER_A_CHANGE = 2
"""At least, where a schedule changes."""
_MOST_HALVINGS_BY_ERROR = 8
"""Only a failure to converge cuts a step further."""
_HOLD_OFF_STEPS = 8
"""After a failure, so many steps pass before the length may double. A failed attempt costs as much as several steps."""
_LONGEST_HOLD_OFF = 16
"""Where failures have come before."""

# The run ends when one step has been cut this often, or when this many recent steps have failed and steps are tiny.
_MOST_CUTS = 14
_TINY_STEP_HALVINGS = 14
_MOST_LINEAR_FAILURES = 6
# Each good step after the hold-off leaves this much of the counts of recent failures.
_FAILURE_MEMORY = 0.99
_LINEAR_FAILURE_MEMORY = 0.97

_LONGEST_REMAINDER = 1.25
"""A time to the next event of less than this many steps is taken in two halves, so that no sliver is left."""
_SAME_OUTPUT_TIME = 1e-9
"""As a fraction of the time between outputs."""
_SAME_EVENT = 1e-12
"""An output time and another event that differ by less than this fraction are one."""
_SAME_STEP = 1e-7
"""A step may be longer than planned by this fraction, to end on an event."""
_SAME_POWER_OF_TWO = 1e-6
"""Added before a number of halvings is rounded down."""


@dataclass
class StepMemory(Tagged):
    """The part of the step control that a restart needs."""

    halvings: int
    cuts: int = 0
    """Failed attempts at the present step."""
    hold_off_steps: int = 0
    """Steps to wait before growing again."""
    recent_failures: float = 0.0
    """Many of them, with steps that have become tiny, mean a run that would never end."""
    recent_linear_failures: float = 0.0
    """Shorter steps hide a linear solver that cannot work, but would never reach the end."""

    TAGS = {
        "halvings": "halvings",
        "cuts": "cuts",
        "hold_off_steps": "calm",
        "recent_failures": "failures",
        "recent_linear_failures": "linear_failures",
    }


class StepControl:
    """Times and lengths are in s. `change_times` are those after 0 at which some schedule changes, rising."""

    def __init__(self, problem: Problem, memory: StepMemory | None = None) -> None:
        self._settings = problem.time
        self._output_interval = problem.output.every
        self.memory = memory or StepMemory(_FIRST_HALVINGS if problem.time.adaptive else 0)
        self.change_times = sorted(time for time in problem.change_times if time > 0)

    def is_output_time(self, time: float) -> bool:
        if time == 0 or time >= self._settings.end:
            return True
        if self._output_interval is None:
            return False
        intervals = time / self._output_interval
        return abs(intervals - round(intervals)) < _SAME_OUTPUT_TIME

    def end_of_step(self, time: float) -> float:
        """Steps end exactly on output times, on changes of a schedule, and on the end."""
        event = self._next_event(time)
        remainder = event - time
        length = self.planned_length
        if remainder <= length * (1 + _SAME_STEP):
            return event
        if self._settings.adaptive and remainder < _LONGEST_REMAINDER * length:
            return time + remainder / 2
        return time + length

    def cut_after_failure(self, length: float, is_linear: bool) -> bool:
        """Shorten a step that could not be solved. Tells whether another attempt is worth making."""
        memory = self.memory
        memory.halvings = self._halvings_of(length) + (2 if memory.cuts > 0 else 1)
        memory.cuts += 1
        memory.recent_failures += 1
        memory.hold_off_steps = min(round(_HOLD_OFF_STEPS * memory.recent_failures), _LONGEST_HOLD_OFF)
        memory.recent_linear_failures += is_linear
        crawls = memory.recent_failures > _MOST_CUTS and memory.halvings > _TINY_STEP_HALVINGS
        if memory.cuts < _MOST_CUTS and memory.recent_linear_failures < _MOST_LINEAR_FAILURES and not crawls:
            return True
        # A restart with other settings begins afresh.
        self.memory = StepMemory(min(memory.halvings, _FIRST_HALVINGS))
        return False

    def cut_if_too_long(self, length: float, excess: float) -> bool:
        """Shorten a solved step that was over twice as long as it should be. Tells whether it must be taken again."""
        halvings = self._halvings_of(length)
        if not self._settings.adaptive or excess <= 2 * _ALLOWED_EXCESS or halvings >= _MOST_HALVINGS_BY_ERROR:
            return False
        halvings += math.ceil(math.log2(excess / _ALLOWED_EXCESS))
        self.memory.halvings = min(halvings, _MOST_HALVINGS_BY_ERROR)
        return True

    def accept(self, length: float, excess: float, end: float) -> None:
        """Choose the next step's length. This one may have been shorter than planned, to end on an event."""
        memory = self.memory
        planned_excess = excess * self.planned_length / length if self._settings.adaptive else 0.0
        may_double = planned_excess < _ALLOWED_EXCESS / 2 or memory.halvings > _MOST_HALVINGS_BY_ERROR
        if planned_excess > _ALLOWED_EXCESS and memory.halvings < _MOST_HALVINGS_BY_ERROR:
            memory.halvings += 1
        elif may_double and memory.hold_off_steps == 0:
            memory.halvings = max(memory.halvings - 1, 0)
        if self._settings.adaptive and end in self.change_times:
            memory.halvings = max(memory.halvings, _HALVINGS_AFTER_A_CHANGE)
        memory.cuts = 0
        if memory.hold_off_steps > 0:
            # A step that is held short does not show that the trouble is over.
            memory.hold_off_steps -= 1
        else:
            memory.recent_failures *= _FAILURE_MEMORY
            memory.recent_linear_failures *= _LINEAR_FAILURE_MEMORY

    @property
    def planned_length(self) -> float:
        return self._settings.step / 2**self.memory.halvings

    def last_change(self, time: float) -> float:
        """The latest time up to this one at which a schedule has changed, or 0."""
        return [0.0, *self.change_times][bisect_right(self.change_times, time)]

    def next_change(self, time: float) -> float:
        """The first later time at which a schedule changes, or the run ends."""
        later_changes = self.change_times[bisect_right(self.change_times, time) :]
        return min([self._settings.end, *later_changes[:1]])

    def _next_event(self, time: float) -> float:
        event = self.next_change(time)
        if self._output_interval:
            output_time = (math.floor(time / self._output_interval + _SAME_OUTPUT_TIME) + 1) * self._output_interval
            if output_time <= event * (1 - _SAME_EVENT):
                return output_time
        return event

    def _halvings_of(self, length: float) -> int:
        return max(math.floor(math.log2(self._settings.step / length) + _SAME_POWER_OF_TWO), 0)
