"""Fuzzes quantities, formulas and case files: each input must be read rightly or refused, and soon.

A formula that is read must agree with Python's own arithmetic, and a quantity with its number times its unit.
A case that is read must load back from the file that it writes. After any fault the exit status is 1.
"""

import copy
import math
import re
import sys
import tempfile
import time
import tomllib
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np
import tomli_w

from hmmpetsc import examples
from hmmpetsc.case import load_case
from hmmpetsc.case.containers import tables_within
from hmmpetsc.case.definition import CASE
from hmmpetsc.case.description import describe
from hmmpetsc.case.run_checks import RunChecks
from hmmpetsc.core import units
from hmmpetsc.errors import InputError
from hmmpetsc.model.formula import Formula
from run.studies.console import argument_parser

MOST_SECONDS = 10.0
"""For one input."""
MOST_FAULTS_SHOWN = 5
KEYS = sorted({key.name for table in tables_within(CASE) for key in table.keys})
FILES = ["grid.npy", "rock.grdecl", "swof.inc", "imported_mesh.msh"]
NUMBERS = [0, 1, 2, 3, -1, 0.5, 1e-59, 1e59, 1e300, 10**30, math.nan, math.inf]
WORDS = ["", "shut", "all", "xmin", "1 m", "2 day", "5 mD", "mD", "x < 1", "1 / x", "X + t"]
WORDS += ["kirchhoff_upsilon", "linear", "xyz", "\0", "/"]
SCALARS = [*NUMBERS, True, False, *WORDS, *FILES]
POINT = {"x": 0.7, "y": 1.9}
"""Where formulas are evaluated."""
WHOLE_NUMBER = re.compile(r"(?<![\w.])(?<!\de[-+])(?<!\.e[-+])(\d+)(?![\w.])")
"""Digits that are no part of a name, a fraction or an exponent."""


class Trial(NamedTuple):
    text: str
    """The input, to show after a fault."""
    read: Callable[[], None]
    """It returns if the input is read rightly, and raises InputError if it is refused. All else is a fault."""


def mangled(text: str, random: Random, alphabet: str) -> str:
    """The text with up to three edits, each of which inserts, removes or replaces a character or two."""
    for _ in range(random.randint(0, 3)):
        start = random.randint(0, len(text))
        insertion = random.choice(["", *alphabet])
        stop = start + random.randint(0, 2)
        text = text[:start] + insertion + text[stop:]
    return text


def quantity_trial(random: Random, folder: Path) -> Trial:
    dimension = random.choice(units.DIMENSIONS)
    unit = random.choice(dimension.examples)
    magnitude = random.uniform(-1, 1) * 10 ** random.randint(-9, 9)
    text = mangled(f"{magnitude:.5g} {unit}", random, "0.,e-+^/*() ²mk%\0١")

    def read():
        value = units.parse_quantity(text, dimension)
        assert math.isfinite(value)
        number = text.removesuffix(f" {unit}")
        if number != text and re.fullmatch(r"[-+.,0-9e]*[0-9]", number):
            assert value == float(number) * units.unit_factor(unit, dimension)

    return Trial(text, read)


def random_expression(random: Random, depth: int) -> str:
    if depth == 0 or random.random() < 0.2:
        return random.choice(["x", "y", "2.0", "0.5", "3e-1", "pi"])
    left = random_expression(random, depth - 1)
    right = random_expression(random, depth - 1)
    operator = random.choice("+ - * / ** < <= > != + * -".split())
    others = [f"({left})", f"-{left}", f"tanh({left})", f"max({left}, {right})"]
    return random.choice([f"{left} {operator} {right}"] * len(others) + others)


def formula_trial(random: Random, folder: Path) -> Trial:
    text = mangled(random_expression(random, 4), random, "()*-+.e1 ,<x")

    def read():
        (value,) = Formula(text).at(np.array([[POINT["x"], POINT["y"]]]))
        # Only text that the parser has taken gets here. Whole numbers become floats, as they are in a formula.
        as_python = WHOLE_NUMBER.sub(r"\1.0", text.strip())
        names = POINT | {"pi": math.pi, "e": math.e, "t": 0.0, "tanh": math.tanh, "max": max}
        try:
            expected = float(eval(as_python, names))
        except (ArithmeticError, TypeError, NameError):
            return
        assert math.isclose(value, expected, rel_tol=1e-9, abs_tol=1e-12), (value, expected)

    return Trial(text, read)


def random_value(random: Random, depth: int = 2):
    """A list, a table of one key, or a scalar."""
    draw = random.random() if depth > 0 else 1
    if draw < 0.2:
        return [random_value(random, depth - 1) for _ in range(random.randint(0, 3))]
    if draw < 0.35:
        key = random.choice(["file", "file", "formula", "model", "random", *random.sample(KEYS, 2)])
        if key == "file":
            return {key: random.choice(FILES)}
        return {key: random_value(random, depth - 1)}
    return random.choice(SCALARS)


def entries(holder: dict | list) -> Iterator[tuple]:
    """Every table or list in a document, with each of its keys or indices."""
    items = holder.items() if isinstance(holder, dict) else enumerate(holder)
    for key, value in items:
        yield holder, key
        if isinstance(value, dict | list):
            yield from entries(value)


def change_an_entry(document: dict, random: Random) -> None:
    """Remove an entry, add one or replace one. The new value is made up, or copied from elsewhere in the document."""
    all_entries = list(entries(document))
    holder, key = random.choice(all_entries)
    other_holder, other_key = random.choice(all_entries)
    value = random.choice([random_value(random), copy.deepcopy(other_holder[other_key])])
    draw = random.random()
    if draw < 0.15:
        del holder[key]
    elif draw < 0.45:
        set_a_known_key(document, value, random)
    else:
        holder[key] = value


def set_a_known_key(document: dict, value, random: Random) -> None:
    top_key = random.choice(CASE.keys)
    table = document.setdefault(top_key.name, {})
    if isinstance(table, list) and table:
        table = table[0]
    if isinstance(table, dict):
        definition = next(tables_within(top_key.kind))
        table[random.choice(definition.keys).name] = value


def random_case(random: Random) -> str:
    """An example whose text is mangled, or whose entries are changed."""
    text = examples.path(random.choice(examples.NAMES)).read_text()
    if random.random() < 0.2:
        return mangled(text, random, "[]{}\"'=,.#\n\\ 09e-")
    document = tomllib.loads(text)
    for _ in range(random.randint(1, 2)):
        change_an_entry(document, random)
    return tomli_w.dumps(document)


def case_trial(random: Random, folder: Path) -> Trial:
    text = random_case(random)
    dotted_key = ".".join(random.sample([*KEYS, "0"], 2))
    setting = f"{dotted_key}={random.choice(SCALARS)}"
    settings = [setting] if random.random() < 0.1 else []

    def read():
        (folder / "a.toml").write_text(text)
        run_checks = RunChecks()
        loaded = load_case(folder / "a.toml", settings, review=run_checks.review)
        describe(loaded, run_checks.counts)
        loaded.write(folder)
        try:
            again = load_case(folder / "case.toml")
        except InputError as error:
            raise AssertionError("the written case is refused") from error
        assert again.document == loaded.document
        assert again.fingerprint == loaded.fingerprint

    return Trial(f"{settings}\n{text}", read)


TRIALS = {"quantity": quantity_trial, "formula": formula_trial, "case": case_trial}


def fuzz(kind: str, seconds: float, random: Random, folder: Path) -> bool:
    """Make and read inputs of one kind for so long. Returns whether all went well."""
    outcomes = Counter(read=0, refused=0, faults=0)
    slowest = 0.0
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        trial = TRIALS[kind](random, folder)
        start = time.monotonic()
        try:
            trial.read()
            outcomes["read"] += 1
        except InputError:
            outcomes["refused"] += 1
        except Exception:
            outcomes["faults"] += 1
            if outcomes["faults"] <= MOST_FAULTS_SHOWN:
                print(trial.text, traceback.format_exc(-3), sep="\n")
        slowest = max(slowest, time.monotonic() - start)
    counts = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.items())
    print(f"{kind}: {counts}; slowest {slowest:.2f} s")
    return outcomes["faults"] == 0 and slowest < MOST_SECONDS


def write_files(folder: Path) -> None:
    """The `FILES` that a case may name."""
    np.save(folder / "grid.npy", [[0.0, 1.0], [1.0, 1.0]])
    (folder / "rock.grdecl").write_text("DIMENS\n2 2 1 /\nPERMX\n0 2 3 4 /\nPORO\n4*0.2 /\nSATNUM\n1 2 3 3 /\n")
    (folder / "swof.inc").write_text("SWOF\n0.2 0 1 2\n0.5 0.2 0.3 1\n0.9 1 0 0 /\n")
    mesh = examples.path("imported_mesh").with_suffix(".msh")
    (folder / "imported_mesh.msh").write_bytes(mesh.read_bytes())


def main() -> int:
    parser = argument_parser(__doc__)
    parser.add_argument("seconds", nargs="?", type=float, default=60, help="for each kind of input")
    parser.add_argument("seed", nargs="?", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", SyntaxWarning)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_files(folder)
        passed = [fuzz(kind, arguments.seconds, Random(arguments.seed), folder) for kind in TRIALS]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
