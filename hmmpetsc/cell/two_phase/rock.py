"""All that the effective curves of a batch of windows depend on.

A *sample* is a point at which the rock is read. A voxel has one, or several if the rock can jump within it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hmmpetsc.cell.cells import CellBatch, VoxelBatch, along
from hmmpetsc.cell.meshes import CellMeshes, without_last_bits
from hmmpetsc.cell.sampler import POINTS_PER_VOXEL
from hmmpetsc.cell.windows import WindowedField
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import lattice_points
from hmmpetsc.core.rows import hashes
from hmmpetsc.core.tensors import stacks
from hmmpetsc.errors import InputError
from hmmpetsc.model.facies import PointRock

RockReader = Callable[[Floats, Floats | None], PointRock]
"""From (n, d) points, and their fast variables if the rock has a period."""


@dataclass(frozen=True, eq=False)
class WindowRock(VoxelBatch):
    """It has no units, so that windows which are multiples of one another come out equal.

    Samples are in the order of the voxels of a `CellBatch`. Dead ones have no pores here, since no fluid reaches them.
    """

    inner: tuple[slice, ...] | None
    """As in `CellBatch`."""
    permeability: Floats
    """(cells, samples, d, d), or (cells, samples, d, 1) if K is diagonal."""
    pores: Floats
    """(cells, samples): each one's share of those of the inner box. They are all 0 if that has none."""
    curve_code: Ints
    """(cells, samples)."""
    pressure_factor: Floats
    """(cells, samples): Leverett's, over its mean."""

    @property
    def is_live(self) -> Flags:
        """(cells, samples)."""
        return np.asarray(stacks.diagonal(self.permeability).max(axis=-1) > 0)

    def take(self, rows: Ints) -> "WindowRock":
        return replace(
            self,
            widths=tuple(widths[rows] for widths in self.widths),
            permeability=self.permeability[rows],
            pores=self.pores[rows],
            curve_code=self.curve_code[rows],
            pressure_factor=self.pressure_factor[rows],
        )

    def hashes(self) -> Ints:
        """(cells,): 64 bits that are equal for equal cells."""
        shapes = [*self.shape, *(end for part in self.inner or () for end in (part.start, part.stop))]
        arrays = (*self.widths, self.permeability, self.pores, self.curve_code, self.pressure_factor)
        parts = [hashes(array.reshape(len(self), -1)).view(np.int64) for array in arrays]
        return hashes(np.column_stack([np.tile(shapes, (len(self), 1)), *parts])).view(np.int64)

    def cells(self, rows: Ints, relative_permeability: Floats, with_harmonic: bool) -> CellBatch:
        """Those of one phase, for some rows with their (rows, samples) kr. Their greatest K is not 1."""
        at_samples = self.permeability[rows] * relative_permeability[..., None, None]
        by_voxel = at_samples.reshape(len(rows), np.prod(self.shape), -1, *at_samples.shape[2:])
        cells = CellBatch(tuple(widths[rows] for widths in self.widths), by_voxel.mean(axis=2), self.inner)
        if not with_harmonic or by_voxel.shape[2] == 1:
            return cells
        is_open = stacks.diagonal(by_voxel).min(axis=2) > 0
        return replace(cells, harmonic=stacks.harmonic_mean(stacks.inverse(by_voxel).mean(axis=2), is_open))


class Scales(NamedTuple):
    """What each window of a `WindowRock` was divided by."""

    permeability: Floats
    """In m²."""
    pressure_factor: Floats


def samples_per_side(field: WindowedField) -> int:
    """Along each axis of a voxel."""
    return POINTS_PER_VOXEL[field.dim] if field.sampler.can_jump else 1


def read_windows(
    field: WindowedField, meshes: CellMeshes, read: RockReader, is_diagonal: bool
) -> tuple[WindowRock, Scales]:
    count = len(meshes.centres)
    places = _sample_places(meshes, samples_per_side(field))
    if field.period is None:
        rock = read(places.reshape(-1, field.dim), None)
    else:
        frozen = meshes.centres.repeat(places.shape[1], axis=0)
        rock = read(frozen, places.reshape(-1, field.dim) / field.period % 1.0)
    permeability = rock.permeability.reshape(count, -1, field.dim, field.dim)
    diagonal = stacks.diagonal(permeability)
    porosity, factors = (values.reshape(count, -1) for values in (rock.porosity, rock.pressure_factor))
    _refuse_impossible_rock(diagonal, porosity, meshes.centres)

    widths = tuple(without_last_bits(widths / meshes.unit_lengths()[:, None]) for widths in meshes.widths)
    voxels = CellBatch(widths, permeability, meshes.inner)
    bulk = (voxels.volumes * voxels.is_inner).reshape(count, -1)
    is_live = diagonal.max(axis=-1) > 0
    pores = bulk.repeat(porosity.shape[1] // bulk.shape[1], axis=1) * porosity * is_live
    pores *= stacks.reciprocal(pores.sum(axis=1, keepdims=True))
    mean_factors = (pores * factors).sum(axis=1)
    scales = Scales(diagonal.max(axis=(1, 2)), np.where(mean_factors > 0, mean_factors, 1.0))

    permeability = diagonal[..., None] if is_diagonal else permeability
    permeability = permeability / np.where(scales.permeability > 0, scales.permeability, 1.0)[:, None, None, None]
    factors = np.where(is_live, factors / scales.pressure_factor[:, None], 1.0)
    permeability, pores, factors = (
        without_last_bits(np.ascontiguousarray(values)) for values in (permeability, pores, factors)
    )
    return WindowRock(widths, meshes.inner, permeability, pores, rock.curve_code.reshape(count, -1), factors), scales


def _sample_places(meshes: CellMeshes, per_side: int) -> Floats:
    """(windows, samples, d), in the coordinates of `meshes.edges`."""
    dim = len(meshes.edges)
    fractions = lattice_points([(np.arange(per_side) + 0.5) / per_side] * dim)
    shape = [widths.shape[1] for widths in meshes.widths]
    places = np.empty((len(meshes.centres), *shape, len(fractions), dim))
    for axis, edges in enumerate(meshes.edges):
        low, width = (along(values, axis, dim)[..., None] for values in (edges[:, :-1], np.diff(edges)))
        places[..., axis] = low + width * fractions[:, axis]
    return places.reshape(len(places), -1, dim)


def _refuse_impossible_rock(diagonal: Floats, porosity: Floats, centres: Floats) -> None:
    is_sound = (diagonal.min(axis=(1, 2)) >= 0) & (porosity.min(axis=1) >= 0)
    if not is_sound.all():
        place = centres[is_sound.argmin()].round(6).tolist()
        raise InputError(f"rock: near {place} m the permeability or the porosity is negative. Correct it")
