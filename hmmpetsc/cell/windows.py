"""Where the windows of one permeability field lie, and their cell meshes.

A window is a row of integers, so that it can key a cache: the factor by which its cell mesh is refined, and per axis
four marks: the low side of the oversampled box, the two sides of the inner box, and the high side of the first.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hmmpetsc.cell.cells import Cells
from hmmpetsc.cell.keys import groups
from hmmpetsc.cell.sampler import Sampler
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Constant, Grid, Tensor
from hmmpetsc.model.settings import MultiscaleSettings

MARKS_PER_VOXEL = 16
MARKS_PER_BOX = 1 << 40
TWO_SCALE_RESOLUTION = {2: 32, 3: 12}
"""Voxels per period."""
FORMULA_RESOLUTION = {2: 8, 3: 4}
SUBSAMPLE_ABOVE = {2: 256**2, 3: 32**3}
MOST_VOXELS = 1 << 22
CHUNK_VOXELS = 1 << 15


def most_voxels(is_diagonal: bool) -> int:
    """No setting gives a cell mesh more than this, which takes a few gigabytes."""
    return MOST_VOXELS if is_diagonal else MOST_VOXELS // 16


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
        whole = marks // self.marks
        steps = np.append(np.diff(self.edges), 0.0) / self.marks
        return self.edges[whole] + (marks - whole * self.marks) * steps[whole]

    def distances(self, marks: Ints) -> Floats:
        """From each mark to the next along the last axis."""
        span = self.edges[-1] - self.edges[0]
        is_even = np.ptp(np.diff(self.edges)) <= 1e-12 * span
        return np.diff(marks) * (span / self.end) if is_even else np.diff(self.position(marks))


@dataclass(frozen=True, eq=False)
class Plan:
    counts: Ints
    """(windows, d, 3): the voxels in the low margin, the inner box and the high margin."""
    split: Ints
    """(windows, d): into how many parts each voxel of the data is split; 0 if the cell mesh ignores them."""
    subsampled: Flags
    refinable: Flags


@dataclass(frozen=True, eq=False)
class Meshes:
    """The cell meshes of windows of one shape."""

    edges: tuple[Floats, ...]
    """Per axis, (batch, voxels + 1): in metres, or from the start of a period for a two-scale formula."""
    widths: tuple[Floats, ...]
    """The same as differences, but equal to the last bit wherever in an even grid a window lies."""
    centres: Floats
    sizes: Floats
    """Of the inner boxes, as (batch, d)."""
    inner: tuple[slice, ...] | None
    flags: Flags
    """(batch, 2): whether each window is subsampled, and whether it is refinable."""

    @property
    def length(self) -> Floats:
        """The side of a cube of each window's volume."""
        volume = reduce(np.multiply, (widths.sum(axis=1) for widths in self.widths))
        return np.sqrt(volume) if len(self.edges) == 2 else np.cbrt(volume)


class Windows:
    def __init__(
        self,
        permeability: Tensor,
        settings: MultiscaleSettings,
        lower: Floats,
        upper: Floats,
        marks: tuple[int, ...] | None = None,
        limit: int | None = None,
        side: int | None = None,
    ) -> None:
        """Three things have defaults: the `marks` to a voxel along each axis, the `limit` above which a window is
        subsampled, and the voxels along the `side` of a one-scale formula's window."""
        self.settings, self.dim = settings, permeability.dim
        self.lower, self.upper = np.asarray(lower, float), np.asarray(upper, float)
        self.period = np.array(permeability.period) if permeability.period else None
        self.limit = limit or SUBSAMPLE_ABOVE[self.dim]
        self._side = side or FORMULA_RESOLUTION[self.dim]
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
        self.rock = Sampler(permeability, self.lower, self.upper)

    def place(self, centres: Floats, sizes: Floats, factor: Ints) -> Ints:
        """The windows round some points, cut at the edge of the data and of the bounding box."""
        if self.rock.is_periodic:
            centres = np.broadcast_to((self.lower + self.upper) / 2, centres.shape)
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

    def plan(self, windows: Ints) -> Plan:
        """The cell meshes' sizes. Above the limit a window is refined less than asked, and then subsampled."""
        own = self._own_counts(windows)
        wanted, limit = self._wanted(windows, own), np.full(len(windows), float(self.limit))
        if self.settings.resolution:
            asked = voxel_counts(self._counts(windows, own, wanted, 1.0)[0])
            self._refuse_beyond(asked.max(initial=0))
            limit = np.maximum(limit, asked)
        factor = windows[:, :1].astype(float)
        refinable = voxel_counts(self._counts(windows, own, wanted, 2 * factor)[0]) <= limit
        while True:
            counts, split = self._counts(windows, own, wanted, factor)
            over = voxel_counts(counts) > limit
            if not over.any():
                return Plan(counts, split, split.min(axis=1) == 0 if self.is_gridded else factor[:, 0] < 1, refinable)
            factor[over] = np.where(factor[over] > 1, np.ceil(factor[over] / 2), 0.9 * factor[over])

    def chunks(self, windows: Ints, ties: Ints | None = None) -> Iterator[tuple[Ints, Meshes]]:
        """Rows of one shape, a few at a time, with their meshes. Rows keep the order of `ties`."""
        plan = self.plan(windows)
        counts, split = plan.counts, plan.split
        shapes = np.column_stack([counts.reshape(len(windows), 3 * self.dim), split])
        for rows in groups(shapes, ties):
            first = rows[0]
            step = max(1, CHUNK_VOXELS // int(counts[first].sum(axis=1).prod()))
            for start in range(0, len(rows), step):
                part = rows[start : start + step]
                flags = np.column_stack([plan.subsampled[part], plan.refinable[part]])
                yield part, self._meshes(windows[part], counts[first], split[first], flags)

    def cells(self, meshes: Meshes) -> tuple[Cells, Floats]:
        """The cells with K over its greatest entry, and that entry. Multiples of one cell come out equal."""
        values, harmonic = self.rock.means(meshes.centres, meshes.edges)
        scale = values.max(axis=(1, 2, 3))
        unit, bits = np.where(scale > 0, scale, 1.0)[:, None, None, None], 0 if self.is_piecewise else 13
        harmonic = None if harmonic is None else _rounded(harmonic / unit, bits)
        widths = tuple(axis / meshes.length[:, None] for axis in meshes.widths)
        return Cells(widths, _rounded(values / unit, bits), meshes.inner, harmonic), scale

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
            wanted = np.array(self._side)
        return np.broadcast_to(wanted, (len(windows), self.dim)).astype(float)

    def _counts(self, windows: Ints, own: Ints, wanted: Floats, factor: Floats | float) -> tuple[Ints, Ints]:
        target = np.clip(np.ceil(wanted * factor), 1, 2 * MOST_VOXELS)
        split = np.zeros(target.shape, int)
        if self.is_gridded:
            split = np.where(target >= own[..., 1], np.ceil(target / own[..., 1]), 0).astype(int)
        if self.is_piecewise and self.settings.boundary == "periodic":
            # Nothing varies along an axis within one voxel, so nor do the correctors.
            split[own[..., 0] + own[..., 1] + own[..., 2] == 1] = 1
        if split.all():
            return own * split[..., None], split
        spans = np.diff(self._sides(windows))
        even = np.ceil(spans / spans[..., 1:2] * target[..., None] - 1e-3).clip(0, 2 * MOST_VOXELS).astype(int)
        return np.where(split[..., None] > 0, own * split[..., None], even), split

    def _sides(self, windows: Ints) -> Floats:
        """The four marks of each axis as coordinates: (n, d, 4)."""
        if self.period is None:
            return np.stack([ruler.position(_marks(windows)[:, axis]) for axis, ruler in enumerate(self.rulers)], 1)
        reach = np.array([-self.settings.oversampling, -1.0, 1.0, self.settings.oversampling])
        sides = 0.5 * (self.period[:, None] + np.asarray(self.size)[:, None] * reach)
        return np.broadcast_to(sides, (len(windows), self.dim, 4))

    def _meshes(self, windows: Ints, counts: Ints, split: Ints, flags: Flags) -> Meshes:
        marks, sides = _marks(windows), self._sides(windows)
        axes = [self._cut(ruler, marks[:, a], sides[:, a], counts[a], split[a]) for a, ruler in enumerate(self.rulers)]
        edges, widths = zip(*axes, strict=True)
        inner = tuple(slice(low, low + count) for low, count, _ in counts) if counts[:, ::2].any() else None
        box = np.stack([ruler.position(marks[:, axis, 1:3]) for axis, ruler in enumerate(self.rulers)], axis=1)
        return Meshes(edges, widths, box.mean(axis=-1), sides[..., 2] - sides[..., 1], inner, flags)

    def _cut(self, ruler: Ruler, marks: Ints, sides: Floats, counts: Ints, split: int) -> tuple[Floats, Floats]:
        """The voxels' edges and widths along one axis."""
        edges, widths = [], []
        for stretch in np.flatnonzero(counts):
            cuts, parts = marks[:, stretch : stretch + 2], split or counts[stretch]
            if split:
                voxels = cuts[:, :1] // ruler.marks + np.arange(counts[stretch] // split + 1)
                cuts = np.clip(voxels * ruler.marks, cuts[:, :1], cuts[:, 1:])
            if self.period is None:
                starts, lengths = ruler.position(cuts[:, :-1]), ruler.distances(cuts)
            else:
                starts, lengths = sides[:, stretch, None], np.diff(sides)[:, stretch, None]
            edges.append((starts[..., None] + lengths[..., None] * (np.arange(parts) / parts)).reshape(len(marks), -1))
            widths.append(np.repeat(lengths / parts, parts, axis=1))
        return np.hstack([*edges, sides[:, 3:]]), np.hstack(widths)

    def _refuse_beyond(self, voxels: float) -> None:
        most = most_voxels(self.rock.is_diagonal)
        if voxels > most:
            raise InputError(
                f"multiscale.resolution: a cell mesh would have {voxels:.3g} voxels, and the limit is {most:,}. "
                "Lower the resolution or the oversampling"
            )


def _marks(windows: Ints) -> Ints:
    return windows[:, 1:].reshape(len(windows), windows.shape[1] // 4, 4)


def voxel_counts(counts: Ints) -> Floats:
    return reduce(np.multiply, (counts[..., 0] + counts[..., 1] + counts[..., 2]).T.astype(float))


def _distinct(edges: Floats) -> Floats:
    """Without the slivers between two grids' borders that differ only by rounding."""
    return edges[np.diff(edges, prepend=-np.inf) > 1e-9 * (edges[-1] - edges[0])]


def _rounded(values: Floats, bits: int) -> Floats:
    """With the last bits rounded off, so that values that differ only by rounding mostly come out equal."""
    if not bits:
        return values
    return ((values.view(np.int64) + (1 << (bits - 1))) & ~((1 << bits) - 1)).view(np.float64)
