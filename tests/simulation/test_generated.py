"""Models that nobody chose, against OPM Flow and on several ranks. `run.studies.generated` runs hundreds."""

import json

import numpy as np
import pytest

from hmmpetsc.parallel.runtime import MPI
from run.testbed import flows
from run.testbed.generated import generate, production_error
from run.testbed.generated_case import VARIANTS, simulate, write_case
from run.testbed.spoilt import spoilings, verdicts
from tests.support import ROOT, python


def run(folder, seed, variant, *settings):
    model = generate(seed)
    result = simulate(model, write_case(model, folder), [*VARIANTS[variant], *settings], MPI.COMM_SELF)
    assert result["mass_error"] < 1e-7 and result["failed_steps"] <= 0.05 * result["steps"]
    return result


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 8])
def test_the_fine_scale_agrees_with_flow_and_the_coarse_one_finishes(tmp_path, seed):
    pytest.importorskip("opm.simulators")
    from run.testbed.generated_deck import BALANCED, run_flow

    model = generate(seed)
    flow = run_flow(model, tmp_path / "flow", most_seconds=120)
    assert flow.imbalance <= BALANCED and flow.produced[-1] > 0.05 * model.pore_volume
    assert production_error(model, run(tmp_path, seed, "fine")["produced"], flow.produced) < 0.01
    run(tmp_path, seed, "coarse")


@pytest.mark.parametrize(
    ("seed", "variant", "settings"),
    [
        pytest.param(132, "fine", [], id="an update that passes from one control to another"),
        pytest.param(175, "fine", [], id="the same with cross-flow"),
        pytest.param(11, "adaptive", [], id="closed rock at rest beside a stopped well"),
        pytest.param(7, "adaptive", ["time.end=1 day"], id="a pocket that only rounding joins to the rest"),
        pytest.param(14, "adaptive", ["time.end=1 day"], id="one vertex that only rounding joins to the rest"),
    ],
)
def test_models_whose_pressure_is_hard_to_solve_finish(tmp_path, seed, variant, settings):
    run(tmp_path, seed, variant, *settings)


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_change_nothing(tmp_path, ranks):
    """The first has cross-flow and a stopped well, and the second balanced rates in closed rock."""
    for seed, variant in ((175, "fine"), (16, "coarse")):
        serial = run(tmp_path / str(seed), seed, variant)
        program = (
            "import json, sys; from hmmpetsc.parallel.runtime import MPI\n"
            "from run.testbed.generated import generate; from run.testbed.generated_case import VARIANTS, simulate\n"
            f"result = simulate(generate({seed}), sys.argv[1], VARIANTS[{variant!r}], MPI.COMM_WORLD)\n"
            "MPI.COMM_WORLD.rank or print(json.dumps(result))"
        )
        parallel = json.loads(python("-c", program, tmp_path / str(seed) / "case.toml", ranks=ranks, cwd=ROOT).stdout)
        np.testing.assert_allclose(parallel["produced"], serial["produced"], atol=1e-5 * serial["produced"][-1])
        assert parallel["well_controls"] == serial["well_controls"]
        assert parallel["arbitrary_pressure"] == serial["arbitrary_pressure"]


@pytest.mark.parametrize(("seed", "variant"), [(2, "fine"), (3, "coarse")])
def test_check_and_run_come_to_one_verdict_on_spoilt_models(tmp_path, seed, variant):
    model = generate(seed)
    path = write_case(model, tmp_path)
    found = {
        name: verdicts(path, VARIANTS[variant] + settings)
        for name, settings in spoilings(model, np.random.default_rng(seed)).items()
    }
    assert {name: pair for name, pair in found.items() if pair[0] != pair[1]} == {}
    assert {pair[0] for pair in found.values()} == {0, 2}


def test_check_refuses_a_source_in_a_pocket_that_only_the_adapted_mesh_finds(tmp_path):
    path = write_case(generate(239), tmp_path)
    source = ["source.wetting=4e-11"]
    assert verdicts(path, source) == (0, 0)
    assert verdicts(path, source + VARIANTS["adaptive"]) == (2, 2)


def test_check_says_when_it_leaves_the_adapted_mesh_to_the_run(tmp_path):
    checked = python("-m", "hmmpetsc", "check", write_case(generate(239), tmp_path), "--set", "adapt.levels=6")
    assert "only the base mesh is checked" in checked.stdout


def test_gas_that_rises_under_a_dipping_seal_fails_few_steps():
    curves = {"model": "brooks_corey", "index": 2.5}
    seal = {"where": "y > 30 + 0.04 * x", "permeability": 2e-18, "capillary_pressure": curves | {"entry": 3e6}}
    problem = flows.problem(
        mesh={"size": [500, 60], "cells": [20, 6], "thickness": 50},
        rock={
            "permeability": 3e-13,
            "porosity": 0.25,
            "residual_saturations": [0.15, 0.08],
            "relative_permeability": curves,
            "capillary_pressure": curves | {"entry": 8e3},
            "region": [seal],
        },
        fluids={
            "wetting": {"viscosity": 7e-4, "density": 1040},
            "nonwetting": {"viscosity": 5e-5, "density": 650},
            "gravity": [0, -9.81],
        },
        initial={"saturation": 1},
        boundary=[{"group": "xmax", "pressure": flows.formula("1e7 - 1040 * 9.81 * y", "Pa")}],
        well=[{"name": "gas", "position": [90, 8], "radius": 0.1, "inject": "nonwetting", "rate": 3e-4}],
        time={"end": 6e7, "step": 6e6},
        adapt={"levels": 2},
    )
    summary = flows.simulate(problem).summary
    assert summary["failed_steps"] <= 0.1 * summary["steps"]
