"""The case's own rock at the points of a lattice."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hmmpetsc.arrays import Flags, Floats, Ints
from hmmpetsc.fields.field import Tensor
from hmmpetsc.fine.locate import holding_cells, lattice_points
from hmmpetsc.flow.rock import meets
from hmmpetsc.physics.curves import Curves
from hmmpetsc.problem import Problem

_CURVE_KEYS = ("relative_permeability", "capillary_pressure", "residual_saturations")


class LatticeRock:
    """As in the run, a point has the rock of the base cell that holds it."""

    def __init__(self, problem: Problem, axes: Sequence[Floats]) -> None:
        self._problem, self.points = problem, lattice_points(axes)
        self._selected = np.ones((len(problem.rocks), len(self.points)), bool)
        if len(problem.rocks) > 1:
            mesh = problem.mesh
            holders = holding_cells(mesh.corners, mesh.cell_count, axes)
            cells, place = np.unique(holders.clip(0), return_inverse=True)
            centres = mesh.corners(cells).mean(axis=1)
            for row, rock in zip(self._selected[1:], problem.rocks[1:], strict=True):
                chosen = mesh.in_cell_group(rock.selection.group, cells) & meets(rock.selection, centres)
                row[:] = chosen[place] & (holders >= 0)

    def permeabilities(self, among: Flags) -> list[tuple[Tensor, Ints]]:
        """Each field of permeability, with those of the chosen points that have it."""
        return [(tensor, rows) for (tensor,), rows in self._groups(["permeability"], among)]

    def permeability(self, among: Flags) -> Floats:
        """Of shape (n, d, d), and NaN at the points not chosen: a formula need not hold outside the mesh."""
        dim = self.points.shape[1]
        result = np.full((len(self.points), dim, dim), np.nan)
        for tensor, rows in self.permeabilities(among):
            result[rows] = tensor.at(self.points[rows])
        return result

    def density(self, saturation: Floats) -> Floats:
        """The phases' densities, weighted by their mobilities."""
        fluids, result = self._problem.fluids, np.full(len(saturation), np.nan)
        for parts, rows in self._groups(_CURVE_KEYS, np.isfinite(saturation)):
            wetting, nonwetting, _ = Curves(*parts).at(saturation[rows])
            wetting, nonwetting = wetting / fluids.wetting.viscosity, nonwetting / fluids.nonwetting.viscosity
            share = wetting / np.maximum(wetting + nonwetting, 1e-300)
            result[rows] = share * fluids.wetting.density + (1 - share) * fluids.nonwetting.density
        return result

    def _groups(self, keys: Sequence[str], among: Flags) -> list[tuple[list[Any], Ints]]:
        """The combinations of some properties that occur, each with its points."""
        rocks = self._problem.rocks
        winners, shape = np.zeros((len(keys), len(among)), np.int64), (len(rocks),) * len(keys)
        for winner, key in zip(winners, keys, strict=True):
            for number, rock in enumerate(rocks[1:], 1):
                if getattr(rock, key) is not None:
                    winner[self._selected[number]] = number
        codes = np.asarray(np.ravel_multi_index(tuple(winners), shape))
        groups = (np.flatnonzero(among & (codes == code)) for code in np.flatnonzero(np.bincount(codes[among])))
        return [
            ([getattr(rocks[number], key) for number, key in zip(winners[:, rows[0]], keys, strict=True)], rows)
            for rows in groups
        ]
