"""Our cache of compiled kernels, the notes while compiling, and running without the compiler."""

import json
import os

import pytest

from tests.runs import write_flood
from tests.support import hmmpetsc, python

USERS_PROGRAM = """
import os
import numba
from numba.core import caching, config

def numbas_state():
    return dict(vars(caching.Cache)), dict(vars(caching.FunctionCache)), config.CACHE_DIR, dict(os.environ)

before = numbas_state()
from hmmpetsc.core.compiled import kernel

@kernel
def ours(x):
    return x + 1

@numba.njit(cache=True)
def theirs(x):
    return {"a": x}["a"] * 2

assert (ours(1), theirs(2)) == (2, 4)
assert numbas_state() == before and type(theirs._cache) is caching.FunctionCache
print(sum(ours.stats.cache_hits.values()))
"""


def test_only_our_kernels_use_our_cache_and_only_they_are_announced(tmp_path):
    (tmp_path / "program.py").write_text(USERS_PROGRAM)
    cold, warm = (python(tmp_path / "program.py", notes=True) for _ in range(2))
    assert (cold.stdout, warm.stdout) == ("0\n", "1\n")
    assert cold.stderr.count("compiling") == 1 and warm.stderr == ""


def test_a_kernel_is_renewed_when_a_kernel_or_a_constant_that_it_builds_in_changes(tmp_path):
    define = "from hmmpetsc.core.compiled import kernel\n{}\n@kernel\ndef {}():\n    return {}\n".format
    imports = "from inner import value\nfrom constants import FACTOR"
    (tmp_path / "outer.py").write_text(define(imports, "product", "FACTOR * value()"))
    for factor, value in ((2, 1), (2, 20), (30, 20)):
        if factor == 2:
            (tmp_path / "inner.py").write_text(define("", "value", value))
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}\n")
        assert python("-c", "import outer; print(outer.product())", cwd=tmp_path).stdout == f"{factor * value}\n"


@pytest.mark.parametrize(("options", "notes"), [((), 1), (("--quiet",), 0)])
def test_a_command_says_once_that_it_compiles(tmp_path, options, notes):
    program = tmp_path / "program.py"
    program.write_text(
        "from hmmpetsc import cli\nfrom hmmpetsc.cli import demo\nfrom hmmpetsc.core.compiled import kernel\n"
        "@kernel\ndef status():\n    return 0\n"
        "demo.main = lambda arguments: status()\nraise SystemExit(cli.main())\n"
    )
    done = python(program, "demo", *options, ranks=2, notes=True)
    assert done.stderr.count("note: compiling") <= notes
    (tmp_path / "program.py").write_text(program.read_text() + "\n")
    assert python(program, "demo", *options, notes=True).stderr.count("note: compiling") == notes


def test_a_run_without_the_compiler_gives_the_same_answer(tmp_path):
    case = write_flood(tmp_path, adaptive=True)
    summaries = []
    for disabled in "01":
        environment = os.environ | {"NUMBA_DISABLE_JIT": disabled}
        done = hmmpetsc("run", case, "--set", "time.end=2 day", "--output", tmp_path / disabled, env=environment)
        assert "Warning" not in done.stderr
        summaries.append(json.loads((tmp_path / disabled / "summary.json").read_text()))
    compiled, interpreted = summaries
    assert (interpreted["steps"], interpreted["vertices"]) == (compiled["steps"], compiled["vertices"])
    assert interpreted["saturation_range"] == pytest.approx(compiled["saturation_range"], abs=1e-8)
    assert interpreted["estimator"]["relative"] == pytest.approx(compiled["estimator"]["relative"], rel=1e-6)
