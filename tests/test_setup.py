"""The launchers' set-up, in a copy of the checkout. Stand-ins play conda, pip and the compiler."""

import os
import shutil
import signal
import subprocess
import sys
import tomllib
from functools import partial

import pytest
from installer import commands, prebuilt, source

from tests.runs import wait_until
from tests.support import ROOT

# Each stand-in logs its call. One whose words match $FAIL fails with $SAYS, and one that matches $HANG waits.
PRELUDE = """#!/bin/bash
call="${0##*/} $*"
echo "${call//$'\\n'/ }" >>"$CALLS"
if [[ -n $FAIL && $call =~ $FAIL ]]; then echo "$SAYS"; exit 1; fi
while [[ -n $HANG && $call =~ $HANG && ! -e $CALLS.go ]]; do sleep 0.02; done
"""
CONDA = 'mkdir -p "$4/bin" && cp "$TOOLS/environment-python" "$4/bin/python"'
ENVIRONMENT_PYTHON = """
if [[ $* == *tomllib* ]]; then exec "$REAL_PYTHON" "$@"; fi
if [[ $* =~ wheel.*--wheel-dir\\ (.*/work|[^ ]*).*\\ (petsc4py|petsc|mpi4py)(=|$) ]]; then
    touch "${BASH_REMATCH[1]}/${BASH_REMATCH[2]}-1.whl"
fi
if [[ $2 == -m && $3 == hmmpetsc ]]; then echo ran; fi
"""
# The real bootstrap, on a Python whose `venv` module makes stand-ins.
MACHINE_PYTHON = """
if [[ $1 == -m && $2 == venv ]]; then mkdir -p "$3/bin" && cp "$TOOLS/environment-python" "$3/bin/python"; exit; fi
if [[ $1 == -c ]]; then exit; fi
exec "$REAL_PYTHON" -c 'import os, runpy, sys
sys.executable = os.environ["TOOLS"] + "/python3"
del sys.argv[0]
sys.path[0] = os.path.dirname(sys.argv[0])
runpy.run_path(sys.argv[0], run_name="__main__")' "$@"
"""
OFFLINE = "NewConnectionError: Failed to establish a new connection"


class Machine:
    def __init__(self, folder, name):
        self.root, self.tools, self._log = folder / name, folder / "tools", folder / "calls"
        shutil.copytree(ROOT / "run", self.root / "run", ignore=shutil.ignore_patterns("studies", "__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", self.root)
        self.tools.mkdir()
        for name in ("bash", "cp", "dirname", "head", "mkdir", "readlink", "sleep", "touch"):
            (self.tools / name).symlink_to(shutil.which(name))
        self.install("python3", MACHINE_PYTHON)
        self.install("environment-python", ENVIRONMENT_PYTHON)
        for name in ("cc", "make"):
            self.install(name)
        self.variables = {"PATH": self.tools, "HOME": folder, "TOOLS": self.tools, "CALLS": self._log}
        self.variables["REAL_PYTHON"] = sys.executable
        self._log.touch()

    def install(self, name, script=""):
        (self.tools / name).write_text(PRELUDE + script + "\nexit\n")
        (self.tools / name).chmod(0o755)

    def start(self, launcher="hmmpetsc", **variables):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        command, environment = [self.root / "run" / launcher], self.variables | variables
        # A suite that runs in the background would pass on that Ctrl-C is ignored.
        heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        return subprocess.Popen(command, env=environment, text=True, start_new_session=True, preexec_fn=heed, **pipes)

    def launch(self, launcher="hmmpetsc", status=0, **variables):
        """What the set-up says. `calls` then holds the calls of this launch alone."""
        self._log.write_text("")
        process = self.start(launcher, **variables)
        output, said = process.communicate(timeout=60)
        assert process.returncode == status and "Traceback" not in said, said
        assert output == ("ran\n" if status == 0 and launcher == "hmmpetsc" else "")
        return said

    @property
    def calls(self):
        return self._log.read_text()

    def let_go(self):
        self._log.with_suffix(".go").touch()

    def pull(self):
        """As after `git pull`, the project's file is newer than the environment."""
        for stamp in (self.root / ".venv").glob("ready-*"):
            os.utime(stamp, (0, 0))


@pytest.fixture(params=["checkout", "a checkout"])
def machine(tmp_path, request):
    return Machine(tmp_path, request.param)


@pytest.fixture
def with_conda(machine):
    machine.install("micromamba", CONDA)
    return machine


def write_petsc(folder, version=(3, 25, 6), configuration="#define PETSC_USE_REAL_DOUBLE 1"):
    (folder / "lib/petsc/conf").mkdir(parents=True)
    (folder / "include").mkdir()
    (folder / "lib/petsc/conf/petscvariables").write_text("PCC = cc\nCC = mpicc\n")
    (folder / "include/petscconf.h").write_text(configuration)
    parts = zip(("MAJOR", "MINOR", "SUBMINOR"), version, strict=True)
    (folder / "include/petscversion.h").write_text("".join(f"#define PETSC_VERSION_{a}  {b}\n" for a, b in parts))
    return folder


@pytest.mark.parametrize("tool", prebuilt.TOOLS)
def test_a_conda_tool_brings_petsc_and_the_next_launch_does_nothing(machine, tool):
    machine.install(tool, CONDA)
    assert "from source" not in machine.launch()
    (create,) = (line for line in machine.calls.splitlines() if line.startswith(tool))
    assert "--override-channels --channel conda-forge" in create and "petsc=3.26.0=real*" in create
    assert "c-compiler" not in create and "petsc4py==3.26.0" in machine.calls and " petsc==" not in machine.calls
    (machine.tools / tool).unlink()
    assert machine.launch() == "" and len(machine.calls.splitlines()) == 1


def test_conda_gets_no_path_with_a_space_and_no_environment_is_left_behind(tmp_path):
    machine = Machine(tmp_path, "a checkout")
    machine.install("micromamba", CONDA)
    link = machine.root / ".venv"
    for lose_the_environment in (lambda: None, link.unlink, lambda: shutil.rmtree(link.resolve())):
        lose_the_environment()
        machine.launch()
        assert f"--prefix {link.resolve()} " in machine.calls and " " not in str(link.resolve())
        assert list((tmp_path / ".cache/hmmpetsc").glob("environment-*")) == [link.resolve()]


def test_conda_brings_a_compiler_where_there_is_none(with_conda):
    (with_conda.tools / "cc").unlink()
    with_conda.launch()
    assert " c-compiler" in with_conda.calls


def test_without_conda_the_first_words_say_what_it_would_save(machine):
    assert "save ten minutes" in "".join(machine.launch().splitlines()[:2])
    assert f" petsc=={source.PETSC_VERSION}" in machine.calls


@pytest.mark.parametrize("failing", ["^micromamba", "petsc4py==3.26.0"])
def test_a_failure_of_the_prebuilt_route_leads_to_the_source(with_conda, failing):
    said = with_conda.launch(FAIL=failing, SAYS="the tool's own words")
    assert "the tool's own words" in said and "save ten minutes" in said and " petsc==" in with_conda.calls


@pytest.mark.parametrize("variable", source.USER_CHOICES)
def test_the_users_own_choice_beats_conda(with_conda, tmp_path, variable):
    with_conda.install("mpicc")
    with_conda.launch()
    values = {"PETSC_DIR": write_petsc(tmp_path / "petsc"), "MPICC": "mpicc", "PETSC_CONFIGURE_OPTIONS": "--with-x=0"}
    with_conda.launch(**{variable: values[variable]})
    assert "micromamba" not in with_conda.calls
    assert ("petsc4py==3.25.*" in with_conda.calls) == (variable == "PETSC_DIR") == (" petsc==" not in with_conda.calls)
    assert ("--no-binary mpi4py" in with_conda.calls) == (variable != "PETSC_CONFIGURE_OPTIONS")


def test_petsc4py_is_built_with_the_compiler_beside_petsc_and_not_the_one_on_the_path(machine, tmp_path):
    machine.install("mpicc")
    report = 'if [[ $* =~ wheel.*petsc4py= ]]; then echo "compiler $(command -v mpicc)" >>"$CALLS"; fi'
    machine.install("environment-python", report + ENVIRONMENT_PYTHON)
    petsc = write_petsc(tmp_path / "petsc")
    (petsc / "bin").mkdir()
    shutil.copy(machine.tools / "mpicc", petsc / "bin")
    machine.launch(PETSC_DIR=petsc)
    assert f"compiler {petsc}/bin/mpicc\n" in machine.calls


def test_the_environment_calls_the_mpiexec_of_the_users_mpi(machine):
    machine.install("mpicc")
    machine.install("their mpiexec")
    answer = 'if [[ $* == *own_mpiexec* ]]; then echo "$TOOLS/their mpiexec"; fi'
    machine.install("environment-python", answer + ENVIRONMENT_PYTHON)
    machine.launch(MPICC="mpicc")
    subprocess.run([machine.root / ".venv/bin/mpiexec", "-n", "2"], env=machine.variables, check=True)
    assert machine.calls.endswith("their mpiexec -n 2\n")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"version": (3, 22, 4)}, "is 3.22.4, and hmmpetsc needs 3.23.5"),
        ({"configuration": "#define PETSC_USE_REAL_DOUBLE 1\n#define PETSC_USE_COMPLEX 1"}, "real double precision"),
        ({"configuration": "#define PETSC_USE_REAL_DOUBLE 1\n#define PETSC_HAVE_MPIUNI 1"}, "without MPI"),
        (None, "Correct PETSC_DIR"),
    ],
)
def test_a_petsc_that_will_not_do_is_refused_and_the_environment_stays(with_conda, tmp_path, fault, message):
    with_conda.install("mpicc")
    with_conda.launch()
    petsc = tmp_path / "absent" if fault is None else write_petsc(tmp_path / "petsc", **fault)
    assert message in with_conda.launch(status=1, PETSC_DIR=petsc) and "pip" not in with_conda.calls
    assert with_conda.launch() == ""


def test_without_a_network_the_message_has_the_remedy(with_conda):
    said = with_conda.launch(status=1, FAIL="^micromamba|pip install", SAYS=OFFLINE)
    assert "needs the network" in said.splitlines()[-1] and not (with_conda.root / ".venv").exists()
    assert "from source" not in with_conda.launch()


def test_without_a_network_a_working_environment_goes_on_working(with_conda):
    with_conda.launch()
    assert "needs the network" in with_conda.launch("tests", status=1, FAIL="pip install", SAYS=OFFLINE)
    assert with_conda.launch() == ""
    with_conda.pull()
    assert "Going on with the present ones" in with_conda.launch(FAIL="pip install.* -c ", SAYS=OFFLINE)
    assert with_conda.launch() == ""


def test_an_environment_from_the_source_is_kept_when_conda_appears(machine):
    machine.launch()
    machine.install("micromamba", CONDA)
    machine.pull()
    assert "remove .venv" in machine.launch() and "micromamba" not in machine.calls and "wheel" not in machine.calls


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_set_up_starts_no_other_route_and_is_done_again(with_conda, ending):
    process = with_conda.start(HANG="pip wheel")
    wait_until(lambda: "pip wheel" in with_conda.calls)
    os.killpg(process.pid, ending)
    said = process.communicate(timeout=60)[1]
    assert process.returncode != 0 and "from source" not in said
    assert ending == signal.SIGKILL or "Run the same command again" in said
    with_conda.launch()
    assert "micromamba" in with_conda.calls


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_change_of_route_leaves_the_earlier_environment(with_conda, ending):
    with_conda.install("mpicc")
    with_conda.launch()
    process = with_conda.start(HANG="--no-deps -e", MPICC="mpicc")
    wait_until(lambda: with_conda.calls.count("--no-deps -e") == 2)
    os.killpg(process.pid, ending)
    process.communicate(timeout=60)
    assert with_conda.launch() == "" and not (with_conda.root / ".venv.previous").exists()


def test_two_set_ups_at_once_do_the_work_once(with_conda):
    first = with_conda.start(HANG="^micromamba")
    wait_until(lambda: "micromamba" in with_conda.calls)
    second = with_conda.start()
    assert "waiting for another set-up" in second.stderr.readline()
    with_conda.let_go()
    assert [each.communicate(timeout=60)[0] for each in (first, second)] == ["ran\n", "ran\n"]
    assert with_conda.calls.count("micromamba") == 1


def test_a_long_task_keeps_speaking(monkeypatch, capsys):
    monkeypatch.setattr(commands, "LONGEST_SILENCE", 0)
    commands.call("resting: a moment", ["sleep", "0.2"])
    assert "still resting\n" in capsys.readouterr().err


def test_every_library_has_a_pin():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = {each.split(">")[0] for each in sum(project["optional-dependencies"].values(), project["dependencies"])}
    pinned = {line.split("==")[0] for line in (ROOT / "run/constraints.txt").read_text().splitlines()}
    assert wanted - pinned == {"petsc4py"}


@pytest.mark.parametrize(
    "skip", ["def test_one():\n    pytest.skip('why')", "pytest.importorskip('absent', reason='why')"]
)
def test_ci_counts_a_skip_as_a_failure(tmp_path, skip):
    shutil.copy(ROOT / "tests/conftest.py", tmp_path)
    (tmp_path / "test_skip.py").write_text(f"import pytest\n{skip}\n")
    (tmp_path / "test_pass.py").write_text("def test_two():\n    assert True\n")
    command = [sys.executable, "-m", "pytest", "-ra", tmp_path]
    lenient, strict = (subprocess.run(command + more, capture_output=True, text=True) for more in ([], ["--no-skips"]))
    assert lenient.returncode == 0 and strict.returncode != 0 and "--no-skips: Skipped: why" in strict.stdout
    assert "--no-skips" in (ROOT / ".ci/run").read_text()
