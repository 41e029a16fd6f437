"""Numbering the vertices of leaves that are spread over the ranks. A vertex is known by its coordinates."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import distinct, hashes
from hmmpetsc.parallel.exchange import Route
from hmmpetsc.parallel.runtime import MPI


@dataclass(frozen=True, eq=False)
class Numbering:
    """Vertices are numbered as they first appear in the global list of leaves, and owned by the rank where they do."""

    cells: Ints
    """(own cells, d + 1): the global number of each corner."""
    ranges: Ints
    """(ranks + 1,): rank r owns the numbers from ranges[r] up to ranges[r + 1]."""


def number_vertices(comm: MPI.Comm, corners: Floats) -> Numbering:
    """Collective. `corners` is (own cells, d + 1, d)."""
    all_corners = corners.reshape(-1, corners.shape[2])
    first_corner, vertex_of_corner = distinct(all_corners)
    cells = vertex_of_corner.reshape(corners.shape[:2])
    points = all_corners[first_corner]
    if comm.size == 1:
        return Numbering(cells, np.array([0, len(points)]))

    # All ranks' copies of a vertex meet on the rank that its hash names. The lowest rank's copy arrives first.
    route = Route(comm, (hashes(points) % np.uint64(comm.size)).astype(np.int64))
    first_arrival, vertex_of_arrival = distinct(route.send(points))
    original = first_arrival[vertex_of_arrival]
    is_owned = route.reply(route.senders[original]) == comm.rank

    ranges = np.cumsum([0, *comm.allgather(int(is_owned.sum()))])
    number_if_owned = ranges[comm.rank] + is_owned.cumsum() - 1
    numbers = route.reply(route.send(number_if_owned)[original])
    return Numbering(numbers[cells], ranges)


def local_vertices(first: int, owned: int, cells: Ints, corners: Floats) -> tuple[Ints, Ints, Floats]:
    """Number the vertices of some cells on this rank: the `owned` ones from the global number `first` on, then ghosts.

    cells     (n, d + 1)      global numbers
    corners   (n, d + 1, d)
    returns   the cells in local numbers, and each local vertex's global number and coordinates
    """
    is_ghost = (cells < first) | (cells >= first + owned)
    ghosts, ghost_of_corner = np.unique(cells[is_ghost], return_inverse=True)
    local_cells = cells - first
    local_cells[is_ghost] = owned + ghost_of_corner
    points = np.empty((owned + len(ghosts), corners.shape[2]))
    points[local_cells] = corners
    return local_cells, np.concatenate([np.arange(first, first + owned), ghosts]), points
