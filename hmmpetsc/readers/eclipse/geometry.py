"""The cell sizes of a deck's grid, which must be a box of level layers.

A deck gives them in one of three forms: a size for each cell (DX, DY, DZ), a size for each row of cells (DXV, DYV,
DZV), or corner points (COORD and ZCORN). The indices I, J and K run along x, y and depth. Lengths here are in the
deck's own unit.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.errors import InputError
from hmmpetsc.readers.eclipse.deck import Keyword
from hmmpetsc.readers.eclipse.edits import DeckArrays
from hmmpetsc.readers.eclipse.records import Record

_RESAMPLE = "Only Cartesian boxes are read: sample the properties on one, and export that."

# Exports often keep only six or seven digits, so a box is regular only within these fractions.
_SIZE_TOLERANCE = 1e-4
"""Of a cell's size: how much the cells with the same index may differ."""
_TOLERANCE_OF_WIDTH = 1e-3
"""Of the smallest width: how far a corner may stray."""
_TOLERANCE_OF_COORDINATE = 2e-6
"""Of the largest coordinate: how much further it may stray, since map coordinates leave few digits for the cell."""
_MOST_TOLERANCE_OF_WIDTH = 0.05
"""Of the smallest width: a corner that strays further is out of place, however large the coordinates are."""

_TOP = 0
"""The upper end of a pillar."""


@dataclass(frozen=True, eq=False)
class DeckGeometry:
    """The sizes and directions of a Cartesian grid."""

    widths: tuple[Floats | None, ...]
    """The cells' sizes along I, J and K, with shapes (nx,), (ny,) and (nz,). None where the deck gives none."""
    backward: tuple[bool, ...] = (False, False, True)
    """Whether each index runs against the model's axis. K always does, because the model's last axis points up."""
    notices: tuple[str, ...] = ()


def read_geometry(last_keyword: Mapping[str, Keyword], arrays: DeckArrays) -> DeckGeometry:
    """Return a deck's cell sizes, or refuse a grid that is no box. `last_keyword` has each name's last occurrence."""
    coord = last_keyword.get("COORD")
    zcorn = last_keyword.get("ZCORN")
    if coord and zcorn:
        return _box_from_corner_points(coord, zcorn, arrays.grid_shape)
    if coord:
        raise coord.error("comes without ZCORN. Give both.")
    if zcorn:
        raise zcorn.error("comes without COORD. Give both.")

    dx, dy, dz = (_cell_widths(axis, last_keyword, arrays) for axis in range(3))
    _check_layers_are_level(last_keyword.get("DEPTHZ"), arrays, dz)
    return DeckGeometry((dx, dy, dz))


def _rounding_tolerance(widths: Floats | float, coordinates: Floats) -> float:
    """How far a corner may stray from its place through the rounding of the file's numbers."""
    smallest_width = float(np.min(np.abs(widths)))
    largest_coordinate = max(coordinates.max(), -coordinates.min())
    tolerance = _TOLERANCE_OF_WIDTH * smallest_width + _TOLERANCE_OF_COORDINATE * largest_coordinate
    return min(tolerance, _MOST_TOLERANCE_OF_WIDTH * smallest_width)


# ---- Grids that are given by their cells' sizes


def _cell_widths(axis: int, last_keyword: Mapping[str, Keyword], arrays: DeckArrays) -> Floats | None:
    """The widths along I, J or K, which are the axes 0, 1 and 2."""
    array_name = ("DX", "DY", "DZ")[axis]
    by_row = last_keyword.get(f"{array_name}V")
    if by_row:
        cell_count = arrays.grid_shape[axis]
        row_record = by_row.only_record()
        widths = row_record.numbers([cell_count], f"a row of {cell_count} cells")
        _check_positive(widths, row_record)
        return widths

    record = arrays.last_record(array_name)
    if record is None:
        return None
    sizes = _filled_from_above(arrays.evaluate(array_name)).T  # Indexed [i, j, k].
    other_axes = tuple(other for other in range(3) if other != axis)
    least = sizes.min(other_axes)
    greatest = sizes.max(other_axes)
    _check_positive(least, record)
    if np.any(greatest - least > _SIZE_TOLERANCE * least):
        worst = np.argmax(greatest / least) + 1
        raise record.keyword_error(f"{array_name} differs between cells with {'IJK'[axis]} = {worst}. {_RESAMPLE}")
    return least


def _filled_from_above(sizes: Floats) -> Floats:
    """An array [k, j, i] in which each cell without a value has that of the cell above it."""
    if not np.isnan(sizes).any():
        return sizes
    filled = sizes.copy()
    for k in range(1, len(filled)):
        np.copyto(filled[k], filled[k - 1], where=np.isnan(filled[k]))
    return filled


def _check_positive(widths: Floats, record: Record) -> None:
    if not np.all((widths > 0) & np.isfinite(widths)):
        raise record.keyword_error("a cell's size is missing, zero or negative. Give each a positive one.")


def _check_layers_are_level(depthz: Keyword | None, arrays: DeckArrays, thicknesses: Floats | None) -> None:
    """DEPTHZ gives the depth of each corner of the grid's top, and TOPS that of each cell's top."""
    tops = arrays.last_record("TOPS")
    if depthz:
        nx, ny, _ = arrays.grid_shape
        record = depthz.only_record()
        depths = record.numbers([(nx + 1) * (ny + 1)], "the grid's top")
    elif tops:
        record = tops
        depths = _implied_depths_of_grid_top(arrays.evaluate("TOPS"), thicknesses)
    else:
        return
    if depths.size == 0:
        return
    # Without DZ, one unit of length stands in for the layers' thickness.
    tolerance = _rounding_tolerance(1.0 if thicknesses is None else thicknesses, depths)
    if np.ptp(depths) > tolerance:
        raise record.keyword_error(f"the layers dip, or have gaps between them. {_RESAMPLE}")


def _implied_depths_of_grid_top(tops: Floats, thicknesses: Floats | None) -> Floats:
    """For each cell that has a value of TOPS, where the grid's top lies if the layers above it touch."""
    if thicknesses is None:
        depths = tops[0]
    else:
        thickness_above = thicknesses.cumsum() - thicknesses
        depths = tops - thickness_above[:, None, None]
    return depths[~np.isnan(depths)]


# ---- Grids that are given by their corner points


class _PlanView(NamedTuple):
    """The grid as seen from above."""

    dx: Floats
    dy: Floats
    i_direction: Floats
    """(2,): the unit vector along which I runs, in the file's x and y."""
    j_direction: Floats
    is_turned: bool
    """Whether I runs at an angle to the x axis."""


def _box_from_corner_points(coord: Keyword, zcorn: Keyword, grid_shape: tuple[int, ...]) -> DeckGeometry:
    """COORD gives the two ends of each pillar, and ZCORN the depth of each cell's eight corners on the pillars."""
    nx, ny, nz = grid_shape
    grid = f"a grid of {nx} × {ny} × {nz} cells"
    pillar_ends = _read_array(coord, (ny + 1, nx + 1, 2, 3), grid)  # [j, i, top or bottom, x or y or depth]
    corner_depths = _read_array(zcorn, (nz, 2, 4 * nx * ny), grid)  # [k, top or bottom, corner]

    plan = _plan_view(pillar_ends[..., :2], coord)
    widths = (plan.dx, plan.dy, _layer_thicknesses(corner_depths, zcorn))
    i_x, i_y = plan.i_direction
    if plan.is_turned:
        angle = np.degrees(np.arctan2(i_y, i_x))
        notice = f"{coord.path}: the box is turned by {angle:.3g}°. I is taken as x, J as y."
        return DeckGeometry(widths, notices=(notice,))
    _, j_y = plan.j_direction
    return DeckGeometry(widths, backward=(bool(i_x < 0), bool(j_y < 0), True))


def _read_array(keyword: Keyword, shape: tuple[int, ...], needed_by: str) -> Floats:
    values = keyword.only_record().numbers([math.prod(shape)], needed_by)
    return values.reshape(shape)


def _plan_view(pillar_ends: Floats, coord: Keyword) -> _PlanView:
    """Check that the pillars stand upright on a rectangular lattice, which may be mirrored or turned.

    pillar_ends   (ny + 1, nx + 1, 2, 2)   indexed [j, i, top or bottom, x or y]
    """
    offsets = pillar_ends - pillar_ends[0, 0, _TOP]
    i_side_x, i_side_y = offsets[0, -1, _TOP]
    j_side = offsets[-1, 0, _TOP]
    i_direction = np.array([i_side_x, i_side_y]) / np.hypot(i_side_x, i_side_y)
    to_the_left = np.array([-i_direction[1], i_direction[0]])
    j_direction = to_the_left * np.sign(j_side @ to_the_left)

    # The first row and the first column of pillars define the lattice.
    along_i = offsets @ i_direction
    along_j = offsets @ j_direction
    lattice_i = along_i[0, :, _TOP]
    lattice_j = along_j[:, 0, _TOP]
    dx = np.diff(lattice_i)
    dy = np.diff(lattice_j)
    if not (np.all(dx > 0) and np.all(dy > 0)):
        raise _true_corner_point_error(coord, "its pillars coincide or cross")

    tolerance = _rounding_tolerance(np.concatenate([dx, dy]), pillar_ends)
    error_i = np.abs(along_i - lattice_i[None, :, None])
    error_j = np.abs(along_j - lattice_j[:, None, None])
    is_in_place = np.maximum(error_i, error_j) <= tolerance
    if not is_in_place.all():
        j, i, _ = np.argwhere(~is_in_place)[0] + 1
        raise _true_corner_point_error(coord, f"pillar ({i}, {j}) leans or stands off a rectangular lattice")
    return _PlanView(dx, dy, i_direction, j_direction, is_turned=abs(i_side_y) > tolerance)


def _layer_thicknesses(corner_depths: Floats, zcorn: Keyword) -> Floats:
    """Check that the layers are level and touch each other.

    corner_depths   (nz, 2, 4 nx ny)   indexed [k, top or bottom, corner]
    """
    shallowest = corner_depths.min(axis=-1)
    deepest = corner_depths.max(axis=-1)
    surfaces = (shallowest + deepest) / 2
    tops, bottoms = surfaces.T
    thicknesses = bottoms - tops
    tolerance = _rounding_tolerance(thicknesses, surfaces)

    is_level = np.all(deepest - shallowest <= tolerance, axis=1)
    if not is_level.all():
        raise _true_corner_point_error(zcorn, f"layer {_first_layer(~is_level)} is not level")
    is_upside_down = thicknesses <= 0
    if is_upside_down.any():
        raise _true_corner_point_error(zcorn, f"the depth does not grow across layer {_first_layer(is_upside_down)}")
    has_gap_below = np.abs(tops[1:] - bottoms[:-1]) > tolerance
    if has_gap_below.any():
        raise _true_corner_point_error(zcorn, f"layer {_first_layer(has_gap_below)} does not touch the next")
    return thicknesses


def _first_layer(is_at_fault: Flags) -> int:
    """The number of the first flagged layer, counted from 1."""
    return int(np.argmax(is_at_fault)) + 1


def _true_corner_point_error(keyword: Keyword, cause: str) -> InputError:
    return keyword.error(f"this is a true corner-point grid: {cause}. {_RESAMPLE}")
