"""Make `.venv` in the checkout, with MPI, PETSc and hmmpetsc in it. The launchers call this when needed.

PETSc is built once into a per-user cache. Every stage holds a lock that dies with its process, and marks itself
done only at its end, so a set-up that is interrupted or runs twice at once does no harm.

Usage: bootstrap.py FLAVOUR KEY, where FLAVOUR is `run` or `test` and KEY is what the launcher expects in the stamp.
"""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PETSC_VERSION = "3.26.1"
MPICH = "mpich==5.0.2"
# New releases of Cython and setuptools have broken petsc4py's build before.
BUILD_TOOLS = ["setuptools==84.2.1", "wheel", "cython==3.3.2", "numpy>=2,<3"]
if sys.platform == "linux":
    BUILD_TOOLS.append("patchelf==0.19.3.0")
CONFIGURE = "--with-fc=0 --with-cxx=0 --with-debugging=0 --with-x=0 COPTFLAGS=-O2"
INSTALLERS = {
    "apt-get": "apt-get update && apt-get install -y build-essential libopenblas-dev python3-dev python3-venv",
    "dnf": "dnf install -y gcc make openblas-devel python3-devel",
    "zypper": "zypper install -y gcc make openblas-devel python3-devel",
    "pacman": "pacman -S --noconfirm --needed base-devel blas-openblas",
}


def say(message: str) -> None:
    print(f"set-up: {message}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w") as handle:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say("waiting for another set-up to finish")
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def call(command: list[str], **variables: str) -> None:
    """Run a command quietly, and show the end of its output if it fails."""
    done = subprocess.run(
        command, env=os.environ | variables, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    if done.returncode:
        print(done.stdout.decode(errors="replace")[-6000:], file=sys.stderr)
        raise SystemExit(f"set-up: this failed: {' '.join(command)}")


def pip(venv: Path, *arguments: str, **variables: str) -> None:
    path = f"{venv / 'bin'}{os.pathsep}{os.environ['PATH']}"
    call([str(venv / "bin/python"), "-m", "pip", *arguments], PATH=path, VIRTUAL_ENV=str(venv), **variables)


def can_build(needs_blas: bool) -> bool:
    """Whether a compiler, make, Python's headers, `ensurepip` and (if asked) BLAS and LAPACK are all there."""
    headers = Path(sysconfig.get_paths()["include"], "Python.h").exists()
    ensurepip = subprocess.run([sys.executable, "-c", "import ensurepip"], capture_output=True).returncode == 0
    if not (shutil.which("cc") and shutil.which("make") and headers and ensurepip):
        return False
    if not needs_blas or sys.platform == "darwin":
        return True
    program = b"void dgetrf_(void); int main(void) { dgetrf_(); return 0; }"
    with tempfile.TemporaryDirectory() as folder:
        link = ["cc", "-x", "c", "-", "-o", f"{folder}/probe"]
        return any(
            subprocess.run(link + libraries, input=program, capture_output=True).returncode == 0
            for libraries in (["-lopenblas"], ["-llapack", "-lblas"])
        )


def install_system_packages(needs_blas: bool) -> None:
    if can_build(needs_blas):
        return
    command = next((line for tool, line in INSTALLERS.items() if shutil.which(tool)), None)
    if command is None:
        raise SystemExit("set-up: install a C compiler, make, Python's headers, BLAS and LAPACK, then try again")
    if os.geteuid() == 0:
        prefix = []
    elif shutil.which("sudo") and subprocess.run(["sudo", "-n", "true"], capture_output=True).returncode == 0:
        prefix = ["sudo", "-n"]
    else:
        raise SystemExit(f"set-up: system packages are missing. Run this, then try again:\n\n  sudo sh -c '{command}'")
    say("installing system packages")
    call([*prefix, "sh", "-c", command], DEBIAN_FRONTEND="noninteractive")


def own_mpi() -> str | None:
    """The user's MPI compiler: `MPICC`, or the one that built the PETSc in `PETSC_DIR`."""
    if os.environ.get("MPICC"):
        return os.environ["MPICC"]
    if not os.environ.get("PETSC_DIR"):
        return None
    variables = Path(os.environ["PETSC_DIR"], os.environ.get("PETSC_ARCH", ""), "lib/petsc/conf/petscvariables")
    if not variables.exists():
        raise SystemExit(f"set-up: {variables} does not exist. Correct PETSC_DIR and PETSC_ARCH, or unset them")
    return next(line.split()[2] for line in variables.read_text().splitlines() if line.startswith("CC = "))


def petsc4py_requirement() -> str:
    """petsc4py must have PETSc's own major and minor version."""
    if not os.environ.get("PETSC_DIR"):
        return f"petsc4py=={PETSC_VERSION}"
    lines = Path(os.environ["PETSC_DIR"], "include/petscversion.h").read_text().splitlines()
    macros = {words[1]: words[2] for words in map(str.split, lines) if len(words) == 3 and words[0] == "#define"}
    return f"petsc4py=={macros['PETSC_VERSION_MAJOR']}.{macros['PETSC_VERSION_MINOR']}.*"


def build_wheels(target: Path, mpicc: str | None) -> None:
    """Build the wheels that depend on MPI. A finished wheel is kept if a later one is interrupted."""
    work = target / "work"
    shutil.rmtree(work, ignore_errors=True)
    venv = work / "venv"
    call([sys.executable, "-m", "venv", str(venv)])
    pip(venv, "install", *BUILD_TOOLS, *([] if mpicc else [MPICH, "mpi4py"]))
    compiler = {"MPICC": mpicc} if mpicc else {}

    def build(name: str, *arguments: str, **variables: str) -> None:
        if not any(target.glob(f"{name}-*.whl")):
            pip(venv, "wheel", "--no-deps", "--no-cache-dir", "-w", str(work), *arguments, **compiler, **variables)
            for wheel in work.glob(f"{name}-*.whl"):
                wheel.rename(target / wheel.name)
        pip(venv, "install", "--no-deps", *map(str, target.glob(f"{name}-*.whl")))

    if mpicc:
        say(f"building mpi4py with {mpicc}")
        build("mpi4py", "--no-binary", "mpi4py", "mpi4py")
    if not os.environ.get("PETSC_DIR"):
        say("building PETSc: about 8 minutes, once per user")
        options = f"{CONFIGURE} {os.environ.get('PETSC_CONFIGURE_OPTIONS', '')}"
        build("petsc", "--no-build-isolation", f"petsc=={PETSC_VERSION}", PETSC_CONFIGURE_OPTIONS=options)
    say("building petsc4py: about 3 minutes, once per user")
    build("petsc4py", "--no-build-isolation", petsc4py_requirement(), CFLAGS="-O1 -g0")
    shutil.rmtree(work)
    (target / "complete").touch()


def wheel_folder(mpicc: str | None) -> Path:
    """The cache folder for this Python, MPI and PETSc."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "hmmpetsc")
    chosen = [os.environ.get(name, "") for name in ("PETSC_DIR", "PETSC_ARCH", "PETSC_CONFIGURE_OPTIONS")]
    identity = [sys.implementation.cache_tag, platform.machine(), CONFIGURE, shutil.which(mpicc or "") or MPICH]
    digest = hashlib.sha256(repr([*identity, *chosen, petsc4py_requirement()]).encode()).hexdigest()
    return cache / f"petsc-{digest[:12]}"


def compile_kernels() -> None:
    """Fill numba's cache, so that the first real run is as quick as the others. A failure here only costs time."""
    say("compiling the numerical kernels: about 2 minutes, once per checkout")
    python, quiet = str(VENV / "bin/python"), subprocess.DEVNULL
    # Under mpiexec or srun, these runs must not join the job.
    alone = {name: value for name, value in os.environ.items() if not name.startswith(("PMI", "OMPI_", "SLURM_"))}
    subprocess.run([python, "-m", "compileall", "-q", str(ROOT / "hmmpetsc")], stdout=quiet)
    with tempfile.TemporaryDirectory() as folder:
        for examples in (("five_spot", "gravity_3d"), ("adaptive_front", "two_scale")):
            commands = [
                [python, "-P", "-m", "hmmpetsc", "demo", name, "--max-steps", "1", "--output", f"{folder}/{name}"]
                for name in examples
            ]
            for process in [
                subprocess.Popen(each, env=alone, stdin=quiet, stdout=quiet, stderr=quiet) for each in commands
            ]:
                process.wait()


def main(flavour: str, key: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 (this file runs on whatever `python3` is)
        raise SystemExit("set-up: Python 3.11 or later is needed. Name one with PYTHON=/path/to/python")
    stamp = VENV / f"ready-{flavour}"
    with locked(ROOT / ".venv.lock"):
        inputs = (ROOT / "pyproject.toml", Path(__file__))
        if stamp.exists() and stamp.read_text() == key + "\n":
            if all(path.stat().st_mtime <= stamp.stat().st_mtime for path in inputs):
                return
        mpicc = own_mpi()
        install_system_packages(needs_blas=not os.environ.get("PETSC_DIR"))
        wheels = wheel_folder(mpicc)
        with locked(wheels / "lock"):
            if not (wheels / "complete").exists():
                build_wheels(wheels, mpicc)
        # pip cannot always mend an environment that it left half done, so only a whole one is reused.
        whole, identity = VENV / "whole", f"{wheels} {ROOT}"
        if not (whole.exists() and whole.read_text() == identity and (VENV / "bin/python").exists()):
            shutil.rmtree(VENV, ignore_errors=True)
            call([sys.executable, "-m", "venv", str(VENV)])
        whole.unlink(missing_ok=True)
        say("installing Python packages")
        pip(VENV, "install", "--no-deps", *map(str, wheels.glob("*.whl")), *([] if mpicc else [MPICH]))
        pip(VENV, "install", "-e", f"{ROOT}[test]" if flavour == "test" else str(ROOT))
        whole.write_text(identity)
        compile_kernels()
        for done in {flavour, "run"}:
            (VENV / f"ready-{done}").write_text(key + "\n")
        say("done")


if __name__ == "__main__":
    main(*sys.argv[1:])
