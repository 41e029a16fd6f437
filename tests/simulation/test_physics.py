"""Situations that have broken other simulators."""

import numpy as np
import pytest

from hmmpetsc.errors import InputError
from run.testbed import flows
from tests.models import write_skewed_mesh

LAWS = {
    "brooks_corey": ({"index": 2}, {"index": 2, "entry": 1}),
    "van_genuchten": ({"n": 3}, {"n": 3, "alpha": 1}),
}


def curves(law):
    relative, capillary = ({"model": law} | each for each in LAWS[law])
    return {"relative_permeability": relative, "capillary_pressure": capillary, "residual_saturations": [0.1, 0]}


@pytest.mark.parametrize("law", LAWS)
def test_a_saturation_below_the_residual_one_stays(law):
    initial = {"saturation": flows.formula("0.03 + 0.05 * x")}
    result = flows.simulate(flows.problem(rock=curves(law), initial=initial, fluids={"gravity": [0, -1]}))
    np.testing.assert_array_equal(result["saturation"], 0.03 + 0.05 * result.last.points[:, 0])


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("phase", ["wetting", "nonwetting"])
def test_displacement_from_the_very_end_of_the_curves(law, phase):
    inflow = {"wetting": 0, "nonwetting": 0} | {phase: 0.1}
    boundary = [{"group": "xmin", "inflow": inflow}, {"group": "xmax", "pressure": 0}]
    initial = {"saturation": 0.1 if phase == "wetting" else 1}
    result = flows.simulate(
        flows.problem(mesh={"cells": [40, 2]}, rock=curves(law), initial=initial, boundary=boundary)
    )
    assert result.history[f"{phase}_in"][-1] == pytest.approx(0.1)
    assert result.summary["steps"] < 40 and 0.1 <= result["saturation"].min() <= result["saturation"].max() <= 1


@pytest.mark.parametrize("dim", [2, 3])
def test_heavy_over_light_swaps_and_comes_to_rest(dim):
    up = "xyz"[dim - 1]
    problem = flows.problem(
        mesh={"size": [0.1] * (dim - 1) + [1], "cells": [1] * (dim - 1) + [21]},
        fluids={"gravity": [0] * (dim - 1) + [-10]},
        initial={"saturation": flows.formula(f"where({up} > 0.5, 1, 0)")},
        time={"end": 400, "step": 10},
    )
    result = flows.simulate(problem)
    np.testing.assert_allclose(result["saturation"], result.last.points[:, -1] < 0.5, atol=0.02)
    assert result.summary["steps"] < 120 and result.history["step"][-2] == pytest.approx(10)


def test_an_equilibrium_stays_on_a_skewed_mesh_with_two_rocks(tmp_path):
    fine = {"where": "x > 0.9", "capillary_pressure": {"model": "brooks_corey", "index": 3, "entry": 2}}
    rock = curves("brooks_corey") | {"region": [fine]}
    initial = {"equilibrium": {"level": 0.1}}
    result = flows.simulate(
        flows.problem(mesh=write_skewed_mesh(tmp_path), rock=rock, initial=initial, fluids={"gravity": [0, -5]})
    )
    np.testing.assert_allclose(result["saturation"], result.first.fields["saturation"], atol=1e-5)
    x, y = result.last.points.T
    coarse = x < 0.6
    expected = 0.1 + 0.9 * np.maximum(5 * (y - 0.1), 1) ** -2.0
    # The contact is shifted a little, so that the vertices hold the true volume of each phase.
    np.testing.assert_allclose(result["saturation"][coarse], expected[coarse], atol=0.01)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_dam_break_between_two_rocks_on_obtuse_cells(tmp_path, dim):
    fine = {"where": "x > 0.9", "capillary_pressure": {"model": "brooks_corey", "index": 3, "entry": 2}}
    problem = flows.problem(
        mesh=write_skewed_mesh(tmp_path, dim, 8 if dim == 2 else 5),
        rock=curves("brooks_corey") | {"region": [fine]},
        initial={"saturation": flows.formula("where(x < 0.8, 1, 0.1)")},
        fluids={"gravity": [0] * (dim - 1) + [-5]},
        time={"end": 10, "step": 1},
    )
    summary = flows.simulate(problem).summary
    assert summary["steps"] < 60 and summary["saturation_range"] == pytest.approx([0.1, 1])


@pytest.mark.parametrize("dim", [2, 3])
def test_a_linear_pressure_on_obtuse_cells_with_a_rotated_tensor(tmp_path, dim):
    axes = np.linalg.qr(np.random.default_rng(1).normal(size=(dim, dim)))[0]
    tensor = axes @ np.diag([1000] + [1] * (dim - 1)) @ axes.T
    problem = flows.problem(
        mesh=write_skewed_mesh(tmp_path, dim, 4),
        rock={"permeability": ((tensor + tensor.T) / 2).tolist()},
        initial={"saturation": 1},
        boundary=[{"group": "all", "pressure": flows.formula("x - 2 * y", "Pa"), "saturation": 1}],
    )
    result = flows.simulate(problem)
    np.testing.assert_allclose(result["pressure"], result.last.points[:, :2] @ [1, -2], atol=1e-8)
    np.testing.assert_allclose(
        result["velocity"], np.tile(-tensor[:, :2] @ [1, -2], (len(result.last.points), 1)), atol=1e-4
    )


def flood(permeability=1.0, size=1.0, origin=(0, 0)):
    end = size**2 / permeability
    rock = {"permeability": permeability * np.exp(np.random.default_rng(2).normal(size=(16, 16)))}
    mesh, time = {"size": [size, size], "origin": list(origin)}, {"end": end, "step": end / 10}
    return flows.simulate(
        flows.problem(mesh=mesh, rock=rock, boundary=flows.SIDE_TO_SIDE, time=time, solver={"tolerance": 1e-9})
    )


@pytest.mark.parametrize("change", [{"permeability": 1e-20}, {"size": 0.05}, {"origin": (5e5, 6.7e6)}])
def test_scale_and_place_change_no_saturation(change):
    np.testing.assert_allclose(flood(**change)["saturation"], flood()["saturation"], atol=1e-6)


def pair(produced=1.0, **tables):
    wells = [
        {"name": "in", "position": [0.2, 0.3], "radius": 1e-3, "inject": "wetting", "rate": 0.1},
        {"name": "out", "position": [0.83, 0.7], "radius": 1e-3, "rate": -0.1 * produced},
    ]
    return flows.simulate(flows.problem(well=wells, **tables))


def test_a_closed_box_needs_balanced_rates():
    assert pair().history["wetting_in"][-1] == pytest.approx(0.1)
    with pytest.raises(InputError, match="balance the rates"):
        pair(0.9)


@pytest.mark.parametrize("gridded", [False, True])
def test_a_sealed_wall_between_the_wells_is_refused(gridded):
    grid = np.ones((32, 32))
    grid[17] = 0
    rock = {"permeability": grid} if gridded else {"region": [{"where": "0.5 < x < 0.625", "permeability": 0}]}
    with pytest.raises(InputError, match="closed rock"):
        pair(rock=rock)


@pytest.mark.parametrize(("enabled", "largest_estimate"), [(True, 2.6), (False, 0.33)])
def test_dead_rock_gives_no_nan(enabled, largest_estimate):
    live = np.random.default_rng(4).random((32, 32)) > 0.15
    live[10:22, 10:22] = False
    rock = {"permeability": 1.0 * live, "porosity": 0.3 * live}
    problem = flows.problem(
        mesh={"cells": [16, 16]}, rock=rock, boundary=flows.SIDE_TO_SIDE, multiscale={"enabled": enabled}
    )
    result = flows.simulate(problem)
    assert all(np.isfinite(values).all() for values in result.last.fields.values())
    assert result.summary["pore_volume"] == pytest.approx(0.3 * live.mean())
    assert result.history["wetting_in"][-1] > 0.18  # The fine scale takes in 0.181.
    # The estimate divides by the permeability, so any dead rock that counted would raise it by decades.
    assert 0 < result.summary["estimator"]["total"] < largest_estimate


@pytest.mark.parametrize("enabled", [True, False])
def test_layers_in_series_give_their_harmonic_mean(enabled):
    layers = np.array([1, 100, 0.01, 5] * 4)
    rock = {"permeability": np.tile(layers[:, None], (1, 16))}
    mesh = {"cells": [4, 4] if enabled else [16, 16]}
    tables = {"initial": {"saturation": 1}, "boundary": flows.SIDE_TO_SIDE, "multiscale": {"enabled": enabled}}
    result = flows.simulate(flows.problem(mesh=mesh, rock=rock, **tables))
    assert result.history["wetting_in"][-1] == pytest.approx(1 / np.mean(1 / layers), rel=1e-5)


def test_voxels_that_touch_at_a_corner_do_not_conduct_through_it():
    rock = {"permeability": np.kron([[1, 1e-6], [1e-6, 1]], np.ones((4, 4)))}
    tables = {"initial": {"saturation": 1}, "boundary": flows.SIDE_TO_SIDE, "multiscale": {"enabled": False}}
    assert flows.simulate(flows.problem(rock=rock, **tables)).history["wetting_in"][-1] < 1e-3  # Dykhne's √(ab).


def test_an_inflow_on_part_of_a_face_gets_its_share():
    inlet = {
        "group": "xmin",
        "where": "0.25 < y < 0.5625",
        "inflow": {"wetting": [[0, 0.2], [0.33, 0]], "nonwetting": 0},
    }
    result = flows.simulate(flows.problem(boundary=[inlet, flows.SIDE_TO_SIDE[1]]))
    assert result.history["wetting_in"][-1] == pytest.approx(0.2 * 0.3125 * 0.33)
    assert 0.33 in result.history["time"]
