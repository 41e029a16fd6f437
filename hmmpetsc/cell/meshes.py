"""Cutting windows into voxels, and filling the voxels with rock."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hmmpetsc.cell.cells import CellBatch
from hmmpetsc.cell.resolution import EVEN_CUT, MeshPlan, plan_meshes
from hmmpetsc.cell.windows import (
    HIGH_MARGIN,
    INNER,
    INNER_HIGH,
    INNER_LOW,
    LOW_MARGIN,
    OUTER_HIGH,
    SEGMENTS,
    Ruler,
    WindowedField,
)
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.rows import groups

BATCH_VOXELS = 1 << 15
"""A batch of small windows has about this many voxels: enough to hide Python's overhead, in little memory."""
_ROUNDED_BITS = 13
"""Of the 52 bits of a formula's value, so many are rounded off. That changes it by at most 1e-12 of itself."""


@dataclass(frozen=True, eq=False)
class CellMeshes:
    """The meshes of some windows, which have the same numbers of voxels. Lengths are in m."""

    edges: tuple[Floats, ...]
    """For each axis, (windows, voxels + 1): the voxels' borders. A two-scale formula's count from a period's start."""
    widths: tuple[Floats, ...]
    """For each axis, (windows, voxels). Unlike differences of `edges`, they are equal throughout an even grid."""
    centres: Floats
    """(windows, d): of the inner boxes."""
    sizes: Floats
    """(windows, d): of the inner boxes."""
    inner: tuple[slice, ...] | None
    """The voxels of the inner box along each axis, or None if there is no margin."""
    is_subsampled: Flags
    """(windows,)."""
    is_refinable: Flags
    """(windows,)."""

    def unit_lengths(self) -> Floats:
        """(windows,): the length that becomes 1 in a cell. It is the side of a square or cube as large as the mesh."""
        extents = [widths.sum(axis=1) for widths in self.widths]
        volumes = reduce(np.multiply, extents)
        return np.sqrt(volumes) if len(extents) == 2 else np.cbrt(volumes)


def mesh_batches(field: WindowedField, windows: Ints, sort_by: Ints | None = None) -> Iterator[tuple[Ints, CellMeshes]]:
    """The windows in batches that are cut alike: each batch's indices into `windows`, and its meshes.

    Windows that are cut alike come in the order of `sort_by`, which has one number for each.
    """
    plan = plan_meshes(field, windows)
    flat_counts = plan.counts.reshape(len(windows), SEGMENTS * field.dim)
    for alike in groups(np.column_stack([flat_counts, plan.splits]), sort_by):
        voxels = int(plan.counts[alike[0]].sum(axis=1).prod())
        batch_size = max(1, BATCH_VOXELS // voxels)
        for start in range(0, len(alike), batch_size):
            rows = alike[start : start + batch_size]
            yield rows, _cut_windows(field, windows, plan, rows)


def sample_cells(field: WindowedField, meshes: CellMeshes) -> tuple[CellBatch, Floats]:
    """The cells of some windows, and the scale of each, (windows,) in m², which is its greatest entry of K.

    A cell's K is divided by its scale. Windows whose rocks are multiples of each other thus give equal cells.
    """
    permeability, harmonic = field.sampler.voxel_means(meshes.centres, meshes.edges)
    scales = permeability.max(axis=(1, 2, 3))
    divisors = np.where(scales > 0, scales, 1.0)[:, None, None, None]
    permeability = _normalised(field, permeability, divisors)
    if harmonic is not None:
        harmonic = _normalised(field, harmonic, divisors)
    unit_lengths = meshes.unit_lengths()[:, None]
    widths = tuple(widths / unit_lengths for widths in meshes.widths)
    return CellBatch(widths, permeability, meshes.inner, harmonic), scales


def _normalised(field: WindowedField, permeability: Floats, divisors: Floats) -> Floats:
    quotient = permeability / divisors
    return quotient if field.is_piecewise_constant else without_last_bits(quotient)


def without_last_bits(values: Floats) -> Floats:
    """Round in place, so that values that differ by rounding errors mostly come out equal. Returns the argument."""
    step = 1 << _ROUNDED_BITS
    bits = values.view(np.int64)
    bits += step // 2
    bits &= ~(step - 1)
    return values


def _cut_windows(field: WindowedField, windows: Ints, plan: MeshPlan, rows: Ints) -> CellMeshes:
    """The meshes of those `rows` of the windows and of their plan, which are all cut alike."""
    counts = plan.counts[rows[0]]
    splits = plan.splits[rows[0]]
    ticks = field.ticks(windows[rows])
    sides = field.sides(windows[rows])
    edges = []
    widths = []
    for axis, split in enumerate(splits):
        axis_edges, axis_widths = _cut_axis(field, axis, ticks[:, axis], sides[:, axis], counts[axis], split)
        edges.append(axis_edges)
        widths.append(axis_widths)
    return CellMeshes(
        edges=tuple(edges),
        widths=tuple(widths),
        centres=field.positions(ticks[..., INNER_LOW : INNER_HIGH + 1]).mean(axis=-1),
        sizes=sides[..., INNER_HIGH] - sides[..., INNER_LOW],
        inner=_inner_voxels(counts),
        is_subsampled=plan.is_subsampled[rows],
        is_refinable=plan.is_refinable[rows],
    )


def _cut_axis(
    field: WindowedField, axis: int, ticks: Ints, sides: Floats, counts: Ints, split: int
) -> tuple[Floats, Floats]:
    """The `edges` and `widths` of the meshes along one axis.

    Each segment consists of intervals, and each interval is cut into equal parts. If the mesh follows a grid, the
    intervals are the grid's voxels. Otherwise the whole segment is one interval.

    ticks, sides   (windows, SIDES)
    counts         (SEGMENTS,)        the voxels in each segment
    split                             the parts of each of the grid's voxels, or EVEN_CUT
    """
    ruler = field.rulers[axis]
    edges = []
    widths = []
    for segment in np.flatnonzero(counts):
        ends = slice(segment, segment + 2)
        if split == EVEN_CUT:
            parts = counts[segment]
            borders = ticks[:, ends]
        else:
            parts = split
            borders = _grid_borders(ruler, ticks[:, ends], counts[segment] // split)
        if field.period is None:
            starts = ruler.positions(borders[:, :-1])
            lengths = ruler.distances(borders)
        else:
            # The ticks name the frozen place, and say nothing of the fast variables.
            starts = sides[:, segment, None]
            lengths = np.diff(sides[:, ends])
        low_edges = starts[..., None] + lengths[..., None] * (np.arange(parts) / parts)
        edges.append(low_edges.reshape(len(ticks), -1))
        widths.append(np.repeat(lengths / parts, parts, axis=1))
    edges.append(sides[:, OUTER_HIGH, None])
    return np.hstack(edges), np.hstack(widths)


def _grid_borders(ruler: Ruler, ends: Ints, voxels: int) -> Ints:
    """(windows, voxels + 1): the ticks at the ends of a segment, (windows, 2), and at the grid's borders between."""
    low = ends[:, :1]
    high = ends[:, 1:]
    border_numbers = low // ruler.ticks_per_voxel + np.arange(voxels + 1)
    return np.clip(border_numbers * ruler.ticks_per_voxel, low, high)


def _inner_voxels(counts: Ints) -> tuple[slice, ...] | None:
    """`CellMeshes.inner`, from the (d, SEGMENTS) counts."""
    if not counts[:, [LOW_MARGIN, HIGH_MARGIN]].any():
        return None
    starts = counts[:, LOW_MARGIN]
    stops = starts + counts[:, INNER]
    return tuple(slice(start, stop) for start, stop in zip(starts, stops, strict=True))
