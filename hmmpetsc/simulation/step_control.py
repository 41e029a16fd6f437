"""The length of the time steps.

A step is `time.step` halved some number of times. That number follows the solution, never the solver's iteration
counts, so that every number of ranks takes the same steps.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass

from hmmpetsc.core.tags import Tagged
from hmmpetsc.model.problem import Problem

# Round data give round errors. No threshold is round, so that the last digit decides nothing.
_ODD = 0.9871
_FIRST = 3
_DEEPEST_BY_ERROR = 8
_MOST_CUTS = 14
_MOST_LINEAR_FAILURES = 6


@dataclass
class Pace(Tagged):
    """The part of the step control that a restart needs."""

    halvings: int
    cuts: int = 0
    """Failed attempts at the present step."""
    calm: int = 0
    """Steps to wait before growing again."""
    failures: float = 0.0
    """Recent ones. Many of them, with steps that have become tiny, mean a run that would never end."""
    linear_failures: float = 0.0
    """Recent ones. Shorter steps hide a linear solver that cannot work, but would never reach the end."""

    TAGS = {
        "halvings": "halvings",
        "cuts": "cuts",
        "calm": "calm",
        "failures": "failures",
        "linear_failures": "linear_failures",
    }


class StepControl:
    def __init__(self, problem: Problem, pace: Pace | None = None) -> None:
        self._time, self._every = problem.time, problem.output.every
        self.pace = pace or Pace(_FIRST if problem.time.adaptive else 0)
        schedules = [each for well in problem.wells for each in (well.rate, well.pressure)]
        for boundary in problem.boundaries:
            schedules += [boundary.pressure, boundary.saturation, *(boundary.inflow or ())]  # type: ignore[list-item]
        self.changes = sorted({time for each in schedules if each for time in each.times if time > 0})

    def is_output_time(self, time: float) -> bool:
        if time == 0 or time >= self._time.end:
            return True
        return self._every is not None and abs(time / self._every - round(time / self._every)) < 1e-9

    def end_of_step(self, time: float) -> float:
        """Steps end exactly on output times, on changes of a schedule, and on the end."""
        fixed = min([self._time.end, *self.changes[bisect_right(self.changes, time) :][:1]])
        event = (math.floor(time / self._every + 1e-9) + 1) * self._every if self._every else fixed
        event = fixed if event > fixed * (1 - 1e-12) else event
        step, rest = self._time.step / 2**self.pace.halvings, event - time
        if rest <= step * (1 + 1e-7):
            return event
        return time + (rest / 2 if self._time.adaptive and rest < 1.25 * step else step)

    def fail(self, step: float, linear: bool) -> bool:
        """Cut a step that could not be solved. Tells whether another attempt is worth making."""
        pace = self.pace
        pace.halvings = self._halvings_of(step) + 1 + (pace.cuts > 0)
        pace.cuts, pace.calm, pace.linear_failures = pace.cuts + 1, 2, pace.linear_failures + linear
        pace.failures += 1
        crawls = pace.failures > _MOST_CUTS and pace.halvings > 14
        if pace.cuts < _MOST_CUTS and pace.linear_failures < _MOST_LINEAR_FAILURES and not crawls:
            return True
        self.pace = Pace(min(pace.halvings, _FIRST))  # A restart with other settings begins afresh.
        return False

    def refuse(self, step: float, excess: float) -> bool:
        """Shorten a step whose error is `excess` times the allowed one, if that is too much. Tells whether it was."""
        if not self._time.adaptive or excess <= 2 * _ODD or self._halvings_of(step) >= _DEEPEST_BY_ERROR:
            return False
        self.pace.halvings = min(self._halvings_of(step) + math.ceil(math.log2(excess / _ODD)), _DEEPEST_BY_ERROR)
        return True

    def accept(self, step: float, excess: float, end: float) -> None:
        pace = self.pace
        excess = excess * self._time.step / 2**pace.halvings / step if self._time.adaptive else 0.0
        if excess > _ODD and pace.halvings < _DEEPEST_BY_ERROR:
            pace.halvings += 1
        elif (excess < _ODD / 2 or pace.halvings > _DEEPEST_BY_ERROR) and not pace.calm:
            pace.halvings = max(pace.halvings - 1, 0)
        if self._time.adaptive and end in self.changes:
            pace.halvings = max(pace.halvings, 2)
        pace.cuts, pace.calm, pace.linear_failures = 0, max(pace.calm - 1, 0), 0.97 * pace.linear_failures
        pace.failures *= 0.99

    def _halvings_of(self, step: float) -> int:
        return max(math.floor(math.log2(self._time.step / step) + 1e-6), 0)
