"""Setting up the process of a command, and `--ranks`, which runs the command again under mpiexec."""

import gc
import os
import shutil
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hmmpetsc.cli.mpi_library import mpi_name, own_mpiexec
from hmmpetsc.errors import InputError
from hmmpetsc.parallel.launcher import ASKED_RANKS, launcher, set_transport_environment

HELD_SIGNALS = (signal.SIGUSR1, signal.SIGTERM)
"""A command that simulates blocks these from its start, until the run can answer them with a checkpoint."""
TERMINAL_WIDTH_VARIABLE = "HMMPETSC_TERMINAL"
"""Tells the ranks the width of the user's terminal. They themselves see only mpiexec's pipe."""

_STDIN = 0
# More ranks than both of these limits are taken for a slip of the finger.
_RANKS_ALWAYS_ALLOWED = 32
_MAX_RANKS_PER_CORE = 4
_OVERSUBSCRIBED_ENVIRONMENT = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "100",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
}
"""With more ranks than cores, a rank that waits must let the others run."""


def set_environment() -> None:
    """Set defaults for the libraries. They take effect only before NumPy, h5py and MPI are imported."""
    thread_count = os.environ.get("OMP_NUM_THREADS", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", thread_count)
    os.environ.setdefault("MKL_NUM_THREADS", thread_count)
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    set_transport_environment()


@contextmanager
def importing() -> Iterator[None]:
    """Round large imports. They make many objects that last, which the garbage collector need never search."""
    gc.collect()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def relaunch_on_ranks(ranks: int | None) -> None:
    """Replace this process by an mpiexec that runs the same command on so many ranks.

    This returns only if there is nothing to do: for one rank, or in a process that is one of the ranks already.
    Since the process becomes mpiexec, no one has to pass on the user's signals and the exit status.
    """
    if ranks is None or ranks == 1 or ASKED_RANKS in os.environ:
        return
    found = launcher()
    if found and found.size == ranks:
        return
    if found and found.size > 1:
        raise InputError(f"--ranks {ranks}: {found.name} has already started {found.size} processes. Drop --ranks")

    cores = _usable_cores()
    limit = max(_RANKS_ALWAYS_ALLOWED, _MAX_RANKS_PER_CORE * cores)
    if not 1 <= ranks <= limit:
        raise InputError(f"--ranks {ranks}: give 1 to {limit} on this machine. For more, use mpiexec or srun")
    mpiexec = own_mpiexec()
    if mpiexec is None:
        raise InputError(f"--ranks {ranks}: found no mpiexec for {mpi_name()}. Put it on PATH, or use srun")

    _set_environment_of_ranks(ranks, cores)
    # mpiexec would swallow the input of a shell loop, and halt a background job.
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, HELD_SIGNALS)
    os.execv(mpiexec, [mpiexec, "-n", str(ranks), sys.executable, *sys.orig_argv[1:]])


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _set_environment_of_ranks(ranks: int, cores: int) -> None:
    os.environ[ASKED_RANKS] = str(ranks)
    if ranks > cores:
        for name, value in _OVERSUBSCRIBED_ENVIRONMENT.items():
            os.environ.setdefault(name, value)
    if sys.stdout.isatty():
        os.environ[TERMINAL_WIDTH_VARIABLE] = str(shutil.get_terminal_size().columns)
