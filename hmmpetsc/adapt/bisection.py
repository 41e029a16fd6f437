"""Conforming longest-edge bisection, compiled.

A cell is always halved across its longest edge, by one strict order on all edges. So two cells split a shared face
alike, and the conforming mesh that results is the same in whatever order, and on whichever rank, the work is done. An
edge is known by the hash of its midpoint.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.core.rows import hashes, mix
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.parallel.exchange import Route
from hmmpetsc.parallel.runtime import MPI

Hashes = NDArray[np.uint64]
_EMPTY = 0
"""In the hash table of the edges that have been halved."""
_SPARE_CELLS = 64


class _Cells(NamedTuple):
    """Arrays with room for more cells than there are yet."""

    corners: Floats
    """(room, d + 1, d)."""
    position: Floats
    """(room,): leaf n starts with the range from n to n + 1, and each half takes half of it. They are sorted by it."""
    width: Floats
    """(room,): the length of that range."""
    is_marked: Flags

    def with_room(self, room: int) -> "_Cells":
        arrays: list[Any] = [np.resize(array, (room, *array.shape[1:])) for array in self]
        return _Cells(*arrays)


def bisect(comm: MPI.Comm, leaves: Leaves, wanted: Ints, spacing: Floats) -> Leaves:
    """Collective. Halve once each leaf that wants more generations, and whatever else keeps the mesh conforming.

    Edges are measured in units of `spacing` along each axis.
    """
    dim = len(spacing)
    count = len(leaves)
    cells = _Cells(leaves.corners, np.arange(count, dtype=np.float64), np.ones(count), wanted > 0)
    points = leaves.corners.reshape(-1, dim)
    boxes = comm.allgather((points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)))
    halved_edges: Hashes = np.zeros(0, np.uint64)
    while True:
        cells, count, midpoints = _make_conforming(cells, count, halved_edges, spacing)
        from_others = _send_to_neighbours(comm, midpoints, boxes)
        if comm.allreduce(len(from_others)) == 0:
            break
        halved_edges = np.concatenate([halved_edges, hashes(midpoints), hashes(from_others)])
    order = np.argsort(cells.position[:count])
    parents = cells.position[order].astype(np.int64)
    return Leaves(leaves.base[parents], cells.corners[order])


def _make_conforming(cells: _Cells, count: int, halved_edges: Hashes, spacing: Floats) -> tuple[_Cells, int, Floats]:
    """Do all the halving that this rank can know of. Returns the cells, their count, and the new midpoints."""
    edges = corner_pairs(len(spacing))
    all_midpoints = []
    is_done = False
    while not is_done:
        room = count + 2 * int(cells.is_marked[:count].sum()) + count // 4 + _SPARE_CELLS
        cells = cells.with_room(room)
        most_edges = len(halved_edges) + room - count
        table = np.full(1 << (2 * most_edges).bit_length(), _EMPTY, np.uint64)
        count, midpoints, is_done = _halve_until_conforming(cells, count, halved_edges, table, edges, spacing)
        halved_edges = np.concatenate([halved_edges, hashes(midpoints)])
        all_midpoints.append(midpoints)
    return cells, count, np.concatenate(all_midpoints)


def _send_to_neighbours(comm: MPI.Comm, points: Floats, boxes: list[tuple[Floats, Floats]]) -> Floats:
    """Send points to the other ranks whose bounding boxes hold them, and return those that arrive."""
    own_low, own_high = boxes[comm.rank]
    outgoing = [points[:0]]
    ranks = [np.zeros(0, np.int64)]
    for rank, (low, high) in enumerate(boxes):
        if rank != comm.rank and (low <= own_high).all() and (high >= own_low).all():
            outgoing.append(points[((points >= low) & (points <= high)).all(axis=1)])
            ranks.append(np.full(len(outgoing[-1]), rank))
    return Route(comm, np.concatenate(ranks)).send(np.concatenate(outgoing))


@kernel
def _halve_until_conforming(
    cells: _Cells, count: int, halved_edges: Hashes, table: Hashes, edges: Ints, spacing: Floats
) -> tuple[int, Floats, bool]:
    """Halve the marked cells and those with a halved edge, until there is none or the arrays are full.

    `table` is an empty hash table, and `edges` holds the pairs of corners. Returns the new count of cells, the (n, d)
    new midpoints, and whether the work is done.
    """
    for name in halved_edges:
        table[_place_in(table, name)] = name
    midpoints = np.empty((len(cells.corners) - count, len(spacing)))
    midpoint_count = 0
    has_changed = True
    while has_changed:
        has_changed = False
        cell = 0
        while cell < count:
            if not (cells.is_marked[cell] or _has_halved_edge(cells.corners, cell, edges, table)):
                cell += 1
                continue
            if count == len(cells.corners):
                return count, midpoints[:midpoint_count], False
            edge = _longest_edge(cells.corners, cell, edges, spacing)
            a = edges[edge, 0]
            b = edges[edge, 1]
            name = _edge_name(cells.corners, cell, a, b)
            _halve(cells, cell, count, a, b)
            count += 1
            has_changed = True
            if table[_place_in(table, name)] == _EMPTY:
                table[_place_in(table, name)] = name
                for axis in range(len(spacing)):
                    midpoints[midpoint_count, axis] = cells.corners[cell, b, axis]
                midpoint_count += 1
    return count, midpoints[:midpoint_count], True


@inline
def _halve(cells: _Cells, cell: int, new_cell: int, a: int, b: int) -> None:
    """Cut at the middle of the edge between two corners. The cell keeps corner a, and the new cell takes corner b."""
    corners = cells.corners
    for axis in range(corners.shape[2]):
        middle = (corners[cell, a, axis] + corners[cell, b, axis]) / 2
        for corner in range(corners.shape[1]):
            corners[new_cell, corner, axis] = corners[cell, corner, axis]
        corners[cell, b, axis] = middle
        corners[new_cell, a, axis] = middle
    cells.width[cell] /= 2
    cells.width[new_cell] = cells.width[cell]
    cells.position[new_cell] = cells.position[cell] + cells.width[cell]
    cells.is_marked[cell] = False
    cells.is_marked[new_cell] = False


@inline
def _has_halved_edge(corners: Floats, cell: int, edges: Ints, table: Hashes) -> bool:
    for edge in range(len(edges)):
        if table[_place_in(table, _edge_name(corners, cell, edges[edge, 0], edges[edge, 1]))] != _EMPTY:
            return True
    return False


@inline
def _edge_name(corners: Floats, cell: int, a: int, b: int) -> np.uint64:
    """What `hashes` gives for the edge's midpoint."""
    name = np.uint64(1)
    for axis in range(corners.shape[2]):
        middle = (corners[cell, a, axis] + corners[cell, b, axis]) / 2 + 0.0  # Adding zero turns −0.0 into 0.0.
        name = mix(name, np.float64(middle).view(np.uint64))
    return name


@inline
def _place_in(table: Hashes, name: np.uint64) -> np.int64:
    """Where a name stands in the hash table, or where it would be put. The table's length is a power of two."""
    mask = len(table) - 1
    place = np.int64(name >> np.uint64(1)) & mask
    while table[place] != _EMPTY and table[place] != name:
        place = (place + 1) & mask
    return place


@inline
def _longest_edge(corners: Floats, cell: int, edges: Ints, spacing: Floats) -> int:
    """Lengths are rounded to single precision, so that not rounding errors but directions choose among equal edges."""
    best = 0
    best_length = np.float64(0.0)
    best_direction = 0.0
    for edge in range(len(edges)):
        square = 0.0
        direction = 0.0
        for axis in range(len(spacing)):
            step = (corners[cell, edges[edge, 0], axis] - corners[cell, edges[edge, 1], axis]) / spacing[axis]
            square += step**2
            # A polynomial in π differs for any two directions with rational components.
            direction = direction * np.pi + step
        length = np.float64(np.float32(square))
        if length > best_length or (length == best_length and abs(direction) > best_direction):
            best = edge
            best_length = length
            best_direction = abs(direction)
    return best


@kernel
def longest_edges(corners: Floats, edges: Ints, spacing: Floats) -> Ints:
    """For each of (n, d + 1, d) cells, the row of `edges` that bisection would halve."""
    result = np.empty(len(corners), np.int64)
    for cell in range(len(corners)):
        result[cell] = _longest_edge(corners, cell, edges, spacing)
    return result
