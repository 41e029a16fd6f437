"""Fuzzes quantities, formulas and case files: each input must be read rightly or refused, and soon.

A formula that is read must agree with Python's own arithmetic, and a quantity with its number times its unit.
A case that is read must load back from the file that it writes. Usage: fuzz_case.py [SECONDS_EACH] [SEED]
"""

import copy
import math
import random
import re
import sys
import tempfile
import time
import tomllib
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import tomli_w

from hmmpetsc import examples
from hmmpetsc.case import load_case
from hmmpetsc.case.containers import tables
from hmmpetsc.case.definition import CASE
from hmmpetsc.case.description import describe
from hmmpetsc.case.survey import Survey
from hmmpetsc.core import units
from hmmpetsc.errors import InputError
from hmmpetsc.model.formula import Formula

SLOW = 10.0
KEYS = sorted({key.name for table in tables(CASE) for key in table.keys})
SCALARS = [0, 1, 2, 3, -1, 0.5, 1e-59, 1e59, 1e300, 10**30, math.nan, math.inf, True, False, "", "shut", "all", "xmin"]
SCALARS += ["1 m", "2 day", "5 mD", "mD", "x < 1", "1 / x", "X + t", "kirchhoff_upsilon", "linear", "xyz", "\0", "/"]
SCALARS += ["grid.npy", "rock.grdecl", "swof.inc", "imported_mesh.msh"]
DATA = {
    "rock.grdecl": "DIMENS\n2 2 1 /\nPERMX\n0 2 3 4 /\nPORO\n4*0.2 /\nSATNUM\n1 2 3 3 /\n",
    "swof.inc": "SWOF\n0.2 0 1 2\n0.5 0.2 0.3 1\n0.9 1 0 0 /\n",
}


def mangled(text, chance, alphabet):
    for _ in range(chance.randint(0, 3)):
        at = chance.randint(0, len(text))
        text = text[:at] + chance.choice(["", *alphabet]) + text[at + chance.randint(0, 2) :]
    return text


def quantity(chance, folder):
    dimension = chance.choice(units.DIMENSIONS)
    unit = chance.choice(dimension.examples)
    text = mangled(f"{chance.uniform(-1, 1) * 10 ** chance.randint(-9, 9):.5g} {unit}", chance, "0.,e-+^/*() ²mk%\0١")
    yield text
    value = units.parse_quantity(text, dimension)
    assert math.isfinite(value)
    if text.endswith(f" {unit}") and re.fullmatch(r"[-+.,0-9e]*[0-9]", number := text.removesuffix(f" {unit}")):
        assert value == float(number) * units.unit_factor(unit, dimension)


def expression(chance, depth):
    if not depth or chance.random() < 0.2:
        return chance.choice(["x", "y", "2.0", "0.5", "3e-1", "pi"])
    a, b = expression(chance, depth - 1), expression(chance, depth - 1)
    operator = chance.choice("+ - * / ** < <= > != + * -".split())
    return chance.choice([f"{a} {operator} {b}"] * 4 + [f"({a})", f"-{a}", f"tanh({a})", f"max({a}, {b})"])


def formula(chance, folder):
    text = mangled(expression(chance, 4), chance, "()*-+.e1 ,<x")
    yield text
    value = Formula(text).at(np.array([[0.7, 1.9]]))[0]
    # Only text that the parser has taken gets here. Whole numbers become floats, as they are in a formula.
    python = re.sub(r"(?<![\w.])(?<!\de[-+])(?<!\.e[-+])(\d+)(?![\w.])", r"\1.0", text.strip())
    names = {"x": 0.7, "y": 1.9, "pi": math.pi, "e": math.e, "t": 0.0, "tanh": math.tanh, "max": max}
    try:
        expected = float(eval(python, names))
    except (ArithmeticError, TypeError, NameError):
        return
    assert math.isclose(value, expected, rel_tol=1e-9, abs_tol=1e-12), (value, expected)


def any_value(chance, depth=2):
    shape = chance.random() if depth else 1
    if shape < 0.2:
        return [any_value(chance, depth - 1) for _ in range(chance.randint(0, 3))]
    if shape < 0.35:
        key = chance.choice(["file", "file", "formula", "model", "random", *chance.sample(KEYS, 2)])
        return {key: chance.choice(SCALARS[-4:]) if key == "file" else any_value(chance, depth - 1)}
    return chance.choice(SCALARS)


def slots(holder):
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        yield holder, key
        if isinstance(value, dict | list):
            yield from slots(value)


def case_text(chance):
    path = examples.path(chance.choice(examples.NAMES))
    if chance.random() < 0.2:
        return mangled(path.read_text(), chance, "[]{}\"'=,.#\n\\ 09e-")
    document = tomllib.loads(path.read_text())
    for _ in range(chance.randint(1, 2)):
        holder, key = chance.choice(every := list(slots(document)))
        other, name = chance.choice(every)
        value = chance.choice([any_value(chance), copy.deepcopy(other[name])])
        action = chance.random()
        if action < 0.15:
            del holder[key]
        elif action < 0.45:
            top = chance.choice(CASE.keys)
            table = document.setdefault(top.name, {})
            table = table[0] if isinstance(table, list) and table else table
            if isinstance(table, dict):
                table[chance.choice(next(tables(top.kind)).keys).name] = value
        else:
            holder[key] = value
    return tomli_w.dumps(document)


def case(chance, folder):
    text = case_text(chance)
    settings = [f"{'.'.join(chance.sample([*KEYS, '0'], 2))}={chance.choice(SCALARS)}"] * (chance.random() < 0.1)
    yield f"{settings}\n{text}"
    (folder / "a.toml").write_text(text)
    survey = Survey()
    loaded = load_case(folder / "a.toml", settings, review=survey.review)
    describe(loaded, survey.counts)
    loaded.write(folder)
    try:
        again = load_case(folder / "case.toml")
    except InputError as error:
        raise AssertionError("the written case is refused") from error
    assert (again.document, again.fingerprint) == (loaded.document, loaded.fingerprint)


def fuzz(trial, seconds, chance, folder):
    """A trial yields its input and then reads it."""
    outcomes, slowest, end = Counter(read=0, refused=0, faults=0), 0.0, time.monotonic() + seconds
    while time.monotonic() < end:
        steps = trial(chance, folder)
        text, start = next(steps), time.monotonic()
        try:
            next(steps, None)
            outcomes["read"] += 1
        except InputError:
            outcomes["refused"] += 1
        except Exception:
            outcomes["faults"] += 1
            if outcomes["faults"] <= 5:
                print(text, traceback.format_exc(-3), sep="\n")
        slowest = max(slowest, time.monotonic() - start)
    print(f"{trial.__name__}: {', '.join(f'{n:,} {what}' for what, n in outcomes.items())}; slowest {slowest:.2f} s")
    return not outcomes["faults"] and slowest < SLOW


def main(seconds=60, seed=0):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in DATA.items():
            (folder / file).write_text(text)
        np.save(folder / "grid.npy", [[0.0, 1.0], [1.0, 1.0]])
        (folder / "imported_mesh.msh").write_bytes(examples.path("imported_mesh").with_suffix(".msh").read_bytes())
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", SyntaxWarning)
        return all([fuzz(trial, seconds, random.Random(seed), folder) for trial in (quantity, formula, case)])


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
