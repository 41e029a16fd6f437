"""What the batch scripts do on SIGTERM. The shortest time limit is a minute, so scripts stand in for Slurm."""

import os
import subprocess

import pytest

from tests.support import ROOT

SRUN = "#!/bin/bash\nkill -TERM $PPID\nuntil [[ -e asked ]]; do sleep 0.01; done\nrm asked\nexit 137\n"
SCONTROL = '#!/bin/bash\nif [[ $1 == show ]]; then echo "$STATE"; touch asked; else echo "$@" >>requests; fi\n'


@pytest.mark.parametrize(("script", "job"), [("run.sbatch", "7"), ("array.sbatch", "6_2")])
@pytest.mark.parametrize(("state", "requeues"), [("COMPLETING Reason=TimeLimit", 3), ("COMPLETING Reason=None", 0)])
def test_only_the_time_limit_requeues_and_only_three_times_in_a_row(tmp_path, script, job, state, requeues):
    for name, text in (("srun", SRUN), ("scontrol", SCONTROL), ("requests", "")):
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.defpath}", "STATE": f"JobState={state}", "SLURM_JOB_ID": "7"}
    environment |= {"SLURM_ARRAY_JOB_ID": "6", "SLURM_ARRAY_TASK_ID": "2"}
    for _ in range(4):
        done = subprocess.run(["bash", ROOT / "slurm" / script, "case.toml"], env=environment, cwd=tmp_path, timeout=30)
        assert done.returncode == 137
    assert (tmp_path / "requests").read_text() == f"requeue {job}\n" * requeues
    assert not list(tmp_path.glob(".hmmpetsc*"))
