import pytest

from run.testbed import flows

FLUIDS = {
    "wetting": {"viscosity": 6e-4, "density": 1050},
    "nonwetting": {"viscosity": 5e-5, "density": 700},
    "gravity": [0, -9.81],
}
SAND = {"permeability": 1e-12, "porosity": 0.2, "residual_saturations": [0.2, 0.05]}
BUBBLE = {"saturation": flows.formula("where(hypot(x - 50, y - 12) < 10, 0.3, 1)")}


def relative_estimates(initial, rock, cells=(20, 10), end=3e8):
    mesh = {"size": [100, 50], "cells": list(cells)}
    time = {"end": end, "step": end / 20}
    result = flows.simulate(flows.problem(mesh=mesh, rock=SAND | rock, fluids=FLUIDS, initial=initial, time=time))
    return result.history["estimator_relative"][1:]


@pytest.mark.parametrize("rock", [{}, {"capillary_pressure": {"model": "brooks_corey", "index": 2, "entry": 5e3}}])
def test_a_plume_reads_high_while_it_rises_and_low_once_it_rests(rock):
    estimates = relative_estimates(BUBBLE, rock)
    assert estimates[0] > 0.3 and estimates[-1] < 0.01


@pytest.mark.parametrize("initial", [{"saturation": 1}, {"equilibrium": {"level": 31}}])
def test_fluids_that_never_move_read_nothing(initial):
    assert relative_estimates(initial, {}, end=1e6).max() < 1e-3


def test_gas_at_rest_under_a_dome_reads_how_rough_its_outline_is():
    seal = {"where": "y > 43 - 0.008 * (x - 50)**2", "permeability": 1e-18}
    seal["capillary_pressure"] = {"model": "brooks_corey", "index": 2, "entry": 2e6}
    rock = {"region": [seal], "capillary_pressure": {"model": "brooks_corey", "index": 2, "entry": 5e3}}
    coarse, finer = (relative_estimates(BUBBLE, rock, cells)[-1] for cells in ((10, 5), (40, 20)))
    assert 0.02 < coarse < 0.5 and finer < 0.5 * coarse
