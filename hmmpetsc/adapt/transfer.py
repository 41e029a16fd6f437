"""Carrying the state from one refinement of some base cells to another.

Saturation is interpolated, and each base cell then gets back exactly the wetting volume that it had. Its pore volume
is the same on both meshes, so this always succeeds within the range of its old values, and a constant stays constant.
"""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints, sum_by
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.locate import locate
from hmmpetsc.mesh.simplex import measures_and_gradients

_INWARD = 1e-3
"""A corner is located this fraction of the way to its leaf's centre, so that it is found in its own base cell."""
_LEAST_CAPACITY = 1e-200


@dataclass(frozen=True, eq=False)
class CornerState:
    """Values at the corners of leaves, each (leaves, d + 1). Saturation may jump between leaves of two rock types."""

    leaves: Leaves
    pore_volume: Floats
    pressure: Floats
    saturation: Floats


def transfer(old: CornerState, leaves: Leaves, pore_volume: Floats) -> CornerState:
    """The state on other leaves of the same families, whose corners have these pore volumes."""
    values = _interpolate(old.leaves, np.stack([old.pressure, old.saturation], axis=-1), leaves)
    pressure, saturation = np.moveaxis(values, -1, 0)
    return CornerState(leaves, pore_volume, pressure, _conserve(old, leaves, pore_volume, saturation))


def _interpolate(old: Leaves, values: Floats, new: Leaves) -> Floats:
    """From (old leaves, d + 1, m) values at the old corners to the same at the new ones."""
    count, corners, dim = new.corners.shape
    inward = new.corners + _INWARD * (new.corners.mean(axis=1, keepdims=True) - new.corners)
    holder, _ = locate(old.corners, inward.reshape(-1, dim))
    _, hat_gradients = measures_and_gradients(old.corners)
    gradients = np.einsum("nam,nak->nmk", values - values[:, :1], hat_gradients)
    offsets = new.corners.reshape(-1, dim) - old.corners[holder, 0]
    result = values[holder, 0] + np.einsum("nmk,nk->nm", gradients[holder], offsets)
    return result.reshape(count, corners, values.shape[2])


def _conserve(old: CornerState, leaves: Leaves, pore_volume: Floats, saturation: Floats) -> Floats:
    """The new corners' saturations, corrected to each family's old wetting volume."""
    _, old_family = old.leaves.families()
    _, family = leaves.families()
    first_corners = np.flatnonzero(np.diff(old_family, prepend=-1)) * old.saturation.shape[1]
    low = np.minimum.reduceat(old.saturation.ravel(), first_corners)[family, None]
    high = np.maximum.reduceat(old.saturation.ravel(), first_corners)[family, None]
    saturation = np.clip(saturation, low, high)
    wetting_volume = _family_sums(old_family, old.saturation * old.pore_volume)

    # First within the front, where interpolation errs. Then wherever there is room.
    for is_within_front in (True, False):
        missing = wetting_volume - _family_sums(family, saturation * pore_volume)
        room = np.where(missing[family, None] > 0, high - saturation, saturation - low)
        if is_within_front:
            room *= 1 - room / np.maximum(high - low, TINY)
        capacity = _family_sums(family, room * pore_volume)
        filled_fraction = np.clip(missing / np.maximum(capacity, _LEAST_CAPACITY), -1, 1)
        saturation = saturation + filled_fraction[family, None] * room
    return saturation


def _family_sums(family: Ints, by_corner: Floats) -> Floats:
    return sum_by(family, by_corner.sum(axis=1))
