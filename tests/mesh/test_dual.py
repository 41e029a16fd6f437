"""The dual volumes, and the DMPlex that holds them."""

import re

import numpy as np
import pytest

from hmmpetsc.mesh import plex
from hmmpetsc.mesh.box import Box
from hmmpetsc.mesh.dual import DUAL_VOLUMES
from hmmpetsc.mesh.simplex import face_corners
from tests.mesh.support import dual_mesh
from tests.runs import write_flood
from tests.support import hmmpetsc

BOXES = [Box((5e5, 6.7e6), (2, 3), (5, 3)), Box((5e5, 6.7e6, -10), (2, 3, 4), (3, 4, 2))]


@pytest.mark.parametrize("base", BOXES)
def test_a_box_is_filled_by_its_dual_volumes(base):
    with dual_mesh(base) as mesh:
        assert mesh.vertex_count == base.vertex_count
        assert mesh.dual_volumes.sum() == pytest.approx(np.prod(base.size))
        assert mesh.dual_volumes.max() == pytest.approx(base.spacing.prod())
        np.testing.assert_allclose(mesh.dual_sizes(), np.tile(base.spacing, (mesh.owned, 1)))
        vector = mesh.plex.getGlobalVec(DUAL_VOLUMES)
        np.testing.assert_array_equal(vector.array_r, mesh.dual_volumes)
        mesh.plex.restoreGlobalVec(vector, DUAL_VOLUMES)


@pytest.mark.parametrize("base", BOXES)
def test_the_dmplex_has_each_face_opposite_its_corner(base):
    with dual_mesh(base) as mesh:
        for cell, faces in enumerate(mesh.face_points()):
            for corner, face in enumerate(faces):
                closure, _ = mesh.plex.getTransitiveClosure(face)
                vertices = closure[-base.dim :] - base.cell_count
                assert sorted(vertices) == sorted(mesh.cells[cell, face_corners(base.dim)[corner]])
        np.testing.assert_array_equal(plex.coordinates(mesh.plex), mesh.points)


@pytest.mark.parametrize("base", BOXES)
def test_the_labels_hold_the_groups_and_the_rock_types(base):
    with dual_mesh(base, rock_types=lambda leaves: leaves.base % 3 * 2) as mesh:
        np.testing.assert_array_equal(mesh.rock_type_of_cells(), np.arange(base.cell_count) % 3 * 2)
        np.testing.assert_array_equal(mesh.in_boundary_group("all"), mesh.neighbours() < 0)
        faces = mesh.corners[:, face_corners(base.dim)]
        np.testing.assert_array_equal(mesh.in_boundary_group("ymax"), (faces[..., 1] == base.upper[1]).all(axis=2))


SOLID = ["mesh.size=[100,100,30]", "mesh.cells=[4,4,2]", "rock.permeability=1e-13", "adapt.levels=1"]
REGION = 'rock.region=[{where="x > 50", capillary_pressure={model="linear", maximum="9 kPa"}}]'


@pytest.mark.parametrize("ranks", [1, 2, 3])
@pytest.mark.parametrize("settings", [[], SOLID], ids=["2D", "3D"])
def test_petsc_shows_and_checks_every_mesh_of_an_adaptive_run(tmp_path, settings, ranks):
    options = [word for each in [*settings, REGION, "time.end=2 day"] for word in ("--set", each)]
    case = write_flood(tmp_path, adaptive=True)
    done = hmmpetsc("run", case, "--output", tmp_path / "out", *options, "-dm_view", "-dm_plex_check_all", ranks=ranks)
    views = done.stdout.split("DM Object: coarse mesh")[1:]
    assert len(views) > 1 and "did not use" not in done.stderr
    for view in views:
        assert "boundary xmin" in view and re.search(r"rock type: [12] strata", view)
    assert ranks > 1 or "rock type: 2 strata" in views[-1]


def test_an_option_that_would_reshape_the_mesh_draws_a_warning(tmp_path):
    done = hmmpetsc(
        "run", write_flood(tmp_path), "--output", tmp_path / "out", "--set", "time.end=1 day", "-dm_refine", 1
    )
    assert "did not use the option -dm_refine" in done.stderr and "49 vertices" in done.stdout
