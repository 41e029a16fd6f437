import ast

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
