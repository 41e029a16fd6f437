"""Gas beneath a dipping layer that is thinner than the cells, and has a higher entry pressure."""

import numpy as np
import pytest

from run.testbed import flows, laminae
from run.testbed.laminae import COARSE, ENTRY

LAYER = "abs({up} - 0.5 - 0.2 * x) < 0.015"
ADAPTIVE = {"adapt": {"levels": 1}}


def pressure(entry):
    return {"model": "brooks_corey", "index": 2, "entry": entry}


def region(dim=2, permeability=COARSE / 1e4, entry=50 * ENTRY, where=LAYER):
    layer = {"where": where.format(up="xyz"[dim - 1]), "permeability": permeability}
    return {"permeability": COARSE, "region": [layer | ({"capillary_pressure": pressure(entry)} if entry else {})]}


def scaled(permeability):
    return {"permeability": permeability, "leverett": {"permeability": COARSE, "porosity": 0.2}}


def grid(contrast):
    x, y = np.meshgrid(*[(np.arange(48) + 0.5) / 48] * 2, indexing="ij")
    return scaled(np.where(abs(y - 0.5 - 0.2 * x) < 0.025, COARSE / contrast, COARSE))


ROCKS = {
    "region": region(),
    "formula": scaled(flows.formula(f"where({LAYER.format(up='y')}, {COARSE / 100}, {COARSE})")),
    "grid": grid(1e4),
    "grid of low contrast": grid(20),
    "dead rock": region(permeability=0, entry=None),
}


def rising(rock, dim=2, **tables):
    given = {
        "mesh": flows.box(dim, 8),
        "rock": {"porosity": 0.2, "capillary_pressure": pressure(ENTRY)} | rock,
        "fluids": laminae.GAS_AND_WATER | {"gravity": [0] * (dim - 1) + [-9.81]},
        "initial": {"saturation": flows.formula(f"where({'xyz'[dim - 1]} < 0.3, 0.4, 1)")},
        "time": {"end": 1e7, "step": 1e6},
    }
    return flows.simulate(flows.problem(**given | tables))


def share_of_gas_above(result):
    gas = (1 - result["saturation"]) * result["pore_volume"]
    points = result.last.points
    return gas[points[:, -1] > 0.6 + 0.2 * points[:, 0]].sum() / gas.sum()


@pytest.mark.parametrize("tables", [{}, ADAPTIVE], ids=["fixed", "adaptive"])
@pytest.mark.parametrize("rock", ROCKS)
def test_no_gas_passes(rock, tables):
    assert share_of_gas_above(rising(ROCKS[rock], **tables)) < 1e-6


def test_no_gas_passes_in_3d():
    assert share_of_gas_above(rising(region(3), 3, mesh={"size": [1] * 3, "cells": [6, 2, 6]})) < 1e-6


def test_gas_passes_a_layer_that_is_only_tight():
    assert share_of_gas_above(rising(region(permeability=COARSE / 1e3, entry=None))) > 0.5


def test_gas_leaks_until_its_pressure_is_the_seals_entry_pressure():
    rock = region(entry=1.6 * ENTRY, where="abs(y - 0.7) < 0.005")
    full = {"saturation": flows.formula("where(y < 0.6, 0.1, 1)")}
    top = [{"group": "ymax", "pressure": 1e5, "saturation": 1}]
    result = rising(rock, initial=full, boundary=top, time={"end": 1e10, "step": 1e9})
    is_beneath = np.isclose(result.last.points[:, 1], 0.625)
    assert result["capillary_pressure"][is_beneath] == pytest.approx(1.6 * ENTRY, rel=0.002)


def test_a_run_warns_of_a_seal_that_it_cannot_hold():
    as_permeable = region(permeability=COARSE, where="abs(y - 0.5 - 0.2 * x) < 0.025")
    short = {"time": {"end": 1, "step": 1}}
    assert any("thinner than the cells" in text for text in rising(as_permeable, **short).warnings)
    assert not rising(region(where="y > 0.5 + 0.2 * x"), **short).warnings
    assert not rising(region(), **short).warnings
    assert any("between the centres" in text for text in rising(region(), **short, **laminae.FINE).warnings)


def test_a_run_warns_if_its_flow_overruns_a_seal():
    def warns(velocity):
        sides = [{"group": "ymin", "inflow": {"wetting": velocity}}, {"group": "ymax", "pressure": 1e5}]
        result = rising(grid(20), boundary=sides, time={"end": 0.1 / velocity, "step": 0.02 / velocity})
        return any("across thin seals" in text for text in result.warnings)

    assert warns(1e-4) and not warns(1e-7)


@pytest.mark.parametrize(
    ("layer", "contrast", "is_lost"),
    [
        (LAYER, 1e4, False),
        ("y > 0.5 + 0.2 * x", 1e4, False),
        (LAYER, 4, True),
        ("y > 0.98", 1e4, True),
    ],
)
def test_a_run_warns_of_a_layer_that_it_loses(layer, contrast, is_lost):
    rock = scaled(flows.formula(f"where({layer.format(up='y')}, {COARSE / contrast}, {COARSE})"))
    result = rising(rock, boundary=[{"group": "ymax", "pressure": 1e5}], time={"end": 1, "step": 1})
    assert any("too thin for this mesh" in text for text in result.warnings) == is_lost
