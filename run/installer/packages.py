"""The Python libraries, which come from PyPI on every route."""

from __future__ import annotations

import os
import subprocess
from pathlib import Path

from installer.commands import Command, Progress, SetupError, say, succeeds

ROOT = Path(__file__).resolve().parents[2]
PINS = ROOT / "run" / "constraints.txt"
BUILD_TOOLS = ("setuptools", "wheel", "cython", "numpy")
_BUILT_BY_THE_ROUTE = ("mpi4py", "petsc4py")
# The environment's Python reads the project's file, because the one that runs the set-up may have no tomllib.
_LIST_REQUIREMENTS = """
import pathlib, sys, tomllib
project = tomllib.loads(pathlib.Path(sys.argv[1]).read_text(encoding="utf-8"))["project"]
print(*project["dependencies"], *project["optional-dependencies"].get(sys.argv[2], []), sep="\\n")
"""


def user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "hmmpetsc")


class Pip:
    """The pip of one environment."""

    def __init__(self, prefix: Path) -> None:
        self.python = prefix / "bin" / "python"
        self._words = [str(self.python), "-m", "pip"]
        # Libraries on the user's own paths must not pass for installed, nor new ones land there.
        self._variables = {
            "PATH": f"{prefix / 'bin'}{os.pathsep}{os.environ['PATH']}",
            "VIRTUAL_ENV": str(prefix),
            "PYTHONPATH": "",
            "PIP_USER": "0",
            "PIP_REQUIRE_VIRTUALENV": "0",
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        }

    def start(self, *arguments: str | Path, **variables: str) -> Command:
        return Command([*self._words, *arguments], {**self._variables, **variables})

    def call(self, task: str, *arguments: str | Path, **variables: str) -> None:
        progress = Progress(task)
        with self.start(*arguments, **variables) as command:
            command.finish(progress)

    def has(self, *requirements: str | Path) -> bool:
        """Whether all of these are installed. It needs no network."""
        return succeeds([*self._words, "install", "--no-index", *requirements], self._variables)


def requirements(pip: Pip, flavour: str) -> list[str]:
    """What `pyproject.toml` asks for, less the two libraries that must fit the MPI."""
    listed = subprocess.run(
        [pip.python, "-c", _LIST_REQUIREMENTS, ROOT / "pyproject.toml", flavour], capture_output=True, text=True
    )
    if listed.returncode != 0:
        raise SetupError(f"{pip.python} cannot read pyproject.toml:\n{listed.stderr}")
    return [line for line in listed.stdout.splitlines() if not line.startswith(_BUILT_BY_THE_ROUTE)]


def install(pip: Pip, flavour: str) -> None:
    """Put the pinned libraries and the checkout itself into a new environment."""
    pip.call("installing the Python libraries", "install", "-c", PINS, *requirements(pip, flavour))
    pip.call("installing hmmpetsc", "install", "--no-deps", "-e", ROOT)


def update(pip: Pip, flavour: str) -> None:
    """Bring an environment to the pinned libraries. Without a network, other versions that fit will do."""
    wanted = requirements(pip, flavour)
    if pip.has("-c", PINS, *wanted):
        return
    try:
        pip.call("updating the Python libraries", "install", "-c", PINS, *wanted)
    except SetupError:
        if not pip.has(*wanted):
            raise
        say("the pinned versions could not be installed. Going on with the present ones, which meet the requirements")
