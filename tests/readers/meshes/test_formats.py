import subprocess
import sys

import numpy as np
import pytest

from hmmpetsc.errors import InputError
from hmmpetsc.readers.meshes.read import read_mesh
from tests.readers.meshes.support import area, bricks, face_corners, imported, linear_residual, volume
from tests.support import DATA, ROOT, needs_data

FIXTURES, PUBLIC = ROOT / "tests/fixtures/meshes", DATA / "data/meshes"
ABAQUS = """*Heading
** two cubes
*Node
{nodes}
*Element, type=C3D8P
10, 1, 5, 7, 3, 2, 6, 8, 4
*ELEMENT, TYPE=C3D8R, ELSET=Clay
20, 5, 9, 11, 7,
    6, 10, 12, 8
*Elset, elset=Both
clay, 10
*Nset, nset=Left, generate
1, 4, 1
*Surface, type=ELEMENT, name=Lid
Clay, S2
"""


@pytest.mark.parametrize("form", ["22_text", "22_binary", "41_text", "41_binary", "utf-16"])
def test_an_entity_is_in_all_its_gmsh_groups(tmp_path, form):
    path = FIXTURES / f"two_groups_{form}.msh"
    if form == "utf-16":
        path = tmp_path / "windows.msh"
        path.write_text((FIXTURES / "two_groups_41_text.msh").read_text(), "utf-16", newline="\r\n")
    mesh = read_mesh(path)
    assert [area(mesh, name) for name in ("inlet", "open ends", "2", "30", "sand")] == pytest.approx([1, 2, 2, 3, 1])
    assert [volume(mesh, name) for name in ("sand", "rock", "all")] == pytest.approx([1, 2, 2])
    assert np.all(face_corners(mesh, "inlet")[..., 0] == 0)


@pytest.mark.parametrize("name", ["mesh.vtu", "mesh.vtk", "mesh.xdmf", "mesh.mesh"])
def test_material_numbers_are_groups(tmp_path, name):
    points, cells = bricks(3, 1, 1)
    blocks = [("hexahedron", cells), ("quad", cells[:1, [0, 3, 7, 4]])]
    mesh = imported(tmp_path, points, blocks, name, cell_data={"MaterialIDs": [np.array([7, 7, 8]), np.array([5])]})
    assert (volume(mesh, "7"), volume(mesh, "8"), area(mesh, "5")) == pytest.approx((2, 1, 1))


def test_abaqus_sets_and_surfaces(tmp_path):
    nodes = "\n".join(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(bricks(2, 1, 1)[0], 1))
    (tmp_path / "cubes.inp").write_text(ABAQUS.format(nodes=nodes))
    mesh = read_mesh(tmp_path / "cubes.inp")
    assert (volume(mesh, "Clay"), volume(mesh, "Both"), area(mesh, "Left")) == pytest.approx((1, 2, 1))
    assert mesh.corners(mesh.cell_members["Clay"])[..., 0].min() == 1
    assert face_corners(mesh, "Lid").min(axis=(0, 1)).tolist() == [1, 0, 1]


def test_exodus_side_sets_and_block_names(tmp_path):
    import netCDF4

    points, cells = bricks(2, 1, 1)
    arrays = {"coord": points.T, "connect1": cells + 1, "eb_prop1": [4], "ss_prop1": [9], "elem_ss1": [2]}
    arrays |= {"side_ss1": [2], "eb_names": np.frombuffer(b"sand\0\0", "S1")[None]}
    with netCDF4.Dataset(tmp_path / "cubes.exo", "w") as file:
        for name, array in arrays.items():
            axes = [file.createDimension(f"{name}_{n}", size) for n, size in enumerate(np.shape(array))]
            file.createVariable(name, np.asarray(array).dtype, axes)[:] = array
        file["connect1"].elem_type = "HEX8"
    mesh = read_mesh(tmp_path / "cubes.exo")
    assert volume(mesh, "sand") == volume(mesh, "4") == pytest.approx(2)
    assert np.array_equal(mesh.face_members["9"], mesh.face_members["xmax"])


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.vtk", "a.xdmf", "a.mesh", "a.inp", "a.exo", "a.geo", "a.foo"])
@pytest.mark.parametrize("text", ["", "no mesh\n"])
def test_what_is_no_mesh_is_refused_in_silence(tmp_path, capfd, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=name):
        read_mesh(tmp_path / name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("count", "message"), [("3", "announces 3 entries"), ("2000000000", "past the limit")])
def test_a_wrong_count_drops_no_cells(tmp_path, count, message):
    head, _, tail = (FIXTURES / "two_groups_22_text.msh").read_text().partition("$Elements\n")
    (tmp_path / "a.msh").write_text(f"{head}$Elements\n{count}\n{tail.partition(chr(10))[2]}")
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "a.msh")


def test_a_wedge_of_second_order_is_read_and_meshio_is_left_as_it_was(tmp_path):
    from meshio._mesh import topological_dimension

    corners = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (0, 1))])
    edges = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 4), (2, 5), (3, 4), (3, 5), (4, 5)]
    points = np.vstack([corners, corners[edges].mean(axis=1)])
    nodes = "".join(f"{n} {x} {y} {z}\n" for n, (x, y, z) in enumerate(points, 1))
    wedge = "1 18 2 0 1 " + " ".join(map(str, range(1, 16)))
    (tmp_path / "wedge.msh").write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n15\n{nodes}$EndNodes\n$Elements\n1\n{wedge}\n$EndElements\n"
    )
    (tmp_path / "damaged.vtu").write_text("no mesh\n")
    before = dict(topological_dimension)
    mesh = read_mesh(tmp_path / "wedge.msh")
    assert volume(mesh) == pytest.approx(0.5)
    assert "reduced to their corners" in mesh.notices[0]
    with pytest.raises(InputError):
        read_mesh(tmp_path / "damaged.vtu")
    assert topological_dimension == before


def test_meshio_is_imported_only_to_read():
    program = "import sys, hmmpetsc.readers.meshes.read, hmmpetsc.readers.grids.read\n"
    program += "print({'meshio', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


def polygon(radius, sides):
    return sides * radius**2 * np.sin(2 * np.pi / sides) / 2


@needs_data
@pytest.mark.parametrize(
    ("name", "size", "groups"),
    [
        ("Rect-tri3.exo", 8, {"100": 4, "200": 4}),
        ("abaqus_tet.inp", 2 / 3, {"NS1": 2}),
        ("annulus.msh", polygon(0.5, 15) - polygon(0.1, 7), {"exter": 15 * np.sin(np.pi / 15)}),
        ("box.msh", 1, {"front": 1, "back": 1, "top": 1, "all": 6}),
        ("circle_in_square.mesh", 1, {"all": 4}),
        ("cooks_tri_mesh.xdmf", 48 * (44 + 16) / 2, {"xmin": 44, "xmax": 16}),
        ("gmsh-3d-binary-64.msh", 1, {"boundary": 4, "all": 6}),
        ("hybrid_triquad.msh", 2, {"ymin": 2}),
        ("interface.msh", 1, {"all": 4}),
        ("mechanics_3D_cylinder.vtu", 100 * 14 / 3, {"ymax": 100}),
        ("quadratic_tri.msh", polygon(0.5, 23), {"all": 23 * np.sin(np.pi / 23)}),
        ("quarter_circle_r_1.vtu", polygon(1, 40) / 4, {"xmin": 1, "ymin": 1}),
        ("square_bin_physnames.msh", 1, {"bottom": 1, "rightside": 1, "top": 1, "leftside": 1}),
    ],
)
def test_public_meshes_have_their_sizes_and_carry_a_linear_pressure(name, size, groups):
    mesh = read_mesh(PUBLIC / name)
    assert volume(mesh) == pytest.approx(size, 1e-6)
    assert {group: area(mesh, group) for group in groups} == pytest.approx(groups, 1e-6)
    assert linear_residual(mesh) < 1e-11


@needs_data
def test_the_public_curved_surface_is_refused():
    with pytest.raises(InputError, match="curved surface"):
        read_mesh(PUBLIC / "00_KB.vtu")
