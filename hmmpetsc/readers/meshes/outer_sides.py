"""Telling which sides of a file's cells lie on the boundary, for the formats whose groups depend on that."""

import numpy as np

from hmmpetsc.core.arrays import Flags, Ints
from hmmpetsc.core.rows import distinct, find
from hmmpetsc.readers.meshes.raw import SHAPES, Block


class OuterSides:
    """The sides that belong to only one of the cells in some blocks."""

    def __init__(self, cell_blocks: list[Block]) -> None:
        self._cell_blocks = cell_blocks
        self._by_corner_count: dict[int, Ints] = {}

    def contain(self, sides: Block) -> Flags:
        """(elements,): whether each element of the block is such a side."""
        count = sides.corner_count
        if count not in self._by_corner_count:
            self._by_corner_count[count] = self._with_corners(count)
        outer = self._by_corner_count[count]
        if len(outer) == 0 or len(sides.nodes) == 0:
            return np.zeros(len(sides.nodes), bool)
        return find(np.sort(sides.corners), outer) >= 0

    def _with_corners(self, count: int) -> Ints:
        """(sides, count): the nodes of each outer side that has so many corners, rising."""
        pieces = []
        for block in self._cell_blocks:
            pieces += [block.nodes[:, side] for side in SHAPES[block.shape].sides if len(side) == count]
        if not pieces:
            return np.empty((0, count), np.int64)
        sides = np.sort(np.concatenate(pieces))
        first_of_each, numbers = distinct(sides)
        return sides[first_of_each[np.bincount(numbers) == 1]]
