"""The finite-volume graph: dual volumes, split into one side per rock type, and the connections between sides."""

from typing import Any, NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.core.rows import distinct
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.model.curve_tables import EXCESS, Tables, find_row, joined, pack, value
from hmmpetsc.volumes.coarse.medium import Medium


class Sides(NamedTuple):
    """The parts of the local dual volumes, by vertex. With one rock type, side i is vertex i."""

    start: Ints
    table: Ints
    share: Floats
    """Of the vertex's pore volume."""
    openness: Floats
    """The share of the vertex's conductance, by which wells and outlets weigh the sides' mobilities."""


class Connections(NamedTuple):
    """One per edge and rock type. The first end is always an owned vertex."""

    ends: Ints
    sides: Ints
    conductance: Floats
    fall: Floats
    """g · (x_j − x_i)."""
    start: Ints
    links: Ints
    """From start[i] on, the connections of owned vertex i: twice their number, plus 1 where i is the second end."""


class Network(NamedTuple):
    tables: Tables
    sides: Sides
    connections: Connections
    pore_volume: Floats
    openness: Floats
    """Σ |T| at each owned vertex."""
    corner_sides: Ints
    cell_connections: Ints
    """Per cell and pair of corners; −1 where the edge conducts nothing or has no owned end."""


def build_network(mesh: DualMesh, medium: Medium, types: list[Floats], gravity: Floats) -> Network:
    """`types` holds the sampled curves of each rock type."""
    bits = np.broadcast_to(np.int64(1) << medium.types[:, None], mesh.cells.shape)
    meeting = np.zeros(len(mesh.points), np.int64)
    np.bitwise_or.at(meeting, mesh.cells.ravel(), bits.ravel())
    mesh.update_ghosts(meeting)
    kinds, kind = np.unique(np.append(meeting, 1), return_inverse=True)
    groups = [[rows for number, rows in enumerate(types) if mask >> number & 1] for mask in kinds.tolist()]
    tables = pack([group if len(group) == 1 else joined(group) for group in groups])

    counts = np.bitwise_count(meeting).astype(np.int64)
    start = np.concatenate([[0], counts.cumsum()])
    vertex = np.repeat(np.arange(len(counts)), counts)
    table = np.cumsum([0, *map(len, groups)])[kind[vertex]] + np.arange(len(vertex)) - start[vertex]
    corner_sides = start[mesh.cells] + np.bitwise_count(meeting[mesh.cells] & (bits - 1))

    connections, cell_connections = _connect(mesh, medium, corner_sides, vertex, gravity)
    pores = np.bincount(corner_sides.ravel(), medium.pore_volumes.ravel(), len(vertex))
    openness = np.bincount(connections.sides.ravel(), np.abs(connections.conductance).repeat(2), len(vertex))
    pore_volume, total_openness = (np.bincount(vertex, each).astype(np.float64) for each in (pores, openness))

    def shares(parts: Any, totals: Floats) -> Floats:
        return np.divide(parts, totals[vertex], out=1 / counts[vertex], where=totals[vertex] > 0)

    sides = Sides(start, table, shares(pores, pore_volume), shares(openness, total_openness))
    owned = slice(mesh.owned)
    return Network(
        tables, sides, connections, pore_volume[owned], total_openness[owned], corner_sides, cell_connections
    )


def _connect(
    mesh: DualMesh, medium: Medium, corner_sides: Ints, vertex: Ints, gravity: Floats
) -> tuple[Connections, Ints]:
    one, other = (corner_sides[:, column].ravel() for column in corner_pairs(mesh.dim).T)
    keys = np.minimum(one, other) << 32 | np.maximum(one, other)
    first, number = distinct(keys[:, None])
    conductance = np.bincount(number, medium.conductances.ravel()).astype(np.float64)
    conducts = np.bincount(number, np.abs(medium.conductances.ravel())) > 0
    kept = np.flatnonzero(conducts & (vertex[keys[first] >> 32] < mesh.owned))
    kept = kept[np.argsort(keys[first[kept]])]
    renumbered = np.full(len(first), -1, np.int32)
    renumbered[kept] = np.arange(len(kept))
    sides = np.column_stack(np.divmod(keys[first[kept]], 1 << 32))
    ends = vertex[sides]
    fall = ((mesh.points[ends[:, 1]] - mesh.points[ends[:, 0]]) * gravity).sum(axis=1)
    start = np.concatenate([[0], np.bincount(ends.ravel(), minlength=mesh.owned)[: mesh.owned].cumsum()])
    links = np.argsort(ends.ravel(), kind="stable")[: start[-1]]
    # Unsigned indices spare the kernels a test for negative ones at every access.
    connections = Connections(
        ends.astype(np.uint32), sides.astype(np.uint32), conductance[kept], fall, start, links.astype(np.uint32)
    )
    return connections, renumbered[number].reshape(medium.conductances.shape)


@kernel
def _invert(tables: Tables, sides: Sides, vertices: Ints, targets: Floats, column: int) -> Floats:
    result = np.empty(len(vertices))
    for n in range(len(vertices)):
        first, last = sides.start[vertices[n]], sides.start[vertices[n] + 1]
        low, high, u = -2.0, 3.0, targets[n]
        if column != EXCESS:
            low, high = tables.mobile[sides.table[first], 0], tables.mobile[sides.table[first], 1]
            u = high
        for _ in range(200):
            found = 0.0
            for s in range(first, last):
                entry = value(tables.rows, find_row(tables.rows, tables.buckets, sides.table[s], u), column, u)
                found += sides.share[s] * (u + entry if column == EXCESS else entry)
            if found == targets[n]:
                break
            if (found < targets[n]) == (column == EXCESS):
                low = u
            else:
                high = u
            if not low < (low + high) / 2 < high:
                break
            u = (low + high) / 2
        result[n] = u
    return result


def unknown_for(network: Network, vertices: Ints, targets: Floats, column: int = EXCESS) -> Floats:
    """The u that gives each owned vertex its target: a mean saturation, or a value of a falling column."""
    return _invert(network.tables, network.sides, vertices, np.ascontiguousarray(targets, dtype=np.float64), column)


@kernel
def _join(ends: Ints, count: int) -> Ints:
    root = np.arange(count)
    for e in range(len(ends)):
        i, j = np.int64(ends[e, 0]), np.int64(ends[e, 1])
        while root[i] != i or root[j] != j:
            root[i], root[j] = root[root[i]], root[root[j]]
            i, j = root[i], root[j]
        root[max(i, j)] = min(i, j)
    for k in range(count):
        root[k] = root[root[k]]
    return root


def compartments(mesh: DualMesh, network: Network) -> Ints:
    """For each owned vertex, the lowest global number among the vertices that fluid can reach from it."""
    root, labels = _join(network.connections.ends, len(mesh.points)), mesh.numbers.copy()
    while True:
        least = labels.copy()
        np.minimum.at(least, root, labels)
        changed = bool((least[root] != labels)[: mesh.owned].any())
        labels = least[root]
        mesh.update_ghosts(labels)
        if not mesh.comm.allreduce(changed):
            return labels[: mesh.owned]
