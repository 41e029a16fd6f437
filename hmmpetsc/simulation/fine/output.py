"""A solved state on the rock's own cells, as a field file holds it."""

import math
from collections.abc import Sequence

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints, sum_by
from hmmpetsc.flow.columns import TOTAL
from hmmpetsc.flow.result import StepResult
from hmmpetsc.mesh.balance import even_share
from hmmpetsc.simulation.output import volume_fields
from hmmpetsc.simulation.records import Snapshot
from hmmpetsc.volumes.fine.maker import FineVolumes
from hmmpetsc.volumes.fine.numbering import cell_indices

_ROUND_A_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_CORNER_OFFSETS: dict[int, Sequence[tuple[int, ...]]] = {
    2: _ROUND_A_SQUARE,
    3: [(*corner, level) for level in (0, 1) for corner in _ROUND_A_SQUARE],
}
"""From a cell's index to those of its corners, in the order of VTK and XDMF."""


def snapshot(volumes: FineVolumes, result: StepResult, time: float) -> Snapshot:
    """Collective. The volumes that stand for boundary faces are left out."""
    grid = volumes.grid
    indices = cell_indices(volumes.numbers, grid.shape)
    fields = {name: values[volumes.volume_of_cell] for name, values in volume_fields(result).items()}
    fields["permeability"] = volumes.permeability[:, :, None] * np.eye(grid.dim)
    fields["velocity"] = _velocities(volumes, result, grid.sizes(indices))

    corner_shape = np.add(grid.shape, 1)
    own_corners = np.arange(*even_share(volumes.graph.partition.comm, math.prod(corner_shape)))
    corners = grid.points(np.column_stack(np.unravel_index(own_corners, corner_shape)))
    centres = volumes.graph.centres[volumes.volume_of_cell]
    return Snapshot(time, centres, _corners_of_cells(indices, corner_shape), fields, corners)


def _corners_of_cells(indices: Ints, corner_shape: Ints) -> Ints:
    """(cells, 2^d). The corners of the whole grid are numbered with the last axis running fastest."""
    offsets = np.transpose(_CORNER_OFFSETS[len(corner_shape)])
    lowest = np.ravel_multi_index(tuple(indices.T), tuple(corner_shape))
    return lowest[:, None] + np.ravel_multi_index(tuple(offsets), tuple(corner_shape))


def _velocities(volumes: FineVolumes, result: StepResult, sizes: Floats) -> Floats:
    """(own cells, d), in m/s: along each axis, the mean of the total Darcy velocities through the two faces."""
    graph = volumes.graph
    local, dim = graph.centres.shape
    i, j = graph.connections.volumes.T
    total_flux = graph.connections.transmissibility * result.flux_per_transmissibility[:, TOTAL]
    face_axis, is_high = np.divmod(volumes.outer_sides, 2)
    inflow = np.where(is_high, -1, 1) * result.step.inflows.through_faces[:, 0, TOTAL]

    flux_sums = np.empty((local, dim))
    for axis, coordinates in enumerate(graph.centres.T):
        along_axis = total_flux * np.sign(coordinates[j] - coordinates[i])
        through_boundary = sum_by(graph.boundary.volumes[:, 0], inflow * (face_axis == axis), local)
        flux_sums[:, axis] = sum_by(i, along_axis, local) + sum_by(j, along_axis, local) + through_boundary
    areas = graph.bulk_volume[volumes.volume_of_cell, None] / sizes
    return flux_sums[volumes.volume_of_cell] / (2 * areas)
