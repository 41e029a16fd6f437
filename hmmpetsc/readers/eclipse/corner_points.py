"""A grid that is given by COORD and ZCORN, which must form a box. It may be turned, and any index may be reversed."""

import math
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.errors import InputError
from hmmpetsc.readers.eclipse.box_grid import RESAMPLE, DeckGeometry, rounding_tolerance
from hmmpetsc.readers.eclipse.deck import Keyword

_TOP = 0
"""The upper end of a pillar."""


class _Layers(NamedTuple):
    """The grid as seen from the side."""

    thicknesses: Floats
    top_depth: float
    run_down: bool
    """Whether the depth grows with K."""


class _PlanView(NamedTuple):
    """The grid as seen from above."""

    dx: Floats
    dy: Floats
    i_direction: Floats
    """(2,): the unit vector along which I runs, in the file's x and y."""
    j_direction: Floats
    is_turned: bool
    """Whether I runs at an angle to the x axis."""


def box_from_corner_points(coord: Keyword, zcorn: Keyword, grid_shape: tuple[int, ...]) -> DeckGeometry:
    """COORD gives the two ends of each pillar, and ZCORN the depth of each cell's eight corners on the pillars."""
    nx, ny, nz = grid_shape
    grid = f"a grid of {nx} × {ny} × {nz} cells"
    pillar_ends = _read_array(coord, (ny + 1, nx + 1, 2, 3), grid)  # [j, i, top or bottom, x or y or depth]
    corner_depths = _read_array(zcorn, (nz, 2, 4 * nx * ny), grid)  # [k, top or bottom, corner]
    if not np.isfinite(corner_depths).all():
        raise zcorn.error("a depth is missing. Give one for each corner.")

    plan = _plan_view(pillar_ends[..., :2], coord)
    layers = _level_layers(corner_depths, zcorn)
    widths = (plan.dx, plan.dy, layers.thicknesses)
    i_x, i_y = plan.i_direction
    if plan.is_turned:
        angle = np.degrees(np.arctan2(i_y, i_x))
        notice = f"{coord.path}: the box is turned by {angle:.3g}°. I is taken as x, J as y."
        return DeckGeometry(widths, layers.top_depth, (False, False, layers.run_down), (notice,))
    _, j_y = plan.j_direction
    return DeckGeometry(widths, layers.top_depth, (bool(i_x < 0), bool(j_y < 0), layers.run_down))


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

    tolerance = rounding_tolerance(np.concatenate([dx, dy]), pillar_ends)
    error_i = np.abs(along_i - lattice_i[None, :, None])
    error_j = np.abs(along_j - lattice_j[:, None, None])
    is_in_place = np.maximum(error_i, error_j) <= tolerance
    if not is_in_place.all():
        j, i, _ = np.argwhere(~is_in_place)[0] + 1
        raise _true_corner_point_error(coord, f"pillar ({i}, {j}) leans or stands off a rectangular lattice")
    return _PlanView(dx, dy, i_direction, j_direction, is_turned=abs(i_side_y) > tolerance)


def _level_layers(corner_depths: Floats, zcorn: Keyword) -> _Layers:
    """Check that the layers are level and touch each other.

    corner_depths   (nz, 2, 4 nx ny)   indexed [k, top or bottom, corner]
    """
    shallowest = corner_depths.min(axis=-1)
    deepest = corner_depths.max(axis=-1)
    surfaces = (shallowest + deepest) / 2
    tops = surfaces.min(axis=1)
    bottoms = surfaces.max(axis=1)
    thicknesses = bottoms - tops
    tolerance = rounding_tolerance(thicknesses, surfaces)

    is_level = np.all(deepest - shallowest <= tolerance, axis=1)
    if not is_level.all():
        raise _true_corner_point_error(zcorn, f"layer {_first_layer(~is_level)} is not level")
    if not thicknesses.all():
        raise _true_corner_point_error(zcorn, f"layer {_first_layer(thicknesses == 0)} has no thickness")

    run_down = bool(tops[-1] >= tops[0])
    gaps = tops[1:] - bottoms[:-1] if run_down else tops[:-1] - bottoms[1:]
    has_gap = np.abs(gaps) > tolerance
    if has_gap.any():
        raise _true_corner_point_error(zcorn, f"layer {_first_layer(has_gap)} does not touch the next")
    return _Layers(thicknesses, float(tops.min()), run_down)


def _first_layer(is_at_fault: Flags) -> int:
    """The number of the first flagged layer, counted from 1."""
    return int(np.argmax(is_at_fault)) + 1


def _true_corner_point_error(keyword: Keyword, cause: str) -> InputError:
    return keyword.error(f"this is a true corner-point grid: {cause}. {RESAMPLE}")
