"""Which MPI library is in use, and starting it for a command.

Under a launcher that belongs to another MPI, each process takes itself for the whole run, and all write the same files.
So such a launcher is refused.
"""

import os
import shutil
import sys
from pathlib import Path
from types import ModuleType

from hmmpetsc.errors import InputError
from hmmpetsc.parallel.launcher import launcher

_LIBRARY_NAME_STARTS = ("libmpi.", "libmpich.", "libmpi_")
_FIELDS_BEFORE_PATH = 5
"""In a line of /proc/self/maps."""
_MAX_LIBRARY_DEPTH = 4
"""How many folders below its installation a library may lie, as in /usr/lib/x86_64-linux-gnu/openmpi/lib."""


def mpi_name() -> str:
    """The library's vendor and version, such as "MPICH 4.3.0"."""
    vendor, version = _load_mpi().get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def mpi_library_path() -> Path | None:
    """The file of the loaded library, or None where the system does not tell."""
    _load_mpi()
    memory_map = Path("/proc/self/maps")
    if not memory_map.exists():
        return None
    for line in memory_map.read_text().splitlines():
        path = Path(line.split(maxsplit=_FIELDS_BEFORE_PATH)[-1])
        if path.name.startswith(_LIBRARY_NAME_STARTS):
            return path
    return None


def own_mpiexec() -> str | None:
    """The mpiexec that was installed with the loaded library. Failing that, it is the one on PATH, or None."""
    library = mpi_library_path()
    installations = library.parents[:_MAX_LIBRARY_DEPTH] if library else [Path(sys.prefix)]
    # Debian keeps those of several MPIs side by side, as mpiexec.mpich and mpiexec.openmpi.
    vendor_suffix = _vendor().lower().replace(" ", "")
    for installation in installations:
        for name in (f"mpiexec.{vendor_suffix}", "mpiexec"):
            mpiexec = shutil.which(name, path=installation / "bin")
            if mpiexec is not None:
                return mpiexec
    return shutil.which("mpiexec")


def start_mpi() -> None:
    """Start MPI, unless it runs already. Raises InputError if the launcher does not fit the library."""
    mpi = _load_mpi()
    found = launcher()
    if found and _is_only_pmix_offered() and _is_mpich_without_pmix():
        # MPICH would abort as it starts.
        raise _misfit_error(f"{found.name} speaks PMIx, which the loaded {mpi_name()} does not")
    if not mpi.Is_initialized():
        mpi.Init_thread(mpi.THREAD_FUNNELED)
        mpi.COMM_WORLD.Set_errhandler(mpi.ERRORS_RETURN)
        mpi.COMM_SELF.Set_errhandler(mpi.ERRORS_RETURN)
    if found and found.size > 1 and mpi.COMM_WORLD.size == 1:
        raise _misfit_error(
            f"{found.name} started {found.size} processes, but under {mpi_name()} each is alone, as rank 0"
        )


def _load_mpi() -> ModuleType:
    """Import mpi4py's `MPI` without starting MPI."""
    import mpi4py

    mpi4py.rc.initialize = False
    mpi4py.rc.finalize = True
    from mpi4py import MPI

    return MPI


def _vendor() -> str:
    vendor, _ = _load_mpi().get_vendor()
    return vendor


def _is_only_pmix_offered() -> bool:
    """A launcher reaches its processes through PMIx, or through the older PMI. Each has its variables."""
    is_pmi_offered = "PMI_FD" in os.environ or "PMI_PORT" in os.environ
    return "PMIX_RANK" in os.environ and not is_pmi_offered


def _is_mpich_without_pmix() -> bool:
    build = _load_mpi().Get_library_version().lower()
    return build.startswith("mpich") and "--with-pm=hydra" in build and "pmix" not in build


def _misfit_error(finding: str) -> InputError:
    interface = "pmix" if _vendor() == "Open MPI" else "pmi2"
    mpiexec = own_mpiexec() or "mpiexec"
    return InputError(
        f"the launcher does not fit the MPI library: {finding}. "
        f"Use `hmmpetsc ... --ranks N`, `{mpiexec} -n N` or `srun --mpi={interface}`"
    )
