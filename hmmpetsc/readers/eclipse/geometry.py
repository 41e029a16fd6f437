"""The cell sizes of a deck's grid, which must be a box of level layers.

A deck gives them by a size for each cell (DX, DY, DZ) or for each row of cells (DXV, DYV, DZV), or else by corner
points (COORD and ZCORN). The indices I, J and K run along x, y and depth. Lengths here are in the deck's own unit.
"""

from collections.abc import Mapping

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.readers.eclipse.box_grid import RESAMPLE, DeckGeometry, rounding_tolerance
from hmmpetsc.readers.eclipse.corner_points import box_from_corner_points
from hmmpetsc.readers.eclipse.deck import Keyword
from hmmpetsc.readers.eclipse.edits import DeckArrays
from hmmpetsc.readers.eclipse.records import Record

_SIZE_TOLERANCE = 1e-4
"""Of a cell's size: how much the cells with the same index may differ, since exports keep only six or seven digits."""


def read_geometry(last_keyword: Mapping[str, Keyword], arrays: DeckArrays) -> DeckGeometry:
    """Return a deck's cell sizes, or refuse a grid that is no box. `last_keyword` has each name's last occurrence."""
    coord = last_keyword.get("COORD")
    zcorn = last_keyword.get("ZCORN")
    if coord and zcorn:
        return box_from_corner_points(coord, zcorn, arrays.grid_shape)
    if coord:
        raise coord.error("comes without ZCORN. Give both.")
    if zcorn:
        raise zcorn.error("comes without COORD. Give both.")

    dx, dy, dz = (_cell_widths(axis, arrays) for axis in range(3))
    depthz = last_keyword.get("DEPTHZ")
    tops_record = arrays.last_record("TOPS")
    if depthz:
        nx, ny, _ = arrays.grid_shape
        record = depthz.only_record()
        corner_depths = record.numbers([(nx + 1) * (ny + 1)], "the grid's top")
        return DeckGeometry((dx, dy, dz), _level_depth(corner_depths, dz, record))
    if tops_record:
        top_depth, notices = _top_of_stack(arrays.evaluate("TOPS"), dz, tops_record)
        return DeckGeometry((dx, dy, dz), top_depth, notices=notices)
    return DeckGeometry((dx, dy, dz), top_depth=None)


def _cell_widths(axis: int, arrays: DeckArrays) -> Floats | None:
    """The widths along I, J or K, which are the axes 0, 1 and 2."""
    array_name = ("DX", "DY", "DZ")[axis]
    record = arrays.last_record(array_name)
    if record is None:
        return None
    sizes = _filled_from_above(arrays.evaluate(array_name)).T  # Indexed [i, j, k].
    other_axes = tuple(other for other in range(3) if other != axis)
    least = sizes.min(other_axes)
    greatest = sizes.max(other_axes)
    if not np.all((least > 0) & np.isfinite(greatest)):
        raise record.keyword_error("a cell's size is missing, zero or negative. Give each a positive one.")
    if np.any(greatest - least > _SIZE_TOLERANCE * least):
        worst = np.argmax(greatest / least) + 1
        raise record.keyword_error(f"{array_name} differs between cells with {'IJK'[axis]} = {worst}. {RESAMPLE}")
    return least


def _filled_from_above(sizes: Floats) -> Floats:
    """An array [k, j, i] in which each cell without a value has that of the cell above it."""
    if not np.isnan(sizes).any():
        return sizes
    filled = sizes.copy()
    for k in range(1, len(filled)):
        np.copyto(filled[k], filled[k - 1], where=np.isnan(filled[k]))
    return filled


def _top_of_stack(tops: Floats, thicknesses: Floats | None, record: Record) -> tuple[float | None, tuple[str, ...]]:
    """The depth of the grid's top, and a notice if TOPS would put a lower layer elsewhere than under the one above.

    tops   (nz, ny, nx): the depth of each cell's top, or NaN
    """
    if thicknesses is None:
        return _level_depth(tops[0], thicknesses, record), ()
    thickness_above = thicknesses.cumsum() - thicknesses
    layer_depths = np.array([_level_depth(layer, thicknesses, record) for layer in tops], dtype=float)
    implied_tops = layer_depths - thickness_above
    implied_tops = implied_tops[~np.isnan(implied_tops)]
    if implied_tops.size == 0:
        return None, ()
    top_depth = float(implied_tops[0])
    if np.ptp(implied_tops) <= rounding_tolerance(thicknesses, implied_tops):
        return top_depth, ()
    notice = f"{record.path}: by TOPS the layers overlap or leave gaps. They are stacked under the first, as in Flow."
    return top_depth, (notice,)


def _level_depth(depths: Floats, thicknesses: Floats | None, record: Record) -> float | None:
    """The one depth of a surface, which must be level. It is None if all its `depths` are NaN."""
    given = depths[~np.isnan(depths)]
    if given.size == 0:
        return None
    # Without DZ, one unit of length stands in for the layers' thickness.
    tolerance = rounding_tolerance(1.0 if thicknesses is None else thicknesses, given)
    if not np.ptp(given) <= tolerance:
        raise record.keyword_error(f"the layers dip. {RESAMPLE}")
    return float(given[0])
