"""The typical size of the cells, and an order of them in which any range is compact."""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints

# Cells count as flat along an axis if they are this many times shorter along it than along another.
_FLAT = 2.5
_LEAF = 4
_BITS = 24


def typical_spacing(points: Floats, cells: Ints) -> Floats:
    extent = np.array([np.median(np.ptp(column[cells], axis=1)) for column in points.T])
    is_long = extent * _FLAT > extent.max()
    return np.where(is_long, extent[is_long].mean(), extent)


def bisection_order(centres: Floats) -> Ints:
    """Halve the set across its longest extent, then each half, and so on: all the parts of one level at once."""
    # Whole numbers keep the order from hanging on rounding; the weights settle ties between the axes.
    lattice = np.rint((centres - centres.min(axis=0)) * (2**_BITS / (np.ptp(centres, axis=0).max() or 1)))
    lattice = lattice.astype(np.int32)
    weights = 1 - 1e-3 * np.arange(centres.shape[1])
    count = len(centres)
    order, starts = np.arange(count), np.zeros(1, np.int64)
    while count > _LEAF * len(starts):
        sizes = np.diff(starts, append=count)
        extents = np.maximum.reduceat(lattice, starts) - np.minimum.reduceat(lattice, starts)
        along = lattice[np.arange(count), (extents * weights).argmax(axis=1).repeat(sizes)]
        step = np.argsort((starts << (_BITS + 1)).repeat(sizes) + along, kind="stable")
        order, lattice = order[step], lattice.take(step, axis=0)
        starts = np.column_stack([starts, starts + sizes // 2]).ravel()
    return order
