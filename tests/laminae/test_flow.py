"""Runs on rock whose capillary pressure varies on the fine scale."""

import numpy as np
import pytest

from hmmpetsc.errors import InputError
from run.testbed import flows, laminae
from run.testbed.laminae import COARSE, ENTRY, TIGHT
from tests.solvers.test_newton import check_jacobian

CAPILLARY_LIMIT = {"across": 0.0904, "along": 0.3494}
"""The centre of the gas in m, by a run in one dimension on the closed-form curves."""


def centre_of(problem):
    return laminae.moments(flows.simulate(problem))[0]


@pytest.mark.parametrize("direction", CAPILLARY_LIMIT)
def test_a_core_flood_reaches_the_capillary_limit_at_a_cost_that_the_period_does_not_change(direction):
    thick, thin = (flows.simulate(laminae.core_flood(direction, period, 400)) for period in (1e-3, 1e-7))
    for result in thick, thin:
        assert laminae.moments(result)[0][0] == pytest.approx(CAPILLARY_LIMIT[direction], rel=0.004)
        assert result.summary["capillary_limits"]["capillary"] > 0.99
        assert not result.warnings
        flows.assert_within(result, 0, 1)
    assert thick.summary["cell_solves"] == thin.summary["cell_solves"] < 200


def test_the_fine_scale_holds_the_gas_behind_tight_laminae():
    """The figure is that of a run in which each lamina is a rock type of its own."""
    fine = laminae.core_flood("across", 1 / 16, 256, **laminae.FINE)
    assert centre_of(fine)[0] == pytest.approx(0.0816, rel=0.02)


def test_a_quick_flood_takes_the_viscous_limit():
    quick = {"speed": 1e5}
    chosen = flows.simulate(laminae.core_flood("across", 1e-2, 50, **quick))
    forced = flows.simulate(laminae.core_flood("across", 1e-2, 50, **quick, **laminae.ONE_SET_OF_CURVES))
    assert chosen.summary["capillary_limits"]["viscous"] > 0.99
    assert chosen["saturation"] == pytest.approx(forced["saturation"], abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"speed": 200}, "lies between the capillary and the viscous limit"),
        (laminae.ONE_SET_OF_CURVES, "of the flow is in the capillary limit"),
    ],
)
def test_a_run_warns_where_its_limit_does_not_hold(changes, warning):
    assert any(warning in text for text in flows.simulate(laminae.core_flood("across", 1e-2, 20, **changes)).warnings)


def test_gas_drifts_up_the_dip_whichever_way_the_cells_are_cut():
    right, left = (centre_of(laminae.rising_gas(1e-3, 16, to_the_right)) for to_the_right in (True, False))
    assert right[0] - 0.25 == pytest.approx(right[1], rel=1e-3)
    assert [1 - left[0], left[1]] == pytest.approx(right, abs=1e-5)


def test_uniform_rock_with_leveretts_rule_is_rock_with_the_scaled_curve():
    scaled = laminae.rock("X < 2", 1e-3) | {"permeability": COARSE / 4}
    plain = {key: value for key, value in scaled.items() if key != "leverett"}
    plain["capillary_pressure"] = plain["capillary_pressure"] | {"entry": 2 * ENTRY}
    first, second = (flows.simulate(laminae.rising_gas(1, 8, rock=rock)) for rock in (scaled, plain))
    assert first["saturation"] == pytest.approx(second["saturation"], abs=1e-6)
    assert first.summary["cell_solves"] == 0


@pytest.mark.parametrize("scale", ["coarse", "fine"])
def test_two_laminated_beds_stay_in_equilibrium(scale):
    """Their mean saturations differ at the contact, where Pc does not."""
    rock = laminae.laminate((0, 1), 1 / 8)
    upper = rock["permeability"] | {"formula": f"where(Y < 0.25, {COARSE}, {TIGHT / 2})"}
    rock["region"] = [{"where": "y > 0.5", "permeability": upper}]
    start = {"equilibrium": {"level": 0, "capillary_pressure": 1.5 * ENTRY}}
    mesh = {"size": [1, 1], "cells": [2, 32]}
    given = {"rock": rock, "initial": start, "boundary": [], "solver": {"scale": scale}, "mesh": mesh}
    result = flows.simulate(laminae.rising_gas(1, 8, **given))
    assert np.ptp(result["saturation"]) > 0.1
    assert result["saturation"] == pytest.approx(result.first.fields["saturation"], abs=1e-5)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_jacobian_agrees_with_finite_differences(dim):
    problem = flows.problem(
        mesh=flows.box(dim, 9 - 2 * dim),
        rock={
            "permeability": {"formula": "where((Y - X + 1.001) % 1 < 0.5, 1, 0.1)", "period": 1e-4},
            "capillary_pressure": {"model": "brooks_corey", "index": 2, "entry": 0.2},
            "leverett": {"permeability": 1, "porosity": 0.5},
        },
        fluids={"gravity": [0] * (dim - 1) + [-1]},
        multiscale={"resolution": 4},
        initial={"saturation": flows.formula("0.3 + 0.4 * x * y")},
        boundary=flows.SIDE_TO_SIDE,
        well=[{"name": "w", "path": [[0.4] * dim, [0.6] * dim], "radius": 1e-3, "pressure": -1}],
        time={"step": 0.02, "adaptive": False},
    )
    assert check_jacobian(problem).rates.any()


def test_the_kirchhoff_schemes_refuse_leveretts_rule():
    with pytest.raises(InputError, match="needs one set of curves"):
        laminae.rising_gas(1e-3, 4, solver={"scheme": "kirchhoff"})
