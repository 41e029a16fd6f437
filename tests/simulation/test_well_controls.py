"""Rates, limits, closed rock and cross-flow, against resistances in series and in parallel."""

import numpy as np
import pytest

from hmmpetsc.errors import InputError
from hmmpetsc.model.wells import ON_PRESSURE, ON_RATE, SHUT, STOPPED
from run.testbed import flows

both_scales = pytest.mark.parametrize("scale", ["coarse", "fine"])
INJECTOR = {"name": "in", "position": [0.2, 0.3], "radius": 1e-3, "inject": "wetting"}
PRODUCER = {"name": "out", "position": [0.83, 0.7], "radius": 1e-3}
FULL = {"initial": {"saturation": 1}}


def simulate(scale, *wells, **tables):
    return flows.simulate(flows.problem(well=list(wells), solver={"scale": scale}, **tables))


def columns(result, number):
    """The total rate, the pressure and the control of one well in each row."""
    records = [row[number] for row in result.wells]
    return np.array([(each.wetting_rate + each.nonwetting_rate, each.pressure, each.control) for each in records]).T


def resistance(scale):
    """Between the two wells, in rock that is full of water."""
    return columns(simulate(scale, INJECTOR | {"rate": 1}, PRODUCER | {"pressure": 0}, **FULL), 0)[1][0]


@both_scales
def test_balanced_rates_within_their_limits_flow_in_full(scale):
    result = simulate(scale, INJECTOR | {"rate": 0.3, "pressure": 40}, PRODUCER | {"rate": 0.3, "pressure": 20})
    for number, sign in enumerate((1, -1)):
        rate, pressure, control = columns(result, number)
        np.testing.assert_allclose(rate, sign * 0.3, rtol=1e-12)
        assert (control == ON_RATE).all() and 20 <= pressure.min() <= pressure.max() <= 40
    assert result.summary["mass_error"] < 1e-8
    assert result.summary["arbitrary_pressure"]["count"] == 1
    assert any("level of the pressure is arbitrary" in sentence for sentence in result.summary["advice"])


@both_scales
@pytest.mark.parametrize(
    ("injected", "produced", "controls"),
    [
        (9, 8, (ON_PRESSURE, ON_PRESSURE)),
        (9, 9, (ON_PRESSURE, ON_PRESSURE)),
        (None, 8, (ON_PRESSURE, ON_PRESSURE)),
        (0.2, 8, (ON_RATE, ON_PRESSURE)),
        (9, 0.2, (ON_PRESSURE, ON_RATE)),
    ],
)
def test_the_tightest_of_two_rates_and_two_limits_holds(scale, injected, produced, controls):
    injector = INJECTOR | {"pressure": 25} | ({"rate": injected} if injected else {})
    result = simulate(scale, injector, PRODUCER | {"rate": produced, "pressure": 22}, **FULL)
    expected = min(injected or np.inf, produced, 3 / resistance(scale))
    for number, sign in enumerate((1, -1)):
        rate, _, control = columns(result, number)
        np.testing.assert_allclose(rate, sign * expected, rtol=1e-6)
        assert (control == controls[number]).all()
    assert result.summary["failed_steps"] == 0 and result.summary["arbitrary_pressure"] is None


@both_scales
def test_a_producer_stops_and_flows_again_with_its_injector(scale):
    injector = INJECTOR | {"rate": [[0, 0.1], [0.3, "shut"], [0.6, 0.2]]}
    result = simulate(scale, injector, PRODUCER | {"rate": 5, "pressure": 7})
    time = result.history["time"]
    rate, _, control = columns(result, 1)
    is_idle = (time > 0.3) & (time <= 0.6)
    np.testing.assert_allclose(rate, np.select([time <= 0.3, is_idle], [-0.1, 0], -0.2), atol=1e-7)
    np.testing.assert_array_equal(control, np.where(is_idle, STOPPED, ON_PRESSURE))
    assert (columns(result, 0)[2][is_idle] == SHUT).all()
    assert [change["control"] for change in result.summary["well_controls"]["out"]] == [
        "pressure",
        "stopped",
        "pressure",
    ]


@both_scales
@pytest.mark.parametrize(("well", "words"), [(PRODUCER, "flow out unless"), (INJECTOR, "flow in unless")])
def test_a_lone_well_in_closed_rock_draws_a_warning(scale, well, words):
    result = simulate(scale, well | {"pressure": 3}, fluids={"gravity": [0, -1]}, initial={"saturation": 0.5})
    (warning,) = result.warnings
    assert repr(well["name"]) in warning and words in warning
    assert not columns(result, 0)[0].any()


@both_scales
def test_each_compartment_has_its_own_level_and_controls(scale):
    wall = {"region": [{"where": "0.375 < x < 0.625", "permeability": 0}]}
    result = simulate(
        scale,
        INJECTOR | {"rate": 0.1, "pressure": 90},
        PRODUCER | {"position": [0.1, 0.9], "rate": 0.1, "pressure": 50},
        INJECTOR | {"name": "in2", "position": [0.8, 0.1], "rate": 0.3, "pressure": 8},
        PRODUCER | {"name": "out2", "rate": 0.05},
        rock=wall,
    )
    np.testing.assert_allclose([columns(result, n)[0][-1] for n in range(4)], [0.1, -0.1, 0.05, -0.05], rtol=1e-6)
    assert columns(result, 1)[1].min() >= 50 and (columns(result, 2)[1] == 8).all()


@both_scales
def test_rates_that_will_not_balance_later_are_refused_at_the_start(scale):
    wells = [INJECTOR | {"rate": [[0, 0.1], [0.5, 0.2]]}, PRODUCER | {"rate": 0.1, "pressure": 1}]
    with pytest.raises(InputError, match="from t = 0.5 s.*'in', 'out'.*an injector there a pressure limit"):
        flows.opened(flows.problem(well=wells, solver={"scale": scale})).__enter__()


@both_scales
def test_a_source_and_a_sink_that_almost_balance_lose_nothing(scale):
    source = {"wetting": flows.formula("0.1000001 * (x < 0.3) - 0.1 * (x > 0.7)", "1/s")}
    assert simulate(scale, source=source, **FULL).summary["mass_error"] < 1e-10


@both_scales
def test_a_source_in_dead_rock_is_not_counted_and_draws_a_warning(scale):
    rock = {"region": [{"where": "x < 0.5", "permeability": 0}]}
    result = simulate(scale, PRODUCER | {"pressure": 0}, rock=rock, source={"wetting": 0.1})
    assert result.history["wetting_in"][-1] == pytest.approx(0.05, rel=0.13)
    assert "falls on rock without permeability" in result.warnings[0]


def two_layers(scale, **well):
    """A sealed section with water at the pressure 4 in its upper layer, oil at 1 in its lower one, and a well."""
    problem = flows.problem(
        mesh={"size": [1, 0.5], "cells": [10, 5], "thickness": 0.1},
        rock={
            "region": [{"where": "0.2 < y < 0.3", "permeability": 0, "porosity": 0}],
            "relative_permeability": {"model": "corey", "exponents": [1, 1]},
        },
        fluids={"nonwetting": {"viscosity": 1, "density": 1}},
        initial={"saturation": flows.formula("y > 0.25")},
        boundary=[
            {"group": "xmin", "where": "y > 0.3", "pressure": 4},
            {"group": "xmin", "where": "y < 0.2", "pressure": 1},
        ],
        well=[{"name": "w", "path": [[0.85, 0.5], [0.85, 0]], "radius": 0.01} | well],
        time={"end": 0.02, "step": 0.005},
        solver={"scale": scale},
    )
    result = flows.simulate(problem)
    is_lower = result.last.points[:, 1] < 0.25
    return result, result["pore_volume"][is_lower] @ result["saturation"][is_lower]


LAYER = 0.2 * 0.1 / (0.85 + 0.1 * np.log(0.198 * 0.1 / 0.01) / (2 * np.pi))
"""The rate through one of those layers for a unit of pressure: linear flow, and Peaceman's drop round the well."""


@both_scales
def test_cross_flow_carries_water_from_one_layer_into_the_other(scale):
    result, water_below = two_layers(scale, pressure=2)
    assert result.wells[-1][0].wetting_rate == pytest.approx(-LAYER * (2 - 1), rel=0.01)
    assert result.wells[-1][0].nonwetting_rate == pytest.approx(0, abs=1e-12)
    assert water_below == pytest.approx(LAYER * 0.02, rel=0.01)
    # What the well produces is all that it counts. The oil is pushed out through the boundary.
    assert result.history["wetting_out"][-1] == pytest.approx(LAYER * 0.02, rel=0.01)


@both_scales
def test_a_well_that_forbids_cross_flow_closes_the_weak_layer(scale):
    result, water_below = two_layers(scale, pressure=2, crossflow=False)
    assert result.wells[-1][0].wetting_rate == pytest.approx(-LAYER * 2, rel=0.01)
    assert water_below == 0


@both_scales
def test_a_stopped_well_cross_flows_and_a_shut_one_does_not(scale):
    result, water_below = two_layers(scale, pressure=3)
    assert result.wells[-1][0].control == STOPPED and result.wells[-1][0].pressure == pytest.approx(2.5, rel=1e-3)
    assert water_below == pytest.approx(LAYER * 1.5 * 0.02, rel=0.01)
    assert "below the well's pressure of 3 Pa" in result.warnings[0]
    assert two_layers(scale, rate="shut")[1] == 0


@both_scales
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("skin", "ratio"), [(-3.5, 1), (-4.7, 1), (-4, 4)])
def test_a_well_that_is_wider_than_its_cells_has_thiems_rate(scale, dim, skin, ratio):
    """Stretching the axes makes the rock isotropic, and the bore an ellipse."""
    stretch = ratio**0.25
    far_field = flows.formula(f"-log(hypot((x - 0.5) / {stretch}, (y - 0.5) * {stretch})) / (2 * pi)", "Pa")
    radius = 1e-3 * np.exp(-skin) * (stretch + 1 / stretch) / 2
    result = simulate(
        scale,
        INJECTOR | {"position": [0.5, 0.5], "skin": skin, "pressure": -np.log(radius) / (2 * np.pi)},
        mesh={"size": [1] * dim, "cells": [15, 15, 2][:dim]},
        rock={"permeability": [stretch**2, stretch**-2, 1][:dim]},
        boundary=[{"group": side, "pressure": far_field} for side in ("xmin", "xmax", "ymin", "ymax")],
        time={"step": 1, "adaptive": False},
        **FULL,
    )
    assert result.wells[-1][0].wetting_rate == pytest.approx(1, rel=0.012)
    assert result.warnings == []


@both_scales
def test_a_wide_well_opens_no_way_through_a_barrier_and_says_when_it_has_no_room(scale):
    pocket = {
        "permeability": 0,
        "region": [{"where": "x < 0.25 and y < 0.25", "permeability": 1}, {"where": "x > 0.375", "permeability": 1}],
    }
    wide = INJECTOR | {"position": [0.2, 0.2], "skin": -6, "pressure": 9}
    result = simulate(scale, wide, PRODUCER | {"pressure": 0}, rock=pocket)
    assert result.history["wetting_in"][-1] == 0
    assert any("has no room" in warning for warning in result.warnings)
