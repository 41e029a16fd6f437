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
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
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
    "SHE": "quad",
    "TET": "tetra",
    "PYR": "pyramid",
    "WED": "wedge",
    "HEX": "hexahedron",
}
_MAX_NODES_PER_ELEMENT = 27
"""Those of a hexahedron of second order."""
_FACES_OF_SHELL = 2
"""A flat element in 3D is a shell. Its first sides are its front and its back, and its edges come after them."""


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
        element_blocks = _element_blocks(variables)
        side_blocks = _side_sets(variables, element_blocks, space_dim=points.shape[1])
        return RawMesh(points, element_blocks + side_blocks, _node_sets(variables, side_blocks))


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


def _element_blocks(variables: _Variables) -> list[Block]:
    blocks = []
    for position, names in _group_names(variables, "eb"):
        connectivity = variables.get(f"connect{position}")
        if connectivity is None:
            continue
        shape = _SHAPES_BY_PREFIX.get(connectivity.elem_type.upper()[:3])
        if shape is None:
            raise unsupported_shape_error(connectivity.elem_type)
        nodes = connectivity[:].astype(np.int64) - 1
        if shape == "quad" and nodes.shape[1] == 3:
            shape = "triangle"  # A SHELL may have three nodes.
        blocks.append(Block(shape, nodes, dict.fromkeys(names, np.arange(len(nodes)))))
    return blocks


def _side_sets(variables: _Variables, element_blocks: list[Block], space_dim: int) -> list[Block]:
    """The sides in all side sets, as elements of their own. `space_dim` is the number of coordinates of a node."""
    side_blocks = []
    for position, names in _group_names(variables, "ss"):
        if f"elem_ss{position}" not in variables:
            continue
        elements = variables[f"elem_ss{position}"][:] - 1
        sides = variables[f"side_ss{position}"][:] - 1
        first_element = 0
        for block in element_blocks:
            is_in_block = (elements >= first_element) & (elements < first_element + len(block.nodes))
            rows = elements[is_in_block] - first_element
            side_blocks += _sides_of_block(block, rows, sides[is_in_block], names, space_dim)
            first_element += len(block.nodes)
    return side_blocks


def _sides_of_block(block: Block, rows: Ints, sides: Ints, names: list[str], space_dim: int) -> list[Block]:
    """The part of a side set that lies in one block. `rows` and `sides` give each member, both counted from 0."""
    if block.dim < 2:
        return []
    # Not every writer numbers the sides of a flat element in 3D as those of a shell. A side past its edges shows it.
    is_shell = block.dim == 2 and space_dim == 3 and sides.max(initial=0) >= block.corner_count
    if is_shell:
        sides = sides - _FACES_OF_SHELL
    return [block.side_elements(side, rows[sides == side], names) for side in np.unique(sides[sides >= 0])]


def _node_sets(variables: _Variables, side_blocks: list[Block]) -> Groups:
    side_set_names = {name for block in side_blocks for name in block.groups}
    node_sets = {}
    for position, names in _group_names(variables, "ns"):
        if f"node_ns{position}" not in variables:
            continue
        nodes = variables[f"node_ns{position}"][:] - 1
        for name in names:
            # Node sets and side sets are numbered separately, so a node set may need a name of its own.
            free_name = f"nodeset {name}" if name in side_set_names else name
            node_sets[free_name] = nodes
    return node_sets
