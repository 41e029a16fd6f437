"""Reading a permeability field on the voxels of cell meshes."""

from itertools import product

import numpy as np

from hmmpetsc.cell.cells import along
from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.tensors import stacks as tensors
from hmmpetsc.errors import InputError
from hmmpetsc.model.expression import Call
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor
from hmmpetsc.model.formula import Formula

POINTS_PER_VOXEL = {2: 4, 3: 3}
"""Along each axis, for a formula that jumps."""
_STEPPED = (np.sign, np.floor, np.ceil, np.mod, np.floor_divide, np.atan2)


class Sampler:
    """Values come as (batch, voxels, d, d), or as (batch, voxels, d, 1) if the field is diagonal."""

    def __init__(self, permeability: Tensor, lower: Floats, upper: Floats) -> None:
        self._dim, self._lower, self._upper = permeability.dim, lower, upper
        self._period, rows = permeability.period, permeability.entries
        off_diagonal = [field for i, row in enumerate(rows) for j, field in enumerate(row) if i != j]
        self.is_diagonal = all(isinstance(field, Constant) and field.value == 0 for field in off_diagonal)
        self._fields = [row[i] for i, row in enumerate(rows)] if self.is_diagonal else [f for row in rows for f in row]
        self._has_jumps = any(_can_jump(field) for field in permeability.parts)
        self.is_periodic = bool(self._period) and all(_is_fast_only(field) for field in permeability.parts)
        """Whether K is the same in every period."""

    def means(self, centres: Floats, edges: tuple[Floats, ...]) -> tuple[Floats, Floats | None]:
        """Each voxel's mean K, and its harmonic mean where the two may differ much.

        The midpoint rule does for a smooth field. Where an interface cuts a voxel, the upper bound needs the first
        mean and the lower bound the second.
        """
        if not self._has_jumps:
            return self._checked(self.at(centres, [(axis[:, :-1] + axis[:, 1:]) / 2 for axis in edges]), centres), None
        count = POINTS_PER_VOXEL[self._dim]
        places = [[axis[:, :-1] + np.diff(axis) * ((k + 0.5) / count) for k in range(count)] for axis in edges]
        samples = (self._checked(self.at(centres, list(points)), centres) for points in product(*places))
        first = next(samples)
        total, resistance, least = first.copy(), self._inverse(first), tensors.axial(first).copy()
        is_cut = np.zeros(first.shape[:2], bool)
        for values in samples:
            total += values
            resistance += self._inverse(values)
            np.minimum(least, tensors.axial(values), out=least)
            is_cut |= (values != first).any(axis=(2, 3))
        arithmetic, harmonic = first.copy(), first
        arithmetic[is_cut] = total[is_cut] / count**self._dim
        harmonic[is_cut] = tensors.harmonic(resistance[is_cut] / count**self._dim, least[is_cut] > 0)
        return arithmetic, harmonic

    def at(self, centres: Floats, points: list[Floats], shift: Floats | None = None) -> Floats:
        """K on the tensor products of coordinates, (batch, n) for each axis. `shift` (batch, d) moves the windows.

        A two-scale formula takes its slow variables from `centres`, and its fast ones from the coordinates.
        """
        if shift is not None and self._period:
            centres = np.clip(centres + shift, self._lower, self._upper)
        elif shift is not None:
            points = [np.clip(x + shift[:, a, None], self._lower[a], self._upper[a]) for a, x in enumerate(points)]
        parts = {id(field): field for field in self._fields}
        values = {name: self._values(field, centres, points) for name, field in parts.items()}
        result = np.stack([values[id(field)] for field in self._fields], axis=-1)
        return result.reshape(len(centres), -1, self._dim, len(self._fields) // self._dim)

    def _inverse(self, values: Floats) -> Floats:
        return tensors.reciprocal(values) if self.is_diagonal else tensors.inverse(values)

    def _values(self, field: Field, centres: Floats, points: list[Floats]) -> Floats:
        if isinstance(field, Grid) and not self._period:
            return _looked_up(field, points)
        shape = (len(centres), *(x.shape[1] for x in points))
        places = np.empty((self._dim, *shape))
        for axis, x in enumerate(points):
            places[axis] = along((x / self._period[axis]) % 1.0 if self._period else x, axis, self._dim)
        columns = places.reshape(self._dim, -1).T
        if not self._period:
            return field.at(columns).reshape(shape)
        return field.at(np.repeat(centres.T, places[0, 0].size, axis=1).T, fast=columns).reshape(shape)

    def _checked(self, values: Floats, centres: Floats) -> Floats:
        least, greatest = tensors.axial(values).min(axis=(1, 2)), values.max(axis=(1, 2, 3))
        good = (least >= 0) & np.isfinite(greatest)
        if good.all() and not self.is_diagonal:
            good = np.linalg.eigvalsh(values)[..., 0].min(axis=1) >= -1e-10 * greatest
        if not good.all():
            place = ", ".join(f"{x:.6g}" for x in centres[np.argmin(good)])
            raise InputError(
                f"permeability: near ({place}) m it is negative, not finite or not positive definite. "
                "Make it a finite value of at least zero everywhere"
            )
        return values


def _looked_up(grid: Grid, points: list[Floats]) -> Floats:
    axes = enumerate(zip(grid.edges, points, strict=True))
    index = tuple(along(np.searchsorted(edges[1:-1], x, "right"), axis, len(points)) for axis, (edges, x) in axes)
    if not grid.values.flags.c_contiguous:
        return np.asarray(grid.values[index], float)
    flat = sum(part * (stride // grid.values.itemsize) for part, stride in zip(index, grid.values.strides, strict=True))
    return np.asarray(grid.values.reshape(-1).take(flat), float)


def _can_jump(field: Field) -> bool:
    """Comparisons, `where` and `round` are plain functions; the continuous ones are all ufuncs but for `clip`."""
    operations = (
        [step.operation for step in field.steps if isinstance(step, Call)] if isinstance(field, Formula) else []
    )
    return any(op in _STEPPED or not (isinstance(op, np.ufunc | np.vectorize) or op is np.clip) for op in operations)


def _is_fast_only(field: Field) -> bool:
    return isinstance(field, Constant) or (isinstance(field, Formula) and not field.variables & set("xyz"))
