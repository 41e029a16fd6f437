import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmpetsc.model.formula import Formula
from hmmpetsc.model.operations import BINARY_OPERATORS, FUNCTIONS
from hmmpetsc.model.ranges import formula_range

ARGUMENTS = ("x", "y", "x - y")
TEXTS = [
    *(f"{name}({', '.join(ARGUMENTS[: each.argument_count])})" for name, each in FUNCTIONS.items()),
    *(f"x {symbol} y" for symbol in BINARY_OPERATORS),
    *("-x", "not floor(x)", "x ** 2", "x ** 3", "x ** -2", "x ** -1", "x ** 0.5", "x % 0.7", "where(x > y, x, 2)"),
]


def values_at(formula, points):
    """With NaN where the formula has none."""
    results = []
    with np.errstate(all="ignore"):
        for step in formula.steps:
            if isinstance(step, str):
                results.append(points[:, "xy".index(step)])
            else:
                results.append(
                    step if isinstance(step, float) else step.operation(*(results[n] for n in step.arguments))
                )
    return results[-1]


@given(st.integers(0, 2**32 - 1))
def test_the_bounds_hold_every_value_in_the_box(seed):
    random = np.random.default_rng(seed)
    low = random.normal(0, 3, (10, 2))
    high = low + 10.0 ** random.uniform(-3, 1, (10, 2))
    points = (low[:, None] + random.random((10, 30, 2)) * (high - low)[:, None]).reshape(-1, 2)
    for text in TEXTS:
        formula = Formula(text)
        least, most = (bound[:, None] for bound in formula_range(formula, low, high))
        values = values_at(formula, points).reshape(10, 30)
        slack = 1e-12 * np.abs(np.nan_to_num(values))
        assert not ((values < least - slack) | (values > most + slack)).any(), text


@pytest.mark.parametrize("text", TEXTS)
def test_the_bounds_of_a_point_are_its_value(text):
    formula = Formula(text, scale=-2.0)
    points = np.array([[1.3, 0.4], [0.6, 0.9]])
    values = -2 * values_at(formula, points)
    for bound in formula_range(formula, points, points):
        np.testing.assert_allclose(bound[np.isfinite(values)], values[np.isfinite(values)])
