"""What enters through a boundary that has a pressure and no saturation."""

import numpy as np
import pytest

from run.testbed import flows

both_scales = pytest.mark.parametrize("scale", ["coarse", "fine"])


@both_scales
@pytest.mark.parametrize("gravity", [0, -3])
def test_no_oil_comes_back_in_through_the_outlet_of_a_core(scale, gravity):
    rock = {
        "permeability": np.exp(np.random.default_rng(5).normal(0, 0.5, (12, 4))),
        "residual_saturations": [0.2, 0.3],
        "capillary_pressure": {"model": "brooks_corey", "index": 2, "entry": 0.5},
    }
    problem = flows.problem(
        mesh={"size": [1, 0.6], "cells": [12, 4]},
        rock=rock,
        fluids={"gravity": [0, gravity]},
        initial={"saturation": 0.2},
        boundary=[{"group": "xmin", "inflow": {"wetting": 0.3}}, {"group": "xmax", "pressure": 0}],
        time={"end": 2, "step": 0.05},
        solver={"scale": scale},
    )
    history = flows.simulate(problem).history
    assert history["nonwetting_in"][-1] < 1e-7
    assert history["wetting_in"][-1] == pytest.approx(0.3 * 0.6 * 2)
    assert 0.07 < history["nonwetting_out"][-1] < 0.5 * 0.6 * 0.5


@both_scales
def test_a_boundary_feeds_the_fluid_of_the_start_and_not_the_one_that_has_arrived(scale):
    wells = [
        {"name": "gas", "position": [0.7, 0.5], "radius": 1e-3, "inject": "nonwetting", "rate": [[0, 0.4], [0.5, 0]]},
        {"name": "out", "position": [0.3, 0.5], "radius": 1e-3, "rate": [[0, 0], [0.5, 0.4]]},
    ]
    boundary = [{"group": "xmax", "pressure": 0}]
    problem = flows.problem(initial={"saturation": 1}, well=wells, boundary=boundary, solver={"scale": scale})
    history = flows.simulate(problem).history
    assert history["nonwetting_out"][history["time"] == 0.5] > 0.04
    assert history["nonwetting_in"][-1] == pytest.approx(0.2)
    assert history["wetting_in"][-1] == pytest.approx(0.2)


@both_scales
def test_a_boundary_that_lets_more_out_than_in_still_feeds_a_producer_beside_it(scale):
    def oil_in(largest_pc):
        wells = [
            {"name": "in", "position": [0.1, 0.5], "radius": 1e-3, "inject": "wetting", "rate": 1.0},
            {"name": "out", "position": [0.9, 0.5], "radius": 1e-3, "rate": 0.8},
        ]
        problem = flows.problem(
            rock={"capillary_pressure": {"model": "linear", "maximum": largest_pc}},
            well=wells,
            boundary=[{"group": "all", "pressure": 0}],
            time={"end": 0.2, "step": 0.02},
            solver={"scale": scale},
        )
        return flows.simulate(problem).history["nonwetting_in"][-1]

    assert oil_in(1e-3) == pytest.approx(oil_in(0), rel=0.01)
    assert oil_in(0) > 0.12
