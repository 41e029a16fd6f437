"""The side sets of an Exodus file. What a side's number means depends on the type of its element.

    solid                      its faces, as in `raw.SHAPES`
    QUAD; TRI in 2D            its edges, from 1
    SHELL, TRISHELL; TRI in 3D its front and its back are 1 and 2, and its edges follow from 3
    BAR, BEAM, TRUSS           the element itself

Here elements and sides are counted from 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers.meshes.outer_sides import OuterSides
from hmmpetsc.readers.meshes.raw import SHAPES, Block

_FACES_OF_SHELL = 2


class TypedBlock(NamedTuple):
    """A block of elements, with the file's name for their type in upper case."""

    block: Block
    element_type: str


class SideSet(NamedTuple):
    """A side set as the file has it."""

    names: list[str]
    elements: Ints
    """(members,): numbered through all blocks in turn."""
    sides: Ints
    """(members,)."""


@dataclass(frozen=True, eq=False)
class _Members:
    """The part of a side set that lies in one block."""

    names: list[str]
    block: Block
    element_type: str
    rows: Ints
    sides: Ints

    def side_blocks(self, first_side: int) -> list[Block]:
        """The sides as elements of their own. `first_side` is the file's number for the first in `raw.SHAPES`."""
        sides = self.sides - first_side
        side_count = len(SHAPES[self.block.shape].sides)
        if sides.max() >= side_count:
            raise InputError(
                f"the side set {self.names[-1]} names side {self.sides.max() + 1} of a {self.element_type}, "
                f"which has {first_side + side_count}. Save the mesh again."
            )
        present = np.unique(sides[sides >= 0])
        return [self.block.side_elements(side, self.rows[sides == side], self.names) for side in present]


def side_blocks(side_sets: list[SideSet], blocks: list[TypedBlock], space_dim: int) -> tuple[list[Block], list[str]]:
    """The sides in all side sets as elements of their own, and notices. A node has `space_dim` coordinates."""
    mesh_dim = max((block.dim for block, _ in blocks), default=0)
    all_members = [members for side_set in side_sets for members in _members_by_block(side_set, blocks)]
    shell_types, notices = _shell_types(all_members, [block for block, _ in blocks], mesh_dim, space_dim)

    sides = []
    for members in all_members:
        block = members.block
        if block.dim < 2:
            sides.append(block.whole_elements(members.rows, members.names))
        elif members.element_type in shell_types:
            sides += members.side_blocks(_FACES_OF_SHELL)
            face_rows = members.rows[members.sides < _FACES_OF_SHELL]
            if len(face_rows) and mesh_dim == 3:
                sides.append(block.whole_elements(face_rows, members.names))
            elif len(face_rows):
                notices.append(
                    f"the side set {members.names[-1]} holds the front or the back of {len(face_rows):,} shells. "
                    "Only edges bound a 2D mesh, so these are left out."
                )
        else:
            sides += members.side_blocks(0)
    return sides, notices


def _members_by_block(side_set: SideSet, blocks: list[TypedBlock]) -> Iterator[_Members]:
    element_count = sum(len(block.nodes) for block, _ in blocks)
    elements = side_set.elements
    if np.any(elements < 0) or np.any(elements >= element_count) or np.any(side_set.sides < 0):
        raise InputError(
            f"the side set {side_set.names[-1]} names an element or a side that the file does not hold. "
            "Save the mesh again."
        )
    first_element = 0
    for block, element_type in blocks:
        is_in_block = (elements >= first_element) & (elements < first_element + len(block.nodes))
        if is_in_block.any():
            rows = elements[is_in_block] - first_element
            yield _Members(side_set.names, block, element_type, rows, side_set.sides[is_in_block])
        first_element += len(block.nodes)


def _shell_types(
    all_members: list[_Members], blocks: list[Block], mesh_dim: int, space_dim: int
) -> tuple[set[str], list[str]]:
    """The element types whose sides are numbered as a shell's, and a notice where that is not the format's rule.

    Some programs write three coordinates for any mesh, and some call a shell a QUAD. All the side sets of a type
    together show that.
    """
    shell_types = set()
    notices = []
    for element_type in sorted({members.element_type for members in all_members if members.block.dim == 2}):
        of_type = [members for members in all_members if members.element_type == element_type]
        is_past_edges = any(members.sides.max() >= members.block.corner_count for members in of_type)
        if "SHE" in element_type:
            shell_types.add(element_type)
        elif space_dim == 3 and element_type.startswith("TRI"):
            if is_past_edges or mesh_dim == 3 or not _fit_better_as_edges(of_type, blocks):
                shell_types.add(element_type)
            else:
                notices.append(f"the sides 1 to 3 of {element_type} are taken as its edges, as in a 2D file.")
        elif space_dim == 3 and is_past_edges:
            shell_types.add(element_type)
            notices.append(f"the sides 3 to 6 of {element_type} are taken as its edges, as for a shell.")
    return shell_types, notices


def _fit_better_as_edges(of_type: list[_Members], blocks: list[Block]) -> bool:
    """Whether the side sets of a 2D mesh follow its boundary more closely if the edges are numbered from the first."""
    boundary = OuterSides([block for block in blocks if block.dim == 2])

    def outer_less_inner(first_side: int) -> int:
        edges = [block for members in of_type for block in members.side_blocks(first_side)]
        return sum(2 * int(boundary.contain(block).sum()) - len(block.nodes) for block in edges)

    return outer_less_inner(0) > outer_less_inner(_FACES_OF_SHELL)
