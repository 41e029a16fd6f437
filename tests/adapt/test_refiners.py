from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmpetsc.adapt import plex_refiner
from hmmpetsc.adapt.refine import refine_towards
from hmmpetsc.errors import InputError
from hmmpetsc.mesh import plex
from hmmpetsc.parallel.runtime import MPI, PETSc
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.simulation.coarse.discretisation import Discretiser
from hmmpetsc.simulation.coarse.mesh_change import move_to_leaves
from hmmpetsc.simulation.starting_state import initial_state
from run.testbed import flows
from tests.mesh.support import dual_mesh
from tests.models import write_skewed_mesh

REFINERS = ["petsc", "bisection"]


def blob(mesh, random, top, refiner="bisection"):
    """The base mesh, refined round a random point."""
    centre = mesh.base.lower + random.random(mesh.dim) * (mesh.base.upper - mesh.base.lower)
    targets = np.clip(top + 1 - 3 * top * np.linalg.norm(mesh.corners - centre, axis=2) ** 2, 0, top)
    return refine_towards(mesh, targets, refiner)


@pytest.mark.parametrize("refiner", REFINERS)
@pytest.mark.parametrize("dim", [2, 3])
def test_a_refined_mesh_is_conforming(tmp_path, refiner, dim):
    base = flows.problem(mesh=write_skewed_mesh(tmp_path, dim, 6 if dim == 2 else 2)).mesh
    with dual_mesh(base) as coarse:
        try:
            leaves = blob(coarse, np.random.default_rng(0), 4 if dim == 2 else 3, refiner)
        except InputError as error:
            # An older PETSc refines only triangles, and the user must be told what to do.
            assert (refiner, dim) == ("petsc", 3) and PETSc.Sys.getVersion() < (3, 26) and '"bisection"' in str(error)
            return
    with dual_mesh(base, leaves) as mesh:
        assert len(leaves) > 1.5 * base.cell_count
        assert mesh.cell_volumes.sum() == pytest.approx(1)
        np.testing.assert_array_equal(mesh.in_boundary_group("all"), mesh.neighbours() < 0)


@pytest.mark.parametrize("refiner", REFINERS)
def test_one_level_halves_the_mesh_size(refiner):
    base = flows.problem(mesh={"size": [8, 1], "cells": [3, 4]}).mesh
    with dual_mesh(base) as mesh:
        leaves = refine_towards(mesh, np.full((base.cell_count, 3), 4.0), refiner)
    np.testing.assert_allclose(np.ptp(leaves.corners, axis=1), np.tile(base.spacing / 4, (16 * base.cell_count, 1)))


def test_petsc_refines_the_meshs_own_dmplex_and_leaves_it_as_it_was(monkeypatch):
    refined, adapt = [], plex_refiner._adapt
    monkeypatch.setattr(plex_refiner, "_adapt", lambda dm, marked: refined.append(dm) or adapt(dm, marked))
    with dual_mesh(flows.problem(mesh={"size": [8, 1], "cells": [3, 4]}).mesh) as mesh:
        assert len(refine_towards(mesh, np.full((24, 3), 2.0), "petsc")) == 96
        assert refined == [mesh.plex] and not mesh.plex.hasLabel("adapt")
        np.testing.assert_array_equal(plex.coordinates(mesh.plex), mesh.points)


def cycles(dim, seed, count, saturation, two_types=False, refiner="bisection"):
    """Refine and coarsen without flow. Returns the pore volume, wetting volume and range of S on each mesh."""
    random = np.random.default_rng(seed)
    rock = {"porosity": random.uniform(0, 0.4, (7,) * dim) * (random.random((7,) * dim) > 0.1)}
    if two_types:
        rock["region"] = [{"where": "x > 0.5", "capillary_pressure": {"model": "linear", "maximum": 3}}]
    problem = flows.problem(mesh=flows.box(dim, 4 if dim == 2 else 2), rock=rock, initial={"saturation": saturation})
    discretiser = Discretiser(problem, MPI.COMM_SELF, Clock())
    now = discretiser.on_base_mesh()
    state = initial_state(problem, now.operator, now.volumes.shapes)
    rows = []
    for _ in range(count):
        s, pores = state.saturation, now.operator.graph.pore_volume
        rows.append([pores.sum(), pores @ s, s.min(), s.max(), len(s)])
        leaves = blob(now.mesh, random, random.integers(5), refiner)
        with closing(now) as old:
            now, state = move_to_leaves(discretiser, old, state, leaves, old.volumes.window_levels)
    now.close()
    return np.array(rows).T


JUMP = flows.formula("where(x + y < 0.9, 0.9, 0.1)")


@pytest.mark.parametrize("refiner", REFINERS)
def test_a_hundred_cycles_keep_each_phase(refiner):
    pores, wetting, low, high, vertices = cycles(2, 0, 101, JUMP, refiner=refiner)
    assert np.ptp(pores) <= 1e-12 * pores[0] and np.ptp(wetting) <= 1e-12 * pores[0]
    assert low.min() >= 0.1 - 1e-14 and high.max() <= 0.9 + 1e-14
    assert (np.diff(vertices) > 0).sum() > 20 and (np.diff(vertices) < 0).sum() > 20


@settings(max_examples=12)
@given(st.sampled_from([2, 3]), st.integers(0, 1000), st.booleans())
def test_a_transfer_conserves_and_keeps_bounds(dim, seed, two_types):
    pores, wetting, low, high, _ = cycles(dim, seed, 4, JUMP, two_types)
    assert np.ptp(pores) <= 1e-12 * pores[0] and np.ptp(wetting) <= 1e-12 * pores[0]
    assert low.min() >= (0 if two_types else 0.1) - 1e-12 and high.max() <= (1 if two_types else 0.9) + 1e-12


@settings(max_examples=8)
@given(st.sampled_from([2, 3]), st.integers(0, 1000), st.floats(0, 1))
def test_a_transfer_keeps_a_constant(dim, seed, saturation):
    np.testing.assert_allclose(cycles(dim, seed, 4, saturation)[2:4], saturation, atol=1e-14)
