"""Starting MPI and PETSc for a command: `--ranks`, and the guard against a launcher that does not fit."""

import faulthandler
import io
import os
import shutil
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

from hmmpetsc.errors import InputError
from hmmpetsc.parallel.launcher import ASKED_RANKS, launcher, set_transport_environment

HELD_SIGNALS = (signal.SIGUSR1, signal.SIGTERM)
TERMINAL = "HMMPETSC_TERMINAL"
"""The terminal's width, for ranks that see only mpiexec's pipe."""
# With more ranks than cores, a rank that waits must let the others run.
_CROWDED = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "100",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
}


def set_environment() -> None:
    """These take effect only before NumPy and h5py are imported."""
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, os.environ.get("OMP_NUM_THREADS", "1"))
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    set_transport_environment()


def is_first() -> bool:
    found = launcher()
    return found is None or found.rank == 0


def let_first_speak() -> None:
    """A launcher kills every process as soon as one fails, so the others give the first a moment for its message."""
    if not is_first():
        time.sleep(1.5)


@contextmanager
def one_voice() -> Iterator[None]:
    """Before MPI is up, only the launcher's first process prints."""
    if is_first():
        yield
        return
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            yield
    except SystemExit:
        let_first_speak()
        raise


def load_mpi() -> Any:
    """mpi4py's `MPI`, not yet started."""
    import mpi4py

    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    from mpi4py import MPI

    return MPI


def mpi_name() -> str:
    name, version = load_mpi().get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def mpi_library() -> Path | None:
    load_mpi()
    maps = Path("/proc/self/maps")
    mapped = (Path(line.split(maxsplit=5)[-1]) for line in (maps.read_text().splitlines() if maps.exists() else ()))
    return next((path for path in mapped if path.name.startswith(("libmpi.", "libmpich.", "libmpi_"))), None)


def own_mpiexec() -> str | None:
    """The mpiexec that was installed with the loaded library. Debian keeps those of several MPIs side by side."""
    library = mpi_library()
    prefixes = list(library.parents) if library else [Path(sys.prefix)]
    names = ("mpiexec." + load_mpi().get_vendor()[0].lower().replace(" ", ""), "mpiexec")
    beside = (shutil.which(name, path=prefix / "bin") for prefix in prefixes[:4] for name in names)
    return next(filter(None, beside), None) or shutil.which("mpiexec")


def spread(ranks: int | None) -> None:
    """For `--ranks`: become the mpiexec that runs this command again. Signals and the status then need no relay."""
    found = launcher()
    if ranks in (None, 1) or ASKED_RANKS in os.environ or (found and found.size == ranks):
        return
    if found and found.size > 1:
        raise InputError(f"--ranks {ranks}: {found.name} has already started {found.size} processes. Drop --ranks")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = max(32, 4 * cores)
    if ranks is None or not 1 <= ranks <= limit:
        raise InputError(f"--ranks {ranks}: give 1 to {limit} on this machine. For more, use mpiexec or srun")
    mpiexec = own_mpiexec()
    if mpiexec is None:
        raise InputError(f"--ranks {ranks}: found no mpiexec for {mpi_name()}. Put it on PATH, or use srun")
    os.environ[ASKED_RANKS] = str(ranks)
    if ranks > cores:
        os.environ.update(_CROWDED | dict(os.environ))
    if sys.stdout.isatty():
        os.environ[TERMINAL] = str(shutil.get_terminal_size().columns)
    # mpiexec would swallow the input of a shell loop, and halt a background job.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, HELD_SIGNALS)
    os.execv(mpiexec, [mpiexec, "-n", str(ranks), sys.executable, *sys.orig_argv[1:]])


def start_mpi() -> None:
    """Refuses a launcher whose processes would each take themselves for the whole run."""
    mpi, found = load_mpi(), launcher()
    if found and _lacks_pmix(mpi):
        raise _misfit(f"{found.name} speaks PMIx, which the loaded {mpi_name()} does not")
    if not mpi.Is_initialized():
        mpi.Init_thread(mpi.THREAD_FUNNELED)
        for comm in (mpi.COMM_WORLD, mpi.COMM_SELF):
            comm.Set_errhandler(mpi.ERRORS_RETURN)
    if found and found.size > 1 and mpi.COMM_WORLD.size == 1:
        raise _misfit(f"{found.name} started {found.size} processes, but under {mpi_name()} each is alone, as rank 0")


def _lacks_pmix(mpi: Any) -> bool:
    """MPICH with its own process manager aborts as it starts if only PMIx is on offer."""
    build = mpi.Get_library_version().lower()
    offered = "PMIX_RANK" in os.environ and not {"PMI_FD", "PMI_PORT"} & os.environ.keys()
    return offered and build.startswith("mpich") and "--with-pm=hydra" in build and "pmix" not in build


def _misfit(finding: str) -> InputError:
    interface = "pmix" if load_mpi().get_vendor()[0] == "Open MPI" else "pmi2"
    return InputError(
        f"the launcher does not fit the MPI library: {finding}. "
        f"Use `hmmpetsc ... --ranks N`, `{own_mpiexec() or 'mpiexec'} -n N` or `srun --mpi={interface}`"
    )


def start_petsc(arguments: Sequence[str]) -> list[str]:
    """Returns the names of the options that the user gave: here, in option files and in PETSC_OPTIONS."""
    import petsc4py

    _check_option_files(arguments)
    # PETSc's handler would answer a closed pipe or a hang-up with a crash report.
    petsc4py.init(["hmmpetsc", "-no_signal_handler", *arguments])
    faulthandler.enable()
    from hmmpetsc.parallel.runtime import PETSc

    database = PETSc.Options()
    given = list(database.getAll())
    if "options_left" not in given:
        database["options_left"] = False
    return given


def _check_option_files(arguments: Sequence[str]) -> None:
    for option, value in zip(arguments, [*arguments[1:], ""], strict=False):
        if option in ("-options_file", "-options_file_yaml") and not os.path.isfile(value):
            raise InputError(f"{option} {value}: there is no such file. Name a file of PETSc options")


def warn_of_unused(names: Sequence[str]) -> None:
    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.parallel.unused import unused_options

    for name in unused_options(MPI.COMM_WORLD, names):
        if MPI.COMM_WORLD.rank == 0:
            print(f"warning: PETSc did not use the option -{name}. Check its spelling", file=sys.stderr, flush=True)
