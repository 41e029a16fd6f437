from contextlib import closing

import numpy as np
import pytest

from hmmpetsc.mesh.box import Box
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.locate import locate
from hmmpetsc.parallel.runtime import MPI


@pytest.mark.parametrize("shape", [(5, 3), (3, 4, 2)])
def test_a_box_is_filled_by_its_dual_volumes(shape):
    dim = len(shape)
    base = Box((5e5, 6.7e6, -10)[:dim], (2, 3, 4)[:dim], shape)
    with closing(DualMesh(MPI.COMM_SELF, base, Leaves.unrefined(base, np.arange(base.cell_count)))) as mesh:
        assert mesh.vertex_count == base.vertex_count
        assert mesh.plex.getChart() == (0, base.cell_count + base.vertex_count)
        assert mesh.dual_volumes.sum() == pytest.approx(np.prod(base.size))
        assert mesh.dual_volumes.max() == pytest.approx(base.spacing.prod())
        np.testing.assert_allclose(mesh.dual_sizes(), np.tile(base.spacing, (mesh.owned, 1)))
        cells, corners, _ = mesh.boundary_faces()
        assert sorted(cells * (dim + 1) + corners) == list(np.flatnonzero(mesh.neighbours() < 0))

        points = base.lower + np.random.default_rng(0).uniform(-0.1, 1.1, (200, dim)) * base.size
        cell, weights = locate(mesh.corners, points)
        inside = ((points > base.lower) & (points < base.upper)).all(axis=1)
        np.testing.assert_array_equal(cell >= 0, inside)
        np.testing.assert_allclose(
            np.einsum("na,nak->nk", weights, mesh.corners[cell])[inside], points[inside], atol=1e-6
        )
