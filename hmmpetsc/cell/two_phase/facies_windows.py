"""How windows are laid on one facies, and read."""

from dataclasses import replace
from functools import partial
from typing import Final

import numpy as np

from hmmpetsc.cell.meshes import CellMeshes
from hmmpetsc.cell.solver import TOLERANCE
from hmmpetsc.cell.two_phase.dips import DippingLaminae
from hmmpetsc.cell.two_phase.levels import Accuracy
from hmmpetsc.cell.two_phase.rock import Scales, WindowRock, read_windows
from hmmpetsc.cell.windows import WindowedField
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.model.facies import Facies, FaciesRules
from hmmpetsc.model.settings import MultiscaleSettings

_OF_A_PERIOD = Accuracy(most_levels=96, tolerance=0.01, solver_tolerance=TOLERANCE)
"""Periodic rock has few distinct cells, and its limit is exact."""
_OF_A_WINDOW = Accuracy(most_levels=40, tolerance=0.05, solver_tolerance=0.03)
"""Other rock has a table for each vertex, and windows that are themselves further off than this. Their iterations stop
when the tensors are within 2 %, as measured on blocks of SPE10."""
_OVERSAMPLING_OF_DIPS = 2.0
_FEWEST_TILES = 2
"""Along each axis: one for a window, and half of one for each of its margins."""
_STRETCH = 10
"""A stretched side is so many times the longest."""
_SLACK = 1e-9
_FORMULA_RESOLUTION_OF_DIPS = {2: 16, 3: 8}


class FaciesWindows:
    """`field` must have been made with the facies' fields as its others."""

    def __init__(self, rules: FaciesRules, facies: Facies, field: WindowedField) -> None:
        self.field = field
        self.is_two_sided = field.is_gridded if field.settings.two_sided is None else field.settings.two_sided
        self.accuracy = _OF_A_WINDOW if field.period is None else _OF_A_PERIOD
        self._read = partial(rules.at, facies)
        tensors = [rules.regions.rocks[number].permeability for number in facies.entries]
        self._is_diagonal = all(tensor.is_diagonal for tensor in tensors if tensor)

    @classmethod
    def of_a_run(cls, rules: FaciesRules, facies: Facies, settings: MultiscaleSettings) -> "FaciesWindows":
        mesh = rules.regions.mesh
        field = WindowedField(rules.permeability(facies), settings, mesh.lower, mesh.upper, others=rules.fields(facies))
        return cls(rules, facies, field)

    def place(self, centres: Floats, sizes: Floats) -> Ints:
        """The windows of dual volumes with these (n, d) centres and sizes, in m."""
        return self.field.place_windows(centres, sizes, np.ones(len(centres), np.int64))

    def read(self, meshes: CellMeshes) -> tuple[WindowRock, Scales]:
        return read_windows(self.field, meshes, self._read, self._is_diagonal)


class DipWindows(FaciesWindows):
    """Those on laminae that dip. They have a margin, with a linear pressure on its sides, which cuts no lamina.

    Dual volumes that are too small to stand for the laminae share the windows of a lattice of tiles.
    """

    BOUNDARY: Final = "dirichlet"

    def __init__(
        self, rules: FaciesRules, facies: Facies, settings: MultiscaleSettings, laminae: DippingLaminae
    ) -> None:
        mesh = rules.regions.mesh
        field = WindowedField(
            rules.permeability(facies),
            replace(settings, oversampling=max(settings.oversampling, _OVERSAMPLING_OF_DIPS)),
            mesh.lower,
            mesh.upper,
            others=rules.fields(facies),
            formula_resolution=_FORMULA_RESOLUTION_OF_DIPS[mesh.dim],
        )
        super().__init__(rules, facies, field)
        self._laminae = laminae

    def are_needed(self, sizes: Floats) -> Flags:
        """Whether dual volumes of these (n, d) sizes, in m, fail to resolve the laminae."""
        return np.asarray((sizes > self._laminae.resolving_size).any(axis=1))

    def place(self, centres: Floats, sizes: Floats) -> Ints:
        lower, upper = self.field.lower, self.field.upper
        counts = np.maximum(np.floor((upper - lower) / self._laminae.tile), _FEWEST_TILES)
        tile = (upper - lower) / counts
        # A vertex on the border between two tiles takes the upper one, whatever rounding has done to it.
        numbers = np.clip(np.floor((centres - lower) / tile + _SLACK), 0, counts - 1)
        centres = np.where(sizes < tile * (1 - _SLACK), lower + (numbers + 0.5) * tile, centres)
        # A fluid passes round the laminae by way of a window's sides. So even at the model's edge it keeps a margin.
        sizes = np.clip(sizes, tile, upper - lower - tile)
        reach = (sizes + tile) / 2
        return super().place(np.minimum(np.maximum(centres, lower + reach), upper - reach), sizes)

    def read(self, meshes: CellMeshes) -> tuple[WindowRock, Scales]:
        """A model that is a thin slice has no room for a margin. Its cells are stretched, to move the sides away."""
        is_thin = self.field.upper - self.field.lower < self._laminae.tile
        extents = np.column_stack([widths.sum(axis=1) for widths in meshes.widths])
        factors = np.where(is_thin, _STRETCH * extents.max(axis=1, keepdims=True) / extents, 1.0)
        widths = tuple(each * factor[:, None] for each, factor in zip(meshes.widths, factors.T, strict=True))
        return super().read(replace(meshes, widths=widths))
