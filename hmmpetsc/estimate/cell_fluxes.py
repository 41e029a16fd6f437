"""The scheme's fluxes cell by cell: an edge's flux is shared among its cells as its transmissibility is."""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import distinct, find
from hmmpetsc.flow.columns import TOTAL
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import FlowState
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.parallel.exchange import Route
from hmmpetsc.parallel.partition import owner_of
from hmmpetsc.volumes.coarse.maker import CoarseVolumes
from hmmpetsc.volumes.graph import MAX_ROCK_TYPES, Connections, VolumeGraph


class CellFluxes:
    """The flux along edge e of cell c, from its first corner to its second, is

        weights[c, e] × flux_per_transmissibility(result)[edges[c, e]]

    Both arrays are (local cells, edges). A weight is the cell's part of the transmissibility, signed by direction.
    """

    def __init__(self, volumes: CoarseVolumes) -> None:
        """Collective."""
        self._mesh = volumes.mesh
        first, second = np.moveaxis(volumes.edge_subvolumes(), 2, 0)
        self.weights = np.where(first < second, 1, -1) * volumes.medium.transmissibilities

        # An edge between two ghosts is no connection of this rank, but its cells need it too.
        joins_ghosts = (volumes.edge_connections < 0) & (self.weights != 0)
        pairs = np.sort(np.column_stack([first[joins_ghosts], second[joins_ghosts]]), axis=1)
        first_edge, pair_of_edge = distinct(pairs)
        self._between_ghosts = _fetch_connections(volumes.graph, pairs[first_edge])
        self.edges = np.maximum(volumes.edge_connections, 0).astype(np.uint32)
        self.edges[joins_ghosts] = len(volumes.graph.connections.volumes) + pair_of_edge

    def flux_per_transmissibility(self, result: StepResult) -> Floats:
        """(n, 2): [TOTAL, WETTING] in 1/s, for the graph's connections and then for those between ghosts."""
        parts = [result.flux_per_transmissibility]
        if len(self._between_ghosts.volumes):
            parts.append(result.flux_per_transmissibility_of(self._between_ghosts))
        # An edge that conducts nothing points to row 0, which must exist also where nothing conducts.
        return np.concatenate([*parts, np.zeros((1, 2))])

    def extra_drops(self, state: FlowState) -> Floats:
        """(cells, d + 1, d + 1, 2): what each piece adds to the drop of V from its corner to each, for both equations.

        It has no rows here, where mobilities are scalars.
        """
        return np.zeros((0, 0, 0, 2))

    def cell_velocities(self, result: StepResult) -> Floats:
        """(local cells, d): the total Darcy velocity in m/s. It is Σ flux × edge vector, over the cell's volume."""
        mesh = self._mesh
        fluxes = self.weights * self.flux_per_transmissibility(result)[self.edges, TOTAL]
        first, second = corner_pairs(mesh.dim).T
        velocities = np.empty((len(mesh.cells), mesh.dim))
        for axis in range(mesh.dim):
            x = mesh.points[mesh.cells, axis]
            velocities[:, axis] = np.einsum("ce,ce->c", fluxes, x[:, second] - x[:, first]) / mesh.cell_volumes
        return velocities

    def velocities(self, result: StepResult) -> Floats:
        """(owned, d): the mean of the same over each dual volume."""
        own_row = np.arange(len(self._mesh.cells))[:, None]
        return self._mesh.dual_means(self.cell_velocities(result), own_row)


def _fetch_connections(graph: VolumeGraph, subvolumes: Ints) -> Connections:
    """Collective. The connections between (n, 2) pairs of ghosts' sub-volumes, from the owners of the first ends."""
    partition = graph.partition
    volume_of_subvolume = graph.volume_of_subvolumes()
    global_names = partition.numbers[volume_of_subvolume] * MAX_ROCK_TYPES + graph.subvolumes.rock_type
    ends = volume_of_subvolume[subvolumes]

    route = Route(partition.comm, owner_of(partition.ranges, partition.numbers[ends[:, 0]]))
    asked = np.sort(route.send(global_names[subvolumes]), axis=1)
    found: Ints = np.zeros(0, np.int64)
    if len(asked):
        found = find(asked, np.sort(global_names[graph.connections.subvolumes], axis=1))
    return Connections(
        volumes=ends.astype(np.uint32),
        subvolumes=subvolumes.astype(np.uint32),
        transmissibility=route.reply(graph.connections.transmissibility[found]),
        g_dx=graph.gravity * (graph.depth[ends[:, 1]] - graph.depth[ends[:, 0]]),
    )
