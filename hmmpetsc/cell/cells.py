"""A batch of cell problems, on rectilinear voxel meshes that have the same numbers of voxels."""

from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.tensors import stacks

Scalar = TypeVar("Scalar", bound=np.generic)


def along(values: NDArray[Scalar], axis: int, dim: int) -> NDArray[Scalar]:
    """Reshape (cells, n) values, which vary along one axis, so that they broadcast against (cells, *shape)."""
    shape = [1] * dim
    shape[axis] = values.shape[1]
    return values.reshape(len(values), *shape)


@dataclass(frozen=True, eq=False)
class VoxelBatch:
    """Some cells with the same numbers of voxels."""

    widths: tuple[Floats, ...]
    """For each axis, (cells, voxels along it)."""

    def __len__(self) -> int:
        return len(self.widths[0])

    @property
    def dim(self) -> int:
        return len(self.widths)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of voxels along each axis."""
        return tuple(widths.shape[1] for widths in self.widths)


@dataclass(frozen=True, eq=False)
class CellBatch(VoxelBatch):
    """The rock of some windows, without units: each cell is scaled to the volume 1, and its greatest K to 1.

    Where an array has one axis for all voxels, they are in C order, with the last axis of space running fastest.
    """

    permeability: Floats
    """(cells, voxels, d, d), or (cells, voxels, d, 1) if K is diagonal: the mean of K in each voxel."""
    inner: tuple[slice, ...] | None = None
    """With oversampling, the voxels along each axis that K_eff is averaged over."""
    harmonic: Floats | None = None
    """If K can jump within a voxel, its harmonic mean in each, in the shape of `permeability`."""

    @property
    def node_shape(self) -> tuple[int, ...]:
        """The number of nodes, which are the voxels' corners, along each axis."""
        return tuple(widths.shape[1] + 1 for widths in self.widths)

    @property
    def voxel_count(self) -> int:
        return self.permeability.shape[1]

    @property
    def node_count(self) -> int:
        return prod(self.node_shape)

    @property
    def is_diagonal(self) -> bool:
        return stacks.is_compact(self.permeability)

    @property
    def is_uniform(self) -> Flags:
        """(cells,): whether K is the same throughout the cell."""
        first_voxel = self.permeability[:, :1]
        is_same = self.permeability == first_voxel
        if self.harmonic is not None:
            is_same &= self.harmonic == first_voxel
        return np.asarray(is_same.all(axis=(1, 2, 3)))

    @property
    def is_inner(self) -> Flags:
        """(1, *shape): whether each voxel counts in the average that gives K_eff."""
        is_inner = np.zeros(self.shape, bool)
        is_inner[self.inner or ...] = True
        return is_inner[None]

    @cached_property
    def volumes(self) -> Floats:
        """(cells, *shape): the volume of each voxel."""
        factors = [along(widths, axis, self.dim) for axis, widths in enumerate(self.widths)]
        return reduce(np.multiply, factors)

    @cached_property
    def voxel_sizes(self) -> Floats:
        """(cells, voxels, d): the width of each voxel along each axis."""
        sizes = np.empty((len(self), *self.shape, self.dim))
        for axis, widths in enumerate(self.widths):
            sizes[..., axis] = along(widths, axis, self.dim)
        return sizes.reshape(len(self), -1, self.dim)

    def take(self, rows: Ints | slice) -> "CellBatch":
        """Some of the cells."""
        widths = tuple(widths[rows] for widths in self.widths)
        harmonic = None if self.harmonic is None else self.harmonic[rows]
        return CellBatch(widths, self.permeability[rows], self.inner, harmonic)

    def for_lower_bound(self) -> "CellBatch":
        """The same cells with each voxel's harmonic mean as its K. The plain mean would not give a lower bound."""
        if self.harmonic is None:
            return self
        return CellBatch(self.widths, self.harmonic, self.inner)

    def permeability_along(self, axis: int) -> Floats:
        """(cells, *shape): the diagonal entry of K for one axis."""
        return stacks.diagonal(self.permeability)[..., axis].reshape(len(self), *self.shape)

    def mean(self, values: Floats) -> Floats:
        """The means by volume of (cells, voxels, ...) values, as (cells, ...)."""
        # NumPy sums along a contiguous last axis in the same order, however many cells there are.
        voxels_last = np.ascontiguousarray(np.moveaxis(values, 1, -1))
        value_axes = (1,) * (values.ndim - 2)
        volumes = self.volumes.reshape(len(self), *value_axes, -1)
        return (voxels_last * volumes).sum(axis=-1)
