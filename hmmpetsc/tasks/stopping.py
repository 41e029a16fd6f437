"""When a run writes a checkpoint, and when it stops early."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

from hmmpetsc.model.settings import CheckpointSettings
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_SLURM_RESERVE = 30.0
"""Seconds before the job's end that are left for the checkpoint, the report and the batch script."""


class Signals:
    """The signal that asked this rank to stop, or 0. A handler only takes note: the ranks agree between steps."""

    def __init__(self) -> None:
        self.received = 0
        self._interrupted: float | None = None

    def handle(self, number: int, _: FrameType | None) -> None:
        self.received = number
        if number == signal.SIGINT:
            # One Ctrl-C can come twice at once, from the terminal and through a launcher.
            self._interrupted = self._interrupted or time.monotonic()
            if time.monotonic() > self._interrupted + 1.0:
                raise KeyboardInterrupt


@contextmanager
def listening() -> Iterator[Signals]:
    """Take the signals for a while, also those that were held back. Only the main thread can."""
    signals = Signals()
    if threading.current_thread() is not threading.main_thread():
        yield signals
        return
    handlers = {number: signal.signal(number, signals.handle) for number in SIGNALS}
    mask = signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
    try:
        yield signals
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@dataclass(frozen=True)
class StopDecision:
    checkpoint: bool
    stop: str | None
    """Why the run stops here."""


class StopPolicy:
    """Decides between steps, the same on every rank. `started` is on the clock of `time.monotonic`."""

    def __init__(
        self,
        comm: MPI.Comm,
        signals: Signals,
        rule: CheckpointSettings,
        started: float,
        max_steps: int | None,
        walltime: float | None,
    ) -> None:
        self._comm, self._signals, self._rule, self._max_steps = comm, signals, rule, max_steps
        self._walltime = float("inf") if walltime is None else started + walltime
        self._job_end = _slurm_end() - _SLURM_RESERVE
        self._saved = started
        self._asked = time.monotonic()
        self._rounds: deque[float] = deque([0.0], maxlen=10)

    def decide(self, steps: int, taken: int) -> StopDecision:
        """Collective. `steps` counts from time 0, and `taken` from the start of this call."""
        now = time.monotonic()
        self._rounds.append(now - self._asked)
        self._asked = now
        # Room for one more step and the last checkpoint. Every call takes one step, or requeueing would never end.
        ahead = now + 2 * max(self._rounds) if taken else -float("inf")
        overdue = self._rule.every is not None and now - self._saved >= self._rule.every
        own = [self._signals.received, ahead > self._walltime, ahead > self._job_end, overdue]
        received, out_of_time, job_ends, overdue = reduced(self._comm, own, MPI.MAX).tolist()
        stop = None
        if received:
            stop = "Ctrl-C" if received == signal.SIGINT else signal.Signals(received).name
        elif self._max_steps is not None and taken >= self._max_steps:
            stop = "the step limit"
        elif out_of_time or job_ends:
            stop = "the wall time limit" if out_of_time else "the end of the Slurm job"
        counted = self._rule.steps is not None and taken > 0 and steps % self._rule.steps == 0
        if overdue or counted:
            self._saved = now
        return StopDecision(bool(overdue or counted), stop)


def _slurm_end() -> float:
    """When Slurm ends this job. A time in the past is left over from a job whose limit has been raised."""
    text = os.environ.get("SLURM_JOB_END_TIME", "")
    left = int(text) - time.time() if text.isdecimal() else 0.0
    return time.monotonic() + left if left > 0 else float("inf")
