"""The surfaces of an Abaqus file. A line of one names some elements, and says which part of each is meant:

S1, S2, ...   a face of a solid, or an edge of a plane element
E1, E2, ...   an edge of a shell or of a plane element
SPOS, SNEG    a shell, or a line in 2D, as a whole
nothing       every side that lies on the boundary, or as a whole an element that is no cell of the mesh
"""

import re
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers.meshes.outer_sides import OuterSides
from hmmpetsc.readers.meshes.raw import Block
from hmmpetsc.readers.text import excerpt

# Which of the sides in `raw.SHAPES` Abaqus numbers 1, 2, and so on.
_SIDE_NUMBERS = {
    "line": (),
    "triangle": (0, 1, 2),
    "quad": (0, 1, 2, 3),
    "tetra": (3, 0, 1, 2),
    "pyramid": (4, 0, 1, 2, 3),
    "wedge": (3, 4, 0, 1, 2),
    "hexahedron": (4, 5, 0, 1, 2, 3),
}
_NUMBERED_SIDE = re.compile(r"(?P<letter>[SE])(?P<number>[1-9])")
_FACES_OF_SHELL = ("SPOS", "SNEG")


class SurfacePart(NamedTuple):
    """One line of a surface."""

    name: str
    element_labels: Ints
    identifier: str
    """Such as S1, in upper case. It may be empty."""


def surface_blocks(
    parts: list[SurfacePart], blocks: list[Block], labels_by_block: list[Ints]
) -> tuple[list[Block], list[str]]:
    """What the surfaces hold as elements of their own, and notices. Each block's elements have their labels."""
    mesh_dim = max((block.dim for block in blocks), default=0)
    boundary = OuterSides([block for block in blocks if block.dim == mesh_dim])
    sides = []
    notices = []
    for part in parts:
        for block, labels in zip(blocks, labels_by_block, strict=True):
            rows = np.flatnonzero(np.isin(labels, part.element_labels))
            if len(rows) == 0:
                continue
            if block.dim < mesh_dim and part.identifier in ("", *_FACES_OF_SHELL):
                sides.append(block.whole_elements(rows, [part.name]))
            elif not part.identifier:
                sides += _outer_sides(part, block, rows, boundary)
            elif block.dim == 1 or (block.dim == 2 and part.identifier in _FACES_OF_SHELL):
                notices.append(f"{part.identifier} in the surface {part.name} is no side of a cell, and is left out.")
            else:
                sides.append(block.side_elements(_numbered_side(part, block), rows, [part.name]))
    return sides, list(dict.fromkeys(notices))


def _outer_sides(part: SurfacePart, block: Block, rows: Ints, boundary: OuterSides) -> list[Block]:
    outer_sides = []
    for side in _SIDE_NUMBERS[block.shape]:
        is_outer = boundary.contain(block.side_elements(side, rows, []))
        outer_sides.append(block.side_elements(side, rows[is_outer], [part.name]))
    return outer_sides


def _numbered_side(part: SurfacePart, block: Block) -> int:
    """The place in `raw.SHAPES` of the side that the part names."""
    sides = _SIDE_NUMBERS[block.shape]
    match = _NUMBERED_SIDE.fullmatch(part.identifier)
    if match is None or int(match["number"]) > len(sides) or (match["letter"] == "E" and block.dim == 3):
        raise InputError(
            f"the surface {part.name} names {excerpt(part.identifier)} of a {block.shape}, "
            f"whose sides are S1 to S{len(sides)}. Correct it."
        )
    return sides[int(match["number"]) - 1]
