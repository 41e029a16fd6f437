"""The resistance of the rock along straight lines: ∫ ds / k, in 1/m. It is infinite across dead rock, however thin.

A line runs along one axis, and k is the permeability along that axis. The line is cut at the borders of the rock's
grids. Where there are formulas, a piece is then cut again and again for as long as `model.ranges` cannot rule out
that it holds much tighter rock than its middle does.

Rock that only a mesh can place counts as no tighter than it may be. That is a two-scale formula, and a mesh's group.
"""

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints, sum_by
from hmmpetsc.model.cell_grid import grids_of
from hmmpetsc.model.fields import Field, common_edges
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.ranges import Range, formula_range
from hmmpetsc.model.regions import Regions

WALL_CONTRAST = 100
"""Rock is a wall if it resists this many times more than the rock round it."""
_PARTING = WALL_CONTRAST**0.5
_PARTS = 4
_MOST_CUTS = 18
"""So a wall is found if it is 1e-11 of the line's length."""
_MOST_PIECES = 16
"""Of one line, only so many pieces are cut further. Rock that needs more varies too fast to have a single wall."""
_HIDDEN_FACTOR = 10
"""A piece is cut if it may resist so many times more than its middle shows, and more than the line does so far."""
_BATCH = 100_000


class RockLines:
    """`borders` holds those of all grids together along each axis, or is None."""

    def __init__(self, regions: Regions) -> None:
        rocks = regions.rocks
        self._entries = [
            ([rocks[number].selection, rocks[owner].selection], rocks[number].permeability)
            for number, owner in regions.overriding("permeability")
        ]
        fields = [condition for selections, _ in self._entries for each in selections for condition in each.conditions]
        fields += [part for _, tensor in self._entries if tensor for part in tensor.parts]
        self.has_formulas = any(isinstance(field, Formula) and not field.period for field in fields)
        grids = grids_of(rocks)
        self.borders = common_edges(grids) if grids else None
        self.is_uniform = not self.has_formulas and not grids

    def permeability(self, points: Floats) -> Floats:
        """(n, d), in m²: along each axis, at (n, d) points."""
        return np.column_stack([self._least(points, points, axis, is_point=True) for axis in range(points.shape[1])])

    def least_within(self, low: Floats, high: Floats) -> Floats:
        """(n, d): a lower bound on the same in the boxes with these corners, each of which lies within one voxel."""
        return np.column_stack([self._least(low, high, axis, is_point=False) for axis in range(low.shape[1])])

    def along_axis(self, starts: Floats, stops: Floats, axis: int) -> Floats:
        """(n,): for the lines between (n, d) points that differ only along this axis."""
        batches = range(0, len(starts), _BATCH)
        parts = [self._along_axis(starts[at : at + _BATCH], stops[at : at + _BATCH], axis) for at in batches]
        return np.concatenate([np.zeros(0), *parts])

    def stairs(self, starts: Floats, stops: Floats) -> Floats:
        """(n, d): for the ways between (n, d) points that go along each axis in turn, the resistance of each leg."""
        result = np.zeros(starts.shape)
        for axis in range(starts.shape[1]):
            rows = np.flatnonzero(starts[:, axis] != stops[:, axis])
            turns = [
                np.where(np.arange(starts.shape[1]) < done, stops[rows], starts[rows]) for done in (axis, axis + 1)
            ]
            result[rows, axis] = self.along_axis(turns[0], turns[1], axis)
        return result

    def are_parted(self, starts: Floats, stops: Floats) -> Flags:
        """Whether a wall lies across the ways of `stairs` between (n, d) points, in both directions."""
        resistance = np.minimum(self.stairs(starts, stops).sum(axis=1), self.stairs(stops, starts).sum(axis=1))
        permeability = np.maximum(self.permeability(starts), self.permeability(stops))
        without_wall = _resistance(np.abs(stops - starts), permeability).sum(axis=1)
        return np.isinf(resistance) | (resistance > _PARTING * without_wall)

    def tight_points(self, starts: Floats, stops: Floats) -> Floats:
        """(n, d): on each way of `stairs`, a point in the rock that resists most."""
        worst_axis = self.stairs(starts, stops).argmax(axis=1)
        low = np.where(np.arange(starts.shape[1]) < worst_axis[:, None], stops, starts)
        high = np.where(np.arange(starts.shape[1]) <= worst_axis[:, None], stops, starts)
        for axis in range(starts.shape[1]):
            rows = np.flatnonzero(worst_axis == axis)
            for _ in range(2 * _MOST_CUTS):
                middles = (low[rows] + high[rows]) / 2
                before, after = (self.along_axis(ends[rows], middles, axis) for ends in (low, high))
                lengths = np.abs(high[rows, axis] - low[rows, axis])
                is_missed = (
                    2 * _resistance(lengths, self._least(middles, middles, axis, is_point=True)) < before + after
                )
                for ends, moves in ((high, is_missed & (before >= after)), (low, is_missed & (before < after))):
                    ends[rows[moves]] = middles[moves]
                if not len(rows := rows[is_missed]):
                    break
        return (low + high) / 2

    def _along_axis(self, starts: Floats, stops: Floats, axis: int) -> Floats:
        low = np.minimum(starts[:, axis], stops[:, axis])
        high = np.maximum(starts[:, axis], stops[:, axis])
        line, low, high = self._cut_at_borders(low, high, axis)
        settled = np.zeros(len(starts))
        for cuts in range(_MOST_CUTS + 1):
            middles = _moved(starts[line], axis, (low + high) / 2)
            resistance = _resistance(high - low, self._least(middles, middles, axis, is_point=True))
            total = settled + sum_by(line, resistance, len(starts))
            if not self.has_formulas or cuts == _MOST_CUTS:
                break
            least = self._least(_moved(middles, axis, low), _moved(middles, axis, high), axis, is_point=False)
            is_cut = _resistance(high - low, least) > np.maximum(
                _HIDDEN_FACTOR * resistance, total[line] / _HIDDEN_FACTOR
            )
            is_cut &= (sum_by(line, is_cut, len(starts)) <= _MOST_PIECES)[line]
            if not is_cut.any():
                break
            settled += sum_by(line[~is_cut], resistance[~is_cut], len(starts))
            borders = np.linspace(low[is_cut], high[is_cut], _PARTS + 1, axis=1)
            line, low, high = line[is_cut].repeat(_PARTS), borders[:, :-1].ravel(), borders[:, 1:].ravel()
        return total

    def _cut_at_borders(self, low: Floats, high: Floats, axis: int) -> tuple[Ints, Floats, Floats]:
        """The line of each piece, and its two ends along the axis."""
        if self.borders is None:
            return np.arange(len(low)), low, high
        borders = np.concatenate([[-np.inf], self.borders[axis][1:-1], [np.inf]])
        first = np.searchsorted(borders, low, "right") - 1
        counts = np.maximum(np.searchsorted(borders, high) - first, 1)
        line = np.repeat(np.arange(len(low)), counts)
        voxel = first[line] + np.arange(len(line)) - (counts.cumsum() - counts)[line]
        return line, np.maximum(low[line], borders[voxel]), np.minimum(high[line], borders[voxel + 1])

    def _least(self, low: Floats, high: Floats, axis: int, is_point: bool) -> Floats:
        """(n,): one column of `permeability` or of `least_within`."""

        def values(field: Field, rows: Flags) -> Range:
            if field.period:
                return Range(np.full(rows.sum(), np.inf), np.full(rows.sum(), np.inf))
            if isinstance(field, Formula):
                # Unlike `Formula.at`, this refuses no point, and a line may leave the place where a formula holds.
                return formula_range(field, low[rows], high[rows])
            at_middles = field.at(low[rows] if is_point else (low[rows] + high[rows]) / 2)
            return Range(at_middles, at_middles)

        result = np.full(len(low), np.inf)
        for selections, tensor in self._entries:
            assert tensor is not None
            may_hold = np.ones(len(low), dtype=bool)
            must_hold = may_hold.copy()
            for condition in dict.fromkeys(condition for each in selections for condition in each.conditions):
                truth = values(condition, may_hold)
                must_hold[may_hold] &= ~truth.may_be_false
                may_hold[may_hold] = truth.may_be_true
            own = values(tensor.entries[axis][axis], may_hold)
            least = np.maximum(own.high if is_point else own.low, 0)
            if any(each.group != "all" or each.period for each in selections):
                least = np.maximum(least, result[may_hold])
            result[may_hold] = np.where(must_hold[may_hold], least, np.minimum(least, result[may_hold]))
        return result


def _moved(points: Floats, axis: int, coordinates: Floats) -> Floats:
    result = points.copy()
    result[:, axis] = coordinates
    return result


def _resistance(lengths: Floats, permeability: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return np.divide(lengths, permeability, out=np.zeros(lengths.shape), where=lengths > 0)
