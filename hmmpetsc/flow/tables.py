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
_MOST_BUCKETS = 1 << 18
"""Of all tables together, as far as each still has a few. Their number changes no result."""
_SLOPE = COLUMNS - 1
"""The slope of a column stands this many columns after it. u has none."""


class Tables(NamedTuple):
    rows: Floats
    """(rows, 15): all tables, one after the other. A row holds from its u up to the next row's."""
    buckets: Ints
    """(tables, parts + 1): for each of some equal parts of [0, 1], the first row that may hold a u of that part."""
    mobile_low: Floats
    """(tables,), like the rest: below this u the wetting phase does not move, and above the next one the other."""
    mobile_high: Floats
    curves_low: Floats
    """Beyond the range of u from this to the next one, only the saturation changes."""
    curves_high: Floats


class Ports(NamedTuple):
    """A graph's `PortCurves`, for the kernels. A port's properties stand in a row after those of all sub-volumes."""

    start: Ints
    """(sub-volumes + 1,): where the ports of each start. It is empty if there are none."""
    curve: Ints
    factor: Floats
    mobilities: Floats
    """(curves, levels, 2), in 1 / (Pa s)."""
    level: Ints
    """(rows,): for each row of the `Tables`, the level of the window's table at the start of its interval."""
    fraction: Floats
    """(rows, 2): how far the row is from that level to the next, and the slope of that by u."""


_NO_NUMBERS = np.zeros(0, np.int64)
NO_PORTS = Ports(_NO_NUMBERS, _NO_NUMBERS, np.zeros(0), np.zeros((0, 0, 2)), _NO_NUMBERS, np.zeros((0, 2)))


class VolumeCurves(NamedTuple):
    """A graph's `SubVolumes`, with a table in the place of each rock type."""

    tables: Tables
    start: Ints
    table: Ints
    pore_fraction: Floats
    transmissibility_fraction: Floats
    pressure_factor: Floats
    """(sub-volumes,): on its table's Pc, and on the integrals of that."""
    ports: Ports = NO_PORTS


@inline
def find_row(tables: Tables, table: int, u: float) -> int:
    is_number = u == u
    parts = tables.buckets.shape[1] - 1.0
    bucket = int(min(max(u * parts, 0.0), parts - 1.0)) if is_number else 0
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
    fractions = (subvolumes.pore_fraction, subvolumes.transmissibility_fraction)
    return VolumeCurves(pack(groups), subvolumes.start, table, *fractions, np.ones(len(table)))


class Unpacked(NamedTuple):
    """Some tables, one after the other, each with the rows that `_extended` adds."""

    rows: Floats
    """(rows, COLUMNS or more)."""
    counts: Ints
    """(tables,): the rows of each."""
    ranges: Floats
    """(tables, 4): the last four fields of `Tables`."""


def pack(groups: Sequence[Sequence[Floats]]) -> Tables:
    """The tables of some groups of meeting rock types, numbered in their order."""
    return packed(unpacked(groups))


def unpacked(groups: Sequence[Sequence[Floats]]) -> Unpacked:
    ranges = [(*mobile_unknowns(group), *group[0][[0, -1], UNKNOWN]) for group in groups]
    extended = [rows for group in groups for rows in _extended(group)]
    by_table = np.repeat(ranges, list(map(len, groups)), axis=0)
    return Unpacked(np.concatenate(extended), np.array(list(map(len, extended))), by_table)


def packed(tables: Unpacked) -> Tables:
    """Each table loses its last row, which only ends the interval of the one before."""
    starts = np.delete(np.arange(len(tables.rows)), tables.counts.cumsum() - 1)
    rows = tables.rows[starts, :COLUMNS]
    changes = tables.rows[starts + 1, :COLUMNS] - rows
    rows = np.hstack([rows, changes[:, UNKNOWN + 1 :] / changes[:, UNKNOWN, None]])

    mobile_low, mobile_high, curves_low, curves_high = tables.ranges.T.copy()
    table = np.repeat(np.arange(len(tables.counts)), tables.counts - 1)
    # The top of a range belongs to the range, as its foot does: Newton needs the slopes from inside.
    is_top = (rows[:, UNKNOWN] == mobile_high[table]) | (rows[:, UNKNOWN] == curves_high[table])
    rows[is_top, UNKNOWN] = np.nextafter(rows[is_top, UNKNOWN], np.inf)
    parts = int(np.clip(_MOST_BUCKETS >> len(tables.counts).bit_length(), 16, _BUCKETS))
    buckets = _buckets(np.ascontiguousarray(rows[:, UNKNOWN]), tables.counts - 1, parts)
    return Tables(rows, buckets, mobile_low, mobile_high, curves_low, curves_high)


@kernel
def _buckets(unknown: Floats, counts: Ints, parts: int) -> Ints:
    buckets = np.empty((len(counts), parts + 1), np.int64)
    first = 0
    for table in range(len(counts)):
        row = first
        first += counts[table]
        buckets[table, 0] = row
        for part in range(1, parts):
            while row + 1 < first and unknown[row + 1] <= part / parts:
                row += 1
            buckets[table, part] = row
        buckets[table, parts] = first - 1
    return buckets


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
