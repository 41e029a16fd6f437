"""A batch of cell problems on tensor-product voxel meshes of one shape."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Flags, Floats, Ints


def along(values: NDArray[Any], axis: int, dim: int) -> NDArray[Any]:
    """Reshape (batch, n) to broadcast along one axis of the voxels."""
    return values.reshape(len(values), *(values.shape[1] if other == axis else 1 for other in range(dim)))


@dataclass(frozen=True, eq=False)
class Cells:
    widths: tuple[Floats, ...]
    """Per axis, (batch, voxels along it). Each cell has the volume 1."""
    permeability: Floats
    """(batch, voxels in C order, d, d), or (batch, voxels, d, 1) for the diagonal alone."""
    inner: tuple[slice, ...] | None = None
    """With oversampling, the voxels to average over."""
    harmonic: Floats | None = None
    """Where K varies within voxels, its harmonic mean in each: the permeability of the lower bound."""

    def __len__(self) -> int:
        return len(self.permeability)

    def take(self, rows: Ints | slice) -> "Cells":
        harmonic = None if self.harmonic is None else self.harmonic[rows]
        return Cells(tuple(widths[rows] for widths in self.widths), self.permeability[rows], self.inner, harmonic)

    @property
    def dual(self) -> "Cells":
        """The cells that the lower bound is taken on."""
        return self if self.harmonic is None else Cells(self.widths, self.harmonic, self.inner)

    @property
    def is_uniform(self) -> Flags:
        first = self.permeability[:, :1]
        return np.asarray(((self.permeability == first) & (self.dual.permeability == first)).all(axis=(1, 2, 3)))

    @property
    def dim(self) -> int:
        return len(self.widths)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(widths.shape[1] for widths in self.widths)

    @property
    def is_diagonal(self) -> bool:
        return self.permeability.shape[3] == 1

    @cached_property
    def volumes(self) -> Floats:
        """(batch, *shape)."""
        return reduce(np.multiply, (along(widths, axis, self.dim) for axis, widths in enumerate(self.widths)))

    @cached_property
    def sides(self) -> Floats:
        """The widths of every voxel: (batch, voxels, d)."""
        sides = np.empty((len(self), *self.shape, self.dim))
        for axis, widths in enumerate(self.widths):
            sides[..., axis] = along(widths, axis, self.dim)
        return sides.reshape(len(self), -1, self.dim)

    @property
    def inside(self) -> Flags:
        """Which voxels count in the average: (1, *shape)."""
        inside = np.zeros(self.shape, bool)
        inside[self.inner or ...] = True
        return inside[None]

    def component(self, axis: int) -> Floats:
        """K along an axis: (batch, *shape)."""
        return self.permeability[:, :, axis, 0 if self.is_diagonal else axis].reshape(len(self), *self.shape)

    def mean(self, values: Floats) -> Floats:
        """The mean by volume of (batch, voxels, ...) values. Each cell's sum is taken apart from the others'."""
        terms = np.ascontiguousarray(np.moveaxis(values, 1, -1))
        return (terms * self.volumes.reshape(len(self), *[1] * (values.ndim - 2), -1)).sum(axis=-1)
