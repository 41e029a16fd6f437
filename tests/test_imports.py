import ast
import re
from collections import Counter

import pytest

from tests.support import ROOT, python

PACKAGE = ROOT / "hmmpetsc"
ORDER = """
    errors core examples parallel mesh model readers cell volumes flow solvers calibration estimate adapt simulation
    case results report tasks fields api __init__ cli __main__
""".split()


def imported_names(path):
    """The dotted name of all that a file imports: at the top, in a function or for types."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports():
    """Each file, its part of the package, and a part that it imports."""
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imported_names(path):
            top, *rest = name.split(".")
            if top == "hmmpetsc" and rest != ["__version__"]:
                yield path, own, rest[0] if rest and rest[0] in ORDER else "__init__"


def test_every_part_has_its_place():
    parts = {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}
    assert parts == set(ORDER)


def test_imports_go_one_way():
    found = list(imports())
    assert len(found) > 500
    assert [f"{path} imports {other}" for path, own, other in found if ORDER.index(other) > ORDER.index(own)] == []


def test_heavy_libraries_wait_until_they_are_needed():
    python(
        "-c",
        "import sys, hmmpetsc, hmmpetsc.cli\n"
        "assert 'numpy' not in sys.modules\n"
        "from hmmpetsc import *\n"
        "assert not {'mpi4py', 'petsc4py', 'numba', 'plotly'} & set(sys.modules)",
    )


def test_the_equations_and_the_solvers_load_nothing_of_simplices_or_cell_problems():
    paths = [path for part in ("flow", "solvers") for path in (PACKAGE / part).glob("[a-z]*.py")]
    imports = ", ".join(f"hmmpetsc.{path.parent.name}.{path.stem}" for path in paths)
    loaded = python("-c", f"import sys, {imports}; print(*sys.modules)").stdout.split()
    foreign = ("hmmpetsc.mesh", "hmmpetsc.cell", "hmmpetsc.volumes.coarse")
    assert len(paths) > 15 and [name for name in loaded if name.startswith(foreign)] == []


def test_no_two_public_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("hmmpetsc", ["tests", "run"]),
        ("run/testbed", ["tests", "pytest", "run.studies", "studies"]),
        ("run/studies", ["tests", "pytest"]),
        ("tests", ["run.studies", "studies"]),
    ],
)
def test_the_tests_and_the_studies_share_only_the_testbed(folder, forbidden):
    prefixes = tuple(f"{package}." for package in forbidden)
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        assert [name for name in imported_names(path) if f"{name}.".startswith(prefixes)] == [], path


def test_no_test_loads_a_study_by_its_path():
    for path in (ROOT / "tests").rglob("*.py"):
        assert not re.search(r"run_(path|module)\(.*\bstudies\b", path.read_text()), path


def test_every_study_finds_what_it_imports():
    """The studies are too long to run here, and a name that has moved would else break them unnoticed."""
    modules = [f"run.studies.{path.stem}" for path in (ROOT / "run/studies").glob("[a-z]*.py")]
    assert len(modules) > 10
    python("-c", f"import {', '.join(modules)}", cwd=ROOT)
