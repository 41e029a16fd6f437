"""A mesh as its file has it: elements of any shape, in any order, perhaps with nodes to spare."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError

Groups = dict[str, Ints]
"""The members of each group, by its name."""


class ElementShape(NamedTuple):
    """What all elements of one shape have in common."""

    dim: int
    corner_count: int
    """In every format, an element's corners come before its nodes of higher order."""
    sides: tuple[tuple[int, ...], ...] = ()
    """The corners of each side, in order round it. The sides are numbered as in Exodus."""


# The names are those of meshio.
SHAPES = {
    "vertex": ElementShape(0, 1),
    "line": ElementShape(1, 2),
    "triangle": ElementShape(2, 3, ((0, 1), (1, 2), (2, 0))),
    "quad": ElementShape(2, 4, ((0, 1), (1, 2), (2, 3), (3, 0))),
    "tetra": ElementShape(3, 4, ((0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1))),
    "pyramid": ElementShape(3, 5, ((0, 1, 4), (1, 2, 4), (2, 3, 4), (0, 4, 3), (0, 3, 2, 1))),
    "wedge": ElementShape(3, 6, ((0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5))),
    "hexahedron": ElementShape(
        3, 8, ((0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7))
    ),
}
_SIDE_SHAPE_BY_CORNER_COUNT = {2: "line", 3: "triangle", 4: "quad"}


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of one shape."""

    shape: str
    """A key of SHAPES."""
    nodes: Ints
    """(elements, nodes of each): rows of the mesh's points."""
    groups: Mapping[str, Ints] = field(default_factory=dict)
    """The rows of `nodes` that each group holds."""

    @property
    def dim(self) -> int:
        return SHAPES[self.shape].dim

    @property
    def corner_count(self) -> int:
        return SHAPES[self.shape].corner_count

    @property
    def corners(self) -> Ints:
        """(elements, corner_count): the nodes without those of higher order."""
        return self.nodes[:, : self.corner_count]

    def side_elements(self, side: int, rows: Ints, group_names: Iterable[str]) -> "Block":
        """One side of the elements in `rows`, as elements of their own that are all in the named groups."""
        corners = SHAPES[self.shape].sides[side]
        nodes = self.nodes[rows][:, corners]
        groups = dict.fromkeys(group_names, np.arange(len(rows)))
        return Block(_SIDE_SHAPE_BY_CORNER_COUNT[len(corners)], nodes, groups)

    def whole_elements(self, rows: Ints, group_names: Iterable[str]) -> "Block":
        """The elements in `rows`, as a block whose elements are all in the named groups."""
        return Block(self.shape, self.nodes[rows], dict.fromkeys(group_names, np.arange(len(rows))))


@dataclass(frozen=True, eq=False)
class RawMesh:
    """What the reader of each format hands back."""

    points: NDArray[Any]
    """(nodes, 2 or 3), in the file's unit. They keep the file's type, which shows how precise they are."""
    blocks: list[Block]
    node_sets: Groups = field(default_factory=dict)
    """The rows of `points` that each set holds."""
    notices: tuple[str, ...] = ()
    """What the reader has assumed or left out."""

    def blocks_of_dimension(self, dim: int) -> list[Block]:
        return [block for block in self.blocks if block.dim == dim]


def add_to_group(groups: Groups, name: str, members: Ints) -> None:
    """Put members in a group, which may exist already, as when one group's name is another's number."""
    if name in groups:
        members = np.union1d(groups[name], members)
    groups[name] = members


def error_near(point: Floats, fault: str) -> InputError:
    """An error that says where in the mesh the fault is."""
    coordinates = ", ".join(f"{coordinate:.9g}" for coordinate in point)
    return InputError(f"near ({coordinates}): {fault}")


def unsupported_shape_error(shape_in_file: str) -> InputError:
    """The refusal of elements, such as polyhedra, that are none of the SHAPES."""
    return InputError(f"cells of the shape {shape_in_file} are not supported. Split them into simplices first.")
