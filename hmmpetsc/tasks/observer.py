"""How a run tells its caller what is happening. The run itself prints nothing."""

import logging

from hmmpetsc.model.problem import Problem
from hmmpetsc.simulation.records import StepRecord


class Observer:
    """Hears of a run's progress, on every rank. This one ignores it: a subclass overrides what it wants to hear."""

    def notice(self, text: str) -> None:
        """Called with what is worth knowing but is no fault, such as which checkpoint the run goes on from."""

    def warning(self, text: str) -> None:
        """Called with what may be a fault, but does not stop the run."""

    def check_starts(self, kind: str) -> None:
        """Called before the run that verifies another, which is of the kind "fine" or "refined"."""

    def run_starts(self, problem: Problem) -> None:
        """Called before the first `progress` of a run, and of its check."""

    def progress(self, steps: int, record: StepRecord) -> None:
        """Called for the first state and after each step. `steps` counts from time 0."""


class WarningCollector(Observer):
    """Keeps the warnings in a list, for a caller that passes them on after the run. Notices are logged."""

    def __init__(self, is_first_rank: bool) -> None:
        self.warnings: list[str] = []
        self._is_first_rank = is_first_rank

    def notice(self, text: str) -> None:
        if self._is_first_rank:
            logging.getLogger("hmmpetsc").info(text)

    def warning(self, text: str) -> None:
        self.warnings.append(text)
