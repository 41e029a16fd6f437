"""A mesh of simplices that is spread over the ranks, and the DMPlex that holds it.

A rank holds its own leaves and, as ghost cells, every other leaf that touches a vertex it owns. So it sees the whole
dual volume of each owned vertex, and sums over it in an order that does not depend on the ranks.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import distinct
from hmmpetsc.mesh import plex
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.numbering import Numbering, local_vertices, number_vertices
from hmmpetsc.mesh.simplex import measures_and_gradients
from hmmpetsc.parallel.exchange import Route
from hmmpetsc.parallel.partition import owner_of, star_forest
from hmmpetsc.parallel.runtime import MPI, PETSc


class DistributedMesh:
    """Arrays hold the rank's own cells or vertices first. There are `own_cell_count` and `owned` of them.

    base_cells    (local cells,)            the base cell that each descends from
    cells         (local cells, d + 1)      local vertex numbers
    points        (local vertices, d)       in m
    numbers       (local vertices,)         global vertex numbers
    cell_volumes  (local cells,)            in m³; in 2D with the mesh's thickness
    gradients     (local cells, d + 1, d)   of the hat functions, in 1/m
    is_inverted   (local cells,)            whether the corners are in negative orientation
    plex                                    the same cells and vertices in the same order, with their faces and edges
    """

    def __init__(self, comm: MPI.Comm, base: BaseMesh, leaves: Leaves) -> None:
        """Collective. So is `close`."""
        self.comm = comm
        self.base = base
        self.dim = base.dim
        self.own_cell_count = len(leaves)

        self.numbering = number_vertices(comm, leaves.corners)
        first, stop = self.numbering.ranges[comm.rank : comm.rank + 2].tolist()
        self.owned: int = stop - first
        self.vertex_count = int(self.numbering.ranges[-1])

        self._lent_cells, self._lending_route = _cells_to_lend(comm, self.numbering)
        corners = self.with_ghost_cells(leaves.corners)
        self.base_cells = self.with_ghost_cells(leaves.base)
        global_cells = self.with_ghost_cells(self.numbering.cells)
        self.cells, self.numbers, self.points = local_vertices(first, self.owned, global_cells, corners)

        measures, self.gradients = measures_and_gradients(corners)
        self.is_inverted = measures < 0
        self.cell_volumes = np.abs(measures) * base.thickness
        self.plex = self._build_plex()

    @property
    def leaves(self) -> Leaves:
        own = slice(self.own_cell_count)
        return Leaves(self.base_cells[own], self.points[self.cells[own]])

    @property
    def local_leaves(self) -> Leaves:
        """With the ghost cells, which are not in order."""
        return Leaves(self.base_cells, self.corners)

    @property
    def corners(self) -> Floats:
        """(local cells, d + 1, d)."""
        return self.points[self.cells]

    def with_ghost_cells(self, values: NDArray[Any]) -> NDArray[Any]:
        """Collective. An array over the own cells, extended to all local ones."""
        if self.comm.size == 1:
            return values
        return np.concatenate([values, self._lending_route.send(values[self._lent_cells])])

    def least_of_ranks(self, values: Floats) -> Floats:
        """Collective. For an array over the local cells, the least value that any rank holds for each entry."""
        own = values[: self.own_cell_count].copy()
        np.minimum.at(own, self._lent_cells, self._lending_route.reply(values[self.own_cell_count :]))
        return self.with_ghost_cells(own)

    def families(self) -> tuple[Ints, Ints]:
        """The distinct base cells of the local cells, and each cell's place among them."""
        first, family = distinct(self.base_cells[:, None])
        return self.base_cells[first], family

    def face_points(self) -> Ints:
        """(local cells, d + 1): the DMPlex's number of the face opposite each corner."""
        faces = plex.cones(self.plex, self.dim)[:, plex.FACE_OPPOSITE[self.dim]]
        return self._in_petsc_orientation(faces)

    def neighbours(self) -> Ints:
        """(local cells, d + 1): across each face, (d + 1) × the other cell + its opposite corner, or −1."""
        first, face = distinct(self.face_points().reshape(-1, 1))
        second = np.flatnonzero(first[face] != np.arange(self.cells.size))
        partner = first[face[second]]
        across = np.full(self.cells.size, -1)
        across[second] = partner
        across[partner] = second
        return across.reshape(self.cells.shape)

    def close(self) -> None:
        self.plex.destroy()

    def _build_plex(self) -> PETSc.DMPlex:
        shared_points = self._shared_points()
        result = plex.build_plex(self.comm, self._in_petsc_orientation(self.cells), self.points, shared_points)
        shared_points.destroy()
        return result

    def _shared_points(self) -> PETSc.SF:
        """For each ghost cell and ghost vertex, its owner and its number in the owner's DMPlex."""
        comm = self.comm
        cell_count = len(self.cells)
        ghost_cells = np.arange(self.own_cell_count, cell_count)
        original_cells = self.with_ghost_cells(np.arange(self.own_cell_count))[ghost_cells]

        ghosts = self.numbers[self.owned :]
        ghost_vertices = cell_count + self.owned + np.arange(len(ghosts))
        vertex_owners = owner_of(self.numbering.ranges, ghosts)
        cell_counts = np.array(comm.allgather(cell_count))
        original_vertices = cell_counts[vertex_owners] + ghosts - self.numbering.ranges[vertex_owners]

        return star_forest(
            comm,
            size=cell_count + len(self.points),
            copies=np.concatenate([ghost_cells, ghost_vertices]),
            owners=np.concatenate([self._lending_route.senders, vertex_owners]),
            originals=np.concatenate([original_cells, original_vertices]),
        )

    def _in_petsc_orientation(self, by_corner: Ints) -> Ints:
        """Swap the first two corners where PETSc would call a cell inverted. Its tetrahedra are left-handed."""
        swapped = self.is_inverted if self.dim == 2 else ~self.is_inverted
        result = by_corner.copy()
        result[swapped, 0] = by_corner[swapped, 1]
        result[swapped, 1] = by_corner[swapped, 0]
        return result


def _cells_to_lend(comm: MPI.Comm, numbering: Numbering) -> tuple[Ints, Route]:
    """The own cells that other ranks need, once for each such rank, and the route to those ranks."""
    # A vertex belongs to the lowest rank that has it, so only lower ranks need any.
    cells, corners = np.nonzero(numbering.cells < numbering.ranges[comm.rank])
    ranks = owner_of(numbering.ranges, numbering.cells[cells, corners])
    once, _ = distinct(np.column_stack([cells, ranks]))
    return cells[once], Route(comm, ranks[once])
