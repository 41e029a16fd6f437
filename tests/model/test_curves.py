import numpy as np
import pytest

from hmmpetsc.model import curves


@pytest.mark.parametrize(
    ("model", "s", "expected"),
    [
        (curves.CoreyRelPerm((2, 3), (0.4, 0.8)), 0.5, (0.1, 0.1)),
        (curves.BrooksCoreyRelPerm(2), 0.5, (1 / 16, 3 / 16)),
        (curves.VanGenuchtenRelPerm(2), 0.6, (0.04 * 0.6**0.5, 0.64 * 0.4**0.5)),
        (curves.LinearPressure(8), 0.25, 6),
        (curves.BrooksCoreyPressure(2, 3), 0.25, 6),
        (curves.VanGenuchtenPressure(2, 0.5), 0.6, 8 / 3),
    ],
)
def test_each_model_gives_the_value_of_its_equation(model, s, expected):
    assert np.ravel(model.at(np.array([s]))) == pytest.approx(np.ravel(expected))


def test_a_table_brings_its_own_residual_saturations_and_holds_beyond_them():
    table = curves.TabulatedRelPerm((0.1, 0.2, 0.7, 1.0), (0, 0, 0.5, 1), (1, 0.8, 0, 0))
    rock_type = curves.RockCurves(table, curves.LinearPressure(10), residual_saturations=(0.4, 0.4))
    assert rock_type.mobile_range == pytest.approx((0.2, 0.7))
    kr_w, kr_n, capillary_pressure = rock_type.at(np.array([0.0, 0.45, 1.0]))
    assert kr_w == pytest.approx([0, 0.25, 1])
    assert kr_n == pytest.approx([1, 0.4, 0])
    assert capillary_pressure == pytest.approx([10, 5, 0])
