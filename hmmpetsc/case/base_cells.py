"""Going through the cells and the boundary faces of a base mesh that may be too large to hold at once."""

from collections.abc import Iterator

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.simplex import face_corners

SAMPLE_CELLS = 4096
_CELLS_PER_BATCH = 2**16


def cell_batches(mesh: BaseMesh) -> Iterator[Ints]:
    """The numbers of all the cells, some at a time."""
    for start in range(0, mesh.cell_count, _CELLS_PER_BATCH):
        yield np.arange(start, min(start + _CELLS_PER_BATCH, mesh.cell_count))


def sample_cells(mesh: BaseMesh) -> Ints:
    """The numbers of about SAMPLE_CELLS cells that are scattered over the mesh, or of all if it has no more."""
    if mesh.cell_count <= SAMPLE_CELLS:
        return np.arange(mesh.cell_count)
    scattered_cells = (scattered_points(SAMPLE_CELLS, 1).ravel() * mesh.cell_count).astype(np.int64)
    # The first and the last cell lie in opposite corners of a box, where a formula often has its extremes.
    return np.append(scattered_cells, [0, mesh.cell_count - 1])


def scattered_points(count: int, dim: int) -> Floats:
    """(count, dim): points that fill the unit cube evenly. Their steps are irrational, so they follow no lattice."""
    steps = np.sqrt([2.0, 3.0, 5.0][:dim])
    return np.outer(np.arange(1.0, count + 1), steps) % 1.0


def faces_in_group(mesh: BaseMesh, group: str, cells: Ints) -> Floats:
    """(faces, d, d): the corners of those faces of these cells that are in a group of boundary faces."""
    cell_of_face, opposite_corner = np.nonzero(mesh.in_face_group(group, cells))
    cell_corners = mesh.corners(cells[cell_of_face])
    corner_numbers = face_corners(mesh.dim)[opposite_corner]
    return np.take_along_axis(cell_corners, corner_numbers[:, :, None], axis=1)
