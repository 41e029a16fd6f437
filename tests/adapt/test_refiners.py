from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hmmpetsc.adapt.refine import REFINERS, refine_towards
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.simulation.discretisation import Context, Discretisation
from tests import flows
from tests.simulation.test_physics import skewed


def blob(base, leaves, random, top, refiner="bisection"):
    """The base mesh, refined round a random point."""
    centre = base.lower + random.random(base.dim) * (base.upper - base.lower)
    wishes = np.clip(top + 1 - 3 * top * np.linalg.norm(leaves.corners - centre, axis=2) ** 2, 0, top)
    return refine_towards(MPI.COMM_SELF, base, leaves, wishes, REFINERS[refiner])


@pytest.mark.parametrize("refiner", REFINERS)
@pytest.mark.parametrize("dim", [2, 3])
def test_a_refined_mesh_is_conforming(tmp_path, refiner, dim):
    base = flows.problem(mesh=skewed(tmp_path, dim, 6 if dim == 2 else 2)).mesh
    coarse = Leaves.unrefined(base, np.arange(base.cell_count))
    leaves = blob(base, coarse, np.random.default_rng(0), 4 if dim == 2 else 3, refiner)
    with closing(DualMesh(MPI.COMM_SELF, base, leaves)) as mesh:
        assert len(leaves) > 1.5 * len(coarse)
        assert mesh.volumes.sum() == pytest.approx(1)
        cells, corners, _ = mesh.boundary_faces()
        assert sorted(cells * (dim + 1) + corners) == list(np.flatnonzero(mesh.neighbours() < 0))


@pytest.mark.parametrize("refiner", REFINERS)
def test_one_level_halves_the_mesh_size(refiner):
    base = flows.problem(mesh={"size": [8, 1], "cells": [3, 4]}).mesh
    coarse = Leaves.unrefined(base, np.arange(base.cell_count))
    leaves = refine_towards(MPI.COMM_SELF, base, coarse, np.full((len(coarse), 3), 4.0), REFINERS[refiner])
    np.testing.assert_allclose(np.ptp(leaves.corners, axis=1), np.tile(base.spacing / 4, (16 * len(coarse), 1)))


def cycles(dim, seed, count, saturation, two_types=False, refiner="bisection"):
    """Refine and coarsen without flow. Returns the pore volume, wetting volume and range of S on each mesh."""
    random = np.random.default_rng(seed)
    rock = {"porosity": random.uniform(0, 0.4, (7,) * dim) * (random.random((7,) * dim) > 0.1)}
    if two_types:
        rock["region"] = [{"where": "x > 0.5", "capillary_pressure": {"model": "linear", "maximum": 3}}]
    posed = flows.problem(mesh=flows.box(dim, 4 if dim == 2 else 2), rock=rock, initial={"saturation": saturation})
    cells = np.arange(posed.mesh.cell_count)
    now = Discretisation(Context(posed, MPI.COMM_SELF, Clock()), Leaves.unrefined(posed.mesh, cells), 0 * cells)
    now.set_initial_saturation()
    rows = []
    for _ in range(count):
        s, pores = now.system.saturation, now.system.network.pore_volume
        rows.append([pores.sum(), pores @ s, s.min(), s.max(), len(s)])
        old, now = (
            now,
            now.moved_to(blob(posed.mesh, now.mesh.leaves, random, random.integers(5), refiner), now.refinement),
        )
        old.close()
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
