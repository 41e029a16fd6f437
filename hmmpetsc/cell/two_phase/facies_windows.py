"""How windows are laid on one facies, and read."""

from functools import partial

from hmmpetsc.cell.meshes import CellMeshes
from hmmpetsc.cell.solver import TOLERANCE
from hmmpetsc.cell.two_phase.levels import Accuracy
from hmmpetsc.cell.two_phase.rock import Scales, WindowRock, read_windows
from hmmpetsc.cell.windows import WindowedField
from hmmpetsc.model.facies import Facies, FaciesRules
from hmmpetsc.model.settings import MultiscaleSettings

_OF_A_PERIOD = Accuracy(most_levels=96, tolerance=0.01, solver_tolerance=TOLERANCE)
"""Periodic rock has few distinct cells, and its limit is exact."""
_OF_A_WINDOW = Accuracy(most_levels=40, tolerance=0.05, solver_tolerance=0.03)
"""Other rock has a table for each vertex, and windows that are themselves further off than this. Their iterations stop
when the tensors are within a tenth of that, as measured on blocks of SPE10."""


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

    def read(self, meshes: CellMeshes) -> tuple[WindowRock, Scales]:
        return read_windows(self.field, meshes, self._read, self._is_diagonal)
