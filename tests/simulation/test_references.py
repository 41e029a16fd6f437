"""The shared cases against their right answers."""

import numpy as np
import pytest

from run.testbed import flows, manufactured, references, similarity
from run.testbed.paths import SPE10
from tests.support import DATA, needs_data

pytestmark = needs_data


@pytest.mark.parametrize(("layer", "allowed"), [(1, 0.015), (10, 0.013), (36, 0.014), (85, 0.029)])
def test_spe10_layer_against_flow(layer, allowed):
    result = flows.simulate(references.layer_problem(layer))
    assert references.oil_error(result.oil, references.flow_oil(layer)) <= allowed
    assert result.summary["newton_iterations"] <= 260 and result.summary["failed_steps"] == 0
    flows.assert_within(result, 0.2, 0.8)


@pytest.mark.parametrize(("layer", "allowed"), [(1, 0.029), (36, 0.016), (85, 0.05)])
def test_adapted_spe10_layer_against_flow(layer, allowed):
    result = flows.simulate(references.layer_problem(layer, *references.ADAPTED))
    assert references.oil_error(result.oil, references.flow_oil(layer)) <= allowed
    assert result.summary["vertices"]["max"] <= 2000
    flows.assert_within(result, 0.2, 0.8)


def test_resolved_spe10_layer_against_flow():
    settings = *references.RESOLVED, "time.step=50 day", "estimator.enabled=false"
    result = flows.simulate(references.layer_problem(36, *settings))
    assert references.oil_error(result.oil, references.flow_oil(36)) <= 0.005
    assert result.summary["cell_solves"] == 0


@pytest.mark.parametrize(("cells", "allowed"), [("22,85", 0.015), ("20,55", 0.025)])
def test_the_layer_whose_windows_send_the_water_to_the_wrong_well(cells, allowed):
    """Uncalibrated, it is over 40 % off on both meshes."""
    fine = flows.simulate(references.layer_problem(37, references.FINE))
    coarse = flows.simulate(references.layer_problem(37, f"mesh.cells=[{cells}]", "estimator.enabled=false"))
    assert references.oil_error(coarse.oil, fine.oil) <= allowed


@pytest.mark.parametrize(("settings", "allowed"), [(references.LAYERED["channels"], 0.007), ([], 0.018)])
def test_spe10_channels_against_flow(settings, allowed):
    result = flows.simulate(references.problem("spe10_channels", *settings))
    assert references.oil_error(result.oil, references.stored_oil("flow_channels")) <= allowed


@pytest.mark.parametrize(("settings", "allowed"), [(references.LAYERED["top6"], 0.02), ([], 0.025)])
def test_spe10_top6_against_flow(settings, allowed):
    result = flows.simulate(references.problem("spe10_top6", *settings, "estimator.enabled=false"))
    assert references.oil_error(result.oil, references.stored_oil("flow_top6")) <= allowed
    porosity = np.maximum(np.load(SPE10)["phi"][:6], 0.001)
    assert result.summary["pore_volume"] == pytest.approx(porosity.sum() * 400 * 0.3048**3, rel=1e-5)
    flows.assert_within(result, 0.2, 0.8)


def test_buckley_leverett():
    result = flows.simulate(references.problem("buckley_leverett"))
    assert references.buckley_leverett_error(result) <= 0.0045
    flows.assert_within(result, 0.2, 0.8)


def test_mcwhorter():
    result = flows.simulate(references.problem("mcwhorter"))
    assert references.mcwhorter_error(result) <= 0.0062
    assert result.history["wetting_in"][-1] / 0.02 == pytest.approx(0.02434, rel=0.04)


def test_our_similarity_solution_is_the_published_one():
    """It is the judge of the tests that have no reference data."""
    effective = similarity.brooks_corey_diffusivity(1e-10, 5000, 3, 1e-3, 5e-3)
    saturations, distances, _ = similarity.imbibition(lambda s: effective((s - 0.02) / 0.979) / 0.979, 0.15, 0.8, 0.05)
    x, published = references.mcwhorter_profile()
    assert np.abs(np.interp(published, saturations, distances) * np.sqrt(1000) - x).mean() < 2e-5


def test_two_scale_does_not_depend_on_its_period():
    one, other = (
        flows.simulate(references.problem("two_scale", f"rock.permeability.period={p}", "time.end=500"))
        for p in (1e-3, 1e-7)
    )
    np.testing.assert_allclose(one["saturation"], other["saturation"], atol=1e-9)
    tensors = references.two_scale_tensors(one)
    errors = np.linalg.norm(one["permeability"] - tensors, axis=(1, 2))
    assert (errors <= 0.009 * np.linalg.norm(tensors, axis=(1, 2))).all()
    np.testing.assert_allclose(one["permeability"], tensors, rtol=0.017)


def test_lens():
    """Against DuMux."""
    plume = references.lens_plume(flows.simulate(references.problem("lens")))
    assert plume.volume == pytest.approx(0.082192, rel=1e-3)
    assert np.linalg.norm(plume.centre - [3.07, 3.16]) <= 0.15
    assert plume.fraction_in_lens <= 1e-3


MESHES = [path for path in sorted((DATA / "data/meshes").glob("*")) if path.name != "00_KB.vtu"]


@pytest.mark.parametrize("path", MESHES, ids=lambda path: path.name)
def test_a_public_mesh_carries_a_linear_pressure(path):
    manufactured.assert_linear_pressure(path)


def spe11a(cells):
    """The facies with their entry pressures, gas from the lower well, and an open top."""
    grid = {"file": str(DATA / "data/spe11/SPE11A_PROPS_ECLIPSE_OCT23.GRDECL"), "shape": [280, 1, 120]}
    facies = {"file": str(DATA / "data/spe11/SPE11A_SATNUM_ECLIPSE_OCT23.GRDECL"), "shape": [280, 1, 120]}
    regions = [
        {
            "satnum": facies | {"value": number},
            "residual_saturations": [residual, 0],
            "capillary_pressure": {"model": "brooks_corey", "index": 2, "entry": entry},
        }
        for number, (residual, entry) in enumerate(
            [(0.32, 1500), (0.14, 300), (0.12, 100), (0.12, 25), (0.12, 10), (0.1, 1)], 1
        )
    ]
    return flows.problem(
        mesh={"size": [2.8, 1.2], "cells": cells, "thickness": 0.01},
        rock={"permeability": grid, "porosity": grid, "region": regions},
        fluids={
            "wetting": {"viscosity": 1e-3, "density": 1000},
            "nonwetting": {"viscosity": 1.5e-5, "density": 2},
            "gravity": [0, -9.81],
        },
        initial={"saturation": 1},
        boundary=[{"group": "ymax", "pressure": 1.1e5, "saturation": 1}],
        well=[
            {
                "name": "gas",
                "position": [0.9, 0.3],
                "radius": 9e-4,
                "inject": "nonwetting",
                "rate": [[0, 8.5e-8], [1200, 0]],
            }
        ],
        time={"end": 2400, "step": 100},
    )


def test_gas_pools_under_the_seal_of_spe11a():
    result = flows.simulate(spe11a([70, 30]))
    gas = (1 - result["saturation"]) * result["pore_volume"]
    assert gas.sum() == pytest.approx(8.5e-8 * 1200, rel=1e-4)
    x, y = result.last.points[np.argmax(gas)]
    facies = np.load(DATA / "data/spe11/spe11a_facies.npy")[::-1]
    assert y > 0.35 and 1 in facies[int(y * 100) : int(y * 100) + 8, int(x * 100)]
    assert gas[result.last.points[:, 1] > 0.7].sum() < 0.01 * gas.sum()
