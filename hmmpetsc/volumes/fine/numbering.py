"""The number of each cell of a grid. Any range of numbers is compact in space, and does not depend on the ranks.

The first two axes are halved again and again, the longer one first, and the lower half is numbered before the upper.
In 3D the cells of one column then follow each other. Layers are thin, so a column's cells are the most closely coupled.

Checkpoints and field files hold the cells in this order.
"""

import math

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.mesh.box import brick_positions


def cell_indices(numbers: Ints, shape: tuple[int, ...]) -> Ints:
    """(cells, d): the index of each cell along each axis."""
    columns, layers = np.divmod(numbers, math.prod(shape[2:]))
    starts_column = np.diff(columns, prepend=-1) != 0
    in_plan = brick_positions(columns[starts_column], np.array(shape[:2]))[starts_column.cumsum() - 1]
    return np.column_stack([in_plan, layers])[:, : len(shape)]


def cell_numbers(indices: Ints, shape: tuple[int, ...]) -> Ints:
    """(cells,): the inverse of `cell_indices`."""
    columns = _column_numbers(np.ascontiguousarray(indices[:, :2]), shape[0], shape[1])
    return columns * math.prod(shape[2:]) + indices[:, 2:].sum(axis=1)


@kernel
def _column_numbers(in_plan: Ints, count_x: int, count_y: int) -> Ints:
    numbers = np.zeros(len(in_plan), np.int64)
    for cell in range(len(in_plan)):
        i = in_plan[cell, 0]
        j = in_plan[cell, 1]
        if cell > 0 and i == in_plan[cell - 1, 0] and j == in_plan[cell - 1, 1]:
            numbers[cell] = numbers[cell - 1]
            continue
        part_x = count_x
        part_y = count_y
        while part_x * part_y > 1:
            if part_x >= part_y:
                half = part_x // 2
                is_upper = i >= half
                numbers[cell] += is_upper * half * part_y
                i -= is_upper * half
                part_x = part_x - half if is_upper else half
            else:
                half = part_y // 2
                is_upper = j >= half
                numbers[cell] += is_upper * half * part_x
                j -= is_upper * half
                part_y = part_y - half if is_upper else half
    return numbers
