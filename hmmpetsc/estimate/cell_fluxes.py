"""The scheme's fluxes cell by cell: an edge's flux is shared among its cells as its conductance is."""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import distinct, find
from hmmpetsc.flow import fluxes
from hmmpetsc.flow.network import Connections
from hmmpetsc.flow.system import System
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.parallel.exchange import Route


class CellFluxes:
    """The flux from corner a to corner b of cell c is `weights[c, e] * drives()[edges[c, e]]`, with e their pair."""

    def __init__(self, system: System) -> None:
        self._system = system
        mesh, network = system.mesh, system.network
        first, second = (network.corner_sides[:, column] for column in corner_pairs(mesh.dim).T)
        self.weights = np.where(first < second, 1, -1) * system.medium.conductances
        # Edges between two ghosts are no connections of this rank, but its cells need them too.
        missing = (network.cell_connections < 0) & (self.weights != 0)
        sides = np.sort(np.column_stack([first[missing], second[missing]]), axis=1)
        unique, number = distinct(sides)
        self._remote = self._connect(sides[unique])
        self.edges = np.maximum(network.cell_connections, 0).astype(np.uint32)
        self.edges[missing] = len(system.drive) + number
        self._drives = np.zeros((len(system.drive) + len(unique) + 1, 2))

    def _connect(self, sides: Ints) -> Connections:
        mesh, network = self._system.mesh, self._system.network
        start, graph = network.sides.start, network.connections
        vertex = np.repeat(np.arange(len(start) - 1), np.diff(start))
        names = mesh.numbers[vertex] * 64 + np.arange(len(vertex)) - start[vertex]
        ends = vertex[sides]
        route = Route(mesh.comm, mesh.numbering.owner(mesh.numbers[ends[:, 0]]))
        asked = np.sort(route.send(names[sides]), axis=1)
        found = find(asked, np.sort(names[graph.sides], axis=1)) if len(asked) else np.zeros(0, np.int64)
        fall = ((mesh.points[ends[:, 1]] - mesh.points[ends[:, 0]]) * self._system.gravity).sum(axis=1)
        conductance = route.reply(graph.conductance[found])
        return graph._replace(
            ends=ends.astype(np.uint32), sides=sides.astype(np.uint32), conductance=conductance, fall=fall
        )

    def drives(self) -> Floats:
        """The total and the wetting flux of each edge over its conductance, at the system's last evaluation."""
        system, count = self._system, len(self._system.drive)
        self._drives[:count] = system.drive
        if len(self._remote.ends):
            posed = system.model, system.network.tables, self._remote, system.state, system.by_side, system.caps
            unused = fluxes.NO_BLOCKS, system.pattern.connections, system.pattern.diagonal
            fluxes.assemble(*posed, np.zeros_like(system.state), self._drives[count:], *unused)
        return self._drives

    def cell_velocities(self) -> Floats:
        """The total Darcy velocity in each local cell."""
        mesh = self._system.mesh
        flux, pairs = self.weights * self.drives()[self.edges, 0], corner_pairs(mesh.dim)
        result = np.empty((len(mesh.cells), mesh.dim))
        for axis in range(mesh.dim):
            x = mesh.points[mesh.cells, axis]
            result[:, axis] = np.einsum("ce,ce->c", flux, x[:, pairs[:, 1]] - x[:, pairs[:, 0]]) / mesh.volumes
        return result

    def velocities(self) -> Floats:
        """The same, averaged round each owned vertex."""
        mesh = self._system.mesh
        return mesh.dual_means(self.cell_velocities(), np.arange(len(mesh.cells))[:, None])
