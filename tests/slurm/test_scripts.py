"""The shipped batch scripts under a real, private Slurm."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from hmmpetsc.results.reader import Results
from tests.runs import assert_identical, rows_written, summary, wait_until, write_flood
from tests.support import ROOT, hmmpetsc

SCRIPTS = ROOT / "slurm"
COMMAND = Path(sys.executable).with_name("hmmpetsc")


class Cluster:
    def __init__(self, folder):
        # No variable of a real cluster may steer these commands.
        self._environment = {
            name: value for name, value in os.environ.items() if not name.startswith(("SLURM", "SBAT"))
        }
        self._environment |= {"SLURM_CONF": f"{folder}/slurm.conf", "HMMPETSC": str(COMMAND)}

    def call(self, *command, status=0, **options):
        words = list(map(str, command))
        done = subprocess.run(words, env=self._environment, capture_output=True, text=True, timeout=120, **options)
        assert status in (None, done.returncode), done.stdout + done.stderr
        return done

    def submit(self, folder, *arguments):
        return self.call("sbatch", "--parsable", *arguments, cwd=folder).stdout.strip()

    def wait(self, until=lambda: False):
        """Until a condition holds or no job is left."""
        wait_until(lambda: until() or not self.call("squeue", "-h").stdout, pause=0.05)


@pytest.fixture(scope="module")
def cluster():
    # The path of a socket must be short.
    with tempfile.TemporaryDirectory(prefix="slurm", dir="/tmp") as folder:
        cluster = Cluster(folder)
        try:
            done = cluster.call(SCRIPTS / "private-cluster", "start", folder, status=None)
            if done.returncode == 77:
                pytest.skip(done.stderr.strip())
            assert done.returncode == 0, done.stderr
            yield cluster
        finally:
            cluster.call(SCRIPTS / "private-cluster", "stop", folder)


def logs(folder):
    return "".join(path.read_text() for path in folder.glob("slurm-*.out"))


def test_a_job_signalled_and_requeued_twice_gives_the_unbroken_result(cluster, tmp_path):
    case, out = write_flood(tmp_path, adaptive=True), tmp_path / "out"
    longer = ("--set", "time.step=1 day")
    hmmpetsc("run", case, *longer, "--output", tmp_path / "unbroken", ranks=2)
    job = cluster.submit(tmp_path, SCRIPTS / "run.sbatch", case, *longer, "--output", out)
    for turn in (1, 2):
        rows = rows_written(out)
        cluster.wait(lambda: rows_written(out) > rows + 1)  # noqa: B023
        cluster.call("scancel", "--signal=USR1", job)
        cluster.wait(lambda: logs(tmp_path).count("Stopped by SIGUSR1") == turn)  # noqa: B023
    cluster.wait()
    assert logs(tmp_path).count("going on from") == 2, logs(tmp_path)
    assert "JobState=COMPLETED" in (shown := cluster.call("scontrol", "show", "job", job).stdout)
    assert "Restarts=2" in shown
    assert_identical(out, tmp_path / "unbroken")


def test_a_cancelled_job_writes_a_checkpoint_and_stays_cancelled(cluster, tmp_path):
    case, out = write_flood(tmp_path), tmp_path / "out"
    job = cluster.submit(tmp_path, SCRIPTS / "run.sbatch", case, "--set", "time.step=1 min", "--output", out)
    cluster.wait(lambda: rows_written(out) > 1)
    cluster.call("scancel", job)
    cluster.wait()
    assert (summary(out)["status"], summary(out)["reason"]) == ("stopped", "SIGTERM")


def test_srun_without_mpi_is_refused_before_anything_is_written(cluster, tmp_path):
    done = cluster.call("srun", "--mpi=none", "-n", 2, COMMAND, "demo", status=2, cwd=tmp_path)
    assert done.stderr.count("does not fit") == 1 and "--mpi=pmi" in done.stderr
    assert not os.listdir(tmp_path)


def test_an_array_runs_one_case_per_task(cluster, tmp_path):
    case = write_flood(tmp_path)
    cluster.submit(tmp_path, "--array=2-3", SCRIPTS / "array.sbatch", case, "--set", "rock.porosity=0.{}")
    cluster.wait()
    volumes = [Results(tmp_path / "results" / task).summary["pore_volume"] for task in "23"]
    assert volumes == pytest.approx([2000, 3000])


def test_the_scaling_study_prints_a_row_per_rank_count(cluster, tmp_path):
    cluster.submit(tmp_path, SCRIPTS / "scaling.sbatch", write_flood(tmp_path))
    cluster.wait()
    assert [line.split()[0] for line in logs(tmp_path).splitlines()[-3:]] == ["ranks", "1", "2"], logs(tmp_path)


def test_a_job_that_is_signalled_in_its_check_on_the_fine_scale_goes_on_with_that(cluster, tmp_path):
    case, out = write_flood(tmp_path), tmp_path / "out"
    settings = ("--set", "time.step=0.25 day", "--set", "estimator.verify=true")
    hmmpetsc("run", case, *settings, "--output", tmp_path / "unbroken", ranks=2)
    job = cluster.submit(tmp_path, SCRIPTS / "run.sbatch", case, *settings, "--output", out)
    cluster.wait(lambda: rows_written(out / "verification") > 5)
    cluster.call("scancel", "--signal=USR1", job)
    cluster.wait()
    assert "its check was stopped by SIGUSR1" in logs(tmp_path) and "Checked: oil is" in logs(tmp_path)
    assert_identical(out / "verification", tmp_path / "unbroken/verification")
