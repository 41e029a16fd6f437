"""Parses the text of a formula into a list of array operations. Equal subexpressions are computed once.

A truth value is 1 or 0, or NaN where it hangs on an undefined number. So `sqrt(x) > 1` is not quietly false for
negative x, while `x > 0 and sqrt(x) > 1` is.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any, NoReturn

import numpy as np

from hmmpetsc.errors import InputError

MAX_LENGTH = 500_000
MAX_NESTING = 100
VARIABLES = ("x", "y", "z", "t", "X", "Y", "Z")
CONSTANTS = {
    "pi": math.pi,
    "π": math.pi,
    "e": math.e,
    "E": math.e,
    "true": 1.0,
    "false": 0.0,
    "True": 1.0,
    "False": 0.0,
}

Operation = Callable[..., Any]


@dataclass(frozen=True)
class Call:
    operation: Operation
    arguments: tuple[int, ...]
    """The positions of earlier steps."""


Step = float | str | Call
"""A number, a variable or an operation."""


def _comparison(test: Operation) -> Operation:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _truth(a: Any) -> Any:
    return np.abs(np.sign(a))


def _and(a: Any, b: Any) -> Any:
    return np.where((a == 0) | (b == 0), 0.0, _truth(a) * _truth(b))


def _or(a: Any, b: Any) -> Any:
    return np.fmax(np.maximum(_truth(a), _truth(b)), np.where((_truth(a) == 1) | (_truth(b) == 1), 1.0, np.nan))


def _not(a: Any) -> Any:
    return 1 - _truth(a)


def _where(condition: Any, a: Any, b: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b))


_NUMPY = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp expm1 log log2 log10 log1p sqrt cbrt"
FUNCTIONS: dict[str, tuple[Operation, int]] = {
    **{name: (getattr(np, name), 1) for name in f"{_NUMPY} abs sign floor ceil round".split()},
    **{name: (getattr(np, name), 2) for name in ("atan2", "hypot", "pow", "mod")},
    "erf": (np.vectorize(math.erf, otypes=[float]), 1),
    "erfc": (np.vectorize(math.erfc, otypes=[float]), 1),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "clip": (np.clip, 3),
    "where": (_where, 3),
}
_ALIASES = {"ln": "log", "minimum": "min", "maximum": "max", "power": "pow", "ceiling": "ceil", "fabs": "abs"}
_FOLDING = ("min", "max", "hypot")

_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_OPERATORS: dict[str, tuple[int, Operation]] = {
    "or": (_OR, _or),
    "and": (_AND, _and),
    "<": (_COMPARE, _comparison(np.less)),
    "<=": (_COMPARE, _comparison(np.less_equal)),
    ">": (_COMPARE, _comparison(np.greater)),
    ">=": (_COMPARE, _comparison(np.greater_equal)),
    "==": (_COMPARE, _comparison(np.equal)),
    "!=": (_COMPARE, _comparison(np.not_equal)),
    "+": (_SUM, np.add),
    "-": (_SUM, np.subtract),
    "*": (_PRODUCT, np.multiply),
    "/": (_PRODUCT, np.divide),
    "//": (_PRODUCT, np.floor_divide),
    "%": (_PRODUCT, np.mod),
    "**": (_POWER, np.power),
}
_SPELLINGS = {
    **{"^": "**", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="},
    **{"&": "and", "&&": "and", "AND": "and", "|": "or", "||": "or", "OR": "or", "NOT": "not"},
}
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|[A-Za-z_][A-Za-z_0-9]*|\*\*|//|&&|\|\||[<>=!]=|\S")


def parse(text: str) -> tuple[Step, ...]:
    """The steps that compute the formula. The last one is its value."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
    parser = _Parser(text)
    with np.errstate(all="ignore"):
        result = parser.expression(_OR, 0)
    parser.expect("")
    return tuple(parser.steps[: result + 1])


class _Parser:
    """Precedence climbing. Each method returns the position of the step that holds what it read."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [(_SPELLINGS.get(match[0], match[0]), match.start()) for match in _TOKEN.finditer(text)]
        self.tokens.append(("", len(text)))
        self.next = 0
        self.steps: list[Step] = []
        self.positions: dict[Step, int] = {}

    @property
    def token(self) -> str:
        return self.tokens[self.next][0]

    def take(self, token: str) -> bool:
        found = self.token == token
        self.next += found
        return found

    def expect(self, token: str) -> None:
        if self.take(token):
            return
        if not self.token:
            self.fail(f"{token!r} is missing")
        remedy = "Compare with ==" if self.token == "=" else "Is an operator such as * missing, or a bracket?"
        self.fail(f"unexpected {self.token[:40]!r}", remedy)

    def fail(self, reason: str, remedy: str = "") -> NoReturn:
        column = self.tokens[self.next][1]
        excerpt = " ".join(self.text[max(column - 30, 0) : column + 30].split())
        raise InputError(f"{reason} at character {column + 1} of the formula, in {excerpt!r}. {remedy}".strip())

    def add(self, step: Step) -> int:
        if isinstance(step, float) and not math.isfinite(step):
            self.fail("a constant is undefined or past the limit of 1.8e308")
        if step not in self.positions:
            self.positions[step] = len(self.steps)
            self.steps.append(step)
        return self.positions[step]

    def call(self, operation: Operation, *arguments: int) -> int:
        values = [self.steps[position] for position in arguments]
        if all(isinstance(value, float) for value in values):
            return self.add(float(operation(*values)))
        return self.add(Call(operation, arguments))

    def expression(self, weakest: int, depth: int) -> int:
        if depth > MAX_NESTING:
            self.fail(f"the nesting passes the limit of {MAX_NESTING} levels")
        left = self.operand(depth + 1)
        compared = None
        while self.token in _OPERATORS and _OPERATORS[self.token][0] >= weakest:
            strength, operation = _OPERATORS[self.token]
            self.next += 1
            right = self.expression(_SIGN if strength == _POWER else strength + 1, depth + 1)
            if strength == _COMPARE and compared is not None:
                left = self.call(_and, left, self.call(operation, compared, right))
            else:
                left = self.call(operation, left, right)
            compared = right if strength == _COMPARE else None
        return left

    def operand(self, depth: int) -> int:
        if self.take("("):
            inner = self.expression(_OR, depth)
            self.expect(")")
            return inner
        if self.take("not"):
            return self.call(_not, self.expression(_NOT, depth))
        if self.take("-"):
            return self.call(np.negative, self.expression(_SIGN, depth))
        if self.take("+"):
            return self.expression(_SIGN, depth)
        token = self.token
        if token in VARIABLES or token in CONSTANTS or _NUMBER.fullmatch(token):
            position = self.add(
                token if token in VARIABLES else CONSTANTS[token] if token in CONSTANTS else float(token)
            )
            self.next += 1
            return position
        if not token.isidentifier() or token in _OPERATORS:
            self.fail("a number, a name or a bracket is missing")
        return self.function(depth)

    def function(self, depth: int) -> int:
        name = re.sub("^arc", "a", self.token.lower())
        name = _ALIASES.get(name, name)
        if name not in FUNCTIONS:
            nearest = get_close_matches(name[:40], [*VARIABLES, *CONSTANTS, *FUNCTIONS], 1)
            remedy = f"Did you mean {nearest[0]!r}?" if nearest else "Use x, y, z, t, pi and functions such as sin"
            self.fail(f"unknown name {self.token[:40]!r}", remedy)
        self.next += 1
        self.expect("(")
        arguments = [self.expression(_OR, depth)]
        while self.take(","):
            arguments.append(self.expression(_OR, depth))
        self.expect(")")
        operation, count = FUNCTIONS[name]
        while name in _FOLDING and len(arguments) > count:
            arguments.append(self.call(operation, arguments.pop(), arguments.pop()))
        if len(arguments) != count:
            self.fail(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)},")
        return self.call(operation, *arguments)
