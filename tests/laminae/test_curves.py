"""Effective curves against closed forms."""

import warnings

import numpy as np
import pytest

import hmmpetsc
from run.testbed import flows, laminae
from run.testbed.laminae import COARSE, ENTRY, TIGHT


def curves_of(rock, dim=2, blocks=None, **multiscale):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        case = hmmpetsc.build_case(flows.tables(mesh=flows.box(dim, 2), rock=rock, multiscale=multiscale))
        return hmmpetsc.upscale_curves(case, blocks)


def levels_of(curves):
    """The saturations, the pressures and the (levels, 2, d, d) tensors of the only block.

    The driest levels are left out, where the program's Brooks-Corey curve goes on as a straight line.
    """
    is_kept = (np.arange(curves.saturation.size) < curves.levels.item()) & (curves.capillary_pressure < 9.9 * ENTRY)
    tensors = np.stack([curves.wetting[is_kept], curves.nonwetting[is_kept]], axis=1)
    return curves.saturation[is_kept], curves.capillary_pressure[is_kept], tensors


@pytest.mark.parametrize(
    ("normal", "resolution", "bound"),
    [
        ((1, 0), 4, 2e-5),
        ((0, 0, 1), 4, 2e-5),
        ((1, -1), 64, 0.004),
        ((1, 2), 64, 0.009),
        ((1, 0, 1), 16, 0.018),
        ((1, 1, 1), 12, 0.03),
    ],
)
def test_a_laminate_has_the_means_of_its_laminae(normal, resolution, bound):
    saturation, pressure, tensors = levels_of(
        curves_of(laminae.laminate(normal, 1e-3), len(normal), resolution=resolution)
    )
    exact_saturation, exact = laminae.laminate_tensors(pressure, normal)
    assert saturation == pytest.approx(exact_saturation, abs=1e-4)
    assert np.abs(tensors - exact).max() < bound * COARSE


def test_gas_first_crosses_the_laminae_at_the_entry_pressure_of_the_tight_ones():
    _, pressure, tensors = levels_of(curves_of(laminae.laminate((1, 0), 1e-3), resolution=4))
    across = tensors[:, 1, 0, 0]
    threshold = ENTRY * np.sqrt(COARSE / TIGHT)
    assert pressure[across == 0].max() > 0.97 * threshold
    assert pressure[across > 0].min() == pytest.approx(threshold, rel=0.03)
    assert not across[pressure < threshold].any()


def test_the_curves_hold_between_their_levels():
    saturation, _, tensors = levels_of(curves_of(laminae.laminate((1, 0), 1e-3), resolution=4))
    between, exact = laminae.laminate_tensors(np.geomspace(1.1, 7, 200) * ENTRY, (1, 0))
    for phase in range(2):
        for axis in range(2):
            found = np.interp(between, saturation, tensors[:, phase, axis, axis])
            assert found == pytest.approx(exact[:, phase, axis, axis], rel=0.02, abs=1e-4 * COARSE)


def test_in_the_viscous_limit_one_rock_type_keeps_its_relative_permeabilities():
    curves = curves_of(laminae.laminate((1, 0), 1e-3), resolution=4, limit="viscous")
    wetting, nonwetting = curves.relative_permeabilities()
    for axis in range(2):
        assert wetting[..., axis, axis] == pytest.approx(curves.saturation**2, abs=1e-4)
        assert nonwetting[..., axis, axis] == pytest.approx((1 - curves.saturation) ** 2, abs=1e-4)


def test_rock_types_within_a_period_give_what_leveretts_rule_gives():
    tight = {"model": "brooks_corey", "index": 2, "entry": ENTRY * np.sqrt(COARSE / TIGHT)}
    rock = {
        "permeability": COARSE,
        "porosity": 0.2,
        "capillary_pressure": tight | {"entry": ENTRY},
        "region": [{"where": "X > 0.5", "period": 1e-3, "permeability": TIGHT, "capillary_pressure": tight}],
    }
    saturation, pressure, tensors = levels_of(curves_of(rock, resolution=4))
    exact_saturation, exact = laminae.laminate_tensors(pressure, (1, 0))
    assert saturation == pytest.approx(exact_saturation, abs=1e-4)
    assert np.abs(tensors - exact).max() < 2e-5 * COARSE


def test_a_block_four_times_as_permeable_has_half_the_capillary_pressure():
    rock = laminae.laminate((1, 0), 1e-3)
    rock["permeability"]["formula"] += " * where(x < 0.5, 1, 4)"
    curves = curves_of(rock, blocks=(2, 1), resolution=4)
    assert curves.saturation[1] == pytest.approx(curves.saturation[0])
    assert curves.capillary_pressure[1] == pytest.approx(curves.capillary_pressure[0] / 2)
    assert curves.wetting[1] / COARSE == pytest.approx(4 * curves.wetting[0] / COARSE)
