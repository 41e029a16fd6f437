"""The compiler and the libraries that a build takes from the operating system."""

from __future__ import annotations

import os
import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path

from installer.commands import SetupError, call, succeeds

_INSTALLERS = {
    "apt-get": "apt-get update && apt-get install -y build-essential libopenblas-dev python3-dev python3-venv",
    "dnf": "dnf install -y gcc make openblas-devel python3-devel",
    "zypper": "zypper install -y gcc make openblas-devel python3-devel",
    "pacman": "pacman -S --noconfirm --needed base-devel blas-openblas",
}
_PLAIN_PROGRAM = "#include <stdio.h>\nint main(void) { return 0; }"
_LAPACK_PROGRAM = "void dgetrf_(void); int main(void) { dgetrf_(); return 0; }"


def has_compiler() -> bool:
    return _links(_PLAIN_PROGRAM)


def install_missing(needs_blas: bool) -> None:
    """Install what a build from source lacks, or say which command does."""
    if _can_build(needs_blas):
        return
    command = next((line for tool, line in _INSTALLERS.items() if shutil.which(tool)), None)
    if command is None:
        raise SetupError("install a C compiler, make, Python's headers, BLAS and LAPACK, then try again")
    if os.geteuid() == 0:
        as_root = []
    elif succeeds(["sudo", "-n", "true"]):
        as_root = ["sudo", "-n"]
    else:
        raise SetupError(f"system packages are missing. Run this, then try again:\n\n  sudo sh -c '{command}'")
    call("installing system packages", [*as_root, "sh", "-c", command], {"DEBIAN_FRONTEND": "noninteractive"})


def _can_build(needs_blas: bool) -> bool:
    has_headers = Path(sysconfig.get_paths()["include"], "Python.h").exists()
    has_ensurepip = succeeds([sys.executable, "-c", "import ensurepip"])
    if not (has_compiler() and shutil.which("make") and has_headers and has_ensurepip):
        return False
    if not needs_blas or sys.platform == "darwin":
        return True
    return _links(_LAPACK_PROGRAM, "-lopenblas") or _links(_LAPACK_PROGRAM, "-llapack", "-lblas")


def _links(program: str, *libraries: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        return succeeds(["cc", "-x", "c", "-", "-o", f"{folder}/probe", *libraries], given=program.encode())
