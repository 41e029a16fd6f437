"""When a run writes a checkpoint, and when it stops early: on a signal, at a step limit, or when its time is up.

Wall times are in seconds, on the clock of `time.monotonic`.
"""

import math
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import NamedTuple

from hmmpetsc.model.settings import CheckpointSettings
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI

STOP_SIGNALS: dict[int, str] = {
    signal.SIGUSR1: "SIGUSR1",
    signal.SIGTERM: "SIGTERM",
    signal.SIGINT: "Ctrl-C",
}
"""The signals that stop a run with a checkpoint, each with the reason that the summary then gives."""

_NO_SIGNAL = 0
_SAME_CTRL_C_SECONDS = 1.0
"""One Ctrl-C can come twice within this time, from the terminal and through a launcher."""
_SLURM_RESERVE_SECONDS = 30.0
"""What is left before a job's end for the checkpoint, the report and the batch script."""
_RECENT_STEPS = 10
"""The next step is expected to take as long as the slowest of so many before it."""
_STEPS_IN_RESERVE = 2
"""A run goes on only if it has the time for so many steps: one to take, and one's worth for the last checkpoint."""


class StopSignals:
    """Notes the signal that asked this rank to stop. The ranks act on it between steps, when they can agree."""

    def __init__(self) -> None:
        self.received = _NO_SIGNAL
        """The number of the latest signal."""
        self.all_received: set[int] = set()
        self._first_ctrl_c_time: float | None = None

    def handle(self, number: int, _frame: FrameType | None) -> None:
        """The signal handler. A second Ctrl-C does not wait for the step's end, and raises KeyboardInterrupt."""
        self.received = number
        self.all_received.add(number)
        if number != signal.SIGINT:
            return
        now = time.monotonic()
        if self._first_ctrl_c_time is None:
            self._first_ctrl_c_time = now
        elif now > self._first_ctrl_c_time + _SAME_CTRL_C_SECONDS:
            raise KeyboardInterrupt

    def agree(self, comm: MPI.Comm) -> None:
        """Collective. Add the signals that only other ranks have received to `all_received`."""
        self.all_received.update(*comm.allgather(self.all_received.copy()))


@contextmanager
def catching_stop_signals() -> Iterator[StopSignals]:
    """Handle the stop signals within the block, also those that came while the command line held them back.

    Only the main thread can handle signals. In any other, none is ever noted.
    """
    signals = StopSignals()
    if threading.current_thread() is not threading.main_thread():
        yield signals
        return
    old_handlers = {}
    for number in STOP_SIGNALS:
        old_handlers[number] = signal.signal(number, signals.handle)
    old_mask = signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS.keys())
    try:
        yield signals
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, old_mask)
        for number, handler in old_handlers.items():
            # None stands for a handler that C code had set, which Python cannot put back.
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def handing_on_stop_signals(comm: MPI.Comm) -> Iterator[StopSignals]:
    """Collective. As `catching_stop_signals`, and afterwards every rank raises each signal that any has received.

    That includes a signal which came too late to stop anything. If the block fails, each rank raises its own.
    """
    signals = StopSignals()
    try:
        with catching_stop_signals() as signals:
            yield signals
            signals.agree(comm)
    finally:
        for number in STOP_SIGNALS:
            if number in signals.all_received:
                signal.raise_signal(number)


@dataclass(frozen=True)
class StopDecision:
    """What a run does before its next step."""

    checkpoint_is_due: bool
    stop_reason: str | None
    """Why the run stops here, or None if it goes on."""


class _Alarms(NamedTuple):
    """What the ranks may see differently, since each has its own signals and its own clock."""

    signal_number: int
    walltime_is_near: bool
    job_end_is_near: bool
    checkpoint_is_overdue: bool


class StopPolicy:
    """Decides between steps whether to write a checkpoint or to stop, the same on every rank.

    settings    how often a checkpoint is due, by steps and by wall time
    started     when this call of the run began
    max_steps   the most steps that the call may take, or None
    walltime    the most seconds that it may last from `started`, or None
    """

    def __init__(
        self,
        comm: MPI.Comm,
        signals: StopSignals,
        settings: CheckpointSettings,
        started: float,
        max_steps: int | None,
        walltime: float | None,
    ) -> None:
        self._comm = comm
        self._signals = signals
        self._settings = settings
        self._max_steps = max_steps
        self._walltime_deadline = math.inf if walltime is None else started + walltime
        self._job_deadline = _end_of_slurm_job() - _SLURM_RESERVE_SECONDS
        self._last_checkpoint_time = started
        self._last_decision_time = time.monotonic()
        self._step_durations: deque[float] = deque(maxlen=_RECENT_STEPS)

    def decide(self, steps: int, steps_of_call: int) -> StopDecision:
        """Collective. Call it once before each step. `steps` counts from time 0, and `steps_of_call` from `started`."""
        now = time.monotonic()
        self._step_durations.append(now - self._last_decision_time)
        self._last_decision_time = now

        own_alarms = self._own_alarms(now, steps_of_call)
        alarms = _Alarms._make(reduced(self._comm, own_alarms, MPI.MAX).tolist())

        interval = self._settings.steps
        is_due_by_steps = interval is not None and steps_of_call > 0 and steps % interval == 0
        checkpoint_is_due = is_due_by_steps or bool(alarms.checkpoint_is_overdue)
        if checkpoint_is_due:
            self._last_checkpoint_time = now
        return StopDecision(checkpoint_is_due, self._stop_reason(alarms, steps_of_call))

    def _own_alarms(self, now: float, steps_of_call: int) -> _Alarms:
        # Every call takes at least one step. Otherwise a job that requeues itself might never end.
        may_stop = steps_of_call > 0
        time_needed_until = now + _STEPS_IN_RESERVE * max(self._step_durations)
        interval = self._settings.every
        return _Alarms(
            signal_number=self._signals.received,
            walltime_is_near=may_stop and time_needed_until > self._walltime_deadline,
            job_end_is_near=may_stop and time_needed_until > self._job_deadline,
            checkpoint_is_overdue=interval is not None and now - self._last_checkpoint_time >= interval,
        )

    def _stop_reason(self, alarms: _Alarms, steps_of_call: int) -> str | None:
        if alarms.signal_number != _NO_SIGNAL:
            return STOP_SIGNALS[alarms.signal_number]
        if self._max_steps is not None and steps_of_call >= self._max_steps:
            return "the step limit"
        if alarms.walltime_is_near:
            return "the wall time limit"
        if alarms.job_end_is_near:
            return "the end of the Slurm job"
        return None


def _end_of_slurm_job() -> float:
    """When Slurm ends this job, or infinity if that is not known."""
    unix_time = os.environ.get("SLURM_JOB_END_TIME", "")
    if not unix_time.isdecimal():
        return math.inf
    seconds_left = int(unix_time) - time.time()
    if seconds_left <= 0:
        # The variable keeps its first value when a job's limit is raised.
        return math.inf
    return time.monotonic() + seconds_left
