"""The transmissibilities of the phases where the cells make a lattice.

Gas may flow only along the laminae. Linear elements build that flow of large fluxes that nearly cancel, and upwinding
these spreads the gas across the laminae. So a brick instead writes each step of a tensor, from one level to the next,
as Σ w e ⊗ e over directions e of the lattice: see `core.tensors.selling`. Each direction joins the vertices that lie so
far apart, with the middle between them in the brick. Few weights are then negative, and the fluxes follow the laminae.

A narrow brick has only its edges and diagonals. A wide one has longer directions too.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints, sum_by
from hmmpetsc.core.rows import distinct, find
from hmmpetsc.core.tensors.selling import lattice_directions, lattice_weights
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.model.effective_tables import to_matrices
from hmmpetsc.parallel.exchange import Route
from hmmpetsc.parallel.partition import owner_of
from hmmpetsc.volumes.coarse.directions.bricks import Bricks
from hmmpetsc.volumes.coarse.directions.ends import LOSSES, PairEnds, SubvolumeTables, from_the_least
from hmmpetsc.volumes.graph import VolumeGraph

_WIDE_REACH = {2: 3, 3: 2}
"""By dimension, in spacings along each axis."""
_LEAST_SHARE = 1e-4
"""A loss, or a direction off the axes, that changes no diagonal entry of K⁰ by this fraction is left out."""

# The columns of a link.
_ENDS = slice(0, 2)
"""Global vertices."""
_ROCK_TYPE, _REACH, _DIRECTION, _LEVEL = range(2, 6)


class LatticeLinks(NamedTuple):
    """Those that touch an owned vertex."""

    rows: Ints
    """(links, 6)."""
    volume: Floats
    """(links,), in m³: that of the bricks which each stands for."""

    @property
    def vertices(self) -> Ints:
        return self.rows[:, _ENDS]


def links_of_bricks(mesh: DualMesh, graph: VolumeGraph, bricks: Bricks, own: SubvolumeTables) -> LatticeLinks:
    """Collective."""
    rows, volumes = [np.zeros((0, 6), np.int64)], [np.zeros(0)]
    level = np.rint(np.log2(mesh.base.spacing[0] / bricks.sizes[:, 0])).astype(np.int64)
    volume = bricks.sizes.prod(axis=1) * mesh.base.thickness
    rock_type = graph.subvolumes.rock_type[bricks.subvolume]
    for reach, of_reach in ((1, ~bricks.is_wide), (_WIDE_REACH[mesh.dim], bricks.is_wide)):
        tables, table_of_brick = np.unique(own.number[bricks.subvolume[of_reach]], return_inverse=True)
        is_used = _curves(own, tables, mesh.base.spacing, reach).sum(axis=(0, 3, 4)) > 0
        # The other vertices of these bricks may have tables that use other directions.
        is_used |= own.is_of_dips[tables, None] | (reach == 1)
        for number, direction in enumerate(lattice_directions(mesh.dim, reach)):
            chosen = np.flatnonzero(of_reach)[is_used[table_of_brick, number]]
            starts = _starts(direction)
            for start in starts:
                ends = [bricks.vertices[chosen, *place] for place in (start, start + direction)]
                rows.append(
                    np.column_stack(np.broadcast_arrays(*ends, rock_type[chosen], reach, number, level[chosen]))
                )
                volumes.append(volume[chosen] / len(starts))

    links = LatticeLinks(np.concatenate(rows), np.concatenate(volumes))
    is_inside = (links.vertices >= 0).all(axis=1)
    links = LatticeLinks(links.rows[is_inside], links.volume[is_inside])
    owners = owner_of(graph.partition.ranges, links.vertices)
    sent, end = np.nonzero(np.column_stack([np.ones(len(owners), dtype=bool), owners[:, 0] != owners[:, 1]]))
    route = Route(mesh.comm, owners[sent, end])
    links = LatticeLinks(route.send(links.rows[sent]), route.send(links.volume[sent]))
    first, number_of_link = distinct(links.rows)
    return LatticeLinks(links.rows[first], sum_by(number_of_link, links.volume, len(first)))


def ends_of_links(graph: VolumeGraph, links: LatticeLinks, own: SubvolumeTables, spacing: Floats) -> PairEnds:
    """The graph must hold all their vertices. `spacing` is (d,): that of the base mesh, in m."""
    known = np.column_stack([graph.partition.numbers[graph.volume_of_subvolumes()], graph.subvolumes.rock_type])
    wanted = np.column_stack([links.vertices.ravel(), links.rows[:, _ROCK_TYPE].repeat(2)])
    subvolumes = np.sort(find(wanted, known).reshape(-1, 2), axis=1)

    curve = np.empty((2, *subvolumes.shape), np.int64)
    values: list[Floats] = []
    for reach in (1, _WIDE_REACH[len(spacing)]):
        of_reach = links.rows[:, _REACH] == reach
        tables, table_of_end = np.unique(own.number[subvolumes[of_reach]], return_inverse=True)
        curves = _curves(own, tables, spacing, reach)
        numbers = sum(map(len, values)) + np.arange(np.prod(curves.shape[:3])).reshape(curves.shape[:3])
        curve[:, of_reach] = numbers[:, table_of_end, links.rows[of_reach, _DIRECTION, None]]
        values.append(curves.reshape(-1, *curves.shape[3:]))
    refinement = 2.0 ** links.rows[:, _LEVEL, None]
    factor = links.volume[:, None] * refinement**2 * own.permeability[subvolumes]
    return PairEnds(subvolumes, curve, np.stack([factor, factor]), np.concatenate(values), spacing / refinement)


def _starts(direction: Ints) -> list[Ints]:
    """The places, among the vertices round a brick, from which a direction has its middle in that brick."""
    by_axis = [sorted({(3 - step) // 2, (4 - step) // 2}) for step in direction.tolist()]
    return [np.array(start) for start in product(*by_axis)]


def _curves(own: SubvolumeTables, numbers: Ints, spacing: Floats, reach: int) -> Floats:
    """(2, numbers, directions, levels, 2), in 1/m²: the gains and the losses of w on the base mesh's lattice."""
    tables = own.tables
    units = np.outer(spacing, spacing)
    steps = np.diff(from_the_least(to_matrices(tables.tensors[numbers], tables.dim) / units), axis=1, prepend=0)
    directions = lattice_directions(tables.dim, reach)
    weights = lattice_weights(steps.reshape(-1, *units.shape), reach).reshape(*steps.shape[:3], len(directions))
    parts = np.stack([from_the_least(np.maximum(sign * weights, 0).cumsum(axis=1)) for sign in (1, -1)])
    parts = np.moveaxis(parts, -1, 2)
    # Where tables differ, the losses of one vertex can outweigh the gains of the next, and no step solves.
    parts[LOSSES, own.is_of_dips[numbers]] = 0

    single_phase = np.einsum("nkk->nk", to_matrices(tables.single_phase[numbers], tables.dim) / units)
    changes = parts.max(axis=(3, 4), initial=0)[..., None] * directions**2
    is_kept: Flags = np.asarray((changes > _LEAST_SHARE * single_phase[:, None]).any(axis=-1))
    is_kept[0] |= np.abs(directions).sum(axis=1) == 1
    return parts * is_kept[..., None, None]
