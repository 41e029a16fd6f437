"""A box of bricks, each cut into d! simplices along its main diagonal. Cells are computed on demand, never stored."""

import math
from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.mesh.base import SIDES
from hmmpetsc.mesh.simplex import kuhn_simplices


@kernel
def brick_positions(numbers: Ints, shape: Ints) -> Ints:
    """(n, d): the position of each brick in a box of `shape` bricks.

    Bricks are numbered by halving the longest side again and again, so any range of numbers is compact in space.
    """
    dim = len(shape)
    positions = np.zeros((len(numbers), dim), np.int64)
    part_shape = np.empty(dim, np.int64)
    for brick in range(len(numbers)):
        number_in_part = numbers[brick]
        part_count = 1
        for axis in range(dim):
            part_shape[axis] = shape[axis]
            part_count *= shape[axis]
        while part_count > 1:
            longest = 0
            for axis in range(dim):
                if part_shape[axis] > part_shape[longest]:
                    longest = axis
            half = part_shape[longest] // 2
            lower_count = part_count // part_shape[longest] * half
            if number_in_part < lower_count:
                part_shape[longest] = half
                part_count = lower_count
            else:
                positions[brick, longest] += half
                part_shape[longest] -= half
                number_in_part -= lower_count
                part_count -= lower_count
    return positions


@dataclass(frozen=True)
class Box:
    """A `BaseMesh`. Lengths are in m."""

    origin: tuple[float, ...]
    size: tuple[float, ...]
    shape: tuple[int, ...]
    """Bricks along each axis."""
    thickness: float = 1.0
    cell_groups = ("all",)

    @property
    def dim(self) -> int:
        return len(self.shape)

    @property
    def cell_count(self) -> int:
        return math.prod(self.shape) * math.factorial(self.dim)

    @property
    def vertex_count(self) -> int:
        return math.prod(n + 1 for n in self.shape)

    @property
    def lower(self) -> Floats:
        return np.array(self.origin, dtype=np.float64)

    @property
    def upper(self) -> Floats:
        return self.lower + self.size

    @property
    def spacing(self) -> Floats:
        return np.divide(self.size, self.shape)

    @property
    def cells_kept_together(self) -> int:
        return 1

    @property
    def refined_axes(self) -> int:
        return self.dim

    @property
    def face_groups(self) -> tuple[str, ...]:
        return ("all", *SIDES[: 2 * self.dim])

    def corners(self, cells: Ints) -> Floats:
        return self.lower + self._lattice(cells) / self.shape * self.size

    def in_cell_group(self, name: str, cells: Ints) -> Flags:
        return np.ones(len(cells), dtype=bool)

    def in_face_group(self, name: str, cells: Ints) -> Flags:
        lattice = self._lattice(cells)
        result = np.zeros(lattice.shape[:2], dtype=bool)
        # A simplex steps once along each axis, so only its first and last faces lie in a side of its brick.
        for side in range(2 * self.dim) if name == "all" else [SIDES.index(name)]:
            axis, high = divmod(side, 2)
            if high:
                result[:, 0] |= lattice[:, 1, axis] == self.shape[axis]
            else:
                result[:, -1] |= lattice[:, -2, axis] == 0
        return result

    def _lattice(self, cells: Ints) -> Ints:
        """(n, d + 1, d): the corners, counted in bricks from the origin."""
        bricks, simplex_in_brick = np.divmod(np.asarray(cells, dtype=np.int64), math.factorial(self.dim))
        distinct_bricks, brick_of_cell = np.unique(bricks, return_inverse=True)
        positions = brick_positions(distinct_bricks, np.array(self.shape, dtype=np.int64))
        return positions[brick_of_cell, None] + kuhn_simplices(self.dim)[simplex_in_brick]
