"""The tables of a graph with `LocalCurves`.

A volume with one sub-volume uses its source's table, and shares that with all others of the source. The u of a window's
table is its progress. Where several sub-volumes meet, their tables are joined as those of rock types are.

The rows here have one more column than those of `model.curve_tables`: the place among the levels of a window's table.
"""

from collections.abc import Sequence

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.rows import distinct
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.flow.tables import NO_PORTS, Ports, Unpacked, VolumeCurves, packed, unpacked
from hmmpetsc.model.curve_tables import (
    CAPILLARY_PRESSURE,
    COLUMNS,
    GLOBAL_SHIFT,
    KIRCHHOFF,
    LEAST_UNKNOWN_STEP,
    MOBILITY_N,
    MOBILITY_W,
    SATURATION_OFFSET,
    UNKNOWN,
    join_rock_types,
    mobile_unknowns,
    sample_curves,
)
from hmmpetsc.model.effective_tables import CurveTables
from hmmpetsc.model.fluids import Fluids
from hmmpetsc.volumes.graph import SubVolumes
from hmmpetsc.volumes.local_curves import LocalCurves, PortCurves

_PLACE = COLUMNS
_FACTOR_STEPS = 64
"""Where sub-volumes meet, their factors are rounded to so many steps for each doubling, so that joined tables recur."""
_THINNING = 16
"""There, a rock type's table keeps one row in so many."""


def local_volume_curves(subvolumes: SubVolumes, curves: LocalCurves, fluids: Fluids) -> VolumeCurves:
    sources = _Sources(curves, fluids)
    joined, table, is_joined = _joined(subvolumes, curves, sources)
    parts = [unpacked([[rows] for rows in sources.of_rock])]
    if curves.tables is not None:
        parts.append(_extended_windows(sources.of_windows, curves.tables.count))
    if joined:
        parts.append(unpacked(joined))
    all_tables = Unpacked(*map(np.concatenate, zip(*parts, strict=True)))
    return VolumeCurves(
        tables=packed(all_tables),
        start=subvolumes.start,
        table=table,
        pore_fraction=subvolumes.pore_fraction,
        transmissibility_fraction=subvolumes.transmissibility_fraction,
        pressure_factor=np.where(is_joined, 1.0, curves.pressure_factor),
        ports=NO_PORTS if curves.ports is None else _ports(curves.ports, all_tables, len(table), fluids),
    )


class _Sources:
    """`of_rock` has the rows of each rock type, and `of_windows` is (tables, levels, columns)."""

    def __init__(self, curves: LocalCurves, fluids: Fluids) -> None:
        self._curves = curves
        self.of_rock = [np.pad(sample_curves(each, fluids), ((0, 0), (0, 1))) for each in curves.rock_curves]
        self.of_windows = np.zeros((0, 0, COLUMNS + 1)) if curves.tables is None else _rows(curves.tables, fluids)

    def __len__(self) -> int:
        return len(self.of_rock) + len(self.of_windows)

    def scaled(self, source: int, factor: float) -> Floats:
        """The rows of one source, with a factor on its Pc."""
        if source < len(self.of_rock):
            rows = self.of_rock[source]
            is_kept = np.arange(len(rows)) % _THINNING == 0
            corners = [
                *mobile_unknowns([rows]),
                rows[-1, UNKNOWN],
                *self._curves.rock_curves[source].tabulated_saturations,
            ]
            rows = rows[is_kept | np.isin(rows[:, UNKNOWN], corners)]
        else:
            assert self._curves.tables is not None
            window = source - len(self.of_rock)
            rows = self.of_windows[window, : self._curves.tables.count[window]].copy()
        rows[:, [CAPILLARY_PRESSURE, GLOBAL_SHIFT, KIRCHHOFF]] *= factor
        return rows


def _rows(tables: CurveTables, fluids: Fluids) -> Floats:
    """The mobilities are the means over the directions. Wells and outlets use them."""
    rows = np.zeros((*tables.progress.shape, COLUMNS + 1))
    mobilities = tables.mean_relative_permeabilities() / [fluids.wetting.viscosity, fluids.nonwetting.viscosity]
    rows[..., UNKNOWN] = tables.progress
    rows[..., SATURATION_OFFSET] = tables.saturation - tables.progress
    rows[..., [MOBILITY_W, MOBILITY_N]] = mobilities
    rows[..., CAPILLARY_PRESSURE] = tables.pressure
    fractional_flow_n = mobilities[..., 1] / np.maximum(mobilities.sum(axis=2), TINY)
    for column, integrand in ((GLOBAL_SHIFT, fractional_flow_n), (KIRCHHOFF, -fractional_flow_n * mobilities[..., 0])):
        rows[:, 1:, column] = ((integrand[:, 1:] + integrand[:, :-1]) / 2 * np.diff(tables.pressure)).cumsum(axis=1)
    rows[..., _PLACE] = np.minimum(np.arange(rows.shape[1]), tables.count[:, None] - 1)
    return rows


def _extended_windows(rows: Floats, counts: Ints) -> Unpacked:
    """As `tables.unpacked`, for all windows at once."""
    unknown = rows[..., UNKNOWN]
    mobile_low = np.where(rows[..., MOBILITY_W] == 0, unknown, 0.0).max(axis=1, initial=0.0)
    mobile_high = np.where(rows[..., MOBILITY_N] == 0, unknown, 1.0).min(axis=1, initial=1.0)
    # Between the ranges of two laminae, neither phase may have a path.
    mobile = np.sort(np.column_stack([mobile_low, mobile_high]), axis=1)
    ranges = np.column_stack([mobile, np.zeros(len(rows)), np.ones(len(rows))])

    residual_w = rows[:, 0, SATURATION_OFFSET]
    residual_n = -rows[:, -1, SATURATION_OFFSET]
    extended = rows[:, [0, 0, *range(rows.shape[1]), -1, -1]]
    extended[:, [0, 1, -2, -1], UNKNOWN] += np.column_stack([-residual_w - 1, -residual_w, residual_n, residual_n + 1])
    is_kept = np.ones(extended.shape[:2], dtype=bool)
    is_kept[:, 1] = residual_w > LEAST_UNKNOWN_STEP
    is_kept[:, 2:-2] = np.arange(rows.shape[1]) < counts[:, None]
    is_kept[:, -2] = residual_n > LEAST_UNKNOWN_STEP
    return Unpacked(extended[is_kept], is_kept.sum(axis=1), ranges)


def _joined(
    subvolumes: SubVolumes, curves: LocalCurves, sources: _Sources
) -> tuple[list[Sequence[Floats]], Ints, Flags]:
    """The groups of joined tables; each sub-volume's table, with those after the sources; and whether it is one."""
    counts = np.diff(subvolumes.start)
    volume = np.repeat(np.arange(len(counts)), counts)
    is_joined = counts[volume] > 1
    place = (np.arange(len(volume)) - subvolumes.start[volume])[is_joined]
    _, meeting = np.unique(volume[is_joined], return_inverse=True)
    steps = np.rint(_FACTOR_STEPS * np.log2(curves.pressure_factor[is_joined]))
    members = np.full((np.count_nonzero(counts > 1), counts.max(initial=1), 2), -1)
    members[meeting, place] = np.column_stack([curves.source[is_joined], steps])
    first, combination = distinct(members.reshape(len(members), 2 * members.shape[1]))

    groups: list[Sequence[Floats]] = []
    for row in members[first].tolist():
        tables = [sources.scaled(source, 2 ** (step / _FACTOR_STEPS)) for source, step in row if source >= 0]
        groups.append(join_rock_types(tables, [_span_of_the_curves(rows) for rows in tables]))
    table = curves.source.astype(np.int64)
    table[is_joined] = len(sources) + np.cumsum([0, *map(len, groups)])[combination[meeting]] + place
    return groups, table, is_joined


def _span_of_the_curves(rows: Floats) -> tuple[float, float]:
    """The range of u that is to count as the mobile one. A window's is all of it, since its pores fill before a phase
    has a path."""
    return (0.0, 1.0) if rows[-1, _PLACE] > 0 else mobile_unknowns([rows])


def _ports(ports: PortCurves, tables: Unpacked, subvolume_count: int, fluids: Fluids) -> Ports:
    starts = np.delete(np.arange(len(tables.rows)), tables.counts.cumsum() - 1)
    low, high = tables.rows[starts], tables.rows[starts + 1]
    level = np.minimum((low[:, _PLACE] + high[:, _PLACE]) // 2, ports.values.shape[1] - 2).astype(np.int64)
    slope = (high[:, _PLACE] - low[:, _PLACE]) / (high[:, UNKNOWN] - low[:, UNKNOWN])
    return Ports(
        start=np.searchsorted(ports.subvolume, np.arange(subvolume_count + 1)),
        curve=np.ascontiguousarray(ports.curve),
        factor=ports.factor,
        mobilities=ports.values / [fluids.wetting.viscosity, fluids.nonwetting.viscosity],
        level=level,
        fraction=np.column_stack([low[:, _PLACE] - level, slope]),
    )
