"""The quick route: PETSc, MPI and Python from conda-forge.

`.venv` is then the conda environment itself, because mpi4py looks for the MPI library beside its interpreter.
"""

from __future__ import annotations

import hashlib
import os
import re
import shutil
import tempfile
import uuid
import venv
from pathlib import Path

from installer import packages, system
from installer.commands import Progress, call, locked
from installer.packages import BUILD_TOOLS, PINS, ROOT, Pip

TOOLS = ("micromamba", "mamba", "conda")
ENVIRONMENT_FILE = ROOT / "run" / "environment.yml"
_COMPILER = "c-compiler"
# petsc4py only passes calls on to PETSc. Optimising it takes two minutes more, and makes no run faster.
_UNOPTIMISED = "-O0 -g0"
_NEEDS_QUOTING = re.compile(r"[^\w@%+=:,./-]")


def find_tool() -> str | None:
    """conda's shell hook defines a function in place of the program, and names the program in a variable."""
    candidates = [*TOOLS, os.environ.get("MAMBA_EXE"), os.environ.get("CONDA_EXE")]
    found = (shutil.which(name) for name in candidates if name)
    return next(filter(None, found), None)


def specifications() -> list[str]:
    dependencies = ENVIRONMENT_FILE.read_text().partition("\ndependencies:")[2]
    return re.findall(r"^ +- (\S+)", dependencies, re.MULTILINE)


def identity() -> str:
    """Changes when an environment of this route must be made anew."""
    return " ".join(["conda-forge", *specifications(), str(ROOT)])


def make(tool: str, place: Path, flavour: str) -> None:
    prefix = _link_into_the_cache(place) if _NEEDS_QUOTING.search(str(place)) else place
    has_compiler = system.has_compiler()
    wanted = [each for each in specifications() if each != _COMPILER or not has_compiler]
    create = [tool, "create", "--yes", "--prefix", prefix, "--override-channels", "--channel", "conda-forge", *wanted]
    with locked(packages.user_cache() / "conda.lock"):
        call(f"taking PETSc and MPI from conda-forge with {Path(tool).name}", create)
    _act_as_virtual_environment(prefix)

    pip = Pip(prefix)
    pip.call("installing the build tools", "install", "-c", PINS, *BUILD_TOOLS, "mpi4py")
    variables = {"PETSC_DIR": str(prefix), "PETSC_ARCH": "", "CFLAGS": _UNOPTIMISED}
    if has_compiler:
        variables["MPICH_CC"] = "cc"
    with tempfile.TemporaryDirectory() as wheels:
        build = ["wheel", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--wheel-dir", wheels]
        with pip.start(*build, f"petsc4py=={_petsc_version()}", **variables) as compiling:
            packages.install(pip, flavour)
            compiling.finish(Progress("compiling petsc4py: under a minute"))
        pip.call("installing petsc4py", "install", "--no-deps", *Path(wheels).glob("*.whl"))


def remove_unlinked(place: Path) -> None:
    """Remove this checkout's environments from the cache, but for the one that `place` links to."""
    for folder in packages.user_cache().glob(f"{_name_in_the_cache()}-*"):
        if folder.resolve() != place.resolve():
            shutil.rmtree(folder, ignore_errors=True)


def _link_into_the_cache(place: Path) -> Path:
    """conda-forge's mpicc does not work from a path with a space. So the environment is made elsewhere."""
    folder = packages.user_cache().resolve() / f"{_name_in_the_cache()}-{uuid.uuid4().hex[:8]}"
    place.symlink_to(folder, target_is_directory=True)
    return folder


def _name_in_the_cache() -> str:
    return f"environment-{hashlib.sha256(os.fsencode(ROOT)).hexdigest()[:12]}"


def _petsc_version() -> str:
    return next(each.split("=")[1] for each in specifications() if each.startswith("petsc="))


def _act_as_virtual_environment(prefix: Path) -> None:
    """Hide the libraries in the user's home folder, which would shadow the pinned ones, and add `bin/activate`."""
    (prefix / "pyvenv.cfg").write_text(f"home = {prefix / 'bin'}\ninclude-system-site-packages = false\n")
    builder = venv.EnvBuilder()
    builder.setup_scripts(builder.ensure_directories(str(prefix)))
