"""Scalar and tensor fields over space, in SI. A field is a `Constant`, a `Grid`, or a `model.formula.Formula`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import voxels_holding

SLIVER = 1e-3
"""Two borders are one if they are closer than this fraction of the thinnest voxel. Files round their coordinates."""


class Field(Protocol):
    """A number at every point of space, which may also depend on time."""

    @property
    def period(self) -> tuple[float, ...] | None:
        """The period of a two-scale formula along each axis, in m. Any other field has None."""

    def at(self, points: Floats, time: float = 0.0, fast: Floats | None = None) -> Floats:
        """Return the value at each point, with shape (n,).

        points   (n, d)   in m
        time              in s
        fast     (n, d)   for a two-scale formula, the place within a period, in [0, 1). By default, that of the points
        """


@dataclass(frozen=True)
class Constant:
    """A field with the same value everywhere."""

    value: float
    period = None

    def at(self, points: Floats, time: float = 0.0, fast: Floats | None = None) -> Floats:
        return np.full(len(points), self.value, dtype=np.float64)


class GridSource(NamedTuple):
    """How a grid stood in the file that it was read from, whose indices are I, J and K."""

    axes: tuple[int, ...]
    """The index behind each of the grid's axes: 0 for I, 1 for J and 2 for K."""
    backward: tuple[bool, ...]
    """Whether each of I, J and K runs against its axis."""
    top_depth: float
    """The depth of the grid's top, in m. It is 0 if the file gives none."""
    is_eclipse: bool
    has_net_to_gross: bool
    """Whether the file has a net-to-gross ratio, which scales its porosity and its permeability along the layers."""


@dataclass(frozen=True, eq=False)
class Grid:
    """A field with one value in each voxel of a rectilinear grid. Beyond the grid, the nearest voxel's value holds."""

    values: Floats
    """(nx, ny) or (nx, ny, nz). Each index runs along its axis, and the last axis points up. Inactive voxels hold 0."""
    edges: tuple[Floats, ...]
    """For each axis, the rising coordinates of the voxels' borders, in m."""
    active: Flags | None = None
    """Which voxels are part of the model, in the shape of `values`. None if all are."""
    source: GridSource | None = None
    """None for a grid that comes from no file."""
    period = None

    def at(self, points: Floats, time: float = 0.0, fast: Floats | None = None) -> Floats:
        return self.values[self._voxel_indices(list(points.T))]

    def on_lattice(self, axes: Sequence[Floats]) -> Floats:
        """Return the values at every combination of the coordinates along each axis, with one axis for each."""
        return self.values[np.ix_(*self._voxel_indices(axes))]

    def active_on_lattice(self, axes: Sequence[Floats]) -> Flags:
        """Return whether each point of such a lattice lies in an active voxel."""
        if self.active is None:
            return np.ones([len(coordinates) for coordinates in axes], bool)
        return self.active[np.ix_(*self._voxel_indices(axes))]

    def _voxel_indices(self, coordinates: Sequence[Floats]) -> tuple[Ints, ...]:
        return tuple(voxels_holding(edges, along) for edges, along in zip(self.edges, coordinates, strict=True))


@dataclass(frozen=True, eq=False)
class Alternation:
    """One field in a part of space, or of each period, and another in the rest."""

    conditions: tuple[Field, ...]
    """That part is where none of these is zero."""
    inside: Field
    outside: Field

    @property
    def period(self) -> tuple[float, ...] | None:
        return common_period([*self.conditions, self.inside, self.outside])

    def at(self, points: Floats, time: float = 0.0, fast: Floats | None = None) -> Floats:
        def values(field: Field, rows: Flags) -> Floats:
            return field.at(points[rows], time, None if fast is None else fast[rows])

        is_inside = np.ones(len(points), dtype=bool)
        for condition in self.conditions:
            is_inside[is_inside] = values(condition, is_inside) != 0
        result = np.empty(len(points))
        result[is_inside] = values(self.inside, is_inside)
        result[~is_inside] = values(self.outside, ~is_inside)
        return result


def common_period(fields: Sequence[Field]) -> tuple[float, ...] | None:
    """The period that the two-scale ones among the fields share, or None if there is no such field."""
    return next((field.period for field in fields if field.period), None)


def all_edges(fields: Sequence[Field]) -> tuple[Floats, ...] | None:
    """For each axis, the voxel borders of all grids among the fields together, or None if there is no grid."""
    edges_by_axis = zip(*(field.edges for field in fields if isinstance(field, Grid)), strict=True)
    return tuple(np.unique(np.concatenate(edges)) for edges in edges_by_axis) or None


def common_edges(grids: Sequence[Grid]) -> tuple[Floats, ...]:
    """Return the voxel borders of all the grids together, for each axis. Of two that nearly meet, one is left out."""
    edges = []
    for borders_by_grid in zip(*(grid.edges for grid in grids), strict=True):
        sliver = SLIVER * min(np.diff(borders).min() for borders in borders_by_grid)
        borders = np.unique(np.concatenate(borders_by_grid))
        edges.append(borders[np.diff(borders, prepend=-np.inf) > sliver])
    return tuple(edges)


@dataclass(frozen=True, eq=False)
class Tensor:
    """A symmetric d × d tensor field, such as a permeability."""

    entries: tuple[tuple[Field, ...], ...]
    """Row by row. Entries that are the same object are evaluated once."""

    @classmethod
    def diagonal(cls, *fields: Field) -> "Tensor":
        """Return the tensor with these d fields on its diagonal, and 0 elsewhere."""
        zero = Constant(0.0)
        rows = []
        for axis, field in enumerate(fields):
            row: list[Field] = [zero] * len(fields)
            row[axis] = field
            rows.append(tuple(row))
        return cls(tuple(rows))

    @property
    def dim(self) -> int:
        return len(self.entries)

    @property
    def parts(self) -> list[Field]:
        """The entries, with each object listed once."""
        by_identity = {id(field): field for row in self.entries for field in row}
        return list(by_identity.values())

    @property
    def is_gridded(self) -> bool:
        return any(isinstance(field, Grid) for field in self.parts)

    @property
    def is_diagonal(self) -> bool:
        off_diagonal = [field for i, row in enumerate(self.entries) for j, field in enumerate(row) if i != j]
        return all(isinstance(field, Constant) and field.value == 0 for field in off_diagonal)

    @property
    def is_constant(self) -> bool:
        return all(isinstance(field, Constant) for field in self.parts)

    @property
    def period(self) -> tuple[float, ...] | None:
        """The period that the two-scale entries have in common, or None if there is no such entry."""
        return common_period(self.parts)

    @property
    def edges(self) -> tuple[Floats, ...] | None:
        """For each axis, the voxel borders of all gridded entries together, or None if there is no such entry."""
        return all_edges(self.parts)

    def with_parts(self, change: Callable[[Field], Field]) -> "Tensor":
        """Return the tensor in which each of the `parts` is replaced by what `change` makes of it."""
        changed = {id(field): change(field) for field in self.parts}
        return Tensor(tuple(tuple(changed[id(field)] for field in row) for row in self.entries))

    def at(self, points: Floats, fast: Floats | None = None) -> Floats:
        """Return the tensor at each point, with shape (n, d, d). The arguments are those of `Field.at`."""
        values = {id(field): field.at(points, fast=fast) for field in self.parts}
        tensors = np.empty((len(points), self.dim, self.dim))
        for i, row in enumerate(self.entries):
            for j, field in enumerate(row):
                tensors[:, i, j] = values[id(field)]
        return tensors
