"""Wall time by stage of a run, for the summary and for PETSc's `-log_view`."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from hmmpetsc.parallel.runtime import PETSc

STAGES = ("setup", "pool", "calibration", "assembly", "solve", "estimator", "adaptation", "output")
"""`pool` is the time for the cell problems."""


class Clock:
    """`seconds` holds this rank's time in each of the `STAGES`.

    Stages may be nested. Each moment then counts once, for the innermost open stage.
    """

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(STAGES, 0.0)
        self._log_stages = {name: PETSc.Log.Stage(name) for name in STAGES}
        self._log_events = {name: PETSc.Log.Event(f"HMM {name}") for name in STAGES}
        self._open_stages: list[str] = []
        self._counted_until = perf_counter()

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Count the time of the block for one of the `STAGES`."""
        log_stage = self._log_stages[name]
        log_event = self._log_events[name]
        self._count_elapsed_time()
        self._open_stages.append(name)
        log_stage.push()
        log_event.begin()
        try:
            yield
        finally:
            log_event.end()
            log_stage.pop()
            self._count_elapsed_time()
            self._open_stages.pop()

    def _count_elapsed_time(self) -> None:
        now = perf_counter()
        if self._open_stages:
            innermost = self._open_stages[-1]
            self.seconds[innermost] += now - self._counted_until
        self._counted_until = now
