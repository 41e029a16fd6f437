"""Laminae that a grid gives, beside the same laminae in a two-scale formula."""

import numpy as np
import pytest

from hmmpetsc.cell.two_phase.dips import find_dipping_laminae
from hmmpetsc.cell.two_phase.facies_windows import FaciesWindows
from hmmpetsc.model.facies import Facies, FaciesRules
from hmmpetsc.model.regions import Regions
from run.testbed import flows, laminae
from run.testbed.laminae import COARSE, ENTRY, TIGHT

SLOW = {"multiscale": {"limit": "capillary"}}


def gridded(is_coarse):
    return laminae.rock("1", 1) | {"permeability": np.where(is_coarse, COARSE, TIGHT)}


def dipping(slope, side=64, period=8):
    x, y = np.meshgrid(*[np.arange(side)] * 2, indexing="ij")
    return (y - slope * x) % period < period / 2


def centre_of(problem):
    return laminae.moments(flows.simulate(problem))[0]


@pytest.mark.parametrize(("cells", "allowed"), [(8, 0.06), (16, 0.02)])
@pytest.mark.parametrize("to_the_right", [True, False])
def test_gas_drifts_up_gridded_laminae_as_up_those_of_a_formula(to_the_right, cells, allowed):
    rock = gridded(dipping(1 if to_the_right else -1))
    found, expected = (
        centre_of(laminae.rising_gas(1e-3, cells, to_the_right, **SLOW, **more)) for more in ({"rock": rock}, {})
    )
    assert found == pytest.approx(expected, abs=allowed)


def test_a_slice_of_one_voxel_drifts_as_in_2d():
    thin = laminae.rising_gas(
        1,
        8,
        mesh={"size": [1, 0.01, 1], "cells": [8, 1, 8]},
        rock=gridded(dipping(1)[:, None]),
        fluids=laminae.GAS_AND_WATER | {"gravity": [0, 0, -9.81]},
        boundary=[
            {"group": "zmin", "where": "0.125 < x < 0.375", "inflow": {"nonwetting": 2e-7}},
            {"group": "zmax", "pressure": 1e5},
        ],
        **SLOW,
    )
    flat = laminae.rising_gas(1, 8, rock=gridded(dipping(1)), **SLOW)
    assert centre_of(thin)[[0, 2]] == pytest.approx(centre_of(flat), abs=1e-3)


@pytest.mark.parametrize(
    ("is_coarse", "dips"),
    [
        *((dipping(slope, 128), True) for slope in (0.08, -0.4, 2)),
        (dipping(0.5, 256, 30), True),
        (dipping(0), False),
        (np.hstack([dipping(0.6 * (-1) ** bed, period=5)[:, :20] for bed in range(3)]), True),
        (np.abs(np.arange(48) - 20 - 0.1 * np.arange(48)[:, None]) > 1, False),
        (dipping(1, period=128), False),
        (np.random.default_rng(0).random((64, 64)) < 0.5, False),
    ],
)
def test_dips_are_told_from_layers_from_one_step_and_from_noise(is_coarse, dips):
    problem = laminae.rising_gas(1, 8, rock=gridded(is_coarse))
    rules, facies = FaciesRules(Regions(problem.mesh, problem.rocks), np.zeros(1, dtype=bool)), Facies((0,))
    field = FaciesWindows.of_a_run(rules, facies, problem.multiscale).field
    assert (find_dipping_laminae(rules, facies, field) is not None) == dips


def test_rock_types_on_a_grid_reach_the_capillary_limit(tmp_path):
    is_tight = (np.arange(3200) % 2)[:, None]
    tight = {"model": "brooks_corey", "index": 2, "entry": ENTRY * np.sqrt(COARSE / TIGHT)}
    rock = {key: value for key, value in gridded(is_tight == 0).items() if key != "leverett"}
    rock["region"] = [{"satnum": {"file": str(tmp_path / "satnum.npy"), "value": 2}, "capillary_pressure": tight}]
    np.save(tmp_path / "satnum.npy", 1 + is_tight)
    found, expected = (centre_of(laminae.core_flood("across", 1e-3, 100, **more))[0] for more in ({"rock": rock}, {}))
    assert found == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize(
    ("tables", "warning"),
    [
        ({"mesh": flows.box(2, 4) | {"follow_layers": True}}, "no fluid can drift"),
        ({"mesh": flows.box(2, 48), "multiscale": {"enabled": False}}, "Tight rock then holds back too little"),
    ],
)
def test_a_run_warns_where_it_loses_the_laminae(tables, warning):
    problem = laminae.rising_gas(1, 4, rock=gridded(dipping(1)), time={"end": 1, "step": 1}, **tables)
    assert any(warning in text for text in flows.simulate(problem).warnings)


def trapped_gas(rock):
    layer = {"saturation": flows.formula("where(y < 0.3, 0.4, 1)")}
    time = {"end": 1e7, "step": 1e6}
    return flows.simulate(laminae.rising_gas(1, 8, rock=rock, initial=layer, boundary=[], time=time, **SLOW))


def test_laminae_along_the_diagonals_trap_gas_against_a_side():
    result = trapped_gas(laminae.laminate((-1, 1), 1e-3))
    x, y = result.last.points.T
    assert result["saturation"][y - x > 0.45] == pytest.approx(1, abs=1e-3)
    assert not any("seeps" in text for text in result.warnings)


@pytest.mark.parametrize("rock", [gridded(dipping(0.6, period=6)), laminae.laminate((-1, 1), [1e-3, 6e-4])])
def test_a_run_warns_where_other_laminae_let_it_seep(rock):
    assert any("seeps across" in text for text in trapped_gas(rock).warnings)
