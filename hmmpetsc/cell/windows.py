"""Where the windows of one permeability field lie, their cell meshes, and the rock in them.

A window is a row of integers, so that it can key a cache: the factor by which its cell mesh is refined, and per axis
four marks: the low side of the oversampled box, the two sides of the inner box, and the high side of the first.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hmmpetsc.arrays import Flags, Floats, Ints
from hmmpetsc.cell.cells import Cells, along
from hmmpetsc.cell.keys import groups
from hmmpetsc.errors import InputError
from hmmpetsc.fields.field import Constant, Field, Grid, Tensor
from hmmpetsc.problem import Multiscale

MARKS_PER_VOXEL = 16
MARKS_PER_BOX = 1 << 40
TWO_SCALE_RESOLUTION = {2: 32, 3: 12}
"""Voxels per period."""
FORMULA_RESOLUTION = {2: 8, 3: 4}
SUBSAMPLE_ABOVE = {2: 256**2, 3: 32**3}
MOST_VOXELS = 1 << 22
"""No setting gives a cell mesh more than this."""
CHUNK_VOXELS = 1 << 15


@dataclass(frozen=True, eq=False)
class Ruler:
    """Whole-numbered marks along an axis: `marks` to each interval between `edges`."""

    edges: Floats
    marks: int

    @property
    def end(self) -> int:
        return (len(self.edges) - 1) * self.marks

    def mark(self, positions: Floats) -> Ints:
        # The odd offset keeps positions that halving a mesh produces away from a tie.
        return np.floor(np.interp(positions, self.edges, np.arange(len(self.edges))) * self.marks + 0.5003).astype(int)

    def position(self, marks: Ints) -> Floats:
        return np.interp(marks / self.marks, np.arange(len(self.edges)), self.edges)


@dataclass(frozen=True, eq=False)
class Meshes:
    """The cell meshes of windows of one shape."""

    edges: tuple[Floats, ...]
    """Per axis, (batch, voxels + 1): in metres, or from the start of a period for a two-scale formula."""
    centres: Floats
    sizes: Floats
    """Of the inner boxes, as (batch, d)."""
    inner: tuple[slice, ...] | None

    def points(self, fractions: tuple[Floats, ...] | None = None) -> list[Floats]:
        """Per axis, one coordinate in each voxel: by default its middle."""
        fractions = fractions or (np.array(0.5),) * len(self.edges)
        return [edges[:, :-1] + np.diff(edges) * part for edges, part in zip(self.edges, fractions, strict=True)]

    @property
    def length(self) -> Floats:
        """The side of a cube of each window's volume."""
        volume = reduce(np.multiply, (edges[:, -1] - edges[:, 0] for edges in self.edges))
        return np.sqrt(volume) if len(self.edges) == 2 else np.cbrt(volume)


class Windows:
    def __init__(
        self,
        permeability: Tensor,
        settings: Multiscale,
        lower: Floats,
        upper: Floats,
        marks: tuple[int, ...] | None = None,
        limit: int | None = None,
    ) -> None:
        """`marks` to a voxel along each axis, and the `limit` above which a window is subsampled, have defaults."""
        self.permeability, self.settings, self.dim = permeability, settings, permeability.dim
        self.lower, self.upper = np.asarray(lower, float), np.asarray(upper, float)
        self.period = np.array(permeability.period) if permeability.period else None
        self.limit = limit or SUBSAMPLE_ABOVE[self.dim]
        edges = permeability.edges if self.period is None else None
        self.is_gridded = edges is not None
        self.is_piecewise = self.is_gridded and all(isinstance(part, Grid | Constant) for part in permeability.parts)
        """Whether K is constant in each voxel of the data."""
        self.size = np.array(settings.window) if settings.window else self.period
        """κ₀, unless it follows the mesh."""
        if edges is None:
            self.rulers = [Ruler(np.array(ends), MARKS_PER_BOX) for ends in zip(self.lower, self.upper, strict=True)]
        else:
            marks = marks or (MARKS_PER_VOXEL,) * self.dim
            self.rulers = [Ruler(_distinct(axis), count) for axis, count in zip(edges, marks, strict=True)]
        rows = permeability.entries
        off_diagonal = [field for i, row in enumerate(rows) for j, field in enumerate(row) if i != j]
        self.is_diagonal = all(isinstance(field, Constant) and field.value == 0 for field in off_diagonal)

    def place(self, centres: Floats, sizes: Floats, factor: Ints) -> Ints:
        """The windows round some points, cut at the edge of the data and of the bounding box."""
        half = np.zeros_like(sizes) if self.period is not None else 0.5 * (sizes if self.size is None else self.size)
        reach = np.array([-self.settings.oversampling, -1.0, 1.0, self.settings.oversampling])
        sides = np.clip(centres[..., None] + half[..., None] * reach, self.lower[:, None], self.upper[:, None])
        marks = np.stack([ruler.mark(sides[:, axis]) for axis, ruler in enumerate(self.rulers)], axis=1)
        if self.period is None:
            flat = marks[..., 1] == marks[..., 2]
            marks[..., 1] = np.maximum(marks[..., 1] - flat, 0)
            marks[..., 2] = np.minimum(marks[..., 2] + flat, [ruler.end for ruler in self.rulers])
            marks[..., 0], marks[..., 3] = marks.min(axis=-1), marks.max(axis=-1)
        return np.column_stack([factor, marks.reshape(len(marks), 4 * self.dim)]).astype(np.int64)

    def plan(self, windows: Ints) -> tuple[Ints, Ints, Flags, Flags]:
        """Voxel counts (n, d, 3) in the low margin, the inner box and the high margin; into how many parts the data's
        voxels are split (n, d; 0 if the mesh ignores them); and whether each window is subsampled, and refinable."""
        own = self._own_counts(windows)
        wanted = self._wanted(windows, own)
        limit = self.limit
        if self.settings.resolution:
            limit = np.maximum(limit, _voxels(self._counts(windows, own, wanted, 1.0)[0]))  # type: ignore[assignment]
            self._refuse_beyond(np.max(limit, initial=0))
        factor = windows[:, :1].astype(float)
        refinable = _voxels(self._counts(windows, own, wanted, 2 * factor)[0]) <= limit
        while True:
            counts, split = self._counts(windows, own, wanted, factor)
            over = _voxels(counts) > limit
            if not over.any():
                break
            factor[over] = np.where(factor[over] > 1, np.ceil(factor[over] / 2), 0.9 * factor[over])
        subsampled = (split == 0).any(axis=1) if self.is_gridded else factor[:, 0] < 1
        return counts, split, subsampled, refinable

    def chunks(self, windows: Ints, ties: Ints | None = None) -> Iterator[tuple[Ints, Meshes]]:
        """Rows of one shape, a few at a time, with their meshes. Rows keep the order of `ties`."""
        counts, split = self.plan(windows)[:2]
        shapes = np.column_stack([counts.reshape(len(windows), 3 * self.dim), split])
        for rows in groups(shapes, ties):
            first = rows[0]
            step = max(1, CHUNK_VOXELS // int(counts[first].sum(axis=1).prod()))
            for start in range(0, len(rows), step):
                part = rows[start : start + step]
                yield part, self._meshes(windows[part], counts[first], split[first])

    def cells(self, meshes: Meshes) -> tuple[Cells, Floats]:
        """The cells with K over its greatest entry, and that entry. Multiples of one cell come out equal."""
        values = self.sample(meshes.centres, meshes.points())
        scale = values.reshape(len(values), -1).max(axis=1)
        values /= np.where(scale > 0, scale, 1.0)[:, None, None, None]
        length = meshes.length[:, None]
        widths = tuple(_rounded(np.diff(edges) / length, 8) for edges in meshes.edges)
        return Cells(widths, _rounded(values, 0 if self.is_piecewise else 13), meshes.inner), scale

    def sample(self, centres: Floats, points: list[Floats], shift: Floats | None = None) -> Floats:
        """K on tensor products of coordinates, as `Cells` holds it. `shift` (batch, d) moves the windows."""
        if shift is not None and self.period is not None:
            centres = np.clip(centres + shift, self.lower, self.upper)
        elif shift is not None:
            points = [np.clip(x + shift[:, a, None], self.lower[a], self.upper[a]) for a, x in enumerate(points)]
        rows = self.permeability.entries
        fields = [[row[i]] for i, row in enumerate(rows)] if self.is_diagonal else [list(row) for row in rows]
        parts = {id(field): field for row in fields for field in row}
        values = {name: self._values(field, centres, points) for name, field in parts.items()}
        result = np.stack([values[id(field)] for row in fields for field in row], axis=-1)
        return result.reshape(len(centres), -1, self.dim, len(fields[0]))

    def check(self, cells: Cells, meshes: Meshes) -> None:
        values = cells.permeability
        diagonal = values if cells.is_diagonal else np.diagonal(values, axis1=2, axis2=3)
        good = np.isfinite(values).reshape(len(cells), -1).all(axis=1)
        good &= (diagonal >= 0).reshape(len(cells), -1).all(axis=1)
        if good.all() and not cells.is_diagonal:
            good = np.linalg.eigvalsh(values)[..., 0].min(axis=1) >= -1e-10
        if not good.all():
            place = ", ".join(f"{x:.6g}" for x in meshes.centres[np.argmin(good)])
            raise InputError(
                f"permeability: near ({place}) m it is negative, not finite or not positive definite. "
                "Make it a finite value of at least zero everywhere"
            )

    def _values(self, field: Field, centres: Floats, points: list[Floats]) -> Floats:
        shape = (len(centres), *(x.shape[1] for x in points))
        if isinstance(field, Grid) and self.period is None:
            index = [np.searchsorted(edges[1:-1], x, "right") for edges, x in zip(field.edges, points, strict=True)]
            return np.asarray(field.values[tuple(along(i, axis, self.dim) for axis, i in enumerate(index))], float)  # type: ignore[arg-type]
        places = np.empty((self.dim, *shape))
        for axis, x in enumerate(points):
            places[axis] = along(x if self.period is None else (x / self.period[axis]) % 1.0, axis, self.dim)
        columns = places.reshape(self.dim, -1).T
        if self.period is None:
            return field.at(columns).reshape(shape)
        return field.at(np.repeat(centres.T, places[0, 0].size, axis=1).T, fast=columns).reshape(shape)

    def _own_counts(self, windows: Ints) -> Ints:
        """How many voxels of the data each of the three stretches of each axis touches."""
        marks, unit = _marks(windows), np.array([ruler.marks for ruler in self.rulers])[:, None]
        return np.where(np.diff(marks) > 0, -(-marks[..., 1:] // unit) - marks[..., :-1] // unit, 0)

    def _wanted(self, windows: Ints, own: Ints) -> Floats:
        """The voxels along each side of the inner box, before refinement."""
        if self.settings.resolution:
            wanted = np.array(self.settings.resolution)
        elif self.is_gridded:
            wanted = own[..., 1]
        elif self.period is not None:
            wanted = np.ceil(TWO_SCALE_RESOLUTION[self.dim] * np.maximum(self.size / self.period, 1.0) - 1e-6)
        else:
            wanted = np.array(FORMULA_RESOLUTION[self.dim])
        return np.broadcast_to(wanted, (len(windows), self.dim)).astype(float)

    def _counts(self, windows: Ints, own: Ints, wanted: Floats, factor: Floats | float) -> tuple[Ints, Ints]:
        target = np.clip(np.ceil(wanted * factor), 1, 2 * MOST_VOXELS)
        spans = np.diff(self._sides(windows))
        even = np.ceil(spans / spans[..., 1:2] * target[..., None] - 1e-3).clip(0, 2 * MOST_VOXELS).astype(int)
        if not self.is_gridded:
            return even, np.zeros(target.shape, int)
        split = np.where(target >= own[..., 1], np.ceil(target / own[..., 1]), 0).astype(int)
        if self.is_piecewise and self.settings.boundary == "periodic":
            split[own.sum(axis=-1) == 1] = 1  # Nothing varies along such an axis, so nor do the correctors.
        return np.where(split[..., None] > 0, own * split[..., None], even), split

    def _sides(self, windows: Ints) -> Floats:
        """The four marks of each axis as coordinates: (n, d, 4)."""
        if self.period is None:
            return np.stack([ruler.position(_marks(windows)[:, axis]) for axis, ruler in enumerate(self.rulers)], 1)
        reach = np.array([-self.settings.oversampling, -1.0, 1.0, self.settings.oversampling])
        sides = 0.5 * (self.period[:, None] + np.asarray(self.size)[:, None] * reach)
        return np.broadcast_to(sides, (len(windows), self.dim, 4))

    def _meshes(self, windows: Ints, counts: Ints, split: Ints) -> Meshes:
        marks, sides, edges = _marks(windows), self._sides(windows), []
        for axis, ruler in enumerate(self.rulers):
            parts = []
            for stretch in np.flatnonzero(counts[axis]):
                count, borders = counts[axis, stretch], sides[:, axis, stretch : stretch + 2]
                if split[axis]:
                    start, stop = marks[:, axis, stretch, None], marks[:, axis, stretch + 1, None]
                    voxels = start // ruler.marks + np.arange(count // split[axis] + 1)
                    borders, count = ruler.position(np.clip(voxels * ruler.marks, start, stop)), split[axis]
                cuts = borders[:, :-1, None] + np.diff(borders)[..., None] * (np.arange(count) / count)
                parts.append(cuts.reshape(len(windows), -1))
            edges.append(np.concatenate([*parts, sides[:, axis, 3:]], axis=1))
        inner = tuple(slice(low, low + count) for low, count, _ in counts) if counts[:, ::2].any() else None
        box = np.stack([ruler.position(marks[:, axis, 1:3]) for axis, ruler in enumerate(self.rulers)], axis=1)
        return Meshes(tuple(edges), box.mean(axis=-1), sides[..., 2] - sides[..., 1], inner)

    def _refuse_beyond(self, voxels: float) -> None:
        if voxels > MOST_VOXELS:
            raise InputError(
                f"multiscale.resolution: a cell mesh would have {voxels:.3g} voxels, and the limit is {MOST_VOXELS:,}. "
                "Lower the resolution or the oversampling"
            )


def _marks(windows: Ints) -> Ints:
    return windows[:, 1:].reshape(len(windows), windows.shape[1] // 4, 4)


def _voxels(counts: Ints) -> Floats:
    return counts.sum(axis=-1).prod(axis=-1, dtype=float)


def _distinct(edges: Floats) -> Floats:
    """Without the slivers between two grids' borders that differ only by rounding."""
    return edges[np.diff(edges, prepend=-np.inf) > 1e-9 * (edges[-1] - edges[0])]


def _rounded(values: Floats, bits: int) -> Floats:
    """With the last bits rounded off, so that values that differ only by rounding mostly come out equal."""
    if not bits:
        return values
    return ((values.view(np.int64) + (1 << (bits - 1))) & ~((1 << bits) - 1)).view(np.float64)
