"""The cell sizes of a deck's grid, which must be a box of level layers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.readers.eclipse.deck import Keyword
from hmmpetsc.readers.eclipse.edits import Arrays
from hmmpetsc.readers.eclipse.records import Record

_RESAMPLE = "Only Cartesian boxes are read: sample the properties on one, and export that."


@dataclass(frozen=True, eq=False)
class Geometry:
    widths: tuple[Floats | None, ...]
    """Along i, j and k, in the deck's unit."""
    backward: tuple[bool, ...] = (False, False, True)
    notices: tuple[str, ...] = ()


def read_geometry(given: Mapping[str, Keyword], arrays: Arrays) -> Geometry:
    if "COORD" in given or "ZCORN" in given:
        return _from_corners(given, arrays.shape[::-1])
    widths = tuple(_widths(axis, given, arrays) for axis in range(3))
    _check_level(given, arrays, widths[2])
    return Geometry(widths)


def _slack(widths: Floats | float, coordinates: Floats) -> float:
    """How far a corner may stray through rounding: exports often keep six or seven digits."""
    smallest = float(np.min(np.abs(widths)))
    return min(1e-3 * smallest + 2e-6 * max(coordinates.max(), -coordinates.min()), 0.05 * smallest)


def _positive(widths: Floats, record: Record) -> Floats:
    if not np.all((widths > 0) & np.isfinite(widths)):
        raise record.error("a cell's size is missing, zero or negative. Give each a positive one.", record.keyword_line)
    return widths


def _widths(axis: int, given: Mapping[str, Keyword], arrays: Arrays) -> Floats | None:
    name, count = "D" + "XYZ"[axis], arrays.shape[2 - axis]
    if name + "V" in given:
        record = given[name + "V"].record
        return _positive(record.numbers([count], f"a row of {count} cells"), record)
    origin = arrays.origin(name)
    if origin is None:
        return None
    sizes = arrays.evaluate(name)
    if np.isnan(sizes).any():
        sizes = sizes.copy()
        for k in range(1, len(sizes)):
            np.copyto(sizes[k], sizes[k - 1], where=np.isnan(sizes[k]))
    across = tuple(other for other in range(3) if other != 2 - axis)
    low, high = _positive(sizes.min(across), origin), sizes.max(across)
    if np.any(high - low > 1e-4 * low):
        index = "IJK"[axis]
        raise origin.error(
            f"{name} differs between cells with {index} = {np.argmax(high / low) + 1}. {_RESAMPLE}", origin.keyword_line
        )
    return low


def _check_level(given: Mapping[str, Keyword], arrays: Arrays, heights: Floats | None) -> None:
    if "DEPTHZ" in given:
        record = given["DEPTHZ"].record
        depths = record.numbers([(arrays.shape[1] + 1) * (arrays.shape[2] + 1)], "the grid's top")
    elif origin := arrays.origin("TOPS"):
        record, depths = origin, arrays.evaluate("TOPS")
        depths = depths[:1] if heights is None else depths - (heights.cumsum() - heights)[:, None, None]
        depths = depths[~np.isnan(depths)]
    else:
        return
    if depths.size and np.ptp(depths) > _slack(1.0 if heights is None else heights, depths):
        raise record.error(f"the layers dip, or have gaps between them. {_RESAMPLE}", record.keyword_line)


def _from_corners(given: Mapping[str, Keyword], shape: tuple[int, ...]) -> Geometry:
    for name, other in (("COORD", "ZCORN"), ("ZCORN", "COORD")):
        if other not in given:
            raise given[name].error(f"comes without {other}. Give both.")
    nx, ny, nz = shape
    reason = f"a grid of {nx} × {ny} × {nz} cells"
    pillars = given["COORD"].record.numbers([6 * (nx + 1) * (ny + 1)], reason).reshape(ny + 1, nx + 1, 2, 3)
    depths = given["ZCORN"].record.numbers([8 * nx * ny * nz], reason).reshape(2 * nz, -1)
    plan = _plan(pillars[..., :2], given["COORD"])
    return Geometry((*plan.widths, _heights(depths, given["ZCORN"])), plan.backward, plan.notices)


def _corner_point(keyword: Keyword, cause: str) -> InputError:
    return keyword.error(f"this is a true corner-point grid: {cause}. {_RESAMPLE}")


def _heights(depths: Floats, keyword: Keyword) -> Floats:
    """`depths` has a row for the top and for the bottom of each layer."""
    low, high = depths.min(axis=1), depths.max(axis=1)
    levels = (low + high) / 2
    heights = levels[1::2] - levels[::2]
    slack = _slack(heights, levels)
    uneven = ~(high - low <= slack)
    if uneven.any():
        raise _corner_point(keyword, f"layer {uneven.argmax() // 2 + 1} is not level")
    if np.any(heights <= 0):
        raise _corner_point(keyword, f"the depth does not grow across layer {np.argmax(heights <= 0) + 1}")
    gaps = np.abs(levels[2::2] - levels[1:-1:2]) > slack
    if gaps.any():
        raise _corner_point(keyword, f"layer {gaps.argmax() + 1} does not touch the next")
    return heights


def _plan(pillars: Floats, keyword: Keyword) -> Geometry:
    """`pillars[j, i, end]` holds x and y. The box may be mirrored, or turned about the vertical."""
    local = pillars - pillars[0, 0, 0]
    along = local[0, -1, 0] / np.hypot(*local[0, -1, 0])
    across = np.array([-along[1], along[0]])
    across *= np.sign(local[-1, 0, 0] @ across)
    u, v = local @ along, local @ across
    widths = np.diff(u[0, :, 0]), np.diff(v[:, 0, 0])
    if not all(np.all(row > 0) for row in widths):
        raise _corner_point(keyword, "its pillars coincide or cross")
    slack = _slack(np.concatenate(widths), pillars)
    stray = ~(np.maximum(np.abs(u - u[:1, :, :1]), np.abs(v - v[:, :1, :1])) <= slack)
    if stray.any():
        j, i, _ = np.argwhere(stray)[0] + 1
        raise _corner_point(keyword, f"pillar ({i}, {j}) leans or stands off a rectangular lattice")
    if abs(local[0, -1, 0, 1]) <= slack:
        return Geometry(widths, (bool(along[0] < 0), bool(across[1] < 0), True))
    angle = np.degrees(np.arctan2(along[1], along[0]))
    return Geometry(widths, notices=(f"{keyword.path}: the box is turned by {angle:.3g}°. I is taken as x, J as y.",))
