import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmpetsc.errors import InputError
from hmmpetsc.model.expression import MAX_LENGTH
from hmmpetsc.model.formula import Formula

POINTS = np.random.default_rng(0).uniform(0.1, 3, (30, 3))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2 + 2**-y * 3", lambda x, y, z: -(x**2) + 2**-y * 3),
        ("x^y^0.5 - x / y / z", lambda x, y, z: x**y**0.5 - x / y / z),
        ("1 < x < 2 and not y >= 1 or z < 0.5", lambda x, y, z: 1 < x < 2 and not y >= 1 or z < 0.5),
        ("(x > 1) & (y < 2) | (z > 2)", lambda x, y, z: (x > 1 and y < 2) or z > 2),
        ("(x > 1) + (y > 1) - (z > 1)", lambda x, y, z: int(x > 1) + int(y > 1) - int(z > 1)),
        ("where(x > 1, sqrt(x - 1), -1)", lambda x, y, z: math.sqrt(x - 1) if x > 1 else -1),
        ("x > 1 and ln(x - 1) < 0", lambda x, y, z: x > 1 and math.log(x - 1) < 0),
        ("x <= 1 or log(x - 1) < 0", lambda x, y, z: x <= 1 or math.log(x - 1) < 0),
        ("Max(x, y, z) + arctan2(y, x) + erf(z)", lambda x, y, z: max(x, y, z) + math.atan2(y, x) + math.erf(z)),
        ("-x % 0.7 + y // .3 +\n clip(z, 1, 2)", lambda x, y, z: -x % 0.7 + y // 0.3 + min(max(z, 1), 2)),
        ("2 * pi * e", lambda x, y, z: 2 * math.pi * math.e),
    ],
)
def test_values_are_pythons(text, expected):
    assert Formula(text).at(POINTS) == pytest.approx([float(expected(*point)) for point in POINTS.tolist()])


def _joined(parts):
    return st.builds("{} {} {}".format, parts, st.sampled_from(["+", "-", "*", "<", ">=", "==", "+ -"]), parts)


@given(
    st.recursive(
        st.sampled_from(["x", "y", "z", "2", "0.5", "x**2", "1e-1"]),
        lambda parts: _joined(parts) | st.builds("{}({})".format, st.sampled_from(["", "-", "abs"]), parts),
    )
)
def test_precedence_is_pythons(text):
    expected = [float(eval(text, dict(zip("xyz", point, strict=True)))) for point in POINTS.tolist()]
    assert Formula(text).at(POINTS) == pytest.approx(expected)


@given(st.text("xyt0123.e+-*/^()<=, andorsin", max_size=12))
def test_any_text_is_evaluated_or_refused(text):
    try:
        assert np.isfinite(Formula(text, key="k").at(POINTS)).all()
    except InputError as error:
        assert str(error).startswith("k: ")


def test_fast_variables_time_and_scale():
    formula = Formula("X + 10 * Y + t + 100 * x", scale=2, period=(0.5, 4))
    point = np.array([[-0.125, 9.0]])
    assert formula.at(point, 3) == pytest.approx(2 * (0.75 + 2.5 + 3 - 12.5))
    assert formula.at(point, fast=np.array([[0.1, 0.2]])) == pytest.approx(2 * (0.1 + 2 - 12.5))
    assert Formula("X", period=(1, 1)).at(np.array([[-1e-30, 0]])) < 1
    assert pickle.loads(pickle.dumps(formula)) == formula


def test_a_long_formula_on_many_points():
    x = np.linspace(0, 1, 20_000)
    text = " + ".join(f"{n} * x**2" for n in range(3000))
    assert Formula(text).at(np.stack([x, x], axis=1)) == pytest.approx(2999 * 1500 * x**2)
    assert Formula("x").at(np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').getcwd()", "unknown name '__import__'"),
        ("x.real", "unexpected '.'"),
        ("9**9**9", "limit"),
        ("(" * 5000 + "x" + ")" * 5000, "limit of 100"),
        ("-" * 5000 + "x", "limit of 100"),
        ("x**" * 5000 + "x", "limit of 100"),
        ("x+" * MAX_LENGTH, "limit"),
        ("2x", "operator"),
        ("x = 1", "=="),
        ("sine(x)", "Did you mean 'sin'"),
        ("sin(x, y)", "takes 1"),
        ("sin(x", "'\\)' is missing"),
        ("", "missing"),
        ("X", "need a period"),
        ("z", "2D"),
        ("1 / (x - 1)", "x = 1, y = 2"),
        ("sqrt(-x) > 1", "no finite value"),
        ("where(log(-x) < 0, 1, 2)", "no finite value"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=f"^rock.porosity: .*{words}"):
        Formula(text, key="rock.porosity").at(np.array([[0.5, 0.5], [1.0, 2.0]]))
