"""The number of each cell of a grid. Any range of numbers is compact in space, and does not depend on the ranks.

The columns are numbered by halving the first two axes again and again, the longer one first. So many columns in a row
make a tile. A tile's cells are numbered layer by layer, before those of the next. A rank so gets whole columns, whose
cells are the most closely coupled, and flow along a layer finds its next cell in the processor's cache.

Checkpoints and field files hold the cells in this order.
"""

import math

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.mesh.box import brick_positions

_TILE_COLUMNS = 256


def cell_indices(numbers: Ints, shape: tuple[int, ...]) -> Ints:
    """(cells, d): the index of each cell along each axis."""
    tiles, in_tile = np.divmod(numbers, _TILE_COLUMNS * math.prod(shape[2:]))
    layers, in_layer = np.divmod(in_tile, _columns_of_tiles(tiles, shape))
    columns = _TILE_COLUMNS * tiles + in_layer
    return np.column_stack([brick_positions(columns, np.array(shape[:2])), layers])[:, : len(shape)]


def cell_numbers(indices: Ints, shape: tuple[int, ...]) -> Ints:
    """(cells,): the inverse of `cell_indices`."""
    columns = _column_numbers(np.ascontiguousarray(indices[:, :2]), shape[0], shape[1])
    tiles, in_layer = np.divmod(columns, _TILE_COLUMNS)
    layers = indices[:, 2:].sum(axis=1)
    return _TILE_COLUMNS * math.prod(shape[2:]) * tiles + _columns_of_tiles(tiles, shape) * layers + in_layer


def _columns_of_tiles(tiles: Ints, shape: tuple[int, ...]) -> Ints:
    """The last tile may have fewer than the others."""
    return np.minimum(_TILE_COLUMNS, shape[0] * shape[1] - _TILE_COLUMNS * tiles)


@kernel
def _column_numbers(in_plan: Ints, count_x: int, count_y: int) -> Ints:
    numbers = np.zeros(len(in_plan), np.int64)
    for cell in range(len(in_plan)):
        i = in_plan[cell, 0]
        j = in_plan[cell, 1]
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
