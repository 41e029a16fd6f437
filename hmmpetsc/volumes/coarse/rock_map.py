"""Which permeability, porosity and rock type each base cell has, and the pore volumes of its leaves."""

import numpy as np

from hmmpetsc.cell.blocks import block_means
from hmmpetsc.core.arrays import Floats, Ints, sum_by
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.box import Box
from hmmpetsc.mesh.leaves import Leaves, even_share
from hmmpetsc.mesh.simplex import measures_and_gradients
from hmmpetsc.model.fields import Field, Grid, Tensor
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.regions import Regions
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.coarse.cell_means import hat_means
from hmmpetsc.volumes.rock_types import RockTypes

_LARGEST_PORE_VOLUME_ERROR = 0.02


class RockMap:
    """A base cell's leaves keep its rock, so that no change of mesh moves pore volume between rocks.

    `permeabilities` and `porosities` are the fields that the case gives, and `types` the distinct sets of curves.
    """

    def __init__(self, comm: MPI.Comm, problem: Problem) -> None:
        """Collective."""
        self._mesh = problem.mesh
        self._regions = Regions(problem.mesh, problem.rocks)
        self.permeabilities: list[Tensor] = self._regions.given("permeability")
        self.porosities: list[Field] = self._regions.given("porosity")

        with collective_errors(comm):
            membership = self._regions.membership(np.arange(*even_share(comm, self._mesh.cell_count)))
        region_sizes = reduced(comm, membership[1:].sum(axis=1))
        if empty := np.flatnonzero(region_sizes == 0).tolist():
            remedy = "selects no cell of the mesh. Correct its `where` or `group`, or use a finer mesh"
            raise InputError(*(f"rock.region.{number}: {remedy}" for number in empty))

        self._types = RockTypes(comm, self._regions, membership)
        self.types = self._types.curves

    def permeability_numbers(self, base_cells: Ints) -> Ints:
        """For each base cell, the place of its field in `permeabilities`."""
        return self._regions.choice(self._regions.membership(base_cells), "permeability")

    def rock_types(self, base_cells: Ints) -> Ints:
        """For each base cell, the place of its curves in `types`."""
        return self._types.of_cells(self._regions.membership(base_cells))

    def pore_volumes(self, leaves: Leaves) -> Floats:
        """(leaves, d + 1), in m³: the pore volume at each corner. A family's sum is the same however it is refined."""
        base_cells, family = leaves.families()
        porosity_numbers = self._regions.choice(self._regions.membership(base_cells), "porosity")
        parts = self._integrate_porosity(leaves.corners, porosity_numbers[family])
        if len(base_cells) == len(leaves):
            return parts

        totals = self._integrate_porosity(self._mesh.corners(base_cells), porosity_numbers).sum(axis=1)
        # The leaves' sample points may all miss a pore that the base cell's found. They then share it by size.
        has_missed = (sum_by(family, parts.sum(axis=1)) == 0)[family]
        measures, _ = measures_and_gradients(leaves.corners[has_missed])
        parts[has_missed] = np.abs(measures)[:, None]
        scale = totals / sum_by(family, parts.sum(axis=1))
        return parts * scale[family, None]

    def _integrate_porosity(self, corners: Floats, porosity_numbers: Ints) -> Floats:
        """(cells, d + 1): the integral over each cell of its porosity times each hat function."""
        means = np.empty(corners.shape[:2])
        for number, porosity in enumerate(self.porosities):
            has_it = porosity_numbers == number
            means[has_it] = hat_means(porosity, corners[has_it])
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
