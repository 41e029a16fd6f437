"""A mesh as its file has it: any shapes, any order, perhaps with nodes to spare."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError

# The dimension and the count of corners. In every format, the corners come before the nodes of higher order.
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
# Each side's corners, in order round it. The sides are numbered as in Exodus.
SIDES = {
    "triangle": ((0, 1), (1, 2), (2, 0)),
    "quad": ((0, 1), (1, 2), (2, 3), (3, 0)),
    "tetra": ((0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)),
    "pyramid": ((0, 1, 4), (1, 2, 4), (2, 3, 4), (0, 4, 3), (0, 3, 2, 1)),
    "wedge": ((0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)),
    "hexahedron": ((0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7)),
}


@dataclass(frozen=True, eq=False)
class Block:
    shape: str
    nodes: Ints
    groups: Mapping[str, Ints] = field(default_factory=dict)
    """The rows that each group holds."""

    @property
    def dim(self) -> int:
        return SHAPES[self.shape][0]

    @property
    def corners(self) -> Ints:
        return self.nodes[:, : SHAPES[self.shape][1]]

    def side(self, number: int, rows: Ints, groups: dict[str, Ints]) -> "Block":
        """One side of some of the cells, as elements of their own."""
        corners = SIDES[self.shape][number]
        return Block({2: "line", 3: "triangle", 4: "quad"}[len(corners)], self.nodes[rows][:, corners], groups)


@dataclass(frozen=True, eq=False)
class RawMesh:
    points: NDArray[Any]
    blocks: list[Block]
    node_sets: dict[str, Ints] = field(default_factory=dict)


def fault_at(point: Floats, fault: str) -> InputError:
    """The importer puts the file's name before it."""
    return InputError(f"near ({', '.join(f'{x:.9g}' for x in point)}): {fault}")
