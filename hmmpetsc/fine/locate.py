"""Finding the points of a rectilinear lattice in a mesh of simplices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hmmpetsc.arrays import Flags, Floats, Ints

BATCH = 100_000
_SLACK = 1e-7


def lattice_points(axes: Sequence[Floats]) -> Floats:
    """Every combination of the coordinates, in C order, as (n, d)."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def middles(edges: Floats) -> Floats:
    return (edges[:-1] + edges[1:]) / 2


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Each of n points is a weighted sum of a few vertices. A point outside the mesh has the weights NaN."""

    vertices: Ints
    weights: Floats

    @property
    def inside(self) -> Flags:
        return np.isfinite(self.weights[:, 0])

    def __call__(self, values: Floats) -> Floats:
        return np.einsum("na,na...->n...", self.weights, values[self.vertices])


def interpolation(points: Floats, cells: Any, axes: Sequence[Floats]) -> Interpolation:
    """From a mesh's vertices to a lattice. `cells` may be a data set on disk: it is read in batches."""
    count = int(np.prod([len(axis) for axis in axes]))
    vertices, weights = np.zeros((count, len(axes) + 1), np.int64), np.full((count, len(axes) + 1), np.nan)
    for start in range(0, len(cells), BATCH):
        batch = cells[start : start + BATCH]
        for place, cell, barycentric in _hits(points[batch], axes):
            vertices[place], weights[place] = batch[cell], barycentric
    return Interpolation(vertices, weights)


def holding_cells(corners: Callable[[Ints], Floats], cell_count: int, axes: Sequence[Floats]) -> Ints:
    """The cell that holds each point of a lattice, or −1."""
    holders = np.full(int(np.prod([len(axis) for axis in axes])), -1)
    for start in range(0, cell_count, BATCH):
        for place, cell, _ in _hits(corners(np.arange(start, min(start + BATCH, cell_count))), axes):
            holders[place] = start + cell
    return holders


def _hits(corners: Floats, axes: Sequence[Floats]) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Lattice points, their cells and their barycentric coordinates. Each cell tries the points in its own box."""
    by_corner = np.ascontiguousarray(corners.transpose(1, 2, 0))
    low, high = by_corner.min(axis=0), by_corner.max(axis=0)
    slack = _SLACK * (high - low)
    first = np.array([np.searchsorted(axis, x) for axis, x in zip(axes, low - slack, strict=True)])
    counts = np.array([np.searchsorted(axis, x) for axis, x in zip(axes, high + slack, strict=True)]) - first
    cells = np.flatnonzero(counts.all(axis=0))
    sides = corners[cells, 1:] - corners[cells, :1]
    is_solid = np.linalg.det(sides) != 0
    cells, inverse = cells[is_solid], np.linalg.inv(sides[is_solid])
    starts = np.append(0, counts[:, cells].prod(axis=0).cumsum())
    for start in range(0, starts[-1], 4 * BATCH):
        tries = np.arange(start, min(start + 4 * BATCH, starts[-1]))
        row = np.searchsorted(starts, tries, "right") - 1
        cell, rest, place = cells[row], tries - starts[row], np.zeros_like(tries)
        offsets = np.empty((len(tries), len(axes)))
        for number, axis in enumerate(axes):
            rest, index = np.divmod(rest, counts[number, cell])
            index += first[number, cell]
            place, offsets[:, number] = place * len(axis) + index, axis[index] - corners[cell, 0, number]
        others = np.einsum("ni,nij->jn", offsets, inverse[row])
        barycentric = np.vstack([1 - others.sum(axis=0), others])
        is_inside = barycentric.min(axis=0) >= -_SLACK
        yield place[is_inside], cell[is_inside], barycentric.T[is_inside]
