"""Finding laminae that dip across the axes, in rock that has no period.

Periodic conditions would cut such a lamina at a window's side, where it meets other rock, and so trap a phase that in
truth runs along it. And a window that is smaller than the laminae does not show where they lead. `facies_windows` lays
other windows on such rock.

Patches of the rock are read on a lattice. The laminae of a patch dip if the slopes of Pc along two axes go together.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from hmmpetsc.cell.windows import WindowedField
from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.core.lattice import lattice_points
from hmmpetsc.core.tensors.stacks import diagonal, reciprocal
from hmmpetsc.model.facies import Facies, FaciesRules, typical_pressures

_PATCHES = 32
_PATCH_SIDE = {2: 32, 3: 16}
"""In points, by dimension."""
_FEWEST_POINTS = 8
"""An axis with fewer voxels cannot show a dip."""
_LATTICES = ((1, 1, 1), (1, 1, 0.5), (4, 1, 1), (2, 2, 1), (4, 4, 1))
"""Those that are tried: the spacing in voxels sideways and along the last axis, and the patch's height as a fraction
of its side. The second finds thin beds, the third a shallow dip, and the last two thick laminae."""
_VOXELS_PER_CELL = 16
"""A formula counts as a grid with so many voxels along each side of a cell of the base mesh."""
_LEAST_CORRELATION = 0.6
"""Plane laminae have nearly 1. Rock without a direction, or with layers along an axis, stays below this."""
_FEWEST_PERIODS = 2.5
"""In a patch. One step or a steady trend has at most 1."""
_FEWEST_IN_THE_MODEL = 5
"""Fewer are single layers, which no window should blur."""
_LEAST_SHARE = 0.15
"""Of the patches in which Pc varies."""
_PERIODS_IN_A_TILE = 2
_SMALLEST_TILE = {2: 8, 3: 6}
"""In points."""
_LONGEST_TILE = 4
"""As a multiple of its shortest side. A longer period is that along the strike, where nothing changes."""
_RESOLVED_PERIODS = 0.25
_RESOLVED_VOXELS = 1.5
"""A dual volume that is smaller than either of these two lies within a lamina."""


class DippingLaminae(NamedTuple):
    """Both are (d,), in m."""

    tile: Floats
    """The smallest window that stands for them."""
    resolving_size: Floats
    """A dual volume that is no larger along any axis resolves them."""


def find_dipping_laminae(rules: FaciesRules, facies: Facies, field: WindowedField) -> DippingLaminae | None:
    """`field` is that of the facies' windows. The result is the same on all ranks."""
    if field.period is not None:
        return None
    voxel = rules.regions.mesh.spacing / _VOXELS_PER_CELL
    if field.is_gridded:
        voxel = np.array([np.median(np.diff(ruler.edges)) for ruler in field.rulers])
    for sideways, upwards, height in _LATTICES:
        step = voxel * [*[sideways] * (field.dim - 1), upwards]
        pressures = _patches(rules, facies, field, step, height)
        if np.count_nonzero(np.array(pressures.shape[1:]) > 1) < 2:
            continue
        periods = _periods(pressures)
        is_laminated = (_FEWEST_PERIODS * periods < pressures.shape[1:]).any(axis=1)
        is_laminated &= (_FEWEST_IN_THE_MODEL * periods * step < field.upper - field.lower).any(axis=1)
        dips = is_laminated & _has_dip(pressures)
        if np.count_nonzero(dips) > _LEAST_SHARE * np.count_nonzero(np.isfinite(periods).any(axis=1)):
            period = np.median(periods[dips], axis=0)
            resolving_size = np.maximum(_RESOLVED_PERIODS * period * step, _RESOLVED_VOXELS * voxel)
            return DippingLaminae(_tile(period) * step, resolving_size)
    return None


def _tile(period: Floats) -> Floats:
    """(d,), in points. It is longer sideways where the dip is shallow, so that it shows that dip."""
    side = max(_PERIODS_IN_A_TILE * period.min(), _SMALLEST_TILE[len(period)])
    return np.ceil(np.where(period < _LONGEST_TILE * side, np.maximum(period, side), side))


def _patches(rules: FaciesRules, facies: Facies, field: WindowedField, step: Floats, height: float) -> Floats:
    """(patches, *shape): a typical Pc, in Pa, at points that are `step` apart. Dead rock takes the patch's highest."""
    room = np.maximum(np.rint((field.upper - field.lower) / step).astype(np.int64), 1)
    sides = (_PATCH_SIDE[field.dim] * np.append(np.ones(field.dim - 1), height)).astype(np.int64)
    shape = np.where(room >= _FEWEST_POINTS, np.minimum(room, sides), 1)
    starts = np.unique(np.random.default_rng(0).integers(room - shape + 1, size=(_PATCHES, field.dim)), axis=0)
    points = field.lower + (starts[:, None] + lattice_points([np.arange(count) + 0.5 for count in shape])) * step
    rock = rules.at(facies, np.minimum(points.reshape(-1, field.dim), field.upper))
    pressures = (typical_pressures(rock.curve_code, rules.regions.curves) * rock.pressure_factor).reshape(
        len(starts), -1
    )
    is_live = (diagonal(rock.permeability).max(axis=1) > 0).reshape(len(starts), -1)
    highest = np.where(is_live, pressures, pressures.min()).max(axis=1, keepdims=True)
    return np.where(is_live, pressures, highest).reshape(len(starts), *shape)


def _periods(pressures: Floats) -> Floats:
    """(patches, d), in points: the period along each axis, in which the values cross their mean twice."""
    flat = pressures.reshape(len(pressures), -1)
    is_high = (flat > flat.mean(axis=1, keepdims=True)).reshape(pressures.shape)
    crossings = [np.diff(is_high, axis=axis).reshape(len(flat), -1) for axis in range(1, pressures.ndim)]
    per_point = np.column_stack([each.sum(axis=1) / max(each.shape[1], 1) for each in crossings])
    return np.divide(2, per_point, out=np.full(per_point.shape, np.inf), where=per_point > 0)


def _has_dip(pressures: Floats) -> Flags:
    """(patches,). The values are smoothed first, so that a staircase of voxels counts as a slope."""
    axes = [axis for axis in range(1, pressures.ndim) if pressures.shape[axis] > 1]

    def slopes(along: int) -> Floats:
        values = np.diff(pressures, axis=along)
        for axis in axes:
            for _ in range(2 if axis == along else 3):
                values = np.delete(values, 0, axis) + np.delete(values, -1, axis)
        flat = values.reshape(len(values), -1)
        return flat * reciprocal(np.linalg.norm(flat, axis=1, keepdims=True))

    correlations = [np.abs((first * second).sum(axis=1)) for first, second in combinations(map(slopes, axes), 2)]
    return np.asarray(np.max(correlations, axis=0) > _LEAST_CORRELATION)
