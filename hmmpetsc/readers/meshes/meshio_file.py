"""Reading a mesh through meshio, and taking its blocks and groups from what meshio returns.

meshio is slow to load, so it is imported only when a file needs it.
"""

import codecs
import io
import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Container, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.errors import InputError
from hmmpetsc.readers.meshes.raw import SHAPES, Block, Groups, RawMesh, add_to_group, unsupported_shape_error
from hmmpetsc.readers.text import read_bytes, read_text

if TYPE_CHECKING:
    import meshio

_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_XML_SUFFIXES = (".vtu", ".xdmf", ".xmf", ".xml")
_VTK_HEADER_BYTES = 400
"""A legacy VTK file says ASCII or BINARY within this many bytes, behind a title of at most 256."""
_VTU_CELL_COUNT = re.compile(rb"""NumberOfCells=["'] *(\d+)""")

_SHAPES_OF_VTK_NAMES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}
_SHAPES_OF_POLYGONS = {3: "triangle", 4: "quad"}
_FORGOTTEN_DIMENSIONS = {"wedge15": 3, "pyramid13": 3}
"""meshio 5.3 reads these shapes of second order, and then fails because its table of dimensions lacks them."""

_MATERIAL_NAME = re.compile(
    r"material|region|subdomain|physical|:ref$|entityids|name_to_read|facies|zone|marker|tags?$"
)
"""Matches what meshers call the array of each cell's material, in lower case."""
_MAX_GROUPS_PER_ARRAY = 1000
"""An array with more distinct values than this numbers something else, such as the cells themselves."""


def meshio_format(suffix: str) -> str | None:
    """The name of meshio's format for a file's ending, or None if it knows none."""
    import meshio

    formats = meshio.extension_to_filetypes.get(suffix)
    return formats[0] if formats else None


def read_other_format(path: Path, format_name: str, head: bytes) -> RawMesh:
    """The mesh in a file that has no reader of its own here, such as VTU or XDMF. `head` is the file's beginning."""
    suffix = path.suffix.lower()
    content = read_text(path).encode() if _needs_recoding(suffix, head) else None
    mesh = read_with_meshio(path, format_name, content)
    if suffix == ".vtu":
        _check_no_vtu_cells_lost(path, mesh)
    unusable_arrays = _unusable_label_arrays(mesh)
    blocks = []
    for position, block in blocks_of(mesh):
        blocks.append(replace(block, groups=_groups_of_block(mesh, position, block.dim, unusable_arrays)))
    node_sets = {str(name): np.asarray(nodes) for name, nodes in mesh.point_sets.items()}
    notices = [f"the cell array {name} gives no groups, since {fault}." for name, fault in unusable_arrays.items()]
    return RawMesh(mesh.points, blocks, node_sets, tuple(notices))


def read_with_meshio(path: Path, format_name: str, content: bytes | None) -> "meshio.Mesh":
    """Call meshio's reader for a format, in silence. `content`, if it is given, is read in place of the file's own."""
    import meshio

    # `meshio.read` ends the process when it fails, so the format's own reader is called.
    read = getattr(meshio, format_name.replace("-xml", "")).read
    printed = io.StringIO()
    with (
        redirect_stdout(printed),
        redirect_stderr(printed),
        warnings.catch_warnings(action="ignore"),
        _forgotten_dimensions_added(),
    ):
        if content is None:
            mesh = read(str(path))
        else:
            with tempfile.NamedTemporaryFile(suffix=path.suffix) as copy:
                copy.write(content)
                copy.flush()
                mesh = read(copy.name)
    # When meshio skips cells it only prints a warning, whose lines it may break anywhere.
    if "cannot handle" in " ".join(printed.getvalue().split()):
        raise InputError("some of its cells have a shape that cannot be read. Tetrahedralise it, and save it again.")
    return mesh


def blocks_of(mesh: "meshio.Mesh") -> Iterator[tuple[int, Block]]:
    """Each block that has elements, still without groups, and its position in meshio's lists of cell data."""
    for position, cells in enumerate(mesh.cells):
        shape = _shape_of(cells)
        if len(cells):
            yield position, Block(shape, np.asarray(cells.data).astype(np.int64))


@contextmanager
def _forgotten_dimensions_added() -> Iterator[None]:
    """Complete meshio's private table during one read. A program that uses meshio itself finds it as it was."""
    from meshio._mesh import topological_dimension

    missing = [shape for shape in _FORGOTTEN_DIMENSIONS if shape not in topological_dimension]
    for shape in missing:
        topological_dimension[shape] = _FORGOTTEN_DIMENSIONS[shape]
    try:
        yield
    finally:
        for shape in missing:
            del topological_dimension[shape]


def _needs_recoding(suffix: str, head: bytes) -> bool:
    """Whether the file is text that meshio should get as plain UTF-8. An XML parser handles encodings itself."""
    if suffix == ".mesh":
        return True
    if suffix == ".vtk" and b"ASCII" in head[:_VTK_HEADER_BYTES]:
        return True
    return head.startswith(_BYTE_ORDER_MARKS) and suffix not in _XML_SUFFIXES


def _check_no_vtu_cells_lost(path: Path, mesh: "meshio.Mesh") -> None:
    """meshio may return fewer cells than the pieces of a VTU file announce."""
    announced = sum(int(count) for count in _VTU_CELL_COUNT.findall(read_bytes(path)))
    if announced > sum(len(cells) for cells in mesh.cells):
        raise InputError(f"only some of its {announced:,} cells can be read. Save it in one piece, with plain shapes.")


def _shape_of(cells: "meshio.CellBlock") -> str:
    """The key of SHAPES for a block of any order: tetra10 and VTK_LAGRANGE_TETRAHEDRON are both tetra."""
    name = cells.type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    if name == "polygon":
        shape = _SHAPES_OF_POLYGONS.get(cells.data.shape[1], name)
    else:
        shape = _SHAPES_OF_VTK_NAMES.get(name, name)
    if shape not in SHAPES:
        raise unsupported_shape_error(cells.type)
    return shape


def _groups_of_block(mesh: "meshio.Mesh", position: int, dim: int, unusable_arrays: Container[str]) -> Groups:
    """The groups of the block at that position, whose elements have the dimension `dim`.

    Each set is a group. So is each value of an array of whole numbers, under a name such as `MaterialIDs=2`. The values
    of the array of materials are also groups under their bare numbers, and under any names that the file gives them.
    """
    groups: Groups = {}
    for name, rows_by_block in mesh.cell_sets.items():
        if rows_by_block[position] is not None:
            groups[name] = np.asarray(rows_by_block[position], np.int64)

    arrays = _label_arrays(mesh, position)
    material_array = _material_array(list(arrays))
    for array_name, labels in arrays.items():
        if array_name in unusable_arrays:
            continue
        for label in map(int, np.unique(labels)):
            names = [f"{array_name}={label}"]
            if array_name == material_array:
                names += [str(label), *_names_of_material(mesh, label, dim)]
            rows = np.flatnonzero(labels == label)
            for name in names:
                add_to_group(groups, name, rows)
    return groups


def _unusable_label_arrays(mesh: "meshio.Mesh") -> dict[str, str]:
    """The label arrays that give no groups, each with the reason. All blocks decide, so that no group is partial."""
    pieces = defaultdict(list)
    for position in range(len(mesh.cells)):
        for name, labels in _label_arrays(mesh, position).items():
            pieces[name].append(labels)
    faults = {}
    for name, labels_by_block in pieces.items():
        labels = np.unique(np.concatenate(labels_by_block))
        if np.any(labels % 1 != 0):
            faults[name] = "not all its values are whole numbers"
        elif len(labels) > _MAX_GROUPS_PER_ARRAY:
            faults[name] = f"its {len(labels):,} distinct values are past the limit of {_MAX_GROUPS_PER_ARRAY:,}"
    return faults


def _label_arrays(mesh: "meshio.Mesh", position: int) -> dict[str, NDArray[Any]]:
    """A block's arrays that may label its elements: one number each, of an integer type or under a material's name."""
    arrays = {}
    for name, values_by_block in mesh.cell_data.items():
        values = np.asarray(values_by_block[position])
        is_one_number_each = values.size == len(values)
        is_integer = np.issubdtype(values.dtype, np.integer)
        if is_one_number_each and (is_integer or _MATERIAL_NAME.search(name.lower())):
            arrays[name] = values.ravel()
    return arrays


def _material_array(names: list[str]) -> str | None:
    """Which of the label arrays holds the materials: the only one, or else the first whose name says so."""
    if len(names) == 1:
        return names[0]
    return next((name for name in names if _MATERIAL_NAME.search(name.lower())), None)


def _names_of_material(mesh: "meshio.Mesh", label: int, dim: int) -> list[str]:
    """Files converted from Gmsh keep its groups' names as field data, and MED names its families."""
    gmsh_names = [name for name, entry in mesh.field_data.items() if np.array_equal(np.ravel(entry), (label, dim))]
    med_families = getattr(mesh, "cell_tags", {})
    return [*gmsh_names, *med_families.get(label, ())]
