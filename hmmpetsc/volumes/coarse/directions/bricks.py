"""The parts of a box mesh in which the cells make a lattice, with effective curves at its vertices.

A *brick* is a box that d! cells fill. It is *narrow* if all its corners have a table, and *wide* if it lies amid bricks
of its own size whose vertices all have the same table, or all one of dipping laminae.
Everything here is collective.
"""

import math
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import lattice_points
from hmmpetsc.core.rows import distinct, hashes
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.parallel.sum_table import SumTable
from hmmpetsc.volumes.coarse.directions.ends import NO_TABLE, SubvolumeTables
from hmmpetsc.volumes.coarse.maker import CoarseVolumes

ROUND_A_BRICK = 4
"""A wide brick reaches so many vertices along each axis: its own two, and one more on each side."""
_TICKS = 2**16
"""Places are rounded to this fraction of the base mesh's spacing."""
_NAME_BITS = 52
"""A float holds so many bits of a hash exactly."""


class Bricks(NamedTuple):
    """Those whose lowest corner this rank owns."""

    sizes: Floats
    """(bricks, d), in m."""
    vertices: Ints
    """(bricks, 4, …, 4): the global numbers of the vertices round each. Its own corners are the inner ones.
    It is −1 where there is none."""
    subvolume: Ints
    """(bricks,): that at the lowest corner."""
    is_wide: Flags
    holds_cell: Flags
    """(local cells,): whether each is part of a brick, of whichever rank."""


class VertexFinder:
    """Finds the vertices of a box mesh by their places, with some values of each."""

    def __init__(self, mesh: DualMesh, values: Floats) -> None:
        """`values` is (owned, n)."""
        self._box = mesh.base
        rows = np.column_stack([mesh.numbers[: mesh.owned] + 1, values])
        self._table = SumTable(mesh.comm, place_keys(self._box, mesh.points[: mesh.owned]), rows)

    def at(self, points: Floats) -> tuple[Ints, Floats]:
        """For (..., d) points: the global numbers, or −1 where there is no vertex, and the (..., n) values."""
        found = self._table.at(place_keys(self._box, points.reshape(-1, points.shape[-1])))
        found = found.reshape(*points.shape[:-1], found.shape[1])
        return found[..., 0].astype(np.int64) - 1, found[..., 1:]


def place_keys(box: BaseMesh, points: Floats) -> Ints:
    """A number that is not negative for each of (n, d) places on the lattice of some level."""
    ticks = np.rint((points - box.lower) / box.spacing * _TICKS).astype(np.int64)
    return (hashes(ticks) >> np.uint64(1)).astype(np.int64)


def find_bricks(volumes: CoarseVolumes, own: SubvolumeTables, by_tensors: Flags) -> Bricks:
    """`by_tensors` is (local cells,). Only such cells can be part of a brick."""
    mesh, graph = volumes.mesh, volumes.graph
    dim = mesh.dim
    low, sizes = mesh.corners.min(axis=1), np.ptp(mesh.corners, axis=1)
    scaled = sizes / mesh.base.spacing
    fills_its_part = np.isclose(
        mesh.cell_volumes * math.factorial(dim), sizes.prod(axis=1) * mesh.base.thickness, 1e-4, 0
    )
    has_tables = (own.number[volumes.corner_subvolumes] != NO_TABLE).all(axis=1)
    is_fit = fills_its_part & np.isclose(scaled, scaled[:, :1], 1e-4, 0).all(axis=1) & by_tensors & has_tables

    kind = graph.subvolumes.rock_type[volumes.corner_subvolumes[:, 0]]
    keys = place_keys(mesh.base, low + sizes / 2) ^ kind
    is_own = np.arange(len(keys)) < mesh.own_cell_count
    counts = SumTable(mesh.comm, keys[is_fit & is_own], np.ones((np.count_nonzero(is_fit & is_own), 1))).at(keys)
    holds_cell = is_fit & (counts[:, 0] == math.factorial(dim))

    cells, corners = np.nonzero(
        (mesh.corners == low[:, None]).all(axis=2) & holds_cell[:, None] & (mesh.cells < mesh.owned)
    )
    first, _ = distinct(keys[cells, None])
    cells, corners = cells[first], corners[first]
    steps = lattice_points([np.arange(-1, ROUND_A_BRICK - 1, dtype=np.float64)] * dim)
    names = _names_of_vertices(volumes, own, holds_cell, np.rint(np.log2(scaled[:, 0])))
    places = low[cells, None] + steps * sizes[cells, None]
    vertices, found = VertexFinder(mesh, names[:, None]).at(places)
    own_name = names[mesh.cells[cells, corners], None]
    # On dipping laminae a narrow brick lets a fluid cross them. So at the model's sides the directions just end.
    slack = sizes[cells, None] / 2
    has_room = mesh.base.upper - mesh.base.lower > ROUND_A_BRICK * sizes[cells, None] - slack
    is_outside = (places < mesh.base.lower - slack) | (places > mesh.base.upper + slack)
    is_beyond = is_outside.any(axis=2) & (has_room | ~is_outside).all(axis=2)
    is_beyond &= own.is_of_dips[own.number[volumes.corner_subvolumes[cells, corners]], None]
    is_wide = (((found[..., 0] == own_name) | is_beyond) & (own_name > 0)).all(axis=1)
    shape = (len(cells), *[ROUND_A_BRICK] * dim)
    return Bricks(sizes[cells], vertices.reshape(shape), volumes.corner_subvolumes[cells, corners], is_wide, holds_cell)


def _names_of_vertices(volumes: CoarseVolumes, own: SubvolumeTables, holds_cell: Flags, levels: Floats) -> Floats:
    """(owned,): equal for equal tables and levels. It is 0 unless all the vertex's cells are bricks of one level."""
    mesh, subvolumes = volumes.mesh, volumes.graph.subvolumes
    counts = mesh.cells_per_vertex()
    mean_level, mean_square, share = (
        mesh.sum_corners(each[:, None]) / counts for each in (levels, levels**2, holds_cell.astype(np.float64))
    )
    first = subvolumes.start[: mesh.owned]
    is_regular = (share == 1) & (mean_square == mean_level**2) & (np.diff(subvolumes.start)[: mesh.owned] == 1)
    of_tables = np.append(hashes(own.tables.to_records()).view(np.int64) * ~own.is_of_dips, 0)[own.number[first]]
    names = hashes(np.column_stack([of_tables, mean_level.astype(np.int64), subvolumes.rock_type[first]]))
    return np.where(is_regular, (names >> np.uint64(64 - _NAME_BITS)) + 1.0, 0.0)
