import numpy as np
import pytest

from hmmpetsc.errors import InputError
from hmmpetsc.mesh.halving import halved
from hmmpetsc.mesh.simplex import face_corners, measures_and_gradients
from hmmpetsc.readers.meshes.read import read_mesh
from run.testbed import flows
from tests.models import write_skewed_mesh
from tests.support import ROOT

EXAMPLE = ROOT / "hmmpetsc/examples/imported_mesh.msh"


def sizes_of_groups(mesh):
    """The volume of each group of cells, and the area of each group of faces."""
    cells = np.arange(mesh.cell_count)
    measures, gradients = measures_and_gradients(mesh.corners(cells))
    areas = mesh.dim * np.abs(measures)[:, None] * np.linalg.norm(gradients, axis=2)
    volumes = [np.abs(measures)[mesh.in_cell_group(name, cells)].sum() for name in mesh.cell_groups]
    return volumes + [areas[mesh.in_face_group(name, cells)].sum() for name in mesh.face_groups]


@pytest.mark.parametrize("dim", [None, 2, 3])
def test_a_halved_mesh_conforms_and_keeps_its_groups(tmp_path, dim):
    path = EXAMPLE if dim is None else write_skewed_mesh(tmp_path, dim, cells=3)["file"]
    mesh = read_mesh(path)
    finer = halved(halved(mesh))
    assert finer.cell_count == 4**mesh.dim * mesh.cell_count
    np.testing.assert_allclose(sizes_of_groups(finer), sizes_of_groups(mesh), rtol=1e-12)
    faces = np.sort(finer.cells[:, face_corners(mesh.dim)], axis=2).reshape(-1, mesh.dim)
    _, face, counts = np.unique(faces, axis=0, return_inverse=True, return_counts=True)
    np.testing.assert_array_equal(counts[face], 2 - finer.in_face_group("all", np.arange(finer.cell_count)).ravel())


def test_the_cells_of_a_file_are_only_halved():
    assert flows.problem(mesh={"file": str(EXAMPLE), "refine": 2}).mesh.cell_count == 4 * read_mesh(EXAMPLE).cell_count
    with pytest.raises(InputError, match="mesh.refine: 3 is no power of two"):
        flows.problem(mesh={"file": str(EXAMPLE), "refine": 3})
