"""Make `.venv` in the checkout, with MPI, PETSc and hmmpetsc in it. The launchers call this when needed.

Every stage holds a lock that dies with its processes, and marks itself done only at its end. An environment is removed
only once its successor is whole. So a set-up that fails, is interrupted or runs twice at once does no harm.

Usage: bootstrap.py FLAVOUR KEY. FLAVOUR is `run` or an extra of the project. KEY is what the launcher expects in the
stamp.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import sys
from collections.abc import Iterator
from pathlib import Path

from installer import packages, prebuilt, source
from installer.commands import NetworkError, SetupError, locked, say, succeeds
from installer.packages import ROOT, Pip

VENV = ROOT / ".venv"
PREVIOUS = ROOT / ".venv.previous"
WHOLE = "whole"
"""The file that marks an environment as complete. It holds the identity of the route that made it."""
INPUTS = (ROOT / "pyproject.toml", packages.PINS, prebuilt.ENVIRONMENT_FILE, Path(__file__))
"""`environment.sh` calls this program when one of these is newer than the stamp."""
INTERRUPTED = 130


def main(flavour: str, key: str) -> None:
    with locked(ROOT / ".venv.lock"):
        _restore_previous()
        if _is_ready(flavour, key):
            return
        if _can_be_kept():
            _update(flavour)
        else:
            _make(flavour)
        # Where PYTHONDONTWRITEBYTECODE is set, every start would otherwise parse the source again.
        succeeds([VENV / "bin/python", "-m", "compileall", "-q", ROOT / "hmmpetsc"])
        for done in {flavour, "run"}:
            (VENV / f"ready-{done}").write_text(key + "\n")
        say("done")


def _is_ready(flavour: str, key: str) -> bool:
    """Another set-up may have done the work while this one waited for the lock."""
    stamp = VENV / f"ready-{flavour}"
    if not (stamp.exists() and stamp.read_text() == key + "\n" and (VENV / "bin/python").exists()):
        return False
    return all(path.stat().st_mtime <= stamp.stat().st_mtime for path in INPUTS)


def _has_own_choice() -> bool:
    return any(os.environ.get(name) for name in source.USER_CHOICES)


def _can_be_kept() -> bool:
    """An environment stays on the route that made it, whichever tools have come or gone since."""
    if not ((VENV / WHOLE).exists() and (VENV / "bin/python").exists()):
        return False
    made = (VENV / WHOLE).read_text()
    return made == source.identity() or (made == prebuilt.identity() and not _has_own_choice())


def _update(flavour: str) -> None:
    """pip undoes its work when it fails, but not when it is killed. Only then does the environment lose its mark."""
    identity = (VENV / WHOLE).read_text()
    if identity != prebuilt.identity() and not _has_own_choice() and prebuilt.find_tool():
        say("keeping the PETSc that was built from source. For one with hypre and MUMPS, remove .venv")
    (VENV / WHOLE).unlink()
    try:
        packages.update(Pip(VENV), flavour)
    except SetupError:
        (VENV / WHOLE).write_text(identity)
        raise
    (VENV / WHOLE).write_text(identity)


def _make(flavour: str) -> None:
    if not _has_own_choice() and _make_prebuilt(flavour):
        return
    source.build()
    with _replacing(source.identity()):
        source.make(VENV, flavour)


def _make_prebuilt(flavour: str) -> bool:
    """Tells whether it worked."""
    tool = prebuilt.find_tool()
    if tool is None:
        say("there is no micromamba, mamba or conda on the PATH, so PETSc is built from source")
        say("one of them would save ten minutes and bring hypre and MUMPS: press Ctrl-C, install it, and start again")
        return False
    try:
        with _replacing(prebuilt.identity()):
            prebuilt.make(tool, VENV, flavour)
    except SetupError as error:
        say("conda-forge or PyPI is out of reach" if isinstance(error, NetworkError) else str(error))
        say("the prebuilt PETSc could not be installed, so PETSc is built from source")
        say("a conda tool that works would save ten minutes and bring hypre and MUMPS: Ctrl-C stops safely")
        return False
    return True


@contextlib.contextmanager
def _replacing(identity: str) -> Iterator[None]:
    """Round the making of a new environment, which cannot be moved and so must be made in its place."""
    if os.path.lexists(VENV):
        VENV.rename(PREVIOUS)
    try:
        yield
        _check_libraries()
        (VENV / WHOLE).write_text(identity)
    except BaseException:
        _remove(VENV)
        raise
    finally:
        _restore_previous()
        prebuilt.remove_unlinked(VENV)


def _check_libraries() -> None:
    """Loading them starts no MPI, which under srun or mpiexec would join the job."""
    trial = "import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI, petsc4py.lib; petsc4py.lib.ImportPETSc()"
    if not succeeds([VENV / "bin/python", "-c", trial]):
        raise SetupError("MPI and PETSc were installed, but do not load. Check MPICC, PETSC_DIR and LD_LIBRARY_PATH")


def _restore_previous() -> None:
    """Go back to the environment that was put aside, unless its successor is whole."""
    if not os.path.lexists(PREVIOUS):
        return
    if (VENV / WHOLE).exists():
        _remove(PREVIOUS)
    else:
        _remove(VENV)
        PREVIOUS.rename(VENV)


def _remove(folder: Path) -> None:
    if folder.is_symlink():
        folder.unlink()
    elif folder.exists():
        # Without its mark first, so that what an interruption leaves does not pass for whole.
        for mark in (folder / WHOLE, *folder.glob("ready-*")):
            mark.unlink(missing_ok=True)
        shutil.rmtree(folder)


if __name__ == "__main__":
    for ending in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(ending) != signal.SIG_IGN:
            signal.signal(ending, signal.default_int_handler)
    try:
        main(*sys.argv[1:])
    except (SetupError, OSError) as error:
        sys.exit(f"set-up: error: {error}")
    except KeyboardInterrupt:
        say("interrupted, and no harm done. Run the same command again")
        sys.exit(INTERRUPTED)
