"""Which permeability, porosity and rock type each corner of a cell has, and its pore volume."""

import numpy as np

from hmmpetsc.cell.blocks import block_means
from hmmpetsc.core.arrays import Flags, Floats, Ints, sum_by
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.balance import own_base_cells
from hmmpetsc.mesh.box import Box
from hmmpetsc.mesh.layered import LayeredBox, conserving_groups
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.simplex import measures_and_gradients, sample_points
from hmmpetsc.model.cell_grid import cell_grid, sample_porosity
from hmmpetsc.model.facies import Facies, FaciesRules, fine_regions
from hmmpetsc.model.fields import Field, Grid, Tensor
from hmmpetsc.model.periodic_regions import without_periodic_regions
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.thin_walls import is_thin_wall
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.coarse.cell_means import hat_means
from hmmpetsc.volumes.coarse.layered_rock import layered_pore_volumes, rock_points
from hmmpetsc.volumes.rock_types import RockKinds, RockTypes

_LARGEST_PORE_VOLUME_ERROR = 0.02
_MOST_DIVISIONS = {2: 8, 3: 4}
"""An outline is sought in a base cell at this many points along each edge, by dimension."""
_BATCH_POINTS = 400_000


class RockMap:
    """A leaf has the rock of the regions at its centre. So an outline gets sharper as the mesh is refined.

    Where the mesh follows the layers, each corner has the rock of its own group. `permeabilities` and `porosities` are
    the fields that the case gives, and `types` the distinct sets of curves. `facies` tells for each type whether and
    how its curves vary within a cell.
    """

    def __init__(
        self, comm: MPI.Comm, problem: Problem, follows_outlines: bool = True, windows_see_grids: bool = True
    ) -> None:
        """Collective. Unless `follows_outlines`, a leaf keeps the rock of its base cell, as in release 0.1.0.

        Unless `windows_see_grids`, it also has the curves at its centre where a finer grid selects those.
        """
        self._problem = problem
        self._mesh = problem.mesh
        has_windows = problem.multiscale.enabled
        is_fine = fine_regions(problem.mesh, problem.rocks, windows_see_grids) & has_windows
        self.rules = FaciesRules(Regions(problem.mesh, problem.rocks), is_fine)
        rocks = without_periodic_regions(problem.rocks) if has_windows else problem.rocks
        self.regions = Regions(problem.mesh, rocks)
        self.permeabilities: list[Tensor] = self.regions.given("permeability")
        self.porosities: list[Field] = self.regions.given("porosity")
        self.follows_outlines = follows_outlines
        has_outlines = follows_outlines and any(rock.selection.conditions for rock in rocks)
        self.divisions = min(2**problem.adapt.levels, _MOST_DIVISIONS[self._mesh.dim]) if has_outlines else 1
        """The parts along each edge in which the finest mesh may see an outline in a base cell."""

        with collective_errors(comm):
            membership = self._distinct_memberships(Leaves.unrefined(self._mesh, own_base_cells(comm, self._mesh)))
        self._types: RockTypes | RockKinds
        self.facies: list[Facies | None]
        if self.rules.curves_may_vary:
            self._types = RockKinds(comm, self.rules, membership)
            self.facies = self._types.facies
        else:
            self._types = RockTypes(comm, self.regions, membership)
            self.facies = [None] * len(self._types.curves)
        self.types = self._types.curves

        needs_no_cell = is_fine | [rock.is_between_centres for rock in rocks]
        is_empty = (reduced(comm, membership.sum(axis=1)) == 0) & ~needs_no_cell
        if empty := [
            number for number in np.flatnonzero(is_empty[1:]).tolist() if not is_thin_wall(self.regions, number)
        ]:
            remedy = "selects no cell of the mesh. Correct its `where` or `group`, or use a finer mesh"
            raise InputError(*(f"rock.region.{number}: {remedy}" for number in empty))

    def permeability_numbers(self, leaves: Leaves) -> Ints:
        """(leaves, d + 1): the place in `permeabilities` of each corner's field."""
        return self._at_corners(self.regions.choice(self._membership(leaves), "permeability"), leaves)

    def rock_types(self, leaves: Leaves) -> Ints:
        """(leaves, d + 1): the place in `types` of each corner's curves."""
        membership = self._membership(leaves)
        is_known = self._types.knows(membership)
        if not is_known.all():
            # Regions may overlap in a sliver that only a refined cell finds. It keeps the curves of its base cell.
            membership = np.where(is_known, membership, self._membership(Leaves.unrefined(self._mesh, leaves.base)))
        return self._at_corners(self._types.of_cells(membership), leaves)

    def pore_volumes(self, leaves: Leaves) -> Floats:
        """(leaves, d + 1), in m³: the pore volume at each corner.

        Its sum over each of `conserving_groups` is the same however the mesh is refined.
        """
        base = Leaves.unrefined(self._mesh, leaves.families()[0])
        parts = self._own_pore_volumes(leaves)
        if len(base) == len(leaves) and self.divisions == 1:
            return parts

        base_groups = conserving_groups(self._mesh, base)
        names, group = np.unique(conserving_groups(self._mesh, leaves), return_inverse=True)
        totals = sum_by(np.searchsorted(names, base_groups.ravel()), self._base_pore_volumes(base).ravel())
        # The leaves' sample points may all miss a pore that the base cell's found. They then share it by size.
        measures, _ = measures_and_gradients(leaves.corners)
        parts = np.where((sum_by(group.ravel(), parts.ravel()) == 0)[group], np.abs(measures)[:, None], parts)
        return parts * (totals / sum_by(group.ravel(), parts.ravel()))[group]

    def membership_within(self, leaves: Leaves, barycentric: Floats) -> Flags:
        """(entries, leaves × points): that of some (points, d + 1) places in each leaf."""
        points = (barycentric @ leaves.corners).reshape(-1, self._mesh.dim)
        return self.regions.membership_in_cells(leaves.base.repeat(len(barycentric)), points)

    def _membership(self, leaves: Leaves) -> Flags:
        """(entries, leaves), or (entries, leaves × corners) where the mesh follows the layers."""
        if isinstance(self._mesh, LayeredBox):
            return self.regions.membership_at(rock_points(self._mesh, leaves).reshape(-1, self._mesh.dim))
        if self.follows_outlines:
            return self.regions.membership_in_cells(leaves.base, leaves.corners.mean(axis=1))
        return self.regions.membership(leaves.base)

    def _at_corners(self, values: Ints, leaves: Leaves) -> Ints:
        shape = leaves.corners.shape[:2]
        return values.reshape(shape) if isinstance(self._mesh, LayeredBox) else np.broadcast_to(values[:, None], shape)

    def _distinct_memberships(self, base: Leaves) -> Flags:
        """(entries, n): all that the base cells have, and that their finest parts would have."""
        found = [self._membership(base)]
        if self.divisions > 1:
            barycentric = sample_points(self._mesh.dim, self.divisions)
            found += [np.unique(self.membership_within(part, barycentric), axis=1) for part in self._batches(base)]
        return np.concatenate(found, axis=1)

    def _batches(self, leaves: Leaves) -> list[Leaves]:
        count = 1 + len(leaves) * self.divisions**self._mesh.dim // _BATCH_POINTS
        return list(map(Leaves, np.array_split(leaves.base, count), np.array_split(leaves.corners, count)))

    def _own_pore_volumes(self, leaves: Leaves) -> Floats:
        """(leaves, d + 1): the integral over each leaf of its porosity times each hat function."""
        if isinstance(self._mesh, LayeredBox):
            grid = cell_grid(self._mesh, self._problem.rocks, (1,) * self._mesh.dim)
            return layered_pore_volumes(self._mesh, leaves, grid, lambda points: sample_porosity(self.regions, points))
        numbers = self.regions.choice(self._membership(leaves), "porosity")
        return self._integrate_porosity(leaves.corners, np.eye(len(self.porosities))[numbers])

    def _base_pore_volumes(self, base: Leaves) -> Floats:
        """The same for base cells, in which each porosity counts by the share that the finest mesh would give it."""
        if self.divisions == 1 or len(self.porosities) == 1 or isinstance(self._mesh, LayeredBox):
            return self._own_pore_volumes(base)
        barycentric = sample_points(self._mesh.dim, self.divisions)
        choices = [
            self.regions.choice(self.membership_within(part, barycentric), "porosity") for part in self._batches(base)
        ]
        numbers = np.concatenate(choices).reshape(len(base), len(barycentric))
        shares = np.column_stack([(numbers == number).mean(axis=1) for number in range(len(self.porosities))])
        return self._integrate_porosity(base.corners, shares)

    def _integrate_porosity(self, corners: Floats, shares: Floats) -> Floats:
        """(cells, d + 1). `shares` is (cells, porosities)."""
        means = np.zeros(corners.shape[:2])
        for porosity, share in zip(self.porosities, shares.T, strict=True):
            has_it = share > 0
            means[has_it] += share[has_it, None] * hat_means(porosity, corners[has_it])
        measures, _ = measures_and_gradients(corners)
        return means * (np.abs(measures) * self._mesh.thickness)[:, None]


def pore_volume_warning(problem: Problem, pore_volume: float) -> str | None:
    """A porosity on a grid is sampled in each cell. On a box, the total of that is held against the grid's own."""
    mesh = problem.mesh
    porosity, *others = (rock.porosity for rock in problem.rocks)
    if not (isinstance(mesh, Box) and isinstance(porosity, Grid)) or any(others):
        return None
    (mean,) = block_means(porosity, tuple(np.column_stack([mesh.lower, mesh.upper])), np.zeros(1, np.int64))
    error = pore_volume / (mean * np.prod(mesh.upper - mesh.lower) * mesh.thickness) - 1
    if abs(error) <= _LARGEST_PORE_VOLUME_ERROR:
        return None
    return (
        f"the mesh holds {100 * abs(error):.2g} % {'more' if error > 0 else 'less'} pore volume than the porosity's "
        "grid, which it only samples. Choose mesh.cells that divide the grid's, or more of them"
    )
