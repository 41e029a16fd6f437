"""Exodus II, through netCDF4 as in meshio, whose reader drops the side sets and the blocks' names and numbers."""

from pathlib import Path
from typing import Any

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.meshes.raw import Block, RawMesh

_SHAPES = {
    **dict.fromkeys(("SPH", "CIR"), "vertex"),
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), "line"),
    **dict.fromkeys(("QUA", "SHE"), "quad"),
    **{"TRI": "triangle", "TET": "tetra", "PYR": "pyramid", "WED": "wedge", "HEX": "hexahedron"},
}


def read_exodus(path: Path) -> RawMesh:
    import netCDF4

    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        data = file.variables
        if max(variable.size for variable in data.values()) > 27 * limits.MESH_CELLS:
            raise InputError(f"the mesh is past the limit of {limits.MESH_CELLS:,} cells. Coarsen it.")
        columns = data["coord"][:] if "coord" in data else [data[f"coord{x}"][:] for x in "xyz" if f"coord{x}" in data]
        blocks = [_block(data[f"connect{n}"], names) for n, names in _sets(data, "eb") if f"connect{n}" in data]
        sides = [
            side
            for n, names in _sets(data, "ss")
            if f"elem_ss{n}" in data
            for side in _sides(blocks, data[f"elem_ss{n}"][:] - 1, data[f"side_ss{n}"][:] - 1, names, len(columns))
        ]
        node_sets = {
            name: data[f"node_ns{n}"][:] - 1
            for n, names in _sets(data, "ns")
            if f"node_ns{n}" in data
            for name in _apart(names, sides)
        }
        return RawMesh(np.column_stack(list(columns)), blocks + sides, node_sets)


def _sets(data: Any, kind: str) -> list[tuple[int, list[str]]]:
    """The position of each block or set, from 1, with its number and its name."""
    numbers = data[f"{kind}_prop1"][:] if f"{kind}_prop1" in data else []
    rows = data[f"{kind}_names"][:] if f"{kind}_names" in data else []
    names = [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]
    return [(n + 1, [str(number), *filter(None, names[n : n + 1])]) for n, number in enumerate(numbers)]


def _apart(names: list[str], sides: list[Block]) -> list[str]:
    """Node sets and side sets are numbered separately, so a node set may need a name of its own."""
    return [f"nodeset {name}" if any(name in side.groups for side in sides) else name for name in names]


def _block(connect: Any, names: list[str]) -> Block:
    shape = _SHAPES.get(connect.elem_type.upper()[:3])
    if shape is None:
        raise InputError(f"cells of the shape {connect.elem_type} are not supported. Split them into simplices first.")
    nodes = connect[:].astype(np.int64) - 1
    shape = "triangle" if shape == "quad" and nodes.shape[1] == 3 else shape
    return Block(shape, nodes, dict.fromkeys(names, np.arange(len(nodes))))


def _sides(blocks: list[Block], elements: Ints, sides: Ints, names: list[str], space: int) -> list[Block]:
    result, start = [], 0
    for block in blocks:
        inside = (elements >= start) & (elements < start + len(block.nodes))
        # In space, the first two sides of a flat cell are its front and back.
        skipped = 2 if block.dim == 2 and space == 3 and sides[inside].max(initial=0) >= block.corners.shape[1] else 0
        for side in np.unique(sides[inside & (sides >= skipped)]) if block.dim > 1 else ():
            rows = elements[inside & (sides == side)] - start
            result.append(block.side(side - skipped, rows, dict.fromkeys(names, np.arange(len(rows)))))
        start += len(block.nodes)
    return result
