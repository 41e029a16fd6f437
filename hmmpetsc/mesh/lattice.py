"""The points of a rectilinear lattice in a mesh of simplices that may be too large to hold at once."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import lattice_points
from hmmpetsc.mesh.locate import BOX_MARGIN, locate
from hmmpetsc.mesh.simplex import bounds, measures_and_gradients

BATCH = 100_000
"""Cells at a time."""
_POINT_BATCH = 1_000_000


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Linear interpolation from a mesh's vertices to n points."""

    vertices: Ints
    """(n, d + 1): those of the cell that holds each point."""
    weights: Floats
    """(n, d + 1). NaN for a point outside the mesh."""

    @property
    def inside(self) -> Flags:
        return np.isfinite(self.weights[:, 0])

    def __call__(self, values: Floats) -> Floats:
        return np.einsum("na,na...->n...", self.weights, values[self.vertices])


def interpolation(points: Floats, cells: Any, axes: Sequence[Floats]) -> Interpolation:
    """From a mesh to the `lattice_points` of the axes. `cells` may be a data set on disk: it is read in batches."""
    size = (math.prod(len(axis) for axis in axes), len(axes) + 1)
    vertices = np.zeros(size, np.int64)
    weights = np.full(size, np.nan)
    for start in range(0, len(cells), BATCH):
        batch = cells[start : start + BATCH]
        for numbers, holders, barycentric in _held_points(points[batch], axes):
            vertices[numbers] = batch[holders]
            weights[numbers] = barycentric
    return Interpolation(vertices, weights)


def holding_cells(corners_of: Callable[[Ints], Floats], cell_count: int, axes: Sequence[Floats]) -> Ints:
    """The cell that holds each of the `lattice_points` of the axes, or −1."""
    result = np.full(math.prod(len(axis) for axis in axes), -1)
    for start in range(0, cell_count, BATCH):
        batch = np.arange(start, min(start + BATCH, cell_count))
        for numbers, holders, _ in _held_points(corners_of(batch), axes):
            result[numbers] = batch[holders]
    return result


def held_points(corners: Floats, axes: Sequence[Floats]) -> tuple[Ints, Ints]:
    """The numbers of the `lattice_points` of the axes that these cells hold, and the cell that holds each."""
    batches = [(numbers, holders) for numbers, holders, _ in _held_points(corners, axes)]
    numbers, holders = np.concatenate([np.zeros((2, 0), np.int64), *batches], axis=1)
    return numbers, holders


def _held_points(corners: Floats, axes: Sequence[Floats]) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Batches of the lattice points that these cells hold: their numbers, cells and barycentric coordinates."""
    measure, _ = measures_and_gradients(corners)
    # A section through a mesh has triangles of no area. A point on a face goes to the later cell, as between batches.
    cells = np.flatnonzero(measure != 0)[::-1]
    if len(cells) == 0:
        return
    corners = corners[cells]
    low, high = bounds(corners)
    margin = BOX_MARGIN * (high - low).mean(axis=0)
    box = zip(axes, low.min(axis=0) - margin, high.max(axis=0) + margin, strict=True)
    in_box = [np.flatnonzero((first <= axis) & (axis <= last)) for axis, first, last in box]
    slabs = 1 + math.prod(map(len, in_box)) // _POINT_BATCH
    for slab in np.array_split(in_box[0], slabs):
        indices = [slab, *in_box[1:]]
        points = lattice_points([axis[index] for axis, index in zip(axes, indices, strict=True)])
        numbers = np.ravel(np.ravel_multi_index(np.ix_(*indices), [len(axis) for axis in axes]))
        holders, barycentric = locate(corners, points)
        is_held = holders >= 0
        yield numbers[is_held], cells[holders[is_held]], barycentric[is_held]
