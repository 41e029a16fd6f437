"""What every command shares: arguments, launchers and failures."""

import os
import shutil
import subprocess
import sys

import pytest

from hmmpetsc import __version__
from hmmpetsc.cli import VERBS
from hmmpetsc.cli.petsc_options import split_arguments
from hmmpetsc.cli.walltime import duration
from tests.support import ROOT, hmmpetsc, python


@pytest.mark.parametrize(
    ("line", "ours", "petsc"),
    [
        ("run a.toml -ksp_type cg --quiet", "run a.toml --quiet", "-ksp_type cg"),
        ("run -snes_monitor a.toml -log_view", "run a.toml", "-snes_monitor -log_view"),
        ("demo -snes_monitor five_spot -h", "demo five_spot -h", "-snes_monitor"),
        ("demo -snes_lag_jacobian -2 -x -1e-3 --ranks 2", "demo --ranks 2", "-snes_lag_jacobian -2 -x -1e-3"),
        ("demo -log_view :log.txt --max-steps -1", "demo --max-steps -1", "-log_view :log.txt"),
        ("run -ksp_view -- -odd.toml", "run -- -odd.toml", "-ksp_view"),
    ],
)
def test_single_dashes_go_to_petsc(line, ours, petsc):
    assert split_arguments(line.split()) == (ours.split(), petsc.split())


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("90 min", 5400), ("2h", 7200), ("90:05", 5405), ("1:30:00", 5400), ("2-00:00:10", 172810)],
)
def test_durations(text, seconds):
    assert duration(text) == seconds


@pytest.mark.parametrize(("text", "hours"), [("2-00", 48), ("0-3", 3), ("1-02:30", 26.5), ("0:90:00", 1.5)])
def test_a_duration_may_have_any_of_slurms_forms(text, hours):
    assert duration(text) == 3600 * hours


@pytest.mark.parametrize("text", ["0", "0:00", "0-00:00:00", "UNLIMITED", "infinite", "-1"])
def test_what_slurm_takes_for_no_limit_is_none(text):
    assert duration(text) == float("inf")


@pytest.mark.parametrize("verb", ["", *VERBS])
def test_help_loads_nothing_heavy(verb):
    done = python("-X", "importtime", "-m", "hmmpetsc", *verb.split(), "--help")
    assert f"usage: hmmpetsc {verb}" in done.stdout
    assert not {"numpy", "mpi4py", "petsc4py", "numba", "h5py", "meshio"} & set(done.stderr.split())


def test_version():
    assert hmmpetsc("--version").stdout == f"hmmpetsc {__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "usage"),
        (["run", "absent.toml"], "absent.toml"),
        (["demo", "--walltime", "3 kg"], "--walltime"),
        (["demo", "--max-steps", "-1"], "--max-steps"),
        (["demo", "--ranks", "0"], "--ranks 0"),
        (["demo", "--ranks", "1000000"], "--ranks 1000000"),
        (["demo", "-options_file", "absent.opts"], "absent.opts"),
    ],
)
def test_bad_arguments_end_with_status_2_and_write_nothing(tmp_path, arguments, message):
    done = hmmpetsc(*arguments, status=2, cwd=tmp_path)
    assert message in done.stderr and "Traceback" not in done.stderr
    assert not os.listdir(tmp_path)


def test_a_bad_flag_is_reported_once_on_several_ranks():
    assert hmmpetsc("demo", "--nonsense", ranks=2, status=2).stderr.count("--nonsense") == 1


FAILING = """
import sys
from hmmpetsc import cli, errors
from hmmpetsc.cli import demo

def main(arguments):
    from hmmpetsc.parallel.runtime import MPI
    if MPI.COMM_WORLD.rank in {ranks}:
        raise {error}("trouble" + " here")
    MPI.COMM_WORLD.Barrier()

demo.main = main
sys.exit(cli.main())
"""


@pytest.mark.parametrize(
    ("ranks", "error", "status"),
    [((1, 2), "errors.InputError", 2), ((0, 1, 2), "errors.SolverError", 3)],
)
def test_an_error_on_any_rank_ends_all_with_one_message(ranks, error, status):
    done = python("-c", FAILING.format(ranks=ranks, error=error), "demo", ranks=3, status=status, timeout=60)
    assert done.stderr.count("trouble here") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_launcher_that_does_not_fit_is_refused(tmp_path, variable):
    for verb in ("demo", "doctor"):
        done = hmmpetsc(verb, env=os.environ | {variable: "2"}, status=2, cwd=tmp_path)
        assert "does not fit" in done.stderr and "--ranks" in done.stderr
    assert not os.listdir(tmp_path)


def test_the_mpiexec_of_another_mpi_is_refused(tmp_path):
    from hmmpetsc.parallel.runtime import MPI

    other = shutil.which("mpiexec.mpich" if MPI.get_vendor()[0] == "Open MPI" else "mpiexec.openmpi")
    if other is None:
        pytest.skip("there is no second MPI: install openmpi-bin")
    allowed = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    allowed["OMPI_MCA_rmaps_base_oversubscribe"] = "1"
    command = [other, "-n", "2", sys.executable, "-m", "hmmpetsc", "demo"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | allowed, cwd=tmp_path, timeout=60)
    assert done.returncode == 2 and done.stderr.count("does not fit") == 1
    assert not os.listdir(tmp_path)


def test_doctor_names_the_libraries_and_a_stranger_on_the_path(tmp_path):
    import h5py

    stranger = tmp_path / "mpiexec"
    stranger.write_text("#!/bin/sh\nexit 1\n")
    stranger.chmod(0o755)
    lines = hmmpetsc("doctor", env=os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}).stdout
    for words in ("MPI ", "PETSc ", h5py.version.hdf5_version, "find each other", str(stranger), "Everything fits"):
        assert words in lines


KERNEL = """
import sys
from hmmpetsc import cli
from hmmpetsc.cli import demo

def main(arguments):
    import numpy as np
    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.probe import total
    rank = MPI.COMM_WORLD.rank
    values = np.arange(5, dtype=["f8", "i4", "f4"][rank])
    MPI.COMM_WORLD.Barrier()
    assert total(values) == 10
    hits = MPI.COMM_WORLD.allreduce(sum(total.stats.cache_hits.values()))
    if rank == 0:
        print(hits, total.stats.cache_path)
    return 0

demo.main = main
sys.exit(cli.main())
"""


def test_a_cold_cache_on_several_ranks_in_a_read_only_installation(tmp_path):
    package = shutil.copytree(ROOT / "hmmpetsc", tmp_path / "hmmpetsc", ignore=shutil.ignore_patterns("__pycache__"))
    (package / "probe.py").write_text(
        "from hmmpetsc.core.compiled import kernel\n@kernel\ndef total(values):\n    return values[1] + 3 * values[3]\n"
    )
    # Permissions do not bind root, but nobody can make a folder where a file is.
    blocked = package / "__pycache__"
    blocked.touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path)}
    for hits in (0, 3):
        done = python("-c", KERNEL, "demo", ranks=3, cwd=tmp_path, env=environment)
        assert done.stdout.startswith(f"{hits} {tmp_path}/hmmpetsc-kernels")
