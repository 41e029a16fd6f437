"""How many voxels the cell mesh of each window gets.

Along each axis, a cell mesh does one of two things. It follows the rock's grid, and splits each of the grid's voxels
into the same number of parts. Or it cuts each segment of the window evenly: for a formula, and for a grid that has more
voxels than the mesh may have. The grid is then subsampled.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from hmmpetsc.cell.windows import (
    HIGH_MARGIN,
    INNER,
    LOW_MARGIN,
    MOST_VOXELS,
    REFINEMENT_FACTOR,
    TWO_SCALE_RESOLUTION,
    WindowedField,
    most_voxels,
)
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.errors import InputError

EVEN_CUT = 0
"""In place of a number of parts, along an axis on which the cell mesh does not follow a grid."""

_COARSENING = 0.9
"""An unrefined mesh that is too large shrinks by this factor along each axis, until it fits."""
_MOST_ALONG_AN_AXIS = 2 * MOST_VOXELS
"""A count is cut off here so that it cannot overflow. It is then still beyond every limit."""
_MARGIN_SLACK = 1e-3
"""In voxels. A margin that exceeds a whole number of them by no more than this does not get one more."""
_PERIOD_SLACK = 1e-6
"""The same for a window whose size is a multiple of the period, but for rounding."""


@dataclass(frozen=True, eq=False)
class MeshPlan:
    """The sizes of the cell meshes of some windows."""

    counts: Ints
    """(windows, d, SEGMENTS): the number of voxels in each segment."""
    splits: Ints
    """(windows, d): into how many parts each voxel of the grid is split, or EVEN_CUT."""
    is_subsampled: Flags
    """(windows,)."""
    is_refinable: Flags
    """(windows,): whether twice the refinement factor would stay within the limit."""


class _Division(NamedTuple):
    """The `counts` and `splits` of a plan, for some trial refinement."""

    counts: Ints
    splits: Ints


def plan_meshes(field: WindowedField, windows: Ints) -> MeshPlan:
    """Choose the cell meshes. One that would exceed the limit is refined less than asked, and then subsampled."""
    grid_counts = _grid_voxels_touched(field, windows)
    unrefined = _unrefined_inner_counts(field, grid_counts)

    def divide(factors: Floats | float) -> _Division:
        return _divide(field, windows, grid_counts, unrefined * factors)

    limits = np.full(len(windows), float(field.voxel_limit))
    if field.settings.resolution:
        # What the user asks for outright is never subsampled.
        asked = total_voxels(divide(1.0).counts)
        _refuse_large_resolution(field, asked.max(initial=0))
        limits = np.maximum(limits, asked)

    factors = windows[:, [REFINEMENT_FACTOR]].astype(float)
    is_refinable = total_voxels(divide(2 * factors).counts) <= limits
    while True:
        counts, splits = divide(factors)
        is_too_large = total_voxels(counts) > limits
        if not is_too_large.any():
            break
        factors[is_too_large] = _next_smaller(factors[is_too_large])

    if field.is_gridded:
        is_subsampled = splits.min(axis=1) == EVEN_CUT
    else:
        is_subsampled = factors.ravel() < 1
    return MeshPlan(counts, splits, is_subsampled, is_refinable)


def total_voxels(counts: Ints) -> Floats:
    """(windows,): the voxels of each mesh, from a plan's `counts`. As floats, they cannot overflow."""
    return reduce(np.multiply, _along_each_axis(counts).T.astype(float))


def _along_each_axis(counts: Ints) -> Ints:
    """(windows, d): the sum over the segments. NumPy's `sum` is slow along so short an axis."""
    return counts[..., LOW_MARGIN] + counts[..., INNER] + counts[..., HIGH_MARGIN]


def _next_smaller(factors: Floats) -> Floats:
    return np.where(factors > 1, np.ceil(factors / 2), _COARSENING * factors)


def _grid_voxels_touched(field: WindowedField, windows: Ints) -> Ints:
    """(windows, d, SEGMENTS): how many voxels of the grid lie in each segment, in whole or in part."""
    ticks = field.ticks(windows)
    ticks_per_voxel = np.array([[ruler.ticks_per_voxel] for ruler in field.rulers])
    starts = ticks[..., :-1]
    ends = ticks[..., 1:]
    counts = (ends - 1) // ticks_per_voxel - starts // ticks_per_voxel + 1
    return np.where(ends > starts, counts, 0)


def _unrefined_inner_counts(field: WindowedField, grid_counts: Ints) -> Floats:
    """(windows, d): the voxels that the inner box should have along each axis, before refinement."""
    if field.settings.resolution:
        counts = np.array(field.settings.resolution)
    elif field.is_gridded:
        counts = grid_counts[..., INNER]
    elif field.period is not None:
        periods = np.maximum(field.fixed_size / field.period, 1.0)
        counts = np.ceil(TWO_SCALE_RESOLUTION[field.dim] * periods - _PERIOD_SLACK)
    else:
        counts = np.array(field.formula_resolution)
    return np.broadcast_to(counts, (len(grid_counts), field.dim)).astype(float)


def _divide(field: WindowedField, windows: Ints, grid_counts: Ints, wanted: Floats) -> _Division:
    """The meshes whose inner boxes have at least the `wanted` voxels, (windows, d), along each axis."""
    wanted = np.clip(np.ceil(wanted), 1, _MOST_ALONG_AN_AXIS)
    splits = np.full(wanted.shape, EVEN_CUT)
    if field.is_gridded:
        in_grid = grid_counts[..., INNER]
        splits = np.where(wanted >= in_grid, np.ceil(wanted / in_grid), EVEN_CUT).astype(int)
    if field.is_piecewise_constant and field.settings.boundary == "periodic":
        # Along an axis on which the window lies within one voxel, K does not vary, and nor does a periodic basis.
        splits[_along_each_axis(grid_counts) == 1] = 1

    follows_grid = splits != EVEN_CUT
    counts = grid_counts * splits[..., None]
    if not follows_grid.all():
        counts = np.where(follows_grid[..., None], counts, _even_counts(field, windows, wanted))
    return _Division(counts, splits)


def _even_counts(field: WindowedField, windows: Ints, inner_counts: Floats) -> Ints:
    """(windows, d, SEGMENTS): the counts that make the margins' voxels no wider than those of the inner box."""
    lengths = np.diff(field.sides(windows))
    counts = lengths / lengths[..., INNER, None] * inner_counts[..., None]
    return np.ceil(counts - _MARGIN_SLACK).clip(0, _MOST_ALONG_AN_AXIS).astype(int)


def _refuse_large_resolution(field: WindowedField, voxels: float) -> None:
    limit = most_voxels(field.sampler.is_diagonal)
    if voxels > limit:
        raise InputError(
            f"multiscale.resolution: a cell mesh would have {voxels:.3g} voxels, "
            f"and the limit is {limit:,}. Lower the resolution or the oversampling"
        )
