"""Bounds on a formula over a box, by interval arithmetic. They show a wall that no sampling would meet.

The bounds are safe but not tight, and get tighter as the box shrinks. An undefined bound counts as infinite.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.model.expression import Call
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.operations import BINARY_OPERATORS, FUNCTIONS, Operation, logical_not


class Range(NamedTuple):
    """Each is (boxes,)."""

    low: Floats
    high: Floats

    @property
    def may_be_true(self) -> Flags:
        return (self.low != 0) | (self.high != 0)

    @property
    def may_be_false(self) -> Flags:
        return (self.low <= 0) & (self.high >= 0)


_Rule = Callable[..., Range]


def formula_range(formula: Formula, low: Floats, high: Floats) -> Range:
    """Over the boxes with these (boxes, d) corners, at time 0. The formula has no period."""
    variables = {name: Range(*ends) for name, *ends in zip("xyz", low.T, high.T, strict=False)}
    results: list[Range] = []
    with np.errstate(all="ignore"):
        for step in formula.steps:
            if isinstance(step, Call):
                least, most = _RULES[step.operation](*(results[earlier] for earlier in step.arguments))
                results.append(Range(np.where(np.isnan(least), -np.inf, least), np.where(np.isnan(most), np.inf, most)))
            elif step in variables:
                results.append(variables[str(step)])
            else:
                value = np.broadcast_to(0.0 if isinstance(step, str) else step, len(low))
                results.append(Range(value, value))
        return _at_corners(np.multiply)(results[-1], Range(np.array(formula.scale), np.array(formula.scale)))


def _at_corners(operation: Operation) -> _Rule:
    """For an operation that rises or falls with each argument."""

    def rule(*arguments: Range) -> Range:
        values = np.array([operation(*corner) for corner in product(*arguments)])
        return Range(values.min(axis=0), values.max(axis=0))

    return rule


def _rising(operation: Operation) -> _Rule:
    """For one that rises with all arguments. One end may lie outside its domain."""
    return lambda *arguments: Range(*(np.asarray(operation(*ends)) for ends in zip(*arguments, strict=True)))


def _unless(is_unbounded: Flags, bounds: Range, low: Floats | float = -np.inf, high: Floats | float = np.inf) -> Range:
    return Range(np.where(is_unbounded, low, bounds.low), np.where(is_unbounded, high, bounds.high))


def _truth(may_be_false: Flags, may_be_true: Flags) -> Range:
    return Range((~may_be_false).astype(np.float64), may_be_true.astype(np.float64))


def _absolute(x: Range) -> Range:
    return Range(np.maximum(np.maximum(x.low, -x.high), 0), np.maximum(-x.low, x.high))


def _passes(x: Range, phase: float, period: float) -> Flags:
    """Whether the range holds the phase plus some whole number of periods."""
    return ~(np.ceil((x.low - phase) / period) > (x.high - phase) / period)


def _wave(operation: Operation, crest: float) -> _Rule:
    def rule(x: Range) -> Range:
        low, high = _at_corners(operation)(x)
        has_trough = _passes(x, crest + np.pi, 2 * np.pi)
        return Range(np.where(has_trough, -1.0, low), np.where(_passes(x, crest, 2 * np.pi), 1.0, high))

    return rule


def _divide(a: Range, b: Range) -> Range:
    return _unless(b.may_be_false, _at_corners(np.divide)(a, b))


def _modulo(a: Range, b: Range) -> Range:
    quotient = _rising(np.floor)(_divide(a, b))
    rest = _at_corners(lambda x, y: x - quotient.low * y)(a, b)
    return _unless(~(quotient.low == quotient.high), rest, np.minimum(b.low, 0), np.maximum(b.high, 0))


def _power(base: Range, exponent: Range) -> Range:
    is_fixed = exponent.low == exponent.high
    is_even = is_fixed & (exponent.low % 2 == 0)
    base = _unless(is_even, base, *_absolute(base))
    has_pole_or_gap = (base.low < 0) & (~is_fixed | (base.may_be_false & (exponent.low < 0)))
    return _unless(has_pole_or_gap, _at_corners(np.power)(base, exponent))


def _where(condition: Range, if_true: Range, if_false: Range) -> Range:
    first = _unless(~condition.may_be_true, if_true, *if_false)
    second = _unless(~condition.may_be_false, if_false, *if_true)
    return Range(np.minimum(first.low, second.low), np.maximum(first.high, second.high))


def _equal(a: Range, b: Range) -> Range:
    return _truth((a.low != b.high) | (a.high != b.low), (a.low <= b.high) & (b.low <= a.high))


def _not(x: Range) -> Range:
    return _truth(x.may_be_true, x.may_be_false)


def _by_name() -> dict[str, _Rule]:
    operations = {name: each.operation for name, each in (FUNCTIONS | BINARY_OPERATORS).items()}
    rising = "asin atan sinh tanh asinh acosh atanh exp expm1 log log2 log10 log1p sqrt cbrt sign floor ceil round erf"
    return {
        **{name: _rising(operations[name]) for name in (*rising.split(), "min", "max", "clip", "+")},
        **{name: _at_corners(operations[name]) for name in ("acos", "erfc", "-", "*", "<", "<=", ">", ">=")},
        "sin": _wave(np.sin, np.pi / 2),
        "cos": _wave(np.cos, 0.0),
        "tan": lambda x: _unless(_passes(x, np.pi / 2, np.pi), _rising(np.tan)(x)),
        "cosh": lambda x: _rising(np.cosh)(_absolute(x)),
        "abs": _absolute,
        "hypot": lambda a, b: _rising(np.hypot)(_absolute(a), _absolute(b)),
        "atan2": lambda y, x: _unless(y.may_be_false & (x.low <= 0), _at_corners(np.atan2)(y, x), -np.pi, np.pi),
        "where": _where,
        "/": _divide,
        "//": lambda a, b: _rising(np.floor)(_divide(a, b)),
        "%": _modulo,
        "**": _power,
        "==": _equal,
        "!=": lambda a, b: _not(_equal(a, b)),
        "and": lambda a, b: _truth(a.may_be_false | b.may_be_false, a.may_be_true & b.may_be_true),
        "or": lambda a, b: _truth(a.may_be_false & b.may_be_false, a.may_be_true | b.may_be_true),
    }


_RULES: dict[Operation, _Rule] = {
    (FUNCTIONS.get(name) or BINARY_OPERATORS[name]).operation: rule for name, rule in _by_name().items()
} | {np.negative: _at_corners(np.negative), logical_not: _not}
