"""Rock whose curves vary within a cell of the coarse mesh.

That is so where Leverett's scaling meets a permeability or a porosity that varies, and where rock types alternate. A
region is *fine* if the windows see it and the cells do not. Those with a period are. So are those that a grid finer
than the mesh selects, unless all rock has one capillary pressure.

The other regions cut the model into *facies*. Within one, the rock follows from the place alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.model.curves import RockCurves
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor
from hmmpetsc.model.regions import Regions, has_leverett, has_several_pressures
from hmmpetsc.model.rock import CURVE_PROPERTIES, Rock

_FINER_THAN_THE_MESH = 1.5
"""A cell must be so many voxels wide."""


@dataclass(frozen=True)
class Facies:
    entries: tuple[int, ...]
    """The places of the rock's entries that act in it, rising."""


class PointRock(NamedTuple):
    """The rock at n points."""

    permeability: Floats
    """(n, d, d), in m²."""
    porosity: Floats
    curve_code: Ints
    """As `Regions.curves` takes it. Equal curves have one code."""
    pressure_factor: Floats


def is_finer_than_mesh(grid: Grid, mesh: BaseMesh) -> bool:
    """Along some axis. Where the mesh follows the layers, its groups count along the last one."""
    spacing = mesh.spacing.copy()
    if isinstance(mesh, LayeredBox):
        spacing[-1] = np.median(mesh.thicknesses)
    widths = np.array([np.median(np.diff(edges)) for edges in grid.edges])
    return bool((spacing > _FINER_THAN_THE_MESH * widths).any())


def fine_regions(mesh: BaseMesh, rocks: Sequence[Rock], with_grids: bool) -> Flags:
    """(entries,). Unless `with_grids`, only those with a period are fine."""
    with_grids = with_grids and has_several_pressures(rocks)

    def is_fine(rock: Rock) -> bool:
        grids = [condition for condition in rock.selection.conditions if isinstance(condition, Grid)]
        has_fine_grid = rock.selection.group == "all" and any(is_finer_than_mesh(grid, mesh) for grid in grids)
        return bool(rock.selection.period) or (with_grids and has_fine_grid)

    return np.array([is_fine(rock) for rock in rocks], dtype=bool)


class FaciesRules:
    """`is_fine` is (entries,), as `fine_regions` gives it."""

    def __init__(self, regions: Regions, is_fine: Flags) -> None:
        self.regions = regions
        self.is_fine = is_fine

    @property
    def curves_may_vary(self) -> bool:
        """Within a cell, anywhere in the model."""
        return has_leverett(self.regions.rocks) or self._alternates(np.flatnonzero(self.is_fine).tolist())

    def facies_of(self, membership: Flags) -> Facies:
        """That of a cell which the (entries,) regions select."""
        regions = self.regions
        is_coarse_member = membership & ~self.is_fine
        entries = {0}
        for name in ("permeability", "porosity", *CURVE_PROPERTIES):
            for number, owner in reversed(regions.overriding(name)):
                if (membership | self.is_fine)[[number, owner]].all():
                    entries |= {number, owner}
                    if is_coarse_member[[number, owner]].all():
                        break
        return Facies(tuple(sorted(entries)))

    def kind_of_rock(self, membership: Flags) -> RockCurves | Facies:
        """The same, or just its curves if they are the same all over it."""
        facies = self.facies_of(membership)
        if self._alternates([number for number in facies.entries if self.is_fine[number]]):
            return facies
        curves = self.first_curves(facies)
        if curves.leverett is None:
            return curves
        if all(isinstance(field, Constant) for field in self.fields(facies)):
            factor = self.at(facies, self.regions.mesh.lower[None]).pressure_factor
            return replace(curves, leverett=None, pressure_factor=float(factor[0]))
        return facies

    def first_curves(self, facies: Facies) -> RockCurves:
        """Those outside its fine regions."""
        return self.regions.curves(int(self.regions.curve_codes(self._coarse_membership(facies))[0]))

    def permeability(self, facies: Facies) -> Tensor:
        """That outside its fine regions."""
        choice = self.regions.choice(self._coarse_membership(facies), "permeability")
        tensor: Tensor = self.regions.given("permeability")[choice[0]]
        return tensor

    def fields(self, facies: Facies) -> list[Field]:
        """All that its rock depends on."""
        regions = self.regions
        choice = regions.choice(self._coarse_membership(facies), "porosity")
        fields = [*self.permeability(facies).parts, regions.given("porosity")[choice[0]]]
        for number in facies.entries:
            rock = regions.rocks[number]
            if self.is_fine[number] or (rock.within is not None and self.is_fine[rock.within]):
                fields += rock.fields
        return fields

    def at(self, facies: Facies, points: Floats, fast: Floats | None = None) -> PointRock:
        """The arguments are those of `Field.at`."""
        regions = self.regions
        membership = self._coarse_membership(facies).repeat(len(points), axis=1)
        for number in facies.entries:
            if self.is_fine[number]:
                membership[number] = regions.rocks[number].selection.holds_at(points, fast)
        return rock_at(regions, membership, points, fast)

    def _coarse_membership(self, facies: Facies) -> Flags:
        """(entries, 1)."""
        return (np.isin(np.arange(len(self.is_fine)), facies.entries) & ~self.is_fine)[:, None]

    def _alternates(self, fine_entries: Sequence[int]) -> bool:
        rocks = self.regions.rocks
        return any(getattr(rocks[number], name) is not None for number in fine_entries for name in CURVE_PROPERTIES)


def rock_at(regions: Regions, membership: Flags, points: Floats, fast: Floats | None = None) -> PointRock:
    """At (n, d) points with this (entries, n) membership. `fast` is as in `Field.at`."""
    count, dim = points.shape
    permeability = np.empty((count, dim, dim))
    porosity = np.empty(count)
    for name, values in (("permeability", permeability), ("porosity", porosity)):
        choice = regions.choice(membership, name)
        for number in np.flatnonzero(np.bincount(choice)):
            rows = slice(None) if (has_it := choice == number).all() else has_it
            values[rows] = regions.given(name)[number].at(points[rows], fast=None if fast is None else fast[rows])
    codes = regions.curve_codes(membership, merges_equal_curves=True)
    factors = regions.pressure_factors(codes, np.einsum("nkk->nk", permeability), porosity)
    return PointRock(permeability, porosity, codes, factors)


def typical_pressures(curve_codes: Ints, curves_of: Callable[[int], RockCurves], wetness: float = 0.5) -> Floats:
    """The Pc of each code's curves, in Pa and without Leverett's factor, at this fraction of their mobile range."""
    codes, rock_type = np.unique(curve_codes, return_inverse=True)
    all_curves = map(curves_of, codes.tolist())
    pressures = [curves.at(np.interp([wetness], [0, 1], curves.mobile_range))[2][0] for curves in all_curves]
    return np.array(pressures)[rock_type]
