import os
import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.mark.parametrize(("has_terminal", "task", "found"), [(True, 0, "None"), (False, 0, "srun"), (True, 1, "srun")])
def test_only_the_shell_of_an_interactive_step_runs_alone(has_terminal, task, found):
    step = {"SLURM_PTY_PORT": "40000", "SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": str(task)}
    program = "from hmmpetsc.parallel.launcher import launcher; print(launcher() and launcher().name)"
    leader, follower = os.openpty()
    with open(leader), open(follower) as terminal:
        done = subprocess.run(
            [sys.executable, "-c", program],
            stdin=terminal if has_terminal else subprocess.DEVNULL,
            capture_output=True,
            text=True,
            env=os.environ | step,
            cwd=ROOT,
            start_new_session=True,
        )
    assert done.stdout.strip() == found
