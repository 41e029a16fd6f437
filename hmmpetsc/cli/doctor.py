"""`hmmpetsc doctor`: say which MPI, PETSc and HDF5 are in use, and what does not fit.

It starts the libraries as the other verbs do. Each is imported only where it is examined, so that one which does not
load is reported, and the others are still described.
"""

import argparse
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from hmmpetsc import __version__
from hmmpetsc.cli import exit_status
from hmmpetsc.cli.first_process import is_first
from hmmpetsc.cli.mpi_library import mpi_library_path, mpi_name, own_mpiexec, start_mpi
from hmmpetsc.errors import InputError
from hmmpetsc.parallel.launcher import launcher

_PROBLEM = "problem"
"""The label of a finding that makes the command fail."""
_PETSC_PACKAGES = ("hypre", "mumps", "superlu_dist", "parmetis", "hdf5")

_TRIAL_PROGRAM = (
    "from hmmpetsc.parallel.runtime import MPI, PETSc; print(f'[{MPI.COMM_WORLD.size} {PETSc.COMM_WORLD.size}]')"
)
_TRIAL_ANSWER = "[2 2]"
"""What each of two ranks prints if MPI and PETSc both see the two of them."""
_TRIAL_SECONDS = 60
_MAX_ERROR_CHARACTERS = 300


class _Finding(NamedTuple):
    """One line of the output."""

    label: str
    text: str


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Run it under srun or mpiexec to try that launcher. The exit status is 2 if there is a problem."


def main(arguments: argparse.Namespace) -> int:
    examinations = (_examine_program, _examine_mpi, _examine_petsc, _examine_hdf5, _examine_numba, _examine_slurm)
    problems = []
    for examine in examinations:
        for finding in _findings_with_errors(examine):
            if finding.label == _PROBLEM:
                problems.append(finding.text)
            elif is_first():
                print(f"{finding.label:<10}{finding.text}", flush=True)
    if problems:
        distinct_problems = dict.fromkeys(problems)
        raise InputError(*distinct_problems)
    if is_first():
        print("\nEverything fits.")
    return exit_status.SUCCESS


def _findings_with_errors(examine: Callable[[], Iterator[_Finding]]) -> Iterator[_Finding]:
    """An examination's findings. If an error ends it, the last finding is that problem."""
    try:
        yield from examine()
    except InputError as error:
        yield _Finding(_PROBLEM, str(error))
    except (ImportError, OSError, RuntimeError) as error:
        reason = _on_one_line(str(error))
        remedy = "Install it again, or load the modules it was built with"
        yield _Finding(_PROBLEM, f"a library does not load: {reason}. {remedy}")


def _examine_program() -> Iterator[_Finding]:
    package_folder = Path(__file__).parent.parent
    yield _Finding("hmmpetsc", f"{__version__} in {package_folder}")
    yield _Finding("Python", f"{platform.python_version()} ({sys.executable}), {os.cpu_count()} cores")


def _examine_mpi() -> Iterator[_Finding]:
    yield _Finding("MPI", f"{mpi_name()} ({mpi_library_path() or 'library not located'})")
    mpiexec = own_mpiexec()
    found = launcher()
    if found is not None:
        start_mpi()
        yield _Finding("launcher", f"{found.name} started {found.size} processes, and they find each other")
    elif mpiexec is None:
        yield _Finding("mpiexec", "none found, so --ranks cannot work; srun may")
    else:
        yield _try_two_ranks(mpiexec)

    on_path = shutil.which("mpiexec")
    if mpiexec and on_path and not os.path.samefile(mpiexec, on_path):
        yield _Finding("note", f"the mpiexec on PATH is another one, {on_path}. Use --ranks, or {mpiexec}")


def _try_two_ranks(mpiexec: str) -> _Finding:
    command = [mpiexec, "-n", "2", sys.executable, "-c", _TRIAL_PROGRAM]
    try:
        trial = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=_TRIAL_SECONDS
        )
    except subprocess.TimeoutExpired:
        return _mpiexec_problem(mpiexec, "did not start two ranks within a minute")
    if trial.returncode != 0:
        end_of_errors = _on_one_line(trial.stderr)[-_MAX_ERROR_CHARACTERS:]
        return _mpiexec_problem(mpiexec, f"failed to start two ranks: {end_of_errors}")
    if trial.stdout.count(_TRIAL_ANSWER) != 2:
        return _mpiexec_problem(mpiexec, "starts ranks that do not find each other")
    return _Finding("mpiexec", f"{mpiexec} starts two ranks that find each other")


def _mpiexec_problem(mpiexec: str, fault: str) -> _Finding:
    return _Finding(_PROBLEM, f"{mpiexec} {fault}. Build mpi4py and PETSc with one MPI, and put its mpiexec on PATH")


def _examine_petsc() -> Iterator[_Finding]:
    start_mpi()
    import numpy

    from hmmpetsc.parallel.runtime import PETSc

    version = ".".join(map(str, PETSc.Sys.getVersion()))
    scalar_type = numpy.dtype(PETSc.ScalarType).name
    integer_type = numpy.dtype(PETSc.IntType).name
    present = [name for name in _PETSC_PACKAGES if PETSc.Sys.hasExternalPackage(name)]
    packages = ", ".join(present) if present else f"none of {', '.join(_PETSC_PACKAGES)}"
    yield _Finding("PETSc", f"{version}, {scalar_type}, {integer_type}, with {packages}")

    from hmmpetsc.solvers.multigrid import default_multigrid

    yield _Finding("multigrid", default_multigrid().description)


def _examine_hdf5() -> Iterator[_Finding]:
    import h5py

    yield _Finding("HDF5", f"{h5py.version.hdf5_version} through h5py {h5py.version.version}; rank 0 writes")


def _examine_numba() -> Iterator[_Finding]:
    import numba
    import numpy

    from hmmpetsc.core import kernel_cache

    cache_folder = kernel_cache.location()
    versions = f"{numba.__version__} on NumPy {numpy.__version__}"
    yield _Finding("numba", f"{versions}; kernels kept in {cache_folder or 'a temporary folder'}")
    if cache_folder is None:
        advice = "set NUMBA_CACHE_DIR to a folder that you may write, or each node compiles the kernels anew"
        yield _Finding("note", advice)


def _examine_slurm() -> Iterator[_Finding]:
    srun = shutil.which("srun")
    job = os.environ.get("SLURM_JOB_ID")
    if srun or job:
        job_text = f"in job {job}" if job else "not in a job"
        yield _Finding("Slurm", f"{srun or 'no srun on PATH'}; {job_text}")


def _on_one_line(text: str) -> str:
    return " ".join(text.split())
