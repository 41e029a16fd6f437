"""`run` and `demo` as whole processes, with the real simulation."""

import os
import pty
import random
import signal
from contextlib import suppress

import pytest

from hmmpetsc.results import layout
from tests.runs import (
    assert_close,
    assert_identical,
    kill_once,
    rows_written,
    run,
    started,
    summary,
    wait_until,
    write_flood,
)
from tests.support import hmmpetsc, python

ENDLESS = ("--set", "time.step=1 min", "--set", "time.adaptive=false")


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return write_flood(tmp_path_factory.mktemp("flood"), adaptive=True)


@pytest.fixture(scope="module")
def unbroken(case):
    run(case, case.parent / "unbroken")
    return case.parent / "unbroken"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "my results"


def test_a_log_has_plain_lines_and_a_summary(case, unbroken, tmp_path):
    # A batch script without srun has this variable, and is a run on one rank.
    done = hmmpetsc("run", case, cwd=tmp_path, env=os.environ | {"SLURM_NTASKS": "4"})
    assert "\r" not in done.stdout and "100%" in done.stdout and "did not use" not in done.stderr
    assert "Finished: 100 of 100 days" in done.stdout and "0.5 pore volumes in" in done.stdout
    assert_identical(tmp_path / "flood-results", unbroken)


def test_the_demo_draws_a_bar_on_a_terminal_also_through_mpiexec(tmp_path):
    screen, terminal = pty.openpty()
    shown = b""
    with started("demo", "--max-steps", 2, "--ranks", 2, cwd=tmp_path, stdout=terminal) as process:
        os.close(terminal)
        with suppress(OSError):
            while piece := os.read(screen, 4096):
                shown += piece
        os.close(screen)
        assert process.wait() == 75, shown
    assert b"% |" in shown and shown.count(b"To go on: hmmpetsc demo --max-steps 2 --ranks 2 --restart") == 1
    assert summary(tmp_path / "five_spot-results")["ranks"] == 2


def test_petsc_takes_its_options_and_unused_ones_are_named(case, out, tmp_path):
    (tmp_path / "options").write_text("-snes_view\n-in_the_fille 1\n")
    petsc = ["-options_file", tmp_path / "options", "-snes_max_it", "37", "-on_the_lin", "-2", "-log_view"]
    ours = ["--set", "solver.petsc.snes_max_it=41", "--output", out, "--max-steps", 1, "--quiet"]
    done = hmmpetsc("run", "-snes_monitor", case, *petsc, *ours, status=75)
    assert "maximum iterations=37" in done.stdout and "maximum iterations=41" not in done.stdout
    assert "SNES Function norm" in done.stdout and "HMM output" in done.stdout
    assert "--quiet" not in done.stdout and "Stopped" not in done.stdout
    unused = [line.split()[7] for line in done.stderr.splitlines() if "did not use" in line]
    assert sorted(unused) == ["-in_the_fille.", "-on_the_lin."]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["-ksp_type", "nonsense"], 2, "nonsense"),
        (["-ksp_type", "gmres", "-pc_type", "none", "-ksp_max_it", "1"], 3, "the solver failed"),
        (["--output", "/dev/null/out"], 2, "/dev/null is not a folder"),
    ],
)
def test_a_failure_on_two_ranks_has_its_status_and_one_message(case, tmp_path, arguments, status, message):
    done = hmmpetsc("run", case, "--ranks", 2, *arguments, status=status, cwd=tmp_path)
    assert done.stderr.count("error:") == 1 and message in done.stderr and "Traceback" not in done.stderr


FAULT = """
import sys
from hmmpetsc import cli
from hmmpetsc.cli import run

def main(arguments, main=run.main):
    from hmmpetsc.simulation.loop import TimeLoop
    step = TimeLoop.step
    TimeLoop.step = lambda self: 1 / 0 if self.comm.rank == 1 and self.steps == 2 else step(self)
    return main(arguments)

run.main = main
sys.exit(cli.main())
"""


def test_a_fault_on_one_rank_in_a_step_ends_the_run_and_blocks_no_restart(case, unbroken, out):
    done = python("-c", FAULT, "run", case, "--output", out, "--ranks", 2, status=1)
    assert done.stderr.count("ZeroDivisionError") == 1 and "rank 1 of 2" in done.stderr
    run(case, out, restart=True)
    assert_identical(out, unbroken)


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGTERM, 1), (signal.SIGUSR1, 2), (signal.SIGINT, 2)])
def test_a_signal_ends_with_a_checkpoint_and_status_75(case, out, number, ranks):
    with started("run", case, "--output", out, "--ranks", ranks, *ENDLESS) as process:
        wait_until(lambda: process.poll() is not None or rows_written(out) > 1)
        os.killpg(process.pid, number)
        output = process.communicate(timeout=60)[0]
    assert process.returncode == 75 and output.count("Stopped by") == 1, output
    assert layout.checkpoint_path(out, summary(out)["steps"]).exists()


def test_a_restart_on_the_same_two_ranks_is_bit_for_bit(case, out, tmp_path):
    hmmpetsc("run", case, "--output", tmp_path / "unbroken", ranks=2)
    hmmpetsc("run", case, "--output", out, "--max-steps", 9, ranks=2, status=75)
    hmmpetsc("run", case, "--output", out, "--restart", ranks=2)
    assert_identical(out, tmp_path / "unbroken")


def test_a_run_moves_from_1_to_2_to_3_to_1_ranks(case, unbroken, out):
    run(case, out, max_steps=6)
    for ranks in (2, 3):
        hmmpetsc("run", case, "--output", out, "--restart", "--max-steps", 4, "--ranks", ranks, status=75)
        assert summary(out)["ranks"] == ranks
    assert run(case, out, restart=True)["cell_solves"] == summary(unbroken)["cell_solves"]
    assert_close(out, unbroken)


def test_a_run_survives_kills(case, unbroken, out):
    moments = random.Random(5)
    for in_write in (True, False, True):
        arguments = ("--set", "checkpoint.steps=2")
        assert kill_once(case, out, *arguments, after_rows=moments.uniform(1, 4), in_write=in_write) is not None
    run(case, out, restart=True)
    assert_identical(out, unbroken)
