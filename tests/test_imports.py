import ast
from collections import Counter

from tests.support import ROOT, python

PACKAGE = ROOT / "hmmpetsc"
ORDER = """
    errors core examples parallel mesh model readers cell volumes flow solvers estimate adapt simulation case results
    report tasks fields api __init__ cli __main__
""".split()


def imports():
    """Each file, its part of the package, and a part that it imports: at the top, in a function or for types."""
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path}: a relative import"
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for top, *rest in ((start + alias.name).split(".") for alias in node.names):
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
