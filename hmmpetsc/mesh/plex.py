"""Numbering the vertices of distributed leaves, and handing them to DMPlex."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import distinct, hashes
from hmmpetsc.parallel import native
from hmmpetsc.parallel.exchange import Route
from hmmpetsc.parallel.runtime import MPI, PETSc


@dataclass(frozen=True, eq=False)
class Numbering:
    """Vertices are numbered as they first appear in the global list of leaves, and owned by the rank where they do."""

    cells: Ints
    """The global number of each corner."""
    ranges: Ints
    """Rank r owns the numbers from ranges[r] up to ranges[r + 1]."""

    def owner(self, numbers: Ints) -> Ints:
        return np.searchsorted(self.ranges, numbers, "right") - 1


def number_vertices(comm: MPI.Comm, corners: Floats) -> Numbering:
    flat = corners.reshape(-1, corners.shape[2])
    first, local = distinct(flat)
    if comm.size == 1:
        return Numbering(local.reshape(corners.shape[:2]), np.array([0, len(first)]))
    # Copies of a vertex meet on the rank that its hash names.
    route = Route(comm, (hashes(flat[first]) % np.uint64(comm.size)).astype(np.int64))
    earliest, copy_of = distinct(route.send(flat[first]))
    owned = route.reply(route.senders[earliest][copy_of]) == comm.rank
    ranges = np.cumsum([0, *comm.allgather(int(owned.sum()))])
    numbers = route.reply(route.send(ranges[comm.rank] + owned.cumsum() - 1)[earliest][copy_of])
    return Numbering(numbers[local].reshape(corners.shape[:2]), ranges)


def localise(comm: MPI.Comm, numbering: Numbering, cells: Ints, corners: Floats) -> tuple[Ints, Ints, Floats]:
    """The cells in local numbers, and each local vertex's global number and place. Owned vertices come first."""
    start, stop = numbering.ranges[comm.rank : comm.rank + 2]
    foreign = (cells < start) | (cells >= stop)
    ghosts, index = np.unique(cells[foreign], return_inverse=True)
    local = cells - start
    local[foreign] = stop - start + index
    points = np.empty((stop - start + len(ghosts), corners.shape[2]))
    points[local] = corners
    return local, np.concatenate([np.arange(start, stop), ghosts]), points


def ghost_graph(comm: MPI.Comm, numbering: Numbering, numbers: Ints, before: int = 0) -> PETSc.SF:
    """The star forest from owners to ghosts, where this rank has `before` other points in front of its vertices."""
    owned = int(np.diff(numbering.ranges)[comm.rank])
    owner = numbering.owner(numbers[owned:])
    place = numbers[owned:] - numbering.ranges[owner] + np.array(comm.allgather(before))[owner]
    graph = PETSc.SF().create(comm)
    leaves = np.arange(before + owned, before + len(numbers), dtype=PETSc.IntType)
    graph.setGraph(before + len(numbers), leaves, np.column_stack([owner, place]).astype(PETSc.IntType).ravel())
    return graph


def build_plex(comm: MPI.Comm, numbering: Numbering, cells: Ints, numbers: Ints, points: Floats) -> PETSc.DMPlex:
    """A distributed DMPlex of this rank's own cells and all its local vertices, without edges or faces."""
    dim = points.shape[1]
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(dim)
    native.call("DMPlexBuildFromCellList", plex, len(cells), len(points), dim + 1, cells.astype(PETSc.IntType))
    graph = ghost_graph(comm, numbering, numbers, before=len(cells))
    plex.setPointSF(graph)
    graph.destroy()
    native.call("DMPlexBuildCoordinatesFromCellList", plex, dim, np.ascontiguousarray(points))
    return plex
