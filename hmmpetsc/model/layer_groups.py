"""Which of the rock's layers share a dual volume, and what is lost by that.

The layers are those of the rock's grid along the last axis. Water runs through each at a speed that goes as its
permeability over its porosity. A dual volume has one saturation, so layers that share one should have about the same
speed in every column, the same curves, and no barrier between them.
"""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.lattice import middles, subdivided
from hmmpetsc.core.tolerances import TINY, TINY_TO_SQUARE
from hmmpetsc.model.cell_grid import CellGrid, sample_rock
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.rock_lines import WALL_CONTRAST

_MOST_CELLS = 400_000
"""Of a larger grid, only so many cells are read, in whole columns."""
_LEAST_COLUMNS = 100
_SLOWEST = 1e-4
"""As a fraction of the mean speed. All that is slower counts as equally stagnant."""
_LAYERED = 1.5
"""Rock is layered if ln(permeability) has this many times the variance from layer to layer as from column to column."""
_BARRIER_COST = 1e3
_ROCK_TYPE_COST = 4.0
_THICKNESS_COST = 0.1
"""All three are on the scale of the square of a difference in ln(speed). The last keeps groups of equal layers even."""
_LEAST_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class Layers:
    """The rock in some columns of its grid. Arrays are (layers, columns) unless they say otherwise."""

    borders: Floats
    """(layers + 1,), in m."""
    along: Floats
    """The mean permeability along the layer, in m²."""
    across: Floats
    porosity: Floats
    curve_code: Ints
    beside: Floats
    """`along` in the next column."""

    @property
    def thickness(self) -> Floats:
        return np.diff(self.borders)


def read_layers(regions: Regions, grid: CellGrid) -> Layers:
    *plan_shape, count = grid.shape
    column_count = int(np.prod(plan_shape))
    wanted = min(column_count, max(_MOST_CELLS // count, _LEAST_COLUMNS))
    # An irrational step visits all parts of the plan, whatever its shape.
    spread = (np.arange(wanted) * np.sqrt(0.5) % 1 * column_count).astype(np.int64)
    columns = np.column_stack(np.unravel_index(np.arange(wanted) if wanted == column_count else spread, plan_shape))
    indices = np.column_stack([np.tile(columns, (count, 1)), np.arange(count).repeat(wanted)])
    rock = sample_rock(regions, grid.centres(indices))
    indices[:, 0] = np.where(indices[:, 0] + 1 < grid.shape[0], indices[:, 0] + 1, np.maximum(indices[:, 0] - 1, 0))
    beside = sample_rock(regions, grid.centres(indices)).permeability
    return Layers(
        borders=grid.edges[-1],
        along=rock.permeability[:, :-1].mean(axis=1).reshape(count, wanted),
        across=rock.permeability[:, -1].reshape(count, wanted),
        porosity=rock.porosity.reshape(count, wanted),
        curve_code=regions.curve_codes(rock.membership).reshape(count, wanted),
        beside=beside[:, :-1].mean(axis=1).reshape(count, wanted),
    )


def group_layers(layers: Layers, count: int) -> tuple[Floats, Floats]:
    """The (count + 1,) borders of so many groups, and the (count,) heights at which they conduct, in m.

    If there are more groups than layers, the thickest layers are cut into equal parts.
    """
    if count >= len(layers.thickness):
        borders = _split(layers.borders, count)
        return borders, middles(borders)
    starts = _merged(layers, count)
    flow = layers.along.mean(axis=1) * layers.thickness + TINY_TO_SQUARE * layers.thickness
    centres = np.add.reduceat(flow * middles(layers.borders), starts) / np.add.reduceat(flow, starts)
    return np.append(layers.borders[starts], layers.borders[-1]), centres


def mixed_contrast(layers: Layers, borders: Floats) -> float:
    """By what factor the permeability typically differs between the layers within a slice of the rock.

    The slices are those between the borders. The result is 1 for rock that is not layered, which is rock that differs
    as much from one column to the next as from one layer to the next.
    """
    floor = _SLOWEST * layers.along.mean() + TINY
    logarithm = np.log(layers.along + floor)
    if (
        np.square(np.diff(logarithm, axis=0)).sum()
        <= _LAYERED * np.square(logarithm - np.log(layers.beside + floor)).sum()
    ):
        return 1.0
    # (slices, layers): the thickness of each layer that lies in each slice.
    overlap = np.minimum(borders[1:, None], layers.borders[1:]) - np.maximum(borders[:-1, None], layers.borders[:-1])
    overlap = overlap.clip(0)
    has_pores = layers.porosity > 0
    weight, total, square = (overlap @ (has_pores * logarithm**power) for power in (0, 1, 2))
    variance = (square - total**2 / (weight + TINY)).sum() / (weight.sum() + TINY)
    # Two layers of equal thickness, whose permeabilities differ by a factor c, have the deviation ln(c) / 2.
    return float(np.exp(2 * np.sqrt(max(variance, 0.0))))


def _split(borders: Floats, count: int) -> Floats:
    thickness = np.diff(borders)
    parts = np.maximum((count - len(thickness)) * thickness // thickness.sum(), 1).astype(np.int64)
    for _ in range(count - parts.sum()):
        # Single precision makes layers equal that differ by rounding.
        parts[np.argmax((thickness / parts).astype(np.float32))] += 1
    return subdivided(borders, parts)


def _merged(layers: Layers, count: int) -> Ints:
    """The first layer of each group. The two neighbours that are cheapest to join are joined, again and again."""
    costs = _JoiningCosts(layers, count)
    starts = list(range(len(layers.thickness) + 1))
    of_joins = [costs.of(*starts[place : place + 3]) for place in range(len(starts) - 2)]
    while len(starts) > count + 1:
        cheapest = int(np.argmin(np.array(of_joins, np.float32)))
        del starts[cheapest + 1], of_joins[cheapest]
        for place in range(max(cheapest - 1, 0), min(cheapest + 1, len(of_joins))):
            of_joins[place] = costs.of(*starts[place : place + 3])
    return np.array(starts[:-1])


class _JoiningCosts:
    def __init__(self, layers: Layers, count: int) -> None:
        self._layers = layers
        self._mean_group_thickness = layers.thickness.sum() / count
        thickness = layers.thickness[:, None]
        self._pores = _running_sum(layers.porosity * thickness / (layers.porosity.mean() + TINY))
        self._flow = _running_sum(layers.along * thickness / (layers.along.mean() + TINY))
        resistance = thickness / (layers.across + TINY_TO_SQUARE)
        self._between = ((thickness[:-1] + thickness[1:]) / (resistance[:-1] + resistance[1:])).mean(axis=1)
        """(layers − 1,): the mean permeability across each border."""

    def of(self, first: int, middle: int, stop: int) -> float:
        """For the layers from `first` up to `middle`, and those from there up to `stop`.

        It is what the join adds to the variance of ln(speed), weighted by pore volume, with the costs of other curves,
        of a thick group and of a barrier.
        """
        pores = np.diff(self._pores[[first, middle, stop]], axis=0)
        flow = np.diff(self._flow[[first, middle, stop]], axis=0)
        speed = np.log(flow / (pores + TINY) + _SLOWEST)
        weight = pores.prod(axis=0) / (pores.sum(axis=0) + TINY)
        has_other_curves = self._layers.curve_code[middle - 1] != self._layers.curve_code[middle]
        borders = self._layers.borders
        distance = (borders[stop] - borders[first]) / 2 / self._mean_group_thickness
        # A thick group's mean is like any layer, so without the second factor it would go on growing.
        of_speed = (speed[0] - speed[1]) ** 2 * (1 + distance**2)
        mismatch = of_speed + _ROCK_TYPE_COST * has_other_curves + _THICKNESS_COST * distance**2
        # Rock without pores is joined evenly too.
        cost = np.mean(weight * mismatch) + _LEAST_WEIGHT * distance * self._mean_group_thickness
        return float(cost + _BARRIER_COST * self._flow_beyond_a_barrier(first, stop))

    def _flow_beyond_a_barrier(self, first: int, stop: int) -> float:
        """How much of a group conducts on the lesser side of a barrier within it, as a thickness of the mean rock."""
        flow = self._flow[first : stop + 1].mean(axis=1)
        lesser = np.minimum(flow[1:-1] - flow[0], flow[-1] - flow[1:-1])
        across = self._layers.across[first:stop].mean(axis=1)
        below = np.maximum.accumulate(across)[:-1]
        above = np.maximum.accumulate(across[::-1])[::-1][1:]
        is_barrier = WALL_CONTRAST * self._between[first : stop - 1] < np.minimum(below, above)
        return float(lesser[is_barrier].max(initial=0))


def _running_sum(values: Floats) -> Floats:
    return np.concatenate([np.zeros((1, values.shape[1])), values.cumsum(axis=0)])
