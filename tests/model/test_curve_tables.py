import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmpetsc.flow import tables
from hmmpetsc.model import curve_tables, curves
from hmmpetsc.model.fluids import Fluid, Fluids

FLUIDS = Fluids(Fluid(1, 1), Fluid(1, 1), (0, 0))


def column(packed, table, u, name):
    return tables.look_up(packed, np.full(len(u), table), u, name)


def test_kirchhoff_integrals_of_linear_curves():
    packed = tables.pack(
        [[curve_tables.sample_curves(curves.RockCurves(curves.CoreyRelPerm((1, 1)), curves.LinearPressure(6)), FLUIDS)]]
    )
    s = np.linspace(0, 1, 37)
    np.testing.assert_allclose(column(packed, 0, s, curve_tables.GLOBAL_SHIFT), -6 * (s - s**2 / 2), atol=1e-5)
    np.testing.assert_allclose(column(packed, 0, s, curve_tables.KIRCHHOFF), 3 * s**2 - 2 * s**3, atol=1e-5)


@pytest.mark.parametrize("model", [curves.BrooksCoreyPressure(2, 1e3), curves.VanGenuchtenPressure(3, 1e-3)])
def test_capillary_pressure_goes_on_with_a_bounded_slope(model):
    s = np.linspace(0, 1, 100001)
    slopes = np.diff(model.at(s)) / np.diff(s)
    assert (slopes < 0).all()
    assert slopes[0] == pytest.approx(slopes[1001], rel=1e-2)


@given(st.floats(1, 1e3), st.floats(0, 0.3), st.floats(0, 0.3))
def test_meeting_rocks_share_one_pressure_and_keep_their_entry_pressures(ratio, wetting, nonwetting):
    coarse = curves.RockCurves(curves.BrooksCoreyRelPerm(2), curves.BrooksCoreyPressure(2, 1.0))
    fine = curves.RockCurves(curves.BrooksCoreyRelPerm(2), curves.BrooksCoreyPressure(2, ratio), (wetting, nonwetting))
    sampled = [curve_tables.sample_curves(each, FLUIDS) for each in (coarse, fine)]
    packed = tables.pack([curve_tables.join_rock_types(sampled, [coarse.mobile_range, fine.mobile_range])])
    u = np.linspace(0, 1, 501)
    pressure = column(packed, 0, u, curve_tables.CAPILLARY_PRESSURE)
    first, second = (tables.saturations(packed, np.full(len(u), table), u) for table in (0, 1))
    assert (np.diff(pressure) < 0).all() and (np.diff(first) >= -1e-12).all() and (np.diff(second) >= -1e-12).all()
    closed = pressure < ratio
    np.testing.assert_allclose(second[closed], 1 - nonwetting, atol=1e-9)
    assert not column(packed, 1, u[closed], curve_tables.MOBILITY_N).max(initial=0) > 1e-12
    np.testing.assert_allclose(fine.at(second[~closed])[2], pressure[~closed], rtol=1e-2)
