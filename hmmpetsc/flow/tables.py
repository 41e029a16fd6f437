"""The curves of every sub-volume, as piecewise linear tables over u that a kernel looks up in constant time.

Each combination of rock types that meets in a volume has one table for each of its types. The columns are those of
`model.curve_tables`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.model.curve_tables import (
    COLUMNS,
    DIFFUSION,
    LEAST_UNKNOWN_STEP,
    SATURATION_OFFSET,
    UNKNOWN,
    join_rock_types,
    mobile_unknowns,
)
from hmmpetsc.model.curves import RockCurves
from hmmpetsc.volumes.graph import SubVolumes

_BUCKETS = 2048
_SLOPE = COLUMNS - 1
"""The slope of a column stands this many columns after it. u has none."""


class Tables(NamedTuple):
    rows: Floats
    """(rows, 15): all tables, one after the other. A row holds from its u up to the next row's."""
    buckets: Ints
    """(tables, _BUCKETS + 1): for each of the equal parts of [0, 1], the first row that may hold a u of that part."""
    mobile_low: Floats
    """(tables,), like the rest: below this u the wetting phase does not move, and above the next one the other."""
    mobile_high: Floats
    curves_low: Floats
    """Beyond the range of u from this to the next one, only the saturation changes."""
    curves_high: Floats


class VolumeCurves(NamedTuple):
    """A graph's `SubVolumes`, with a table in the place of each rock type."""

    tables: Tables
    start: Ints
    table: Ints
    pore_fraction: Floats
    transmissibility_fraction: Floats


@inline
def find_row(tables: Tables, table: int, u: float) -> int:
    is_number = u == u
    bucket = int(min(max(u * _BUCKETS, 0.0), _BUCKETS - 1.0)) if is_number else 0
    low = tables.buckets[table, bucket]
    high = tables.buckets[table, bucket + 1]
    while low + 1 < high:
        middle = (low + high + 1) >> 1
        if tables.rows[middle, UNKNOWN] <= u:
            low = middle
        else:
            high = middle - 1
    # Mostly only two rows are left. Choosing between them by arithmetic spares a branch that cannot be predicted.
    return low + (high - low) * (tables.rows[high, UNKNOWN] <= u)


@inline
def slope(tables: Tables, row: int, column: int) -> float:
    return tables.rows[row, column + _SLOPE]


@inline
def value(tables: Tables, row: int, column: int, u: float) -> float:
    return tables.rows[row, column] + slope(tables, row, column) * (u - tables.rows[row, UNKNOWN])


@inline
def saturation_at(tables: Tables, row: int, u: float) -> float:
    return u + value(tables, row, SATURATION_OFFSET, u)


def look_up(tables: Tables, table: Ints, u: Floats, column: int) -> Floats:
    """One column at each of some pairs of a table and a u."""
    return _look_up(tables, table, np.ascontiguousarray(u), column)


def saturations(tables: Tables, table: Ints, u: Floats) -> Floats:
    return u + look_up(tables, table, u, SATURATION_OFFSET)


@kernel
def _look_up(tables: Tables, table: Ints, u: Floats, column: int) -> Floats:
    result = np.empty(len(u))
    for n in range(len(u)):
        result[n] = value(tables, find_row(tables, table[n], u[n]), column, u[n])
    return result


def volume_curves(subvolumes: SubVolumes, types: Sequence[RockCurves], table_of_type: Sequence[Floats]) -> VolumeCurves:
    """`table_of_type` holds the sampled rows of each of the rock types."""
    counts = np.diff(subvolumes.start)
    volume = np.repeat(np.arange(len(counts)), counts)
    type_bits = np.zeros(len(counts), np.int64)
    np.bitwise_or.at(type_bits, volume, np.int64(1) << subvolumes.rock_type)
    # The first type alone is always table 0. The Kirchhoff schemes count on that, also on a rank without volumes.
    combinations, combination_of_volume = np.unique(np.append(type_bits, 1), return_inverse=True)

    groups = []
    for bits in combinations.tolist():
        meeting = [number for number in range(len(types)) if bits >> number & 1]
        tables = [table_of_type[number] for number in meeting]
        mobile_ranges = [types[number].mobile_range for number in meeting]
        groups.append(tables if len(tables) == 1 else join_rock_types(tables, mobile_ranges))
    first_table = np.cumsum([0, *map(len, groups)])
    place_in_volume = np.arange(len(volume)) - subvolumes.start[volume]
    table = first_table[combination_of_volume[volume]] + place_in_volume
    return VolumeCurves(
        pack(groups), subvolumes.start, table, subvolumes.pore_fraction, subvolumes.transmissibility_fraction
    )


def pack(groups: Sequence[Sequence[Floats]]) -> Tables:
    """The tables of some groups of meeting rock types, numbered in their order."""
    ranges = [(*mobile_unknowns(group), *group[0][[0, -1], UNKNOWN]) for group in groups]
    mobile_low, mobile_high, curves_low, curves_high = np.repeat(ranges, list(map(len, groups)), axis=0).T.copy()
    extended = [rows for group in groups for rows in _extended(group)]

    all_rows: list[Floats] = []
    all_buckets = []
    for rows, *tops in zip(extended, mobile_high, curves_high, strict=True):
        slopes = np.diff(rows[:, UNKNOWN + 1 :], axis=0) / np.diff(rows[:, UNKNOWN])[:, None]
        table = np.hstack([rows[:-1], slopes])
        # The top of a range belongs to the range, as its foot does: Newton needs the slopes from inside.
        is_top = np.isin(table[:, UNKNOWN], tops)
        table[is_top, UNKNOWN] = np.nextafter(table[is_top, UNKNOWN], np.inf)
        buckets = np.searchsorted(table[:, UNKNOWN], np.linspace(0, 1, _BUCKETS + 1), "right") - 1
        buckets[0] = 0
        buckets[-1] = len(table) - 1
        all_buckets.append(sum(map(len, all_rows)) + buckets)
        all_rows.append(table)
    return Tables(np.concatenate(all_rows), np.array(all_buckets), mobile_low, mobile_high, curves_low, curves_high)


def _extended(group: Sequence[Floats]) -> list[Floats]:
    """Add two rows before each table of a group, and two after it. The curves are constant over them.

    The inner row ends the immobile range: all types of the group reach S = 0, or S = 1, there together. The outer row
    is a guard at S = −1 or S = 2, so that an iterate beyond the physical range still finds a row.
    """
    ends = np.array([rows[[0, -1], UNKNOWN] + rows[[0, -1], SATURATION_OFFSET] for rows in group])
    residual_w = ends[:, 0].mean()
    residual_n = 1 - ends[:, 1].mean()
    result = []
    for rows in group:
        head = rows[[0, 0]]
        head[:, UNKNOWN] -= [residual_w + 1, residual_w]
        head[:, DIFFUSION] = 0
        tail = rows[[-1, -1]]
        tail[:, UNKNOWN] += [residual_n, residual_n + 1]
        tail[:, DIFFUSION] = 0
        if len(group) > 1:
            head[:, SATURATION_OFFSET] = [-1, 0] - head[:, UNKNOWN]
            tail[:, SATURATION_OFFSET] = [1, 2] - tail[:, UNKNOWN]
        if residual_w <= LEAST_UNKNOWN_STEP:
            head = head[:1]
        if residual_n <= LEAST_UNKNOWN_STEP:
            tail = tail[1:]
        result.append(np.concatenate([head, rows, tail]))
    return result
