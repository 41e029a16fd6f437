"""`mesh.follow_layers`."""

import numpy as np
import pytest

from hmmpetsc.adapt.refine import refine_towards
from hmmpetsc.case import build_case
from hmmpetsc.errors import InputError
from hmmpetsc.parallel.runtime import MPI
from run.testbed import flows, references
from tests.mesh.support import dual_mesh


def layered_tables(dim, permeabilities, groups, **tables):
    """Uniform layers of a unit box, listed from the bottom."""
    mesh = {"size": [1] * dim, "cells": [12, 2][: dim - 1] + [groups], "follow_layers": True} | tables.pop("mesh", {})
    grid = np.broadcast_to(np.array(permeabilities, dtype=float), (*[24, 4][: dim - 1], len(permeabilities)))
    return flows.tables(mesh=mesh, rock={"permeability": grid} | tables.pop("rock", {}), **tables)


def layered_case(*arguments, **tables):
    return build_case(layered_tables(*arguments, **tables), comm=MPI.COMM_SELF)


def borders(permeabilities, groups):
    mesh = layered_case(2, permeabilities, groups).problem.mesh
    return (np.array(mesh.borders) * len(permeabilities)).round(6).tolist()


def test_layers_that_flow_alike_are_joined():
    assert borders([1, 1.1, 0.9, 1, 1, 30, 33, 2], 3) == [0, 5, 7, 8]


def test_equal_layers_are_joined_evenly():
    assert borders([1] * 8, 4) == [0, 2, 4, 6, 8]


def test_a_barrier_stays_between_two_groups():
    """The sands on its two sides are more alike than any other two layers."""
    assert borders([9, 1, 1e-6, 1, 9], 2) in ([0, 2, 5], [0, 3, 5])


def test_more_groups_than_layers_cut_the_layers():
    assert borders([1, 5], 4) == [0, 0.5, 1, 1.5, 2]


@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_each_layer_holds_and_carries_its_own(dim, calibrate):
    permeabilities = np.array([1, 1, 20, 3, 3, 3])
    tables = {"boundary": flows.SIDE_TO_SIDE, "initial": {"saturation": 1}, "multiscale": {"calibrate": calibrate}}
    result = flows.simulate(layered_case(dim, permeabilities, 3, time={"end": 0.1}, **tables).problem)
    _, plane = np.unique(result.last.points[:, -1], return_inverse=True)
    np.testing.assert_allclose(np.bincount(plane, result["pore_volume"]), 0.5 * np.array([2, 1, 3]) / 6)
    assert result.history["wetting_in"][-1] == pytest.approx(0.1 * permeabilities.mean(), rel=1e-5)


def test_a_layered_flood_is_far_closer_to_the_fine_scale():
    def oil(follows, **tables):
        rock = {"permeability": [np.broadcast_to([10.0, 0.3] * 3, (96, 6)), 1e-4]}
        mesh = {"follow_layers": follows, "cells": [96, 6]}
        case = layered_case(2, [1], 6, mesh=mesh, rock=rock, boundary=flows.SIDE_TO_SIDE, time={"end": 0.3}, **tables)
        return flows.simulate(case.problem).oil

    fine = oil(False, solver={"scale": "fine"})
    uncalibrated = {"multiscale": {"calibrate": False}}
    assert references.oil_error(oil(True, **uncalibrated), fine) < 0.04
    assert references.oil_error(oil(False, **uncalibrated), fine) > 0.2


def test_a_mesh_that_mixes_layers_draws_a_warning():
    def warnings(permeabilities, groups, follows):
        case = layered_case(3, permeabilities, groups, mesh={"follow_layers": follows})
        return [text for text in case.warnings if "mix layers" in text]

    contrasting = [100, 1] * 3
    assert "mesh.follow_layers = true" in warnings(contrasting, 6, False)[0]
    assert "Raise the last entry" in warnings(contrasting, 2, True)[0]
    assert not warnings(contrasting, 6, True) and not warnings([2, 1] * 3, 6, False)


def test_rock_without_a_grid_has_no_layers():
    with pytest.raises(InputError, match="follow_layers: the rock has no grid"):
        flows.problem(mesh={"follow_layers": True})


@pytest.mark.parametrize("dim", [2, 3])
def test_refinement_keeps_to_the_planes_and_conforms(dim):
    base = layered_case(dim, [1, 1, 20, 3, 3, 3, 9], 4).problem.mesh
    with dual_mesh(base) as coarse:
        leaves = refine_towards(coarse, np.where(coarse.corners[..., :-1].sum(axis=2) < 0.4, 3.0, 0.0), "bisection")
    with dual_mesh(base, leaves) as mesh:
        assert len(leaves) > 1.3 * base.cell_count
        np.testing.assert_array_equal(np.unique(mesh.points[:, -1]), base.planes)
        assert mesh.cell_volumes.sum() == pytest.approx(1)
        np.testing.assert_array_equal(mesh.in_boundary_group("all"), mesh.neighbours() < 0)


@pytest.mark.parametrize("calibrate", [False, True])
def test_no_change_of_mesh_moves_water_into_a_sealed_layer(calibrate):
    rock = {"permeability": [np.broadcast_to([1.0, 2, 3], (24, 4, 3))] * 2 + [0]}
    inflow = {"group": "xmin", "where": "z < 1/3", "inflow": {"wetting": 1, "nonwetting": 0}}
    tables = {"boundary": [inflow, {"group": "xmax", "pressure": 0}], "time": {"end": 0.15, "step": 0.02}}
    tables |= {"adapt": {"levels": 1, "max_vertices": 200}, "multiscale": {"calibrate": calibrate}}
    result = flows.simulate(layered_case(3, [1], 3, rock=rock, **tables).problem)
    assert result.summary["adaptations"] > 1 and result["saturation"].max() > 0.5
    assert result["saturation"][result.last.points[:, 2] > 0].max() < 1e-12
