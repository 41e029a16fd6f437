"""The cells that a well passes, and Peaceman's index in each. This needs no MPI.

A well on the border between two cells is in the one on the high side.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints, sum_by
from hmmpetsc.core.lattice import middles
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.base import SIDES
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.cell_grid import CellGrid, sample_rock
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.wells import Well
from hmmpetsc.volumes.fine.numbering import cell_indices, cell_numbers
from hmmpetsc.volumes.peaceman import PathPieces, VoxelBox, cut_path
from hmmpetsc.volumes.wide_wells import open_well

_LEAST_PIECE = 1e-4
"""As a fraction of the thinnest cell. A path that ends on a border may pass it by a rounding error."""


@dataclass(frozen=True, eq=False)
class Completion:
    """The cells to which one well is open."""

    numbers: Ints
    """(cells,): their numbers in the grid, rising."""
    centres: Floats
    """(cells, d), in m."""
    well_index: Floats
    """(cells,), in m³. Each is positive."""
    is_understated: bool
    """As in `Openings`."""


def closed_box(grid: CellGrid, boundaries: Sequence[Boundary]) -> VoxelBox:
    """The grid, with the sides closed that no boundary's group holds."""
    groups = {boundary.selection.group for boundary in boundaries if boundary.pressure}
    is_open = [not groups.isdisjoint(("all", side)) for side in SIDES[: 2 * grid.dim]]
    return VoxelBox(grid.edges, np.reshape(is_open, (grid.dim, 2)), grid.thickness)


def complete_well(well: Well, grid: CellGrid, box: VoxelBox, regions: Regions) -> Completion:
    """Raises InputError if the well meets no permeable cell."""

    def tensors_at(indices: Ints) -> Floats:
        return sample_rock(regions, grid.centres(indices)).permeability[:, :, None] * np.eye(grid.dim)

    openings = open_well(well, _cut_at_borders(well, grid), box, tensors_at)
    is_open = openings.well_index > 0
    if not is_open.any():
        raise InputError(f"well {well.name!r} lies in dead rock, with no permeability across its path. Move it")
    numbers, cell_of_opening = np.unique(cell_numbers(openings.voxels[is_open], grid.shape), return_inverse=True)
    centres = grid.centres(cell_indices(numbers, grid.shape))
    well_index = sum_by(cell_of_opening, openings.well_index[is_open])
    return Completion(numbers, centres, well_index, openings.is_understated)


def _cut_at_borders(well: Well, grid: CellGrid) -> PathPieces:
    """One piece for each cell that each leg of the path crosses."""
    if len(well.path) == 1:
        return cut_path(well, np.ones(grid.dim), grid.thickness)
    least_extent = _LEAST_PIECE * np.array([np.diff(edges).min() for edges in grid.edges])
    midpoints = []
    extents = []
    for start, end in pairwise(np.array(well.path)):
        leg = end - start
        crossings = [(edges - start[axis]) / leg[axis] for axis, edges in enumerate(grid.edges) if leg[axis] != 0]
        fractions = np.unique(np.concatenate([[0.0, 1.0], *crossings]).clip(0, 1))
        midpoints.append(start + middles(fractions)[:, None] * leg)
        extents.append(np.diff(fractions)[:, None] * np.abs(leg))
    is_kept = (np.concatenate(extents) > least_extent).any(axis=1)
    return PathPieces.of(np.concatenate(midpoints)[is_kept], np.concatenate(extents)[is_kept])
