"""Exodus II files, read through netCDF4. meshio's reader drops the side sets, and the blocks' names and numbers.

These are the file's variables that matter here. The n in a name is the position of a block or set. Like the numbers of
nodes, elements and sides, it counts from 1.

    coord, or coordx, coordy, coordz   the coordinates of the nodes
    connect{n}                         the nodes of a block's elements. Elements are numbered through all blocks in turn
    elem_ss{n}, side_ss{n}             a side set: elements, and one side of each
    node_ns{n}                         a node set
    eb_prop1, ss_prop1, ns_prop1       the user's number for each element block, side set and node set
    eb_names, ss_names, ns_names       the user's name for each
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.meshes.exodus_sides import SideSet, TypedBlock, side_blocks
from hmmpetsc.readers.meshes.raw import Block, Groups, RawMesh, unsupported_shape_error

if TYPE_CHECKING:
    import netCDF4

_Variables = Mapping[str, "netCDF4.Variable"]

# The first three letters of an element type tell its shape.
_SHAPES_BY_PREFIX = {
    "SPH": "vertex",
    "CIR": "vertex",
    "BAR": "line",
    "BEA": "line",
    "TRU": "line",
    "EDG": "line",
    "TRI": "triangle",
    "QUA": "quad",
    "TET": "tetra",
    "PYR": "pyramid",
    "WED": "wedge",
    "HEX": "hexahedron",
}
_SHAPES_OF_SHELLS = {2: "line", 3: "triangle", 6: "triangle", 7: "triangle", 4: "quad", 8: "quad", 9: "quad"}
"""The type SHELL has several shapes. Its number of nodes tells which."""
_MAX_NODES_PER_ELEMENT = 27
"""Those of a hexahedron of second order."""


def read_exodus(path: Path) -> RawMesh:
    """The mesh in an Exodus file. Each block and set is a group under its number and under its name."""
    import netCDF4

    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        variables = file.variables
        largest = max(variable.size for variable in variables.values())
        if largest > _MAX_NODES_PER_ELEMENT * limits.MESH_CELLS:
            raise InputError(f"the mesh is past the limit of {limits.MESH_CELLS:,} cells. Coarsen it.")
        points = _points(variables)
        typed_blocks = _element_blocks(variables)
        side_sets = _side_sets(variables)
        sides, notices = side_blocks(side_sets, typed_blocks, space_dim=points.shape[1])

        # Blocks, side sets and node sets are numbered separately, but any of them can be a group of boundary faces.
        side_set_names = {name for side_set in side_sets for name in side_set.names}
        mesh_dim = max((block.dim for block, _ in typed_blocks), default=0)
        cells = [block for block, _ in typed_blocks if block.dim == mesh_dim]
        skins = [_with_free_names(block, side_set_names) for block, _ in typed_blocks if block.dim < mesh_dim]
        face_names = side_set_names.union(*(block.groups for block in skins if block.dim == mesh_dim - 1))
        return RawMesh(points, [*cells, *skins, *sides], _node_sets(variables, face_names), tuple(notices))


def _points(variables: _Variables) -> Floats:
    if "coord" in variables:
        return np.column_stack(list(variables["coord"][:]))
    names = [name for name in ("coordx", "coordy", "coordz") if name in variables]
    return np.column_stack([variables[name][:] for name in names])


def _group_names(variables: _Variables, kind: str) -> Iterator[tuple[int, list[str]]]:
    """The position of each block or set of a kind (eb, ss or ns), and what it is called: its number, and any name."""
    numbers = variables[f"{kind}_prop1"][:] if f"{kind}_prop1" in variables else []
    padded_names = variables[f"{kind}_names"][:] if f"{kind}_names" in variables else []
    for index, number in enumerate(numbers):
        name = _unpadded(padded_names[index].tobytes()) if index < len(padded_names) else ""
        names = [str(number), name] if name else [str(number)]
        yield index + 1, names


def _unpadded(name: bytes) -> str:
    return name.partition(b"\0")[0].decode(errors="replace").strip()


def _element_blocks(variables: _Variables) -> list[TypedBlock]:
    blocks = []
    for position, names in _group_names(variables, "eb"):
        connectivity = variables.get(f"connect{position}")
        if connectivity is None:
            continue
        element_type = connectivity.elem_type.strip().upper()
        nodes = connectivity[:].astype(np.int64) - 1
        shape = _shape_of(element_type, node_count=nodes.shape[1])
        blocks.append(TypedBlock(Block(shape, nodes, dict.fromkeys(names, np.arange(len(nodes)))), element_type))
    return blocks


def _shape_of(element_type: str, node_count: int) -> str:
    if element_type.startswith("SHELLLINE"):
        return "line"
    if element_type.startswith("SHE"):
        shape = _SHAPES_OF_SHELLS.get(node_count)
    else:
        shape = _SHAPES_BY_PREFIX.get(element_type[:3])
    if shape is None:
        raise unsupported_shape_error(element_type)
    return shape


def _side_sets(variables: _Variables) -> list[SideSet]:
    side_sets = []
    for position, names in _group_names(variables, "ss"):
        if f"elem_ss{position}" in variables:
            elements = variables[f"elem_ss{position}"][:].astype(np.int64) - 1
            sides = variables[f"side_ss{position}"][:].astype(np.int64) - 1
            side_sets.append(SideSet(names, elements, sides))
    return side_sets


def _free_name(name: str, kind: str, taken_names: set[str]) -> str:
    """The name, or if it is taken, one such as `nodeset 2`."""
    return f"{kind} {name}" if name in taken_names else name


def _with_free_names(block: Block, taken_names: set[str]) -> Block:
    groups = {_free_name(name, "block", taken_names): rows for name, rows in block.groups.items()}
    return replace(block, groups=groups)


def _node_sets(variables: _Variables, taken_names: set[str]) -> Groups:
    node_sets = {}
    for position, names in _group_names(variables, "ns"):
        if f"node_ns{position}" not in variables:
            continue
        nodes = variables[f"node_ns{position}"][:] - 1
        for name in names:
            node_sets[_free_name(name, "nodeset", taken_names)] = nodes
    return node_sets
