"""The decisions between steps, on a clock that the test sets."""

import signal
from types import SimpleNamespace

import pytest

from hmmpetsc.cli.progress import Console
from hmmpetsc.cli.run import status_when_finished
from hmmpetsc.model.settings import CheckpointSettings
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.tasks import stopping

UNIX_TIME = 1_000_000


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(stopping, "time", SimpleNamespace(monotonic=lambda: clock.now, time=lambda: UNIX_TIME))
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    return clock


def decisions(clock, step_durations, walltime=None, every=None):
    """The decision before the first step, and that after each."""
    settings = CheckpointSettings(every=every)
    policy = stopping.StopPolicy(MPI.COMM_SELF, stopping.StopSignals(), settings, 0.0, None, walltime)
    made = [policy.decide(0, 0)]
    for steps, duration in enumerate(step_durations, start=1):
        clock.now += duration
        made.append(policy.decide(steps, steps))
    return made


def test_a_run_stops_while_two_of_its_slowest_recent_steps_still_fit(clock):
    made = decisions(clock, [30, 5, 6], walltime=100)
    assert [decision.stop_reason for decision in made] == [None, None, None, "the wall time limit"]


def test_a_checkpoint_by_wall_time_starts_the_next_interval(clock):
    made = decisions(clock, [6, 6, 6, 6], every=10)
    assert [decision.checkpoint_is_due for decision in made] == [False, False, True, False, True]


def test_a_job_end_in_the_past_stops_nothing(clock, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(UNIX_TIME - 1))
    assert [decision.stop_reason for decision in decisions(clock, [1, 1])] == [None] * 3


def test_a_second_ctrl_c_interrupts_but_an_echo_of_the_first_does_not(clock):
    signals = stopping.StopSignals()
    signals.handle(signal.SIGINT, None)
    clock.now = 0.5
    signals.handle(signal.SIGINT, None)
    assert signals.received == signal.SIGINT
    clock.now = 1.5
    with pytest.raises(KeyboardInterrupt):
        signals.handle(signal.SIGINT, None)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGUSR1, 0)])
def test_a_finished_command_hands_on_a_late_signal_by_its_status(capsys, number, status):
    signals = stopping.StopSignals()
    signals.handle(number, None)
    assert status_when_finished(signals, MPI.COMM_SELF, Console(is_first_rank=True, quiet=True)) == status
    assert "came too late" in capsys.readouterr().err
