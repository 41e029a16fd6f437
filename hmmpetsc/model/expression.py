"""Parsing the text of a formula into a list of steps. The text is never run as Python.

Each step is a number, a variable, or an operation on earlier steps. `2 * x + sin(2 * x)` becomes

    0: 2.0    1: "x"    2: multiply(0, 1)    3: sin(2)    4: add(2, 3)

So equal subexpressions are computed once. Those without a variable are computed here, and become numbers.
"""

import math
import re
from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from hmmpetsc.errors import InputError
from hmmpetsc.model.operations import BINARY_OPERATORS, FUNCTIONS, Operation, Precedence, logical_and, logical_not

MAX_LENGTH = 500_000
"""In characters."""
MAX_NESTING = 100
"""The parser calls itself for each level, and must stay within Python's limit on recursion."""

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

# How other languages and word processors spell the functions and the operators.
_FUNCTION_SPELLINGS = {
    "ln": "log",
    "minimum": "min",
    "maximum": "max",
    "power": "pow",
    "ceiling": "ceil",
    "fabs": "abs",
}
_OPERATOR_SPELLINGS = {
    "^": "**",
    "−": "-",
    "×": "*",
    "·": "*",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "&": "and",
    "&&": "and",
    "AND": "and",
    "|": "or",
    "||": "or",
    "OR": "or",
    "NOT": "not",
}

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(
    rf"""
    {_NUMBER.pattern}
    | [A-Za-z_][A-Za-z_0-9]*            # a name
    | \*\* | // | && | \|\| | [<>=!]=   # an operator of two characters
    | \S                                # any other character
    """,
    re.VERBOSE,
)
_END = ""
"""The text of the token that follows the last one."""

# A message quotes at most so many characters of a token, and of the formula on either side of a fault.
_QUOTED_TOKEN = 40
_QUOTED_CONTEXT = 30


@dataclass(frozen=True)
class Call:
    """A step that applies an operation to the results of earlier steps."""

    operation: Operation
    arguments: tuple[int, ...]
    """The positions of those steps in the list."""


Step = float | str | Call
"""A number, the name of a variable, or an operation."""


def parse(text: str) -> tuple[Step, ...]:
    """Return the steps that compute a formula. The last one gives its value."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters, and the limit is {MAX_LENGTH:,}")
    # The parser refuses an undefined constant itself, so NumPy need not warn of it.
    with np.errstate(all="ignore"):
        return _Parser(text).read_formula()


class _Token(NamedTuple):
    text: str
    start: int
    """Its first character's place in the formula."""


def _tokens(formula: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(formula):
        text = _OPERATOR_SPELLINGS.get(match[0], match[0])
        tokens.append(_Token(text, match.start()))
    tokens.append(_Token(_END, len(formula)))
    return tokens


class _Parser:
    """A parser by precedence climbing.

    Each `_read` and `_add` method returns the position of the step that holds the value of what it read or added.
    `depth` counts the levels of nesting around it.
    """

    def __init__(self, formula: str) -> None:
        self._formula = formula
        self._tokens = _tokens(formula)
        self._tokens_read = 0
        self._steps: list[Step] = []
        self._position_of_step: dict[Step, int] = {}

    def read_formula(self) -> tuple[Step, ...]:
        result = self._read_expression(Precedence.OR, depth=0)
        self._expect(_END)
        # A constant formula may equal a number that it contains, and then its value is not the last step added.
        return tuple(self._steps[: result + 1])

    def _read_expression(self, least_precedence: int, depth: int) -> int:
        """Read operands and the operators between them, up to the first that binds less than `least_precedence`."""
        if depth > MAX_NESTING:
            raise self._error(f"the nesting passes the limit of {MAX_NESTING} levels")
        left = self._read_operand(depth + 1)
        last_compared = None
        while self._token in BINARY_OPERATORS:
            precedence, operation = BINARY_OPERATORS[self._token]
            if precedence < least_precedence:
                break
            self._advance()
            # Powers group from the right, and an exponent may have a sign. All other operators group from the left.
            right_precedence = Precedence.SIGN if precedence == Precedence.POWER else precedence + 1
            right = self._read_expression(right_precedence, depth + 1)

            is_comparison = precedence == Precedence.COMPARISON
            if is_comparison and last_compared is not None:
                # a < b < c means a < b and b < c.
                comparison = self._add_call(operation, last_compared, right)
                left = self._add_call(logical_and, left, comparison)
            else:
                left = self._add_call(operation, left, right)
            last_compared = right if is_comparison else None
        return left

    def _read_operand(self, depth: int) -> int:
        if self._accept("("):
            bracketed = self._read_expression(Precedence.OR, depth)
            self._expect(")")
            return bracketed
        if self._accept("not"):
            return self._add_call(logical_not, self._read_expression(Precedence.NOT, depth))
        if self._accept("-"):
            return self._add_call(np.negative, self._read_expression(Precedence.SIGN, depth))
        if self._accept("+"):
            return self._read_expression(Precedence.SIGN, depth)

        token = self._token
        if token in VARIABLES:
            position = self._add_step(token)
        elif token in CONSTANTS:
            position = self._add_step(CONSTANTS[token])
        elif _NUMBER.fullmatch(token):
            position = self._add_step(float(token))
        elif token.isidentifier() and token not in BINARY_OPERATORS:
            return self._read_function_call(depth)
        else:
            raise self._error("a number, a name or a bracket is missing")
        self._advance()
        return position

    def _read_function_call(self, depth: int) -> int:
        name = _standard_function_name(self._token)
        if name not in FUNCTIONS:
            raise self._error(f"unknown name {self._token[:_QUOTED_TOKEN]!r}", _remedy_for_unknown(name))
        self._advance()
        self._expect("(")
        arguments = [self._read_expression(Precedence.OR, depth)]
        while self._accept(","):
            arguments.append(self._read_expression(Precedence.OR, depth))
        self._expect(")")

        function = FUNCTIONS[name]
        while function.takes_more and len(arguments) > function.argument_count:
            last = arguments.pop()
            last_but_one = arguments.pop()
            arguments.append(self._add_call(function.operation, last, last_but_one))
        if len(arguments) != function.argument_count:
            noun = "argument" if function.argument_count == 1 else "arguments"
            raise self._error(f"{name} takes {function.argument_count} {noun}, not {len(arguments)},")
        return self._add_call(function.operation, *arguments)

    def _add_call(self, operation: Operation, *arguments: int) -> int:
        """Add an operation on earlier steps, or its result if they are all numbers."""
        operands = [self._steps[position] for position in arguments]
        if all(isinstance(operand, float) for operand in operands):
            return self._add_step(float(operation(*operands)))
        return self._add_step(Call(operation, arguments))

    def _add_step(self, step: Step) -> int:
        """Add a step, unless an equal one is there already."""
        if isinstance(step, float) and not math.isfinite(step):
            raise self._error("a constant is undefined or past the limit of 1.8e308")
        if step not in self._position_of_step:
            self._position_of_step[step] = len(self._steps)
            self._steps.append(step)
        return self._position_of_step[step]

    @property
    def _token(self) -> str:
        """The first token that has not been read."""
        return self._tokens[self._tokens_read].text

    def _advance(self) -> None:
        self._tokens_read += 1

    def _accept(self, token: str) -> bool:
        """Read a token if it comes next, and return whether it did."""
        if self._token != token:
            return False
        self._advance()
        return True

    def _expect(self, token: str) -> None:
        """Read a token that must come next."""
        if self._accept(token):
            return
        if self._token == _END:
            raise self._error(f"{token!r} is missing")
        remedy = "Compare with ==" if self._token == "=" else "Is an operator such as * missing, or a bracket?"
        raise self._error(f"unexpected {self._token[:_QUOTED_TOKEN]!r}", remedy)

    def _error(self, reason: str, remedy: str = "") -> InputError:
        """An error that points to the first token that has not been read."""
        place = self._tokens[self._tokens_read].start
        context = self._formula[max(place - _QUOTED_CONTEXT, 0) : place + _QUOTED_CONTEXT]
        on_one_line = " ".join(context.split())
        return InputError(f"{reason} at character {place + 1} of the formula, in {on_one_line!r}. {remedy}".strip())


def _standard_function_name(written: str) -> str:
    """The name as `FUNCTIONS` would have it: `ArcSin` gives `asin`, and `ln` gives `log`."""
    name = re.sub("^arc", "a", written.lower())
    return _FUNCTION_SPELLINGS.get(name, name)


def _remedy_for_unknown(name: str) -> str:
    known = [*VARIABLES, *CONSTANTS, *FUNCTIONS]
    nearest = get_close_matches(name[:_QUOTED_TOKEN], known, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return "Use x, y, z, t, pi and functions such as sin"
