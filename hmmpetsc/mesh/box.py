"""A box of bricks, each cut into d! simplices along its main diagonal. Cells are computed on demand, never stored."""

import math
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.mesh.base import SIDES


def kuhn_simplices(dim: int) -> Ints:
    """The corners of the d! simplices of the unit cube, of shape (d!, d + 1, d)."""
    steps = np.eye(dim, dtype=np.int64)[list(permutations(range(dim)))]
    return np.concatenate([np.zeros_like(steps[:, :1]), steps.cumsum(axis=1)], axis=1)


@kernel
def _bricks(numbers: Ints, shape: Ints) -> Ints:
    """The position of each brick, in the order of a recursive halving of the longest side."""
    dim = len(shape)
    position = np.zeros((len(numbers), dim), np.int64)
    size = np.empty(dim, np.int64)
    for n in range(len(numbers)):
        rest, count = numbers[n], 1
        for k in range(dim):
            size[k] = shape[k]
            count *= shape[k]
        while count > 1:
            axis = 0
            for k in range(dim):
                if size[k] > size[axis]:
                    axis = k
            half = size[axis] // 2
            first = count // size[axis] * half
            if rest < first:
                size[axis], count = half, first
            else:
                position[n, axis] += half
                size[axis] -= half
                rest, count = rest - first, count - first
    return position


@dataclass(frozen=True)
class Box:
    origin: tuple[float, ...]
    size: tuple[float, ...]
    shape: tuple[int, ...]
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
        brick, simplex = np.divmod(np.asarray(cells, dtype=np.int64), math.factorial(self.dim))
        distinct, index = np.unique(brick, return_inverse=True)
        return _bricks(distinct, np.array(self.shape, dtype=np.int64))[index, None] + kuhn_simplices(self.dim)[simplex]
