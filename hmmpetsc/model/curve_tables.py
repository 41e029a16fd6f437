"""Every function of saturation, as a piecewise linear table over the one saturation unknown u of a vertex.

    Π(S) = P − p_w = ∫ (λ_n / λ) Pc' dS        Υ(S) = −∫ (λ_w λ_n / λ) Pc' dS        (both from the residual saturation)

Within one rock type u is S, or Υ scaled to [0, 1] for the `kirchhoff_upsilon` scheme. Where types meet, u runs along
the path on which they all have one capillary pressure, and each type has its own table over it. A curve goes on
vertically at its ends there, which keeps the non-wetting phase out of a rock until its entry pressure is reached.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.model.curves import Curves
from hmmpetsc.model.fluids import Fluids

INTERVALS = 1024
BUCKETS = 2048
# A row holds its u, then these values, then their slopes. EXCESS is S − u, so that u = S gives S without rounding.
NODE, EXCESS, WETTING, NONWETTING, CAPILLARY, GLOBAL, UPSILON, DIFFUSION = range(8)
SLOPE = 7


class Tables(NamedTuple):
    rows: Floats
    buckets: Ints
    """For each table and each of the equal parts of [0, 1], the first row that may hold a u of that part."""
    mobile: Floats
    """For each table, the range of u beyond which only S changes."""


@inline
def find_row(rows: Floats, buckets: Ints, table: int, u: float) -> int:
    bucket = int(min(max(u * BUCKETS, 0.0), BUCKETS - 1.0)) if u == u else 0
    low, high = buckets[table, bucket], buckets[table, bucket + 1]
    while low < high:
        middle = (low + high + 1) >> 1
        if rows[middle, NODE] <= u:
            low = middle
        else:
            high = middle - 1
    return low


@inline
def value(rows: Floats, row: int, column: int, u: float) -> float:
    return rows[row, column] + rows[row, column + SLOPE] * (u - rows[row, NODE])


@kernel
def _look_up(tables: Tables, table: Ints, u: Floats, column: int) -> Floats:
    result = np.empty(len(u))
    for n in range(len(u)):
        result[n] = value(tables.rows, find_row(tables.rows, tables.buckets, table[n], u[n]), column, u[n])
    return result


def look_up(tables: Tables, table: Ints, u: Floats, column: int) -> Floats:
    return _look_up(tables, table, np.ascontiguousarray(u), column)


def saturation(tables: Tables, table: Ints, u: Floats) -> Floats:
    return u + look_up(tables, table, u, EXCESS)


def sampled(curves: Curves, fluids: Fluids) -> Floats:
    """Rows over the mobile range with u = S. They include every row of a user's table."""
    low, high = curves.mobile_range
    given = [getattr(model, "saturation", ()) for model in (curves.relative_permeability, curves.capillary_pressure)]
    s = np.union1d(np.linspace(low, high, INTERVALS + 1)[1:-1], np.concatenate(given))
    s = s[(np.diff(s, prepend=low) > 1e-9) & (s > low + 1e-9) & (s < high - 1e-9)]
    s = np.concatenate([[low], s, [high]])
    wetting, nonwetting, capillary = curves.at(s)
    wetting, nonwetting = wetting / fluids.wetting.viscosity, nonwetting / fluids.nonwetting.viscosity
    share = nonwetting / np.maximum(wetting + nonwetting, 1e-300)

    def integral(f: Floats) -> Floats:
        return np.concatenate([[0.0], np.cumsum((f[1:] + f[:-1]) / 2 * np.diff(capillary))])

    upsilon = -integral(wetting * share)
    diffusion = -wetting * share * np.gradient(capillary, s)
    return np.column_stack([s, 0 * s, wetting, nonwetting, capillary, integral(share), upsilon, diffusion])


def over_upsilon(rows: Floats) -> Floats:
    """The same rows with u = Υ / max Υ. A trace of S keeps u rising where Υ is flat to rounding."""
    rows, top = rows.copy(), rows[-1, UPSILON]
    u = (1 - 1e-6) * rows[:, UPSILON] / top + 1e-6 * np.linspace(0, 1, len(rows))
    rows[:, EXCESS], rows[:, NODE], rows[:, DIFFUSION] = rows[:, NODE] - u, u, top
    return rows


def joined(types: Sequence[Floats]) -> list[Floats]:
    """The rows of several rock types over their common path."""
    levels = np.unique(np.concatenate([rows[:, CAPILLARY] for rows in types]))[::-1]
    paths = [np.column_stack([_dryest(rows, levels), -_dryest(_mirrored(rows), -levels)]).ravel() for rows in types]
    levels = np.repeat(levels, 2)
    u = np.mean([(s - s[0]) / (s[-1] - s[0]) for s in paths], axis=0)
    if levels[0] > levels[-1]:  # Between two types' ranges of Pc no saturation moves, but u must.
        height = np.log(levels - levels[-1] + 0.01 * (levels[0] - levels[-1]))
        u = 0.75 * u + 0.25 * (height[0] - height) / (height[0] - height[-1])
    keep = np.diff(u, prepend=-1) > 1e-12
    result = []
    for rows, s in zip(types, paths, strict=True):
        table = np.column_stack([np.interp(s, rows[:, NODE], column) for column in rows.T])
        table[:, NODE], table[:, EXCESS], table[:, CAPILLARY] = u, s - u, levels
        result.append(table[keep])
    return result


def _mirrored(rows: Floats) -> Floats:
    return -rows[::-1]


def _dryest(rows: Floats, levels: Floats) -> Floats:
    """The least saturation at which Pc has fallen to each level."""
    s, rising = rows[:, NODE], -rows[:, CAPILLARY]
    after = np.clip(np.searchsorted(rising, -levels), 1, len(s) - 1)
    rise = np.maximum(rising[after] - rising[after - 1], 1e-200)
    return s[after - 1] + np.clip((-levels - rising[after - 1]) / rise, 0, 1) * (s[after] - s[after - 1])


def _extended(group: Sequence[Floats]) -> list[Floats]:
    """Add the immobile ranges, in which all types of a group reach S = 0 or 1 together, and a range beyond each."""
    ends = np.array([rows[[0, -1], NODE] + rows[[0, -1], EXCESS] for rows in group])
    below, above = ends[:, 0].mean(), 1 - ends[:, 1].mean()
    result = []
    for rows in group:
        head, tail = rows[[0, 0]], rows[[-1, -1]]
        head[:, NODE] -= [below + 1, below]
        tail[:, NODE] += [above, above + 1]
        if len(group) > 1:
            head[:, EXCESS], tail[:, EXCESS] = [-1, 0] - head[:, NODE], [1, 2] - tail[:, NODE]
        head[:, DIFFUSION] = tail[:, DIFFUSION] = 0
        result.append(np.concatenate([head[: 1 + (below > 1e-12)], rows, tail[int(above <= 1e-12) :]]))
    return result


def pack(groups: Sequence[Sequence[Floats]]) -> Tables:
    """The tables of all groups of meeting rock types, numbered in order."""
    blocks, buckets, start = [], [], 0
    mobile = np.array([rows[[0, -1], NODE] for group in groups for rows in group])
    for rows, (_, high) in zip((rows for group in groups for rows in _extended(group)), mobile, strict=True):
        slopes = np.diff(rows[:, 1:], axis=0) / np.diff(rows[:, :1], axis=0)
        block = np.hstack([rows[:-1], slopes])
        # The top of the mobile range belongs to the range, as its foot does: Newton needs the slopes from inside.
        block[block[:, NODE] == high, NODE] = np.nextafter(high, np.inf)
        first = np.searchsorted(block[:, NODE], np.linspace(0, 1, BUCKETS + 1), "right") - 1
        first[0], first[-1] = 0, len(block) - 1
        blocks.append(block)
        buckets.append(start + first)
        start += len(block)
    return Tables(np.concatenate(blocks), np.array(buckets), mobile)
