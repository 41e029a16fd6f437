"""Carrying the state from one refinement of some base cells to another.

Saturation is interpolated, and each base cell then gets back exactly the wetting volume that it had. Its pore volume
is the same on both meshes, so this always succeeds within the range of its old values, and a constant stays constant.

Where an outline has moved, a corner may now be of a rock type that the capillary pressure keeps one fluid out of. It
then gets none, if the other corners have room for that fluid.

Where a wall that a fluid cannot pass cuts a base cell, each of its two sides keeps to its own range of saturations.
"""

from dataclasses import dataclass, fields

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints, sum_by
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.layered import conserving_groups
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.locate import locate
from hmmpetsc.mesh.simplex import measures_and_gradients
from hmmpetsc.model.rock_lines import RockLines
from hmmpetsc.parallel.exchange import Route

_INWARD = 1e-3
"""A corner is located this fraction of the way to its leaf's centre, so that it is found in its own base cell."""
_LEAST_CAPACITY = 1e-200
_TRACE = 1e-4
"""A fluid with less than this mobile saturation counts as absent."""
_TIGHTER = 0.1
"""A corner counts as other rock than its neighbours if its entry pressure is higher by this fraction."""


@dataclass(frozen=True, eq=False)
class CornerRock:
    """Values at the corners of leaves, each (leaves, d + 1)."""

    leaves: Leaves
    pore_volume: Floats
    rock_type: Ints
    curve_ends: Floats
    """With a further axis: the entry pressure and the highest Pc, and the saturations at those two."""
    anchor: Floats
    """With a further axis of d, in m: a point on the side of any wall that the corner stands for."""
    is_parted: Flags
    """(leaves,): as in `CoarseVolumes`."""


@dataclass(frozen=True, eq=False)
class CornerState(CornerRock):
    """Saturation may jump between leaves of two rock types."""

    pressure: Floats
    capillary_pressure: Floats
    saturation: Floats

    def sent(self, route: Route) -> "CornerState":
        """Collective. What arrives here when each rank sends its own leaves on this route."""
        arrays = {field.name: route.send(getattr(self, field.name)) for field in fields(self)[1:]}
        return CornerState(self.leaves.sent(route), **arrays)


def transfer(mesh: BaseMesh, old: CornerState, new: CornerRock, lines: RockLines | None) -> tuple[Floats, Floats]:
    """The pressure and the saturation at the corners of other leaves of the same families.

    `lines` is None for a run that seeks no walls.
    """
    at_old = np.stack([old.pressure, old.capillary_pressure, old.saturation], axis=-1)
    values, holder = _interpolate(old.leaves, at_old, new.leaves)
    pressure, capillary_pressure, saturation = values.T

    names, old_groups = np.unique(conserving_groups(mesh, old.leaves).ravel(), return_inverse=True)
    groups = np.searchsorted(names, conserving_groups(mesh, new.leaves).ravel())
    of_group = _ranges(old_groups, old.saturation.ravel(), len(names))[:, groups]
    old_sides, sides = _sides(old, old_groups, new, groups, lines)
    of_side = _ranges(2 * old_groups + old_sides, old.saturation.ravel(), 2 * len(names))[:, 2 * groups + sides]
    low, high = np.where(np.isfinite(of_side), of_side, of_group)
    saturation = np.clip(saturation, low, high)
    balance = _Balance(groups, new.pore_volume.ravel(), sum_by(old_groups, (old.saturation * old.pore_volume).ravel()))

    rock_type = new.rock_type.ravel()
    entry_pressure, highest_pressure, wettest, driest = new.curve_ends.reshape(-1, 4).T
    has_moved = (old.rock_type[holder] != rock_type[:, None]).all(axis=1)
    is_tighter = old.curve_ends[holder, :, 0].min(axis=1) < entry_pressure - _TIGHTER * np.abs(entry_pressure)
    has_moved |= is_tighter & (capillary_pressure < entry_pressure - _TIGHTER * np.abs(entry_pressure))
    is_closed = has_moved & ((capillary_pressure < entry_pressure) | (capillary_pressure > highest_pressure))
    saturation = np.where(
        is_closed,
        np.where(capillary_pressure < entry_pressure, np.maximum(wettest, high), np.minimum(driest, low)),
        saturation,
    )

    # First within the front, where interpolation errs. Then wherever there is room.
    saturation = balance.restored(saturation, low, high, ~is_closed, is_within_front=True)
    saturation = balance.restored(saturation, low, high, ~is_closed)
    has_sides = (sum_by(old_groups, old_sides, len(names)) > 0)[groups]
    if has_sides.any():
        # The two meshes share the pores between the sides a little differently. A side with both fluids makes that up.
        is_mixed = has_sides & ~is_closed & (low < wettest - _TRACE) & (high > driest + _TRACE)
        saturation = balance.restored(saturation, np.minimum(low, driest), np.maximum(high, wettest), is_mixed)
        low, high = np.minimum(of_group[0], saturation), np.maximum(of_group[1], saturation)
        saturation = balance.restored(saturation, low, high, has_sides & ~is_closed)
    if is_closed.any():
        has_closed = (sum_by(groups, is_closed) > 0)[groups]
        low, high = np.minimum(low, driest), np.maximum(high, wettest)
        saturation = balance.restored(saturation, low, high, has_closed & ~is_closed)
        saturation = balance.restored(saturation, low, high, has_closed)
    return pressure.reshape(new.pore_volume.shape), saturation.reshape(new.pore_volume.shape)


def _ranges(groups: Ints, values: Floats, count: int) -> Floats:
    """(2, count): the least and the greatest value of each group. They are infinite for one that has none."""
    low = np.full(count, np.inf)
    high = -low
    np.minimum.at(low, groups, values)
    np.maximum.at(high, groups, values)
    return np.array([low, high])


def _sides(
    old: CornerState, old_groups: Ints, new: CornerRock, groups: Ints, lines: RockLines | None
) -> tuple[Ints, Ints]:
    """For the old and for the new corners: 1 where a wall parts one from the first old corner of its group, else 0."""
    _, first_corners = np.unique(old_groups, return_index=True)
    dim = old.anchor.shape[2]
    references = old.anchor.reshape(-1, dim)[first_corners]
    is_parted = np.zeros(len(first_corners), dtype=bool)
    for rock, of_corners in ((old, old_groups), (new, groups)):
        is_parted[of_corners[rock.is_parted.repeat(dim + 1)]] = True

    def sides_of(rock: CornerRock, of_corners: Ints) -> Ints:
        sides = np.zeros(len(of_corners), np.int64)
        if lines and (asked := is_parted[of_corners]).any():
            sides[asked] = lines.are_parted(references[of_corners[asked]], rock.anchor.reshape(-1, dim)[asked])
        return sides

    return sides_of(old, old_groups), sides_of(new, groups)


def _interpolate(old: Leaves, values: Floats, new: Leaves) -> tuple[Floats, Ints]:
    """From (old leaves, d + 1, m) values to (new corners, m) ones. Also returns the old leaf of each new corner."""
    dim = new.corners.shape[2]
    inward = new.corners + _INWARD * (new.corners.mean(axis=1, keepdims=True) - new.corners)
    holder, _ = locate(old.corners, inward.reshape(-1, dim))
    _, hat_gradients = measures_and_gradients(old.corners)
    gradients = np.einsum("nam,nak->nmk", values - values[:, :1], hat_gradients)
    offsets = new.corners.reshape(-1, dim) - old.corners[holder, 0]
    return values[holder, 0] + np.einsum("nmk,nk->nm", gradients[holder], offsets), holder


@dataclass(frozen=True, eq=False)
class _Balance:
    groups: Ints
    """(new corners,): as `conserving_groups` gives them, but numbered from 0."""
    pore_volume: Floats
    wetting_volume: Floats
    """(groups,): what each must hold."""

    def restored(
        self, saturation: Floats, low: Floats, high: Floats, may_change: Flags, is_within_front: bool = False
    ) -> Floats:
        """The (new corners,) saturations, moved towards each group's wetting volume as far as their bounds allow."""
        missing = self.wetting_volume - sum_by(self.groups, saturation * self.pore_volume)
        room = np.where(missing[self.groups] > 0, high - saturation, saturation - low) * may_change
        if is_within_front:
            room *= 1 - room / np.maximum(high - low, TINY)
        capacity = sum_by(self.groups, room * self.pore_volume)
        filled_fraction = np.clip(missing / np.maximum(capacity, _LEAST_CAPACITY), -1, 1)
        return saturation + filled_fraction[self.groups] * room
