"""Wall time by stage, for the summary and for `-log_view`."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from hmmpetsc.parallel.runtime import PETSc

STAGES = ("setup", "pool", "assembly", "solve", "estimator", "adaptation", "output")


class Clock:
    """Counts each moment once, for the innermost open stage."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(STAGES, 0.0)
        self._logs = {name: (PETSc.Log.Stage(name), PETSc.Log.Event(f"HMM {name}")) for name in STAGES}
        self._open: list[str] = []
        self._since = perf_counter()

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        stage, event = self._logs[name]
        self._book()
        self._open.append(name)
        stage.push()
        event.begin()
        try:
            yield
        finally:
            event.end()
            stage.pop()
            self._book()
            self._open.pop()

    def _book(self) -> None:
        now = perf_counter()
        if self._open:
            self.seconds[self._open[-1]] += now - self._since
        self._since = now
