"""The distributed mesh with its barycentric dual volumes.

A rank holds its own leaves and, as ghost cells, every other leaf that touches a vertex it owns. So it sees the whole
dual volume of each owned vertex, and sums over it in an order that does not depend on the ranks.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.rows import distinct
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.plex import Numbering, build_plex, ghost_graph, localise, number_vertices
from hmmpetsc.mesh.simplex import face_corners, shape
from hmmpetsc.parallel.exchange import Route
from hmmpetsc.parallel.runtime import MPI, PETSc


class DualMesh:
    """Arrays over cells hold the own cells first, and arrays over vertices the `owned` ones."""

    def __init__(self, comm: MPI.Comm, base: BaseMesh, leaves: Leaves) -> None:
        self.comm, self.base, self.dim = comm, base, base.dim
        self.numbering = number_vertices(comm, leaves.corners)
        self.own_cells = len(leaves)
        self.owned = int(np.diff(self.numbering.ranges)[comm.rank])
        self.vertex_count = int(self.numbering.ranges[-1])

        self._lent, self._lending = _lend_cells(comm, self.numbering)
        corners = self.with_ghost_cells(leaves.corners)
        self.base_cells = self.with_ghost_cells(leaves.base)
        cells = self.with_ghost_cells(self.numbering.cells)
        self.cells, self.numbers, self.points = localise(comm, self.numbering, cells, corners)
        measure, self.gradients = shape(corners)
        self.inverted = measure < 0
        self.volumes = np.abs(measure) * base.thickness
        self.dual_volumes = self.sum_corners(self.volumes[:, None] / (self.dim + 1))

        self._halo = ghost_graph(comm, self.numbering, self.numbers)
        self.plex = build_plex(comm, self.numbering, self.cells[: self.own_cells], self.numbers, self.points)
        self.plex.setName("coarse mesh")
        self.plex.setAttr("dual_volumes", self.dual_volumes)
        self.plex.viewFromOptions("-dm_view")

    @property
    def leaves(self) -> Leaves:
        return Leaves(self.base_cells[: self.own_cells], self.points[self.cells[: self.own_cells]])

    @property
    def corners(self) -> Floats:
        return self.points[self.cells]

    def vector(self, components: int) -> PETSc.Vec:
        """A global vector of the DMPlex, with some unknowns per vertex."""
        self.plex.setNumFields(1)
        section = self.plex.createSection([components], [components] + [0] * self.dim)
        self.plex.setLocalSection(section)
        section.destroy()
        return self.plex.createGlobalVec()

    def sum_corners(self, values: Floats) -> Floats:
        """For each owned vertex, the sum of a value per corner (or per cell, as a column) round it."""
        weights = np.broadcast_to(values, self.cells.shape).ravel()
        return np.bincount(self.cells.ravel(), weights, len(self.points))[: self.owned].astype(np.float64)

    def dual_means(self, rows: Floats, slots: Ints) -> Floats:
        """The mean over each owned dual volume of what `rows[slots]` gives at the corners."""
        weights = self.volumes[:, None] / (self.dim + 1)
        sums = [
            self.sum_corners(entry[slots] * weights) for entry in rows.reshape(len(rows), math.prod(rows.shape[1:])).T
        ]
        return (np.column_stack(sums) / self.dual_volumes[:, None]).reshape(self.owned, *rows.shape[1:])

    def update_ghosts(self, values: NDArray[Any]) -> None:
        """Fill the ghost rows of a contiguous array of 8-byte numbers over the local vertices."""
        if self.comm.size > 1:
            unit = MPI.INT64_T.Create_contiguous(math.prod(values.shape[1:])).Commit()
            self._halo.bcastBegin(unit, values, values, MPI.REPLACE)
            self._halo.bcastEnd(unit, values, values, MPI.REPLACE)
            unit.Free()

    def with_ghosts(self, values: NDArray[Any]) -> NDArray[Any]:
        """An array over the owned vertices, extended to all local ones."""
        result = np.empty((len(self.points), *values.shape[1:]), values.dtype)
        result[: self.owned] = values
        self.update_ghosts(result)
        return result

    def with_ghost_cells(self, values: NDArray[Any]) -> NDArray[Any]:
        """An array over the own cells, extended to all local ones."""
        return values if self.comm.size == 1 else np.concatenate([values, self._lending.send(values[self._lent])])

    def least_of_ranks(self, values: Floats) -> Floats:
        """For an array over the local cells, the least value that any rank holds for each entry."""
        own = values[: self.own_cells].copy()
        np.minimum.at(own, self._lent, self._lending.reply(values[self.own_cells :]))
        return self.with_ghost_cells(own)

    def neighbours(self) -> Ints:
        """Across each face of each local cell, (d + 1) × the other cell + its opposite corner, or −1."""
        first, number = distinct(np.sort(self.cells[:, face_corners(self.dim)], axis=2).reshape(-1, self.dim))
        second = np.flatnonzero(first[number] != np.arange(self.cells.size))
        across = np.full(self.cells.size, -1)
        across[second], across[first[number[second]]] = first[number[second]], second
        return across.reshape(self.cells.shape)

    def families(self) -> tuple[Ints, Ints]:
        """The distinct base cells of the local cells, and each cell's place among them."""
        first, family = distinct(self.base_cells[:, None])
        return self.base_cells[first], family

    def dual_sizes(self) -> Floats:
        """The extent per axis of a box as large as the dual volume, had the boundary not cut it, at each local vertex.

        Volumes are rounded to the base mesh's typical one times a power of two, so that windows recur.
        """
        spacing = self.base.spacing
        brick = self.volumes * math.factorial(self.dim) / (spacing.prod() * self.base.thickness)
        exponent = self.sum_corners(np.log2(brick)[:, None]) / self.sum_corners(np.ones((1, 1)))
        return spacing * np.exp2(self.with_ghosts(np.rint(exponent + 0.01)) / self.dim)[:, None]

    def boundary_faces(self) -> tuple[Ints, Ints, Ints]:
        """The cell, the opposite corner and the base cell's face, for each local face on the boundary."""
        cells, family = self.families()
        outer = self.base.in_face_group("all", cells)[family]
        near = np.flatnonzero(outer.any(axis=1))
        frame = self.base.corners(self.base_cells[near])
        weights = np.einsum("nfk,nak->nfa", shape(frame)[1], self.points[self.cells[near]] - frame[:, :1])
        weights[:, 0] += 1
        within: Flags = (np.abs(weights) < 1e-6)[:, :, face_corners(self.dim)].all(axis=3) & outer[near, :, None]
        cell, base_face, corner = np.nonzero(within)
        return near[cell], corner, base_face

    def close(self) -> None:
        self.plex.destroy()
        self._halo.destroy()


def _lend_cells(comm: MPI.Comm, numbering: Numbering) -> tuple[Ints, Route]:
    """The own cells that other ranks need, once for each such rank, and the route to those ranks."""
    cell, corner = np.nonzero(numbering.cells < numbering.ranges[comm.rank])
    pairs = np.column_stack([cell, numbering.owner(numbering.cells[cell, corner])])
    pairs = pairs[distinct(pairs)[0]]
    return pairs[:, 0], Route(comm, pairs[:, 1])
