"""The case's own rock at the points of a lattice."""

from collections.abc import Sequence

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import lattice_points
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.mesh.lattice import holding_cells
from hmmpetsc.model.curve_tables import sample_curves
from hmmpetsc.model.equilibrium import Profile, saturations_at
from hmmpetsc.model.facies import rock_at
from hmmpetsc.model.fields import Tensor
from hmmpetsc.model.periodic_regions import without_periodic_regions
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.regions import Regions

_ROUNDING = 1e-9


class LatticeRock:
    """As on an unrefined mesh, a point has the rock of the base cell that holds it. Outside it is in no region."""

    def __init__(self, problem: Problem, axes: Sequence[Floats]) -> None:
        """`axes` holds the lattice's coordinates along each axis."""
        mesh = problem.mesh
        self.points = lattice_points(axes)
        self._fluids = problem.fluids
        self._with_laminae = Regions(mesh, problem.rocks)
        self._regions = Regions(mesh, without_periodic_regions(problem.rocks))
        self._membership = np.ones((len(problem.rocks), len(self.points)), bool)
        self._holders: Ints = np.zeros(len(self.points), np.int64)
        if len(problem.rocks) > 1:
            self._holders = holding_cells(mesh.corners, mesh.cell_count, axes)
            cells, cell_of_point = np.unique(self._holders.clip(0), return_inverse=True)
            self._membership[1:] = self._regions.membership(cells)[1:, cell_of_point] & (self._holders >= 0)

    def permeabilities(self, among: Flags) -> list[tuple[Tensor, Ints]]:
        """Each field of permeability, with the numbers of the chosen points that have it."""
        tensors = self._regions.given("permeability")
        choices = self._regions.choice(self._membership, "permeability")
        return [(tensors[choice], rows) for choice, rows in _rows_by_value(choices, among)]

    def permeability(self, among: Flags) -> Floats:
        """In m², as (n, d, d). It is NaN at the points not chosen, because a formula need not hold outside the mesh."""
        count, dim = self.points.shape
        result = np.full((count, dim, dim), np.nan)
        for tensor, rows in self.permeabilities(among):
            result[rows] = tensor.at(self.points[rows])
        return result

    def saturations_at(self, pressure: Floats, mean_saturation: Floats, is_wanted: Flags) -> Floats:
        """Each point's at some capillary pressures in Pa, with the mean saturations that go with those. All are (n, m).

        The mean stands where none is wanted, and where it is wetter than the point's curve: the non-wetting phase has
        not got there then, or only a residue of it.
        """
        result = mean_saturation.copy()
        points = np.flatnonzero(is_wanted.any(axis=1))
        membership = self._with_laminae.membership_in_cells(self._holders[points], self.points[points])
        rock = rock_at(self._with_laminae, membership, self.points[points])
        for code, rows in _rows_by_value(rock.curve_code, np.ones(len(points), dtype=bool)):
            profile = Profile.of(sample_curves(self._with_laminae.curves(code), self._fluids))
            own_pressure = pressure[points[rows]] / rock.pressure_factor[rows, None]
            mean = mean_saturation[points[rows]]
            is_within = is_wanted[points[rows]] & (mean < profile.saturation[0] - _ROUNDING)
            on_curve = saturations_at(profile, own_pressure.ravel()).reshape(mean.shape)
            result[points[rows]] = np.where(is_within, on_curve, mean)
        return result

    def density(self, saturation: Floats) -> Floats:
        """The phases' densities in kg/m³, weighted by their fractional flows. It is NaN where the saturation is."""
        wetting = self._fluids.wetting
        nonwetting = self._fluids.nonwetting
        result = np.full(len(saturation), np.nan)
        for code, rows in _rows_by_value(self._regions.curve_codes(self._membership), np.isfinite(saturation)):
            kr_w, kr_n, _ = self._regions.curves(code).at(saturation[rows])
            mobility_w = kr_w / wetting.viscosity
            mobility_n = kr_n / nonwetting.viscosity
            fractional_flow = mobility_w / np.maximum(mobility_w + mobility_n, TINY)
            result[rows] = fractional_flow * wetting.density + (1 - fractional_flow) * nonwetting.density
        return result


def _rows_by_value(values: Ints, among: Flags) -> list[tuple[int, Ints]]:
    """Each value that occurs in the chosen rows, with those rows."""
    occurring = np.unique(values[among]).tolist()
    return [(value, np.flatnonzero(among & (values == value))) for value in occurring]
