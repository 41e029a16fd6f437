"""The cells' faces on the sides of the box, and the boundary that holds on each. This needs no MPI.

Where two boundaries select the same face, the later one wins. As on a mesh, a pressure is tested at a face's centre
and takes all of it or none, and an inflow is tested at 16 points and takes its part.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import lattice_points, middles
from hmmpetsc.mesh.base import SIDES
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.cell_grid import CellGrid

NO_BOUNDARY = -1
SAMPLES = 16
_SAMPLES_PER_EDGE = {2: 16, 3: 4}
"""By the dimension of the grid."""


@dataclass(frozen=True, eq=False)
class SideFaces:
    """Sorted by cell. Each array has a row for each face."""

    cell: Ints
    """Its place among the cells that were given."""
    side: Ints
    """Its place in `SIDES`. Half of that is the axis across the face."""
    area: Floats
    """In m²."""
    centre: Floats
    """(faces, d), in m."""
    samples: Floats
    """(faces, SAMPLES, d): the centres of equal parts of the face."""

    @property
    def axis(self) -> Ints:
        return self.side // 2

    def selected_by(self, boundary: Boundary) -> Flags:
        """(faces, SAMPLES)."""
        selection = boundary.selection
        in_group = (
            np.ones(len(self.side), bool) if selection.group == "all" else self.side == SIDES.index(selection.group)
        )
        points = self.samples[in_group] if boundary.inflow else self.centre[in_group, None]
        is_selected = np.zeros((len(self.side), SAMPLES), dtype=bool)
        is_selected[in_group] = selection.holds_at(points.reshape(-1, points.shape[2])).reshape(points.shape[:2])
        return is_selected


def outer_faces(grid: CellGrid, indices: Ints) -> SideFaces:
    """Those of the cells with these (cells, d) indices."""
    is_outer = np.stack([indices == 0, indices == np.array(grid.shape) - 1], axis=2)
    cell, side = np.nonzero(is_outer.reshape(len(indices), 2 * grid.dim))
    axis, is_high = np.divmod(side, 2)
    is_across = axis[:, None] == np.arange(grid.dim)
    low = grid.points(indices[cell] + is_across * is_high[:, None])
    sizes = grid.sizes(indices[cell])
    extent = np.where(is_across, 0.0, sizes)
    area = np.where(is_across, 1.0, sizes).prod(axis=1) * grid.thickness
    samples = low[:, None] + _sample_fractions(grid.dim)[axis] * extent[:, None]
    return SideFaces(cell, side, area, low + extent / 2, samples)


def _sample_fractions(dim: int) -> Floats:
    """(d, SAMPLES, d): for the faces across each axis, the samples as fractions of a face's extent."""
    along_edge = middles(np.linspace(0, 1, _SAMPLES_PER_EDGE[dim] + 1))
    in_face = lattice_points([along_edge] * (dim - 1))
    return np.array([np.insert(in_face, axis, 0.0, axis=1) for axis in range(dim)])


def winners(faces: SideFaces, boundaries: Sequence[Boundary]) -> Ints:
    """(faces, SAMPLES): the boundary that holds at each sample, or NO_BOUNDARY."""
    winner = np.full((len(faces.cell), SAMPLES), NO_BOUNDARY)
    for number, boundary in enumerate(boundaries):
        winner[faces.selected_by(boundary)] = number
    return winner


def pressure_boundary_of(winner: Ints, boundaries: Sequence[Boundary]) -> Ints:
    """(faces,): the boundary with a pressure that holds on most of each face, or NO_BOUNDARY."""
    result = np.full(len(winner), NO_BOUNDARY)
    for number, boundary in enumerate(boundaries):
        if not boundary.inflow:
            result[(winner == number).mean(axis=1) > 0.5] = number
    return result
