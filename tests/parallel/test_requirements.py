import tomllib

import pytest
from installer import source

from hmmpetsc.errors import InputError
from hmmpetsc.parallel.requirements import OLDEST_PETSC, check_petsc
from tests.support import ROOT, python


@pytest.mark.parametrize(
    ("library", "bindings", "scalar", "message"),
    [
        ((3, 22, 5), "3.22.5", "float64", "this PETSc is 3.22.5, and hmmpetsc needs 3.23.5"),
        ((3, 23, 7), "3.23.4", "float64", "this petsc4py is 3.23.4"),
        ((3, 26, 0), "3.26.0", "complex128", "computes in complex128"),
        ((3, 26, 0), "3.26.0", "float32", "computes in float32"),
    ],
)
def test_a_petsc_that_will_not_do_is_refused_with_a_remedy(library, bindings, scalar, message):
    with pytest.raises(InputError, match=f"{message}.*unset PETSC_DIR"):
        check_petsc(library, bindings, scalar)


@pytest.mark.parametrize(("library", "bindings"), [((3, 23, 5), "3.23.5"), ((3, 100, 0), "3.100.0.dev0+g12ab")])
def test_the_floor_and_later_versions_pass(library, bindings):
    assert check_petsc(library, bindings, "float64") is None


def test_the_project_and_the_set_up_declare_the_same_floor():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert f"petsc4py>={'.'.join(map(str, OLDEST_PETSC))}" in dependencies and source.OLDEST_PETSC == OLDEST_PETSC


OLD = "import petsc4py; petsc4py.__version__ = '3.22.0'\n"


@pytest.mark.parametrize("verb", ["demo", "doctor"])
def test_a_command_checks_before_it_writes(tmp_path, verb):
    done = python("-c", OLD + "from hmmpetsc import cli; raise SystemExit(cli.main())", verb, status=2, cwd=tmp_path)
    assert done.stderr.count("this petsc4py is 3.22.0") == 1 and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


def test_the_python_interface_checks_too():
    done = python("-c", OLD + "import hmmpetsc; hmmpetsc.build_case({})", status=1)
    assert "InputError: this petsc4py is 3.22.0" in done.stderr
