"""The functions and operators that a formula may use, as operations on arrays.

A truth value is 1 or 0, or NaN where it depends on an undefined number. So `sqrt(x) > 1` is not quietly false for
negative x, while `x > 0 and sqrt(x) > 1` is false there.
"""

import math
from collections.abc import Callable
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats

Values = Floats | float
"""One value for each point, or one for all of them."""
Operation = Callable[..., Values]


class Function(NamedTuple):
    """What a name before a bracket does."""

    operation: Operation
    argument_count: int
    takes_more: bool = False
    """Whether further arguments may follow, as in max(a, b, c), which is max(a, max(b, c))."""


class Precedence(IntEnum):
    """How tightly an operator binds, from the weakest up. The order is Python's."""

    OR = auto()
    AND = auto()
    NOT = auto()
    COMPARISON = auto()
    SUM = auto()
    PRODUCT = auto()
    SIGN = auto()
    POWER = auto()


class BinaryOperator(NamedTuple):
    """What a symbol between two operands does."""

    precedence: Precedence
    operation: Operation


def _truth(values: Values) -> Values:
    """0 for 0, NaN for NaN, and 1 for any other number."""
    return np.abs(np.sign(values))


def logical_and(left: Values, right: Values) -> Values:
    """False where either side is false, even if the other is undefined."""
    either_is_false = (left == 0) | (right == 0)
    return np.where(either_is_false, 0.0, _truth(left) * _truth(right))


def logical_or(left: Values, right: Values) -> Values:
    """True where either side is true, even if the other is undefined."""
    left = _truth(left)
    right = _truth(right)
    either_is_true = (left == 1) | (right == 1)
    return np.where(either_is_true, 1.0, left + right)


def logical_not(values: Values) -> Values:
    """1 for 0, NaN for NaN, and 0 for any other number."""
    return 1 - _truth(values)


def _where(condition: Values, if_true: Values, if_false: Values) -> Values:
    chosen = np.where(condition != 0, if_true, if_false)
    return np.where(np.isnan(condition), np.nan, chosen)


def _comparison(test: np.ufunc) -> BinaryOperator:
    def compare(left: Values, right: Values) -> Values:
        is_undefined = np.isnan(left) | np.isnan(right)
        return np.where(is_undefined, np.nan, test(left, right))

    return BinaryOperator(Precedence.COMPARISON, compare)


_NUMPY_FUNCTIONS_OF_ONE_ARGUMENT = """
    sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp expm1 log log2 log10 log1p sqrt cbrt
    abs sign floor ceil round
""".split()

FUNCTIONS = {
    **{name: Function(getattr(np, name), 1) for name in _NUMPY_FUNCTIONS_OF_ONE_ARGUMENT},
    "atan2": Function(np.atan2, 2),
    "hypot": Function(np.hypot, 2, takes_more=True),
    "pow": Function(np.pow, 2),
    "mod": Function(np.mod, 2),
    "erf": Function(np.vectorize(math.erf, otypes=[float]), 1),
    "erfc": Function(np.vectorize(math.erfc, otypes=[float]), 1),
    "min": Function(np.minimum, 2, takes_more=True),
    "max": Function(np.maximum, 2, takes_more=True),
    "clip": Function(np.clip, 3),
    "where": Function(_where, 3),
}
"""The manual lists them in this order. One that is not continuous also belongs in `DISCONTINUOUS`."""

BINARY_OPERATORS = {
    "or": BinaryOperator(Precedence.OR, logical_or),
    "and": BinaryOperator(Precedence.AND, logical_and),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "+": BinaryOperator(Precedence.SUM, np.add),
    "-": BinaryOperator(Precedence.SUM, np.subtract),
    "*": BinaryOperator(Precedence.PRODUCT, np.multiply),
    "/": BinaryOperator(Precedence.PRODUCT, np.divide),
    "//": BinaryOperator(Precedence.PRODUCT, np.floor_divide),
    "%": BinaryOperator(Precedence.PRODUCT, np.mod),
    "**": BinaryOperator(Precedence.POWER, np.power),
}

DISCONTINUOUS: frozenset[Operation] = frozenset(
    [
        *(FUNCTIONS[name].operation for name in ("sign", "floor", "ceil", "round", "atan2", "mod", "where")),
        *(BINARY_OPERATORS[symbol].operation for symbol in ("or", "and", "<", "<=", ">", ">=", "==", "!=", "//", "%")),
        logical_not,
    ]
)
"""The operations whose result can jump. A formula with one of them is read at several points in each voxel."""
