"""Side sets and surfaces land on the edges that each format's manual gives them."""

import numpy as np
import pytest

from hmmpetsc.errors import InputError
from hmmpetsc.readers.meshes.read import read_mesh
from tests.readers.meshes.support import area, bricks, imported, volume

POINTS, QUADS = bricks(3, 1)
TRIANGLES = np.concatenate([QUADS[:, [0, 1, 2]], QUADS[:, [2, 3, 0]]])
"""The first edge of the first three is at ymin, and that of the others at ymax."""


def exodus(folder, points, blocks, side_sets):
    """`blocks` holds a type and nodes for each, and `side_sets` elements and sides. Both are numbered from 1."""
    import netCDF4

    arrays = {"coord": points.T, "eb_prop1": np.arange(len(blocks)) + 1, "ss_prop1": np.arange(len(side_sets)) + 1}
    for number, (_, nodes) in enumerate(blocks, 1):
        arrays[f"connect{number}"] = nodes + 1
    for number, (elements, side) in enumerate(side_sets, 1):
        arrays[f"elem_ss{number}"] = np.array(elements)
        arrays[f"side_ss{number}"] = np.full(len(elements), side)
    with netCDF4.Dataset(folder / "mesh.exo", "w") as file:
        for name, array in arrays.items():
            axes = [file.createDimension(f"{name}_{n}", size) for n, size in enumerate(array.shape)]
            file.createVariable(name, array.dtype, axes)[:] = array
        for number, (element_type, _) in enumerate(blocks, 1):
            file[f"connect{number}"].elem_type = element_type
    return read_mesh(folder / "mesh.exo")


def is_side(mesh, group, side):
    return np.array_equal(mesh.face_members[group], mesh.face_members[side])


@pytest.mark.parametrize(
    ("element_type", "coordinates", "first_edge"),
    [
        ("SHELL4", 3, 3),
        ("shell", 2, 3),
        ("QUAD4", 2, 1),
        ("QUAD4", 3, 1),
        ("TRISHELL3", 3, 3),
        ("TRISHELL3", 2, 3),
        ("SHELL3", 3, 3),
        ("TRI3", 3, 3),
        ("TRI3", 2, 1),
        ("TRI3", 3, 1),
    ],
)
def test_an_exodus_element_type_has_its_own_first_edge(tmp_path, element_type, coordinates, first_edge):
    cells = TRIANGLES if element_type.endswith("3") else QUADS
    side_sets = [([1, 2, 3], first_edge), ([3], first_edge + 1)]
    mesh = exodus(tmp_path, POINTS[:, :coordinates], [(element_type, cells)], side_sets)
    assert is_side(mesh, "1", "ymin") and is_side(mesh, "2", "xmax")
    departs_from_format = (element_type, coordinates, first_edge) == ("TRI3", 3, 1)
    assert any("as in a 2D file" in notice for notice in mesh.notices) == departs_from_format


def test_side_3_alone_of_a_triangle_in_3d_is_its_first_edge(tmp_path):
    assert is_side(exodus(tmp_path, POINTS, [("TRI3", TRIANGLES)], [([4, 5, 6], 3)]), "1", "ymax")


def test_the_front_of_a_shell_bounds_a_solid_but_no_flat_mesh(tmp_path):
    flat = exodus(tmp_path, POINTS, [("SHELL4", QUADS)], [([1, 2, 3], 1)])
    assert "1" not in flat.face_members and "front or the back of 3 shells" in flat.notices[0]
    points, cells = bricks(2, 1, 1)
    solid = exodus(tmp_path, points, [("HEX8", cells), ("SHELL4", cells[:, 4:])], [([3, 4], 1)])
    assert is_side(solid, "1", "zmax")


def test_a_side_set_is_not_joined_with_a_block_of_the_same_number(tmp_path):
    blocks = [("QUAD4", QUADS), ("BAR2", QUADS[:, :2])]
    mesh = exodus(tmp_path, POINTS[:, :2], blocks, [([4, 5, 6], 1), ([3], 2)])
    assert is_side(mesh, "1", "ymin") and is_side(mesh, "2", "xmax") and is_side(mesh, "block 2", "ymin")


@pytest.mark.parametrize(("element", "side"), [(1, 7), (1, 0), (4, 3)])
def test_a_side_that_does_not_exist_is_refused(tmp_path, element, side):
    with pytest.raises(InputError, match="the side set 1 names"):
        exodus(tmp_path, POINTS, [("SHELL4", QUADS)], [([element], side)])


def abaqus(folder, element_type, cards, node_options=""):
    nodes = "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(POINTS, 1))
    elements = "".join(f"{n}, {', '.join(map(str, row + 1))}\n" for n, row in enumerate(QUADS, 1))
    text = f"*Node{node_options}\n{nodes}*Element, type={element_type},\n elset=Strip\n{elements}{cards}\n"
    (folder / "mesh.inp").write_text(text)
    return read_mesh(folder / "mesh.inp")


@pytest.mark.parametrize(
    ("element_type", "cards", "side"),
    [
        ("S4R", "*Surface, name=A\nStrip, E3", "ymax"),
        ("CPE4", "*Surface, name=A\n1, S1\n2, E1\n3, s1", "ymin"),
        ("CPS4", "*Surface, name=A, type=ELEMENT\nStrip,", "all"),
        ("CPS4", "*Nset, nset=Left\n1, 2\n*Surface, name=A, type=NODE\nleft, 1.", "xmin"),
        ("CPS4", "*Nset, nset=A\n1, 3\n*Nset, nset=a\n5, 7", "ymin"),
        ("CPS4", "*Nset, nset=A\n7, 8\n*Nset, nset=A, instance=Strip-1\n1, 2", "xmin"),
        ("CPS4", "*Nset, nset=A, elset=Strip", "all"),
        ("CPS4", "*Element, type=T2D2\n9, 7, 8\n*Surface, name=A\n9, SPOS", "xmax"),
    ],
)
def test_every_kind_of_abaqus_surface_is_whole(tmp_path, element_type, cards, side):
    mesh = abaqus(tmp_path, element_type, cards)
    assert is_side(mesh, "A", side) and volume(mesh, "Strip") == pytest.approx(3)
    assert not any("not on the boundary" in notice for notice in mesh.notices)


def test_what_an_abaqus_file_cannot_give_is_named(tmp_path):
    mesh = abaqus(tmp_path, "S4", "*Surface, name=A\nStrip, SPOS\n1, E4\n*Surface, name=B, combine=UNION\nA, A")
    assert area(mesh, "A") == pytest.approx(1)
    assert "surface B is no list" in mesh.notices[0] and "SPOS in the surface A" in mesh.notices[1]
    with pytest.raises(InputError, match="'S5' of a quad"):
        abaqus(tmp_path, "CPS4", "*Surface, name=A\nStrip, S5")
    with pytest.raises(InputError, match="cylindrical"):
        abaqus(tmp_path, "CPS4", "", node_options=", system=C")


def test_an_array_of_too_many_values_gives_a_notice_and_no_partial_group(tmp_path):
    points, cells = bricks(1002, 1)
    blocks = [("quad", cells[1:]), ("triangle", cells[0, [[0, 1, 2], [2, 3, 0]]])]
    mesh = imported(tmp_path, points, blocks, cell_data={"zone": [np.arange(1001), np.array([7, 7])]})
    assert list(mesh.cell_members) == ["all"]
    assert "zone gives no groups, since its 1,001 distinct values" in mesh.notices[0]
