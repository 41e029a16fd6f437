"""Conforming longest-edge bisection, compiled.

A cell is always halved across its longest edge, by one strict order on all edges. So two cells split a shared face
alike, and the conforming mesh that results is the same in whatever order, and on whichever rank, the work is done. An
edge is known by the hash of its midpoint.
"""

from typing import Any

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.core.rows import hashes, mix
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.parallel.exchange import Route
from hmmpetsc.parallel.runtime import MPI


@inline
def _name(corners: Floats, c: int, a: int, b: int) -> Any:
    name = np.uint64(1)
    for k in range(corners.shape[2]):
        name = mix(name, np.float64((corners[c, a, k] + corners[c, b, k]) / 2 + 0.0).view(np.uint64))
    return name


@inline
def _slot(table: Any, name: Any) -> Any:
    slot = np.int64(name >> np.uint64(1)) & (len(table) - 1)
    while table[slot] != 0 and table[slot] != name:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@inline
def _longest(corners: Floats, c: int, pairs: Ints, spacing: Floats) -> int:
    """Lengths are rounded, so that rounding errors do not choose among equal edges: their direction does."""
    best, longest, slant = 0, 0.0, 0.0
    for e in range(len(pairs)):
        square = tilt = 0.0
        for k in range(len(spacing)):
            step = (corners[c, pairs[e, 0], k] - corners[c, pairs[e, 1], k]) / spacing[k]
            square, tilt = square + step**2, tilt * np.pi + step
        length = np.float64(np.float32(square))
        if length > longest or (length == longest and abs(tilt) > slant):
            best, longest, slant = e, length, abs(tilt)
    return best


@kernel
def longest_edges(corners: Floats, pairs: Ints, spacing: Floats) -> Ints:
    result = np.empty(len(corners), np.int64)
    for c in range(len(corners)):
        result[c] = _longest(corners, c, pairs, spacing)
    return result


@kernel
def _close(
    corners: Floats, places: Floats, marked: Flags, count: int, known: Any, table: Any, pairs: Ints, spacing: Floats
) -> tuple[int, Floats, bool]:
    """Halve the marked cells and those with a halved edge, until there is none or the arrays are full.

    `places` holds each cell's position in the final order and its width there. Returns the cell count, the new
    midpoints, and whether the work is done.
    """
    for name in known:
        table[_slot(table, name)] = name
    dim = len(spacing)
    midpoints, found, changed = np.empty((len(corners) - count, dim)), 0, True
    while changed:
        c, changed = 0, False
        while c < count:
            split = marked[c]
            for e in range(0 if split else len(pairs)):
                split |= table[_slot(table, _name(corners, c, pairs[e, 0], pairs[e, 1]))] != 0
            if not split:
                c += 1
                continue
            if count == len(corners):
                return count, midpoints[:found], False
            e = _longest(corners, c, pairs, spacing)
            a, b = pairs[e, 0], pairs[e, 1]
            name = _name(corners, c, a, b)
            is_new = table[_slot(table, name)] == 0
            table[_slot(table, name)] = name
            for k in range(dim):
                midpoints[found, k] = (corners[c, a, k] + corners[c, b, k]) / 2
                for corner in range(dim + 1):
                    corners[count, corner, k] = corners[c, corner, k]
                corners[c, b, k] = corners[count, a, k] = midpoints[found, k]
            places[c, 1] /= 2
            places[count, 0], places[count, 1] = places[c, 0] + places[c, 1], places[c, 1]
            marked[c] = marked[count] = False
            count, found, changed = count + 1, found + is_new, True
    return count, midpoints[:found], True


def bisect(comm: MPI.Comm, leaves: Leaves, wanted: Ints, spacing: Floats) -> Leaves:
    """Halve once each leaf that wants more generations, and whatever else keeps the mesh conforming."""
    dim, count = len(spacing), len(leaves)
    corners, marked = leaves.corners, wanted > 0
    places = np.column_stack([np.arange(count, dtype=np.float64), np.ones(count)])
    flat = corners.reshape(-1, dim)
    boxes = comm.allgather((flat.min(axis=0, initial=np.inf), flat.max(axis=0, initial=-np.inf)))
    known, fresh = np.zeros(0, np.uint64), [np.zeros((0, dim))]
    while True:
        done = False
        while not done:
            size = count + 2 * int(marked[:count].sum()) + count // 4 + 64
            corners, places, marked = (_resized(each, size) for each in (corners, places, marked))
            table = np.zeros(1 << (2 * (len(known) + size - count)).bit_length(), np.uint64)
            count, midpoints, done = _close(corners, places, marked, count, known, table, corner_pairs(dim), spacing)
            known = np.concatenate([known, hashes(midpoints)])
            fresh.append(midpoints)
        arrived = _share(comm, np.concatenate(fresh), boxes)
        if not comm.allreduce(len(arrived)):
            break
        known, fresh = np.concatenate([known, hashes(arrived)]), fresh[:1]
    order = np.argsort(places[:count, 0])
    return Leaves(leaves.base[places[order, 0].astype(np.int64)], corners[order])


def _resized(rows: Any, count: int) -> Any:
    return np.resize(rows, (count, *rows.shape[1:]))


def _share(comm: MPI.Comm, points: Floats, boxes: list[tuple[Floats, Floats]]) -> Floats:
    """Send new points to the other ranks whose bounding boxes hold them."""
    low, high = boxes[comm.rank]
    near = [r for r, box in enumerate(boxes) if r != comm.rank and (box[0] <= high).all() and (box[1] >= low).all()]
    inside = [points[((points >= boxes[r][0]) & (points <= boxes[r][1])).all(axis=1)] for r in near]
    route = Route(comm, np.repeat(np.array(near, dtype=np.int64), list(map(len, inside))))
    return route.send(np.concatenate([points[:0], *inside]))
