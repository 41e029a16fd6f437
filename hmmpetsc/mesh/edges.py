"""The edges of a distributed mesh, each held by one rank: the owner of its end with the lower global number."""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints, sum_by
from hmmpetsc.core.rows import distinct
from hmmpetsc.mesh.distributed import DistributedMesh
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.parallel.sum_table import SumTable

_VERTEX_BITS = 32


def edge_keys(first: Ints, second: Ints) -> Ints:
    """One integer for each pair of global vertices, in either order."""
    return np.minimum(first, second).astype(np.int64) << _VERTEX_BITS | np.maximum(first, second)


def local_edges(mesh: DistributedMesh) -> tuple[Ints, Ints]:
    """Those of all local cells: their (edges, 2) local vertices, and the (local cells, edges of a cell) row of each.

    The first end has the lower global number.
    """
    pairs = mesh.cells[:, corner_pairs(mesh.dim)].reshape(-1, 2).astype(np.int64)
    numbers = mesh.numbers[pairs]
    pairs = np.where(numbers[:, :1] < numbers[:, 1:], pairs, pairs[:, ::-1])
    first, rows = distinct(edge_keys(*numbers.T)[:, None])
    return pairs[first], rows.reshape(len(mesh.cells), len(corner_pairs(mesh.dim)))


class Edges:
    """`ends` is (edges, 2): the local vertices of this rank's edges, with the lower global number first."""

    def __init__(self, mesh: DistributedMesh) -> None:
        self._comm = mesh.comm
        ends, rows = local_edges(mesh)
        self._local_edge = rows.ravel()
        self._local_keys = edge_keys(*mesh.numbers[ends].T)
        self._held = np.flatnonzero(ends[:, 0] < mesh.owned)
        self._shape = rows.shape
        self.ends: Ints = ends[self._held]

    def sums(self, by_cell: Floats) -> Floats:
        """(edges,): the sum over each edge's cells, of an array that broadcasts to (local cells, edges of a cell)."""
        values = np.broadcast_to(by_cell, self._shape).ravel()
        return sum_by(self._local_edge, values, len(self._local_keys))[self._held]

    def shared(self, totals: Floats, weights: Floats) -> Floats:
        """Collective. (local cells, edges of a cell): each of the (edges,) totals, shared among its cells by weight."""
        sums = self.by_cell(self.sums(weights))
        return self.by_cell(totals) * np.divide(weights, sums, out=np.zeros(self._shape), where=sums > 0)

    def by_cell(self, values: Floats) -> Floats:
        """Collective. From (edges,) to (local cells, edges of a cell), whichever rank holds each."""
        table = SumTable(self._comm, self._local_keys[self._held], values[:, None])
        return table.at(self._local_keys)[self._local_edge, 0].reshape(self._shape)
