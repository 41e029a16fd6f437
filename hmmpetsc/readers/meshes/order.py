"""Numbering the cells so that any range of numbers is a compact piece of the mesh, which one rank can take."""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import distinct

_FLAT_ASPECT_RATIO = 2.5
"""Cells count as flat along an axis if they are this many times shorter along it than along another."""
_CELLS_PER_PART = 4
"""Bisection stops when the parts are this small."""
_LATTICE_BITS = 24
"""Centres are rounded to whole numbers of this many bits, so that their order does not hang on rounding errors."""
_TIE_BREAK = 1e-3
"""Each later axis counts as shorter by this fraction, so that a part with equal extents is cut across the first."""


class OrderedCells(NamedTuple):
    """The mesh's cells in their final order."""

    cells: Ints
    """(cells, d + 1): the nodes of each, rising."""
    cell_of_simplex: Ints
    """(simplices,): the cell that each of the given simplices has become, block after block."""
    spacing: Floats
    """(d,): the size of a typical cell along each axis."""


def order_cells(points: Floats, simplices_by_block: list[Ints]) -> OrderedCells:
    """Keep each simplex once, and order them by recursive bisection.

    Simplices may be repeated because Gmsh's format 2.2 lists a cell once for each group that it is in.

    points               (nodes, d)
    simplices_by_block   each (simplices, d + 1): nodes, in any order
    """
    cells, cell_of_simplex = _distinct_simplices(simplices_by_block)
    spacing = _typical_spacing(points, cells)
    order = _bisection_order(_scaled_centres(points, cells, spacing))
    return OrderedCells(cells[order], _new_positions(order)[cell_of_simplex], spacing)


def _distinct_simplices(simplices_by_block: list[Ints]) -> tuple[Ints, Ints]:
    """The distinct simplices, and each given one's number among them.

    They are sorted by their nodes. Bisection leaves ties as it finds them, and these must not follow the file's order.
    """
    simplices = np.concatenate(simplices_by_block)
    simplices.sort(axis=1)
    first_of_each, numbers = distinct(simplices)
    simplices = simplices[first_of_each]
    order = np.lexsort(simplices.T[::-1])  # It sorts by its last key first.
    return simplices[order], _new_positions(order)[numbers]


def _new_positions(order: Ints) -> Ints:
    """Where each item of an array stands in `array[order]`."""
    positions = np.empty_like(order)
    positions[order] = np.arange(len(order))
    return positions


def _typical_spacing(points: Floats, cells: Ints) -> Floats:
    """The median extent of the cells along each axis. The axes along which they are not flat share one value."""
    extent = np.array([np.median(np.ptp(coordinates[cells], axis=1)) for coordinates in points.T])
    is_long = extent * _FLAT_ASPECT_RATIO > extent.max()
    return np.where(is_long, extent[is_long].mean(), extent)


def _scaled_centres(points: Floats, cells: Ints, spacing: Floats) -> Floats:
    """The cells' centres, up to a common factor, with lengths measured in cells: (cells, d)."""
    offsets = points - points.min(axis=0)
    corner_sums = sum(offsets[nodes] for nodes in cells.T)
    return corner_sums / np.where(spacing > 0, spacing, 1)


def _bisection_order(centres: Floats) -> Ints:
    """The order that comes of halving the cells across their longest extent, then each half, and so on.

    All the parts of one level are halved at once, by one sort. Each part is a range of the order so far.
    """
    count, dim = centres.shape
    lattice = _on_lattice(centres)
    axis_weights = 1 - _TIE_BREAK * np.arange(dim)
    order = np.arange(count)
    part_starts = np.zeros(1, np.int64)
    while count > _CELLS_PER_PART * len(part_starts):
        part_sizes = np.diff(part_starts, append=count)
        extents = np.maximum.reduceat(lattice, part_starts) - np.minimum.reduceat(lattice, part_starts)
        longest_axes = (extents * axis_weights).argmax(axis=1)
        along_longest_axis = lattice[np.arange(count), longest_axes.repeat(part_sizes)]
        # The key's high bits keep each cell in its part, and its low bits sort it along that part's axis.
        part_keys = part_starts << (_LATTICE_BITS + 1)
        reordering = np.argsort(part_keys.repeat(part_sizes) + along_longest_axis, kind="stable")
        order = order[reordering]
        lattice = lattice.take(reordering, axis=0)
        part_middles = part_starts + part_sizes // 2
        part_starts = np.column_stack([part_starts, part_middles]).ravel()
    return order


def _on_lattice(centres: Floats) -> Ints:
    """The centres as whole numbers from 0 to 2^_LATTICE_BITS, with one scale for all axes."""
    longest_extent = np.ptp(centres, axis=0).max()
    steps_per_length = 2**_LATTICE_BITS / (longest_extent or 1)
    return np.rint((centres - centres.min(axis=0)) * steps_per_length).astype(np.int32)
