"""`hmmpetsc doctor`: which MPI, PETSc and HDF5 are in use, and what does not fit."""

import argparse
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from hmmpetsc import __version__
from hmmpetsc.cli import launch
from hmmpetsc.errors import InputError

Finding = tuple[str, str]
"""A label and a text. The label `problem` makes the command fail."""
_PACKAGES = ("hypre", "mumps", "superlu_dist", "parmetis", "hdf5")
_TRIAL = "from hmmpetsc.parallel.runtime import MPI, PETSc; print(f'[{MPI.COMM_WORLD.size} {PETSc.COMM_WORLD.size}]')"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Run it under srun or mpiexec to try that launcher. The exit status is 2 if there is a problem."


def main(arguments: argparse.Namespace) -> int:
    problems = []
    for examine in (_program, _mpi, _petsc, _hdf5, _numba, _slurm):
        for label, text in _findings(examine):
            if label == "problem":
                problems.append(text)
            elif launch.is_first():
                print(f"{label:<10}{text}", flush=True)
    if problems:
        raise InputError(*dict.fromkeys(problems))
    if launch.is_first():
        print("\nEverything fits.")
    return 0


def _findings(examine: Callable[[], Iterator[Finding]]) -> Iterator[Finding]:
    try:
        yield from examine()
    except InputError as error:
        yield "problem", str(error)
    except (ImportError, OSError, RuntimeError) as error:
        reason = " ".join(str(error).split())
        yield "problem", f"a library does not load: {reason}. Install it again, or load the modules it was built with"


def _program() -> Iterator[Finding]:
    yield "hmmpetsc", f"{__version__} in {Path(__file__).parents[1]}"
    yield "Python", f"{platform.python_version()} ({sys.executable}), {os.cpu_count()} cores"


def _mpi() -> Iterator[Finding]:
    yield "MPI", f"{launch.mpi_name()} ({launch.mpi_library() or 'library not located'})"
    own, on_path, found = launch.own_mpiexec(), shutil.which("mpiexec"), launch.launcher()
    if found is not None:
        launch.start_mpi()
        yield "launcher", f"{found.name} started {found.size} processes, and they find each other"
    elif own is None:
        yield "mpiexec", "none found, so --ranks cannot work; srun may"
    elif fault := _try_two_ranks(own):
        yield "problem", f"{own} {fault}. Build mpi4py and PETSc with one MPI, and put its mpiexec on PATH"
    else:
        yield "mpiexec", f"{own} starts two ranks that find each other"
    if own and on_path and not os.path.samefile(own, on_path):
        yield "note", f"the mpiexec on PATH is another one, {on_path}. Use --ranks, or {own}"


def _try_two_ranks(mpiexec: str) -> str | None:
    command = [mpiexec, "-n", "2", sys.executable, "-c", _TRIAL]
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60)
    except subprocess.TimeoutExpired:
        return "did not start two ranks within a minute"
    if done.returncode:
        return f"failed to start two ranks: {' '.join(done.stderr.split())[-300:]}"
    return None if done.stdout.count("[2 2]") == 2 else "starts ranks that do not find each other"


def _petsc() -> Iterator[Finding]:
    launch.start_mpi()
    import numpy

    from hmmpetsc.parallel.runtime import PETSc

    version = ".".join(map(str, PETSc.Sys.getVersion()))
    scalar, integer = numpy.dtype(PETSc.ScalarType).name, numpy.dtype(PETSc.IntType).name
    packages = ", ".join(filter(PETSc.Sys.hasExternalPackage, _PACKAGES)) or f"none of {', '.join(_PACKAGES)}"
    yield "PETSc", f"{version}, {scalar}, {integer}, with {packages}"

    from hmmpetsc.solvers.multigrid import default_multigrid

    yield "multigrid", default_multigrid().description


def _hdf5() -> Iterator[Finding]:
    import h5py

    yield "HDF5", f"{h5py.version.hdf5_version} through h5py {h5py.version.version}; rank 0 writes"


def _numba() -> Iterator[Finding]:
    import numba
    import numpy

    from hmmpetsc.core import kernel_cache

    place = kernel_cache.location()
    yield "numba", f"{numba.__version__} on NumPy {numpy.__version__}; kernels kept in {place or 'a temporary folder'}"
    if place is None:
        yield "note", "set NUMBA_CACHE_DIR to a folder that you may write, or each node compiles the kernels anew"


def _slurm() -> Iterator[Finding]:
    srun, job = shutil.which("srun"), os.environ.get("SLURM_JOB_ID")
    if srun or job:
        yield "Slurm", f"{srun or 'no srun on PATH'}; {f'in job {job}' if job else 'not in a job'}"
