"""The routes that compile: PETSc from its source, or only the Python bindings to a user's own PETSc or MPI.

What is built is kept as wheels in a cache that all of a user's checkouts share.
"""

from __future__ import annotations

import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from installer import packages, system
from installer.commands import SetupError, call, locked
from installer.packages import BUILD_TOOLS, PINS, ROOT, Pip

USER_CHOICES = ("PETSC_DIR", "MPICC", "PETSC_CONFIGURE_OPTIONS")
"""Any of these variables rules out the prebuilt PETSc."""
PETSC_VERSION = "3.26.1"
OLDEST_PETSC = (3, 23, 5)
OLDEST_PYTHON = (3, 11)
_MPICH = "mpich==5.0.2"
_PATCHELF = "patchelf==0.19.3.0"
_CONFIGURE = "--with-fc=0 --with-cxx=0 --with-debugging=0 --with-x=0 COPTFLAGS=-O2"


def identity() -> str:
    """Changes when an environment of this route must be made anew."""
    return f"{_wheel_folder()} {ROOT}"


def build() -> None:
    """Fill the cache, unless that has been done."""
    if sys.version_info < OLDEST_PYTHON:
        raise SetupError("a build from source needs Python 3.11 or later. Name one with PYTHON=/path/to/python")
    wheels = _wheel_folder()
    system.install_missing(needs_blas=not os.environ.get("PETSC_DIR"))
    with locked(wheels / "lock"):
        if not (wheels / "complete").exists():
            _build_wheels(wheels)
            (wheels / "complete").touch()


def make(prefix: Path, flavour: str) -> None:
    """Make the environment from the wheels that `build` has left."""
    call("making the environment", [sys.executable, "-m", "venv", prefix])
    pip = Pip(prefix)
    mpi = [] if _own_mpicc() else [_MPICH, "-c", PINS, "mpi4py"]
    pip.call("installing PETSc and MPI", "install", "--no-deps", *_wheel_folder().glob("*.whl"), *mpi)
    packages.install(pip, flavour)
    if _own_mpicc():
        _add_mpiexec(pip)


def _add_mpiexec(pip: Pip) -> None:
    """Give the environment an mpiexec that calls the one of the user's MPI. The PATH may hold another's."""
    question = "from hmmpetsc.cli.mpi_library import own_mpiexec; print(own_mpiexec() or '')"
    answer = subprocess.run([pip.python, "-c", question], capture_output=True, text=True)
    if answer.returncode != 0:
        raise SetupError(f"your MPI's library does not load. Load its module, and try again\n{answer.stderr.strip()}")
    found = answer.stdout.strip()
    script = pip.python.with_name("mpiexec")
    # Some clusters have only srun.
    if found and Path(found) != script:
        script.write_text(f'#!/bin/sh\nexec {shlex.quote(found)} "$@"\n')
        script.chmod(0o755)


def _build_wheels(target: Path) -> None:
    """A finished wheel is kept if a later one is interrupted."""
    mpicc = _own_mpicc()
    work = target / "work"
    shutil.rmtree(work, ignore_errors=True)
    call("making a place to build in", [sys.executable, "-m", "venv", work / "venv"])
    pip = Pip(work / "venv")
    tools = [*BUILD_TOOLS]
    if sys.platform == "linux":
        tools.append(_PATCHELF)
    if not mpicc:
        tools += [_MPICH, "mpi4py"]
    pip.call("installing the build tools", "install", "-c", PINS, *tools)

    def build_wheel(name: str, duration: str, *arguments: str | Path, **variables: str) -> None:
        if mpicc:
            variables["MPICC"] = mpicc
            # petsc4py calls the compiler by the name that PETSc recorded. A bare one must not find another MPI's.
            folders = [pip.python.parent, Path(mpicc).parent, os.environ["PATH"]]
            variables["PATH"] = os.pathsep.join(map(str, folders))
        if not any(target.glob(f"{name}-*.whl")):
            task = f"building {name}: {duration}, once per user"
            pip.call(task, "wheel", "--no-deps", "--no-cache-dir", "--wheel-dir", work, *arguments, **variables)
            for wheel in work.glob(f"{name}-*.whl"):
                wheel.rename(target / wheel.name)
        pip.call(f"installing {name}", "install", "--no-deps", *target.glob(f"{name}-*.whl"))

    if mpicc:
        build_wheel("mpi4py", "about 2 minutes", "--no-binary", "mpi4py", "-c", PINS, "mpi4py")
    if not os.environ.get("PETSC_DIR"):
        options = f"{_CONFIGURE} {os.environ.get('PETSC_CONFIGURE_OPTIONS', '')}"
        source = f"petsc=={PETSC_VERSION}"
        build_wheel("petsc", "about 8 minutes", "--no-build-isolation", source, PETSC_CONFIGURE_OPTIONS=options)
    build_wheel("petsc4py", "about 3 minutes", "--no-build-isolation", _petsc4py_requirement(), CFLAGS="-O1 -g0")
    shutil.rmtree(work)


def _wheel_folder() -> Path:
    """The cache folder for this Python, MPI and PETSc."""
    chosen = [os.environ.get(name, "") for name in ("PETSC_DIR", "PETSC_ARCH", "PETSC_CONFIGURE_OPTIONS")]
    platform_parts = [sys.implementation.cache_tag, platform.machine(), _CONFIGURE, _own_mpicc() or _MPICH]
    digest = hashlib.sha256(repr([*platform_parts, *chosen, _petsc4py_requirement()]).encode()).hexdigest()
    return packages.user_cache() / f"petsc-{digest[:12]}"


def _own_mpicc() -> str | None:
    """The path of the user's MPI compiler: `MPICC`, or the one that built the PETSc in `PETSC_DIR`."""
    name = os.environ.get("MPICC")
    search_path = os.environ["PATH"]
    if not name and os.environ.get("PETSC_DIR"):
        name = _find(r"^CC = +(\S+)", _petsc_file("lib/petsc/conf/petscvariables"))
        # An installed PETSc may give the bare name of a compiler that stands beside it.
        search_path = f"{_petsc_folder() / 'bin'}{os.pathsep}{search_path}"
    if not name:
        return None
    path = shutil.which(name, path=search_path)
    if path is None:
        raise SetupError(f"there is no MPI compiler {name}. Load your MPI's module, or set MPICC to its mpicc")
    return path


def _petsc4py_requirement() -> str:
    """petsc4py must have PETSc's own major and minor version. A PETSc that will not do is refused before any build."""
    if not os.environ.get("PETSC_DIR"):
        return f"petsc4py=={PETSC_VERSION}"
    remedy = "Name another in PETSC_DIR, or unset it to have one installed"
    configuration = _petsc_file("include/petscconf.h")
    if "define PETSC_USE_COMPLEX" in configuration or "define PETSC_USE_REAL_DOUBLE" not in configuration:
        raise SetupError(f"the PETSc in {_petsc_folder()} does not compute in real double precision. {remedy}")
    if "define PETSC_HAVE_MPIUNI" in configuration:
        raise SetupError(f"the PETSc in {_petsc_folder()} was built without MPI. {remedy}")
    header = Path(os.environ["PETSC_DIR"], "include/petscversion.h").read_text()
    parts = ("MAJOR", "MINOR", "SUBMINOR")
    version = tuple(int(_find(rf"^#define PETSC_VERSION_{part} +(\d+)", header)) for part in parts)
    if version < OLDEST_PETSC:
        found, needed = (".".join(map(str, each)) for each in (version, OLDEST_PETSC))
        raise SetupError(f"the PETSc in {_petsc_folder()} is {found}, and hmmpetsc needs {needed} or later. {remedy}")
    return f"petsc4py=={version[0]}.{version[1]}.*"


def _petsc_folder() -> Path:
    return Path(os.environ["PETSC_DIR"], os.environ.get("PETSC_ARCH", ""))


def _petsc_file(name: str) -> str:
    path = _petsc_folder() / name
    if not path.exists():
        raise SetupError(f"{path} does not exist. Correct PETSC_DIR and PETSC_ARCH, or unset them")
    return path.read_text()


def _find(pattern: str, text: str) -> str:
    found = re.search(pattern, text, re.MULTILINE)
    if found is None:
        raise SetupError(f"{_petsc_folder()} does not hold a whole PETSc. Correct PETSC_DIR and PETSC_ARCH")
    return found[1]
