"""Scalar and tensor fields over space, in SI. Points are arrays of shape (n, d)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hmmpetsc.core.arrays import Floats


class Field(Protocol):
    @property
    def period(self) -> tuple[float, ...] | None:
        """The period per axis of a two-scale formula, else None."""

    def at(self, points: Floats, time: float = 0.0, fast: Floats | None = None) -> Floats:
        """The values, of shape (n,). `fast` gives the fast variables, which otherwise follow from the points."""


@dataclass(frozen=True)
class Constant:
    value: float
    period = None

    def at(self, points: Floats, time: float = 0.0, fast: Floats | None = None) -> Floats:
        return np.full(len(points), self.value, dtype=np.float64)


@dataclass(frozen=True, eq=False)
class Grid:
    """Voxels of a rectilinear grid. `values[i, j]` or `values[i, j, k]` runs along x, y, z, and the last axis is up.

    `edges` holds the rising voxel borders of each axis. Inactive voxels hold 0. Beyond the grid the nearest one holds.
    """

    values: Floats
    edges: tuple[Floats, ...]
    period = None

    def at(self, points: Floats, time: float = 0.0, fast: Floats | None = None) -> Floats:
        index = tuple(np.searchsorted(edges[1:-1], points[:, axis], "right") for axis, edges in enumerate(self.edges))
        return self.values[index]


@dataclass(frozen=True, eq=False)
class Tensor:
    """A symmetric d × d tensor field. Entries that are the same object are evaluated once."""

    entries: tuple[tuple[Field, ...], ...]

    @classmethod
    def diagonal(cls, *fields: Field) -> "Tensor":
        zero = Constant(0.0)
        return cls(tuple(tuple(f if i == j else zero for j in range(len(fields))) for i, f in enumerate(fields)))

    @property
    def dim(self) -> int:
        return len(self.entries)

    @property
    def parts(self) -> list[Field]:
        """The distinct fields."""
        return list({id(field): field for row in self.entries for field in row}.values())

    @property
    def is_constant(self) -> bool:
        return all(isinstance(field, Constant) for field in self.parts)

    @property
    def period(self) -> tuple[float, ...] | None:
        """The period that the two-scale entries share."""
        return next((field.period for field in self.parts if field.period), None)

    @property
    def edges(self) -> tuple[Floats, ...] | None:
        """The voxel borders of all gridded entries together, or None if there is none."""
        grids = [field.edges for field in self.parts if isinstance(field, Grid)]
        return tuple(np.unique(np.concatenate(axis)) for axis in zip(*grids, strict=True)) or None

    def at(self, points: Floats, fast: Floats | None = None) -> Floats:
        """The tensors, of shape (n, d, d)."""
        values = {id(field): field.at(points, fast=fast) for field in self.parts}
        result = np.empty((len(points), self.dim, self.dim))
        for i, row in enumerate(self.entries):
            for j, field in enumerate(row):
                result[:, i, j] = values[id(field)]
        return result
