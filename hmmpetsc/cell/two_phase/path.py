"""How the fluids lie in a window at each level, from the driest state to the wettest.

A *level* is a number that rises with the saturation of every sample. In the capillary limit it is −Pc. In the viscous
limit it is kr_w / (kr_w + kr_n), which is equal wherever the fractional flow is, whatever the viscosities.

The *progress* of a level runs from 0 to 1. It follows the mean saturation, and in the capillary limit also the
logarithm of Pc: between the ranges of two laminae, Pc changes while no saturation does.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from hmmpetsc.cell.two_phase.rock import WindowRock
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.model.curve_tables import sampled_saturations
from hmmpetsc.model.curves import RockCurves

# The columns of a type's rows.
_LEVEL, _SATURATION, _KR_W, _KR_N, _PRESSURE = range(5)

_TILT = 1e-9
"""A curve that is flat is given this slope, as a fraction of its size, so that each level has one saturation."""
_PRESSURE_WEIGHT = 0.25
"""That of the logarithm in the progress, as where rock types meet in `model.curve_tables`."""
_PRESSURE_FLOOR = 0.02
"""The logarithm is of Pc above its least value, plus this fraction of the narrowest range that any sample has."""
_NEAR_THE_MIDDLE = 0.1
"""As a fraction of an interval."""
_MOST_BISECTIONS = 150


class Levels(NamedTuple):
    """Each has a value for each of some cells. Pc is in Pa, and without the cell's scale."""

    level: Floats
    progress: Floats
    saturation: Floats
    pressure: Floats


class _Samples(NamedTuple):
    """The first two are the rows of all rock types, and where each type starts. The others are (cells, samples)."""

    rows: Floats
    start: Ints
    rock_type: Ints
    level_factor: Floats
    pressure_factor: Floats
    pores: Floats


class _Measure(NamedTuple):
    """The constants of each cell's progress."""

    driest: Floats
    saturation_range: Floats
    last_level: Floats
    floor: Floats
    """Like the next, in units of the level."""
    level_range: Floats
    weight: float


class Path:
    """`curves_of` gives the curves of a code. Every cell must have pores."""

    def __init__(self, rock: WindowRock, curves_of: Callable[[int], RockCurves], is_capillary: bool) -> None:
        codes, rock_type = np.unique(rock.curve_code, return_inverse=True)
        tables = [_rows_of_type(curves_of(code), is_capillary) for code in codes.tolist()]
        level_factor = rock.pressure_factor if is_capillary else np.ones(rock.pores.shape)
        start = np.cumsum([0, *map(len, tables)])
        self._samples = _Samples(
            np.concatenate(tables), start, rock_type, level_factor, rock.pressure_factor, rock.pores
        )
        self._is_capillary = is_capillary

        cells = np.arange(len(rock))
        low, high = (np.array([table[end, _LEVEL] for table in tables])[rock_type] * level_factor for end in (0, -1))
        is_live = rock.is_live
        first = np.where(is_live, low, np.inf).min(axis=1)
        last = np.where(is_live, high, -np.inf).max(axis=1)
        driest, wettest = (_means(self._samples, cells, level)[0] for level in (first, last))
        narrowest = np.where(is_live, high - low, np.inf).min(axis=1)
        floor = _PRESSURE_FLOOR * np.maximum(narrowest, 1e-3 * (last - first))
        weight = _PRESSURE_WEIGHT if is_capillary else 0.0
        self._measure = _Measure(driest, wettest - driest, last, floor, last - first, weight)
        self.driest = self._levels(cells, first, np.zeros(len(rock)))
        self.wettest = self._levels(cells, last, np.ones(len(rock)))

    def between(self, cells: Ints, low: Levels, high: Levels) -> Levels:
        """For some cells, a level whose progress is about midway between those of two others."""
        level, progress = _middles(self._samples, self._measure, cells, low, high)
        return self._levels(cells, level, progress)

    def relative_permeabilities(self, cells: Ints, level: Floats) -> Floats:
        """(2, cells, samples): of the wetting and the non-wetting phase."""
        return _relative_permeabilities(self._samples, cells, level)

    def _levels(self, cells: Ints, level: Floats, progress: Floats) -> Levels:
        saturation, mean_pressure = _means(self._samples, cells, level)
        return Levels(level, progress, saturation, -level if self._is_capillary else mean_pressure)


@cache
def _rows_of_type(curves: RockCurves, is_capillary: bool) -> Floats:
    saturation = sampled_saturations(curves)
    kr_w, kr_n, pressure = curves.at(saturation)
    level = -pressure if is_capillary else kr_w / np.maximum(kr_w + kr_n, TINY)
    # The wettest row keeps its level, which is the entry pressure.
    level = level - _TILT * (np.abs(level).max() or 1.0) * (saturation[-1] - saturation)
    return np.column_stack([level, saturation, kr_w, kr_n, pressure])


@inline
def _place(samples: _Samples, cell: int, sample: int, level: float) -> tuple[int, float]:
    """The row of a sample's type below its saturation at this level, and the fraction of the way to the next."""
    rows = samples.rows
    own_level = level / samples.level_factor[cell, sample]
    low = samples.start[samples.rock_type[cell, sample]]
    high = samples.start[samples.rock_type[cell, sample] + 1] - 1
    # The products are those from which the path's ends were made, so a sample is then at its own end exactly.
    if level <= rows[low, _LEVEL] * samples.level_factor[cell, sample]:
        return low, 0.0
    if level >= rows[high, _LEVEL] * samples.level_factor[cell, sample]:
        return high - 1, 1.0
    while low + 1 < high:
        middle = (low + high) >> 1
        if rows[middle, _LEVEL] <= own_level:
            low = middle
        else:
            high = middle
    width = max(rows[high, _LEVEL] - rows[low, _LEVEL], TINY)
    return low, min(max((own_level - rows[low, _LEVEL]) / width, 0.0), 1.0)


@inline
def _differs_from_last(samples: _Samples, cell: int, sample: int) -> bool:
    """Laminae are long runs of equal samples, which need one search."""
    if sample == 0 or samples.rock_type[cell, sample] != samples.rock_type[cell, sample - 1]:
        return True
    return bool(samples.level_factor[cell, sample] != samples.level_factor[cell, sample - 1])


@inline
def _value(rows: Floats, row: int, fraction: float, column: int) -> float:
    return (1 - fraction) * rows[row, column] + fraction * rows[row + 1, column]


@inline
def _mean_state(samples: _Samples, cell: int, level: float) -> tuple[float, float]:
    """The means by pore volume of the saturation and of Pc."""
    saturation = pressure = fraction = pores = 0.0
    row = 0
    for sample in range(samples.pores.shape[1]):
        if _differs_from_last(samples, cell, sample):
            row, fraction = _place(samples, cell, sample, level)
        share = samples.pores[cell, sample]
        pores += share
        saturation += share * _value(samples.rows, row, fraction, _SATURATION)
        pressure += share * samples.pressure_factor[cell, sample] * _value(samples.rows, row, fraction, _PRESSURE)
    return saturation / pores, pressure / pores


@kernel
def _means(samples: _Samples, cells: Ints, level: Floats) -> Floats:
    """(2, cells): `_mean_state`."""
    result = np.empty((2, len(cells)))
    for n in range(len(cells)):
        result[0, n], result[1, n] = _mean_state(samples, cells[n], level[n])
    return result


@inline
def _progress(samples: _Samples, measure: _Measure, cell: int, level: float) -> float:
    saturation, _ = _mean_state(samples, cell, level)
    of_saturation = (saturation - measure.driest[cell]) / measure.saturation_range[cell]
    floor = measure.floor[cell]
    of_level = 1 - np.log1p((measure.last_level[cell] - level) / floor) / np.log1p(measure.level_range[cell] / floor)
    return (1 - measure.weight) * of_saturation + measure.weight * of_level


@kernel
def _middles(samples: _Samples, measure: _Measure, cells: Ints, low: Levels, high: Levels) -> Floats:
    """(2, cells): the level and its progress."""
    result = np.empty((2, len(cells)))
    for n in range(len(cells)):
        wanted = (low.progress[n] + high.progress[n]) / 2
        slack = _NEAR_THE_MIDDLE * (high.progress[n] - low.progress[n])
        below = low.level[n]
        above = high.level[n]
        for _ in range(_MOST_BISECTIONS):
            level = (below + above) / 2
            progress = _progress(samples, measure, cells[n], level)
            if abs(progress - wanted) <= slack:
                break
            below, above = (level, above) if progress < wanted else (below, level)
        result[0, n] = level
        result[1, n] = progress
    return result


@kernel
def _relative_permeabilities(samples: _Samples, cells: Ints, level: Floats) -> Floats:
    result = np.empty((2, len(cells), samples.pores.shape[1]))
    row = 0
    fraction = 0.0
    for n in range(len(cells)):
        for sample in range(samples.pores.shape[1]):
            if _differs_from_last(samples, cells[n], sample):
                row, fraction = _place(samples, cells[n], sample, level[n])
            result[0, n, sample] = _value(samples.rows, row, fraction, _KR_W)
            result[1, n, sample] = _value(samples.rows, row, fraction, _KR_N)
    return result
