"""Carrying the state from one refinement of some base cells to another.

Saturation is interpolated, and each base cell then gets back exactly the wetting volume that it had. Its pore volume
is the same on both meshes, so this always succeeds within the range of its old values, and a constant stays constant.
"""

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.locate import locate
from hmmpetsc.mesh.simplex import shape


def interpolate(old: Leaves, values: Floats, new: Leaves) -> Floats:
    """Values at the old corners, of shape (n, d + 1, m), at the new ones. Each is seen from within its base cell."""
    inward = new.corners + 1e-3 * (new.corners.mean(axis=1, keepdims=True) - new.corners)
    cell = locate(old.corners, inward.reshape(-1, inward.shape[2]))[0]
    offsets = new.corners.reshape(-1, inward.shape[2]) - old.corners[cell, 0]
    slopes = np.einsum("nam,nak->nmk", values - values[:, :1], shape(old.corners)[1])
    return (values[cell, 0] + np.einsum("nmk,nk->nm", slopes[cell], offsets)).reshape(
        *inward.shape[:2], values.shape[2]
    )


def conserve(old: Leaves, old_values: Floats, old_pores: Floats, new: Leaves, values: Floats, pores: Floats) -> Floats:
    """The new corners' saturations, corrected to each family's old wetting volume."""
    before, after = old.families()[1], new.families()[1]
    starts = np.flatnonzero(np.diff(before, prepend=-1)) * old_values.shape[1]
    low, high = (each.reduceat(old_values.ravel(), starts)[after, None] for each in (np.minimum, np.maximum))
    values = np.clip(values, low, high)
    volume = np.bincount(before, (old_values * old_pores).sum(axis=1))
    # First within the front, where interpolation errs; then wherever there is room.
    for in_front in (True, False):
        lack = volume - np.bincount(after, (values * pores).sum(axis=1))
        room = np.where(lack[after, None] > 0, high - values, values - low)
        if in_front:
            room *= 1 - room / np.maximum(high - low, 1e-300)
        capacity = np.bincount(after, (room * pores).sum(axis=1))
        values = values + np.clip(lack / np.maximum(capacity, 1e-200), -1, 1)[after, None] * room
    return values
