"""Reading a permeability field in the voxels of cell meshes."""

from collections.abc import Iterator, Sequence
from itertools import chain, product
from math import prod

import numpy as np

from hmmpetsc.cell.cells import along
from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.tensors import stacks
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Field, Grid, Tensor, common_period
from hmmpetsc.model.formula import can_jump, is_same_in_every_period

POINTS_PER_VOXEL = {2: 4, 3: 3}
"""By dimension: along each axis of a voxel, a formula that can jump is read at so many points."""
_EIGENVALUE_SLACK = 1e-10
"""An eigenvalue may be negative by this fraction of the window's greatest K, as rounding makes a singular tensor's."""


class Sampler:
    """Reads one field in a batch of windows. `lower` and `upper`, (d,) in m, are the corners of the bounding box.

    K comes in m², as (windows, points, d, d), or as (windows, points, d, 1) if the field is diagonal. A window's points
    are all combinations of its coordinates along each axis, in C order. `others` are further fields that the windows
    must resolve.
    """

    def __init__(self, permeability: Tensor, lower: Floats, upper: Floats, others: Sequence[Field] = ()) -> None:
        fields = [*permeability.parts, *others]
        self._dim = permeability.dim
        self._lower = lower
        self._upper = upper
        self._period = common_period(fields)
        self.can_jump = any(map(can_jump, fields))
        self.is_diagonal = permeability.is_diagonal
        has_slow_part = not all(map(is_same_in_every_period, fields))
        self.is_periodic = bool(self._period) and not has_slow_part
        """Whether K is a two-scale formula that is the same in every period."""
        if self.is_diagonal:
            self._entries = [row[i] for i, row in enumerate(permeability.entries)]
        else:
            self._entries = list(chain.from_iterable(permeability.entries))

    def voxel_means(self, centres: Floats, edges: tuple[Floats, ...]) -> tuple[Floats, Floats | None]:
        """The mean of K in each voxel, and its harmonic mean if K can jump within a voxel. Both are checked.

        The value at the middle will do for a smooth field. But where an interface cuts a voxel, the upper bound on
        K_eff needs the plain mean, and the lower bound the harmonic one. The arguments are those of `CellMeshes`.
        """
        if self.can_jump:
            return self._means_across_jumps(centres, edges)
        middles = [(borders[:, :-1] + borders[:, 1:]) / 2 for borders in edges]
        return self._checked_at(centres, middles), None

    def at(self, centres: Floats, coordinates: Sequence[Floats], shifts: Floats | None = None) -> Floats:
        """K at the points of each window, unchecked.

        centres       (windows, d), in m: a two-scale formula takes its slow variables from these
        coordinates   for each axis, (windows, n), in m: a two-scale formula takes its fast variables from these
        shifts        (windows, d), in m: they move the windows, within the bounding box, but not the fast variables
        """
        if shifts is not None and self._period:
            centres = np.clip(centres + shifts, self._lower, self._upper)
        elif shifts is not None:
            coordinates = [
                np.clip(along_axis + shifts[:, axis, None], self._lower[axis], self._upper[axis])
                for axis, along_axis in enumerate(coordinates)
            ]
        # Entries that are the same object, as in isotropic rock, are evaluated once.
        values_by_id: dict[int, Floats] = {}
        for field in self._entries:
            if id(field) not in values_by_id:
                values_by_id[id(field)] = self._entry_at(field, centres, coordinates)
        values = np.stack([values_by_id[id(field)] for field in self._entries], axis=-1)
        columns = 1 if self.is_diagonal else self._dim
        return values.reshape(len(centres), -1, self._dim, columns)

    def _means_across_jumps(self, centres: Floats, edges: tuple[Floats, ...]) -> tuple[Floats, Floats]:
        samples = self._samples_within_voxels(centres, edges)
        first = next(samples)
        total = first.copy()
        total_inverse = stacks.inverse(first)
        least_diagonal = stacks.diagonal(first).copy()
        varies = np.zeros(first.shape[:2], bool)
        for values in samples:
            total += values
            total_inverse += stacks.inverse(values)
            np.minimum(least_diagonal, stacks.diagonal(values), out=least_diagonal)
            varies |= (values != first).any(axis=(2, 3))

        # A voxel in which K does not vary keeps its value to the last bit, so that uniform cells are found.
        count = POINTS_PER_VOXEL[self._dim] ** self._dim
        arithmetic = first.copy()
        arithmetic[varies] = total[varies] / count
        harmonic = first
        harmonic[varies] = stacks.harmonic_mean(total_inverse[varies] / count, least_diagonal[varies] > 0)
        return arithmetic, harmonic

    def _samples_within_voxels(self, centres: Floats, edges: tuple[Floats, ...]) -> Iterator[Floats]:
        """K in every voxel, at each of its evenly spaced points in turn."""
        count = POINTS_PER_VOXEL[self._dim]
        fractions = (np.arange(count) + 0.5) / count
        choices = []
        for borders in edges:
            widths = np.diff(borders)
            choices.append([borders[:, :-1] + widths * fraction for fraction in fractions])
        for coordinates in product(*choices):
            yield self._checked_at(centres, coordinates)

    def _entry_at(self, field: Field, centres: Floats, coordinates: Sequence[Floats]) -> Floats:
        """One entry of K, as (windows, *points along each axis)."""
        if isinstance(field, Grid) and not self._period:
            return _look_up(field, coordinates)
        shape = (len(centres), *(along_axis.shape[1] for along_axis in coordinates))
        # The axis comes first in memory, so that a formula reads each variable from a contiguous array.
        by_axis = np.empty((self._dim, *shape))
        for axis, along_axis in enumerate(coordinates):
            if self._period:
                along_axis = (along_axis / self._period[axis]) % 1.0
            by_axis[axis] = along(along_axis, axis, self._dim)
        points = by_axis.reshape(self._dim, -1).T
        if not self._period:
            return field.at(points).reshape(shape)
        slow_points = np.repeat(centres.T, prod(shape[1:]), axis=1).T
        return field.at(slow_points, fast=points).reshape(shape)

    def _checked_at(self, centres: Floats, coordinates: Sequence[Floats]) -> Floats:
        values = self.at(centres, coordinates)
        greatest = values.max(axis=(1, 2, 3))
        least_diagonal = stacks.diagonal(values).min(axis=(1, 2))
        is_valid = (least_diagonal >= 0) & np.isfinite(greatest)
        if is_valid.all() and not self.is_diagonal:
            least_eigenvalue = np.linalg.eigvalsh(values)[..., 0].min(axis=1)
            is_valid = least_eigenvalue >= -_EIGENVALUE_SLACK * greatest
        if not is_valid.all():
            place = ", ".join(f"{x:.6g}" for x in centres[np.argmin(is_valid)])
            raise InputError(
                f"permeability: near ({place}) m it is negative, not finite or not positive definite. "
                "Make it a finite value of at least zero everywhere"
            )
        return values


def _look_up(grid: Grid, coordinates: Sequence[Floats]) -> Floats:
    """What `Grid.at` gives, with one search for each coordinate instead of each point."""
    indices = []
    for axis, edges in enumerate(grid.edges):
        voxels = np.searchsorted(edges[1:-1], coordinates[axis], "right")
        indices.append(along(voxels, axis, len(coordinates)))
    values = grid.values
    if not values.flags.c_contiguous:
        return np.asarray(values[tuple(indices)], float)
    # One flat index is faster than d separate ones.
    steps = [stride // values.itemsize for stride in values.strides]
    flat_index = sum(index * step for index, step in zip(indices, steps, strict=True))
    return np.asarray(values.reshape(-1).take(flat_index), float)
