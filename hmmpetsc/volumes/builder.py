"""Making a graph of control volumes from pieces of rock and the links between them.

A maker of a graph need not know which rock types meet where. It lists pieces, each in one control volume and of one
rock type, and links between pieces. Here they are summed into sub-volumes and connections. On a mesh of simplices a
piece is a corner of a cell, and a link is one of its edges.
"""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints, sum_by
from hmmpetsc.core.rows import distinct
from hmmpetsc.parallel.partition import Partition
from hmmpetsc.volumes.graph import Adjacency, BoundaryFaces, Connections, Perforations, SubVolumes, VolumeGraph

_INDEX_BITS = 32
"""A pair of sub-volumes is packed into one integer."""
NEGLIGIBLE_CONNECTION = 1e-14
"""A connection with less than this part of a volume's transmissibility is lost in the rounding of its balance. It would
join two compartments in name only, and leave the pressure of one undetermined."""


@dataclass(frozen=True, eq=False)
class Geometry:
    centres: Floats
    """(local volumes, d), in m."""
    bulk_volume: Floats
    """(owned volumes,), in m³."""
    typical_size: Floats
    """(d,): the extent of a typical volume along each axis, in m."""
    gravity: Floats
    """(d,), in m/s²."""


@dataclass(frozen=True, eq=False)
class Pieces:
    """All those of the owned volumes, and those of the ghosts that a link reaches. Each array is (pieces,)."""

    volume: Ints
    """A local number."""
    rock_type: Ints
    pore_volume: Floats


@dataclass(frozen=True, eq=False)
class Links:
    """All those that touch an owned volume; others may be among them. Each array is (links,)."""

    first: Ints
    """The number of a piece."""
    second: Ints
    transmissibility: Floats


@dataclass(frozen=True, eq=False)
class BuiltGraph:
    """The graph, and what became of the maker's pieces and links."""

    graph: VolumeGraph
    subvolume_of_piece: Ints
    connection_of_link: Ints
    """−1 where the links of a pair conduct nothing, or join two ghosts."""


def build_graph(
    partition: Partition,
    geometry: Geometry,
    pieces: Pieces,
    links: Links,
    perforations: Perforations | None = None,
    boundary: BoundaryFaces | None = None,
) -> BuiltGraph:
    """Collective."""
    start, rock_type, subvolume_of_piece = _split_by_rock_type(partition, pieces)
    volume_of_subvolume = np.repeat(np.arange(partition.local), np.diff(start))
    pairs, transmissibility, connection_of_link = _sum_links(partition, links, subvolume_of_piece, volume_of_subvolume)

    gravity = float(np.linalg.norm(geometry.gravity))
    downward = geometry.gravity / (gravity or 1.0)
    depth = (geometry.centres * downward).sum(axis=1)
    ends = volume_of_subvolume[pairs]
    connections = Connections(
        volumes=ends.astype(np.uint32),
        subvolumes=pairs.astype(np.uint32),
        transmissibility=transmissibility,
        g_dx=gravity * (depth[ends[:, 1]] - depth[ends[:, 0]]),
    )

    pore_volumes = sum_by(subvolume_of_piece, pieces.pore_volume, len(rock_type))
    transmissibilities = sum_by(pairs.ravel(), np.abs(transmissibility).repeat(2), len(rock_type))
    pore_volume, pore_fraction = _totals_and_fractions(pore_volumes, volume_of_subvolume)
    total_transmissibility, transmissibility_fraction = _totals_and_fractions(transmissibilities, volume_of_subvolume)

    graph = VolumeGraph(
        partition=partition,
        centres=geometry.centres,
        depth=depth,
        gravity=gravity,
        typical_height=float(np.abs(downward * geometry.typical_size).sum()),
        bulk_volume=geometry.bulk_volume,
        pore_volume=pore_volume[: partition.owned],
        total_transmissibility=total_transmissibility[: partition.owned],
        subvolumes=SubVolumes(start, rock_type, pore_fraction, transmissibility_fraction),
        connections=connections,
        adjacency=adjacency_of(ends, partition.owned),
        perforations=perforations or Perforations(),
        boundary=boundary or BoundaryFaces(),
    )
    return BuiltGraph(graph, subvolume_of_piece, connection_of_link)


def _split_by_rock_type(partition: Partition, pieces: Pieces) -> tuple[Ints, Ints, Ints]:
    """Where each volume's sub-volumes start, the rock type of each sub-volume, and the sub-volume of each piece."""
    piece_bits = np.int64(1) << pieces.rock_type
    type_bits = np.zeros(partition.local, np.int64)
    np.bitwise_or.at(type_bits, pieces.volume, piece_bits)
    # A ghost has all the sub-volumes that its owner gives it, because together they decide what its unknown means.
    partition.update_ghosts(type_bits)

    start = np.concatenate([[0], np.bitwise_count(type_bits).cumsum(dtype=np.int64)])
    type_count = int(type_bits.max(initial=0)).bit_length()
    _, rock_type = np.nonzero((type_bits[:, None] >> np.arange(type_count)) & 1)
    lower_types = np.bitwise_count(type_bits[pieces.volume] & (piece_bits - 1))
    return start, rock_type.copy(), start[pieces.volume] + lower_types


def _sum_links(
    partition: Partition, links: Links, subvolume_of_piece: Ints, volume_of_subvolume: Ints
) -> tuple[Ints, Floats, Ints]:
    """The pairs of sub-volumes that conduct, in rising order; their transmissibilities; and the pair of each link."""
    first = subvolume_of_piece[links.first]
    second = subvolume_of_piece[links.second]
    keys = np.minimum(first, second) << _INDEX_BITS | np.maximum(first, second)
    first_link, pair_of_link = distinct(keys[:, None])
    keys = keys[first_link]
    transmissibility = sum_by(pair_of_link, links.transmissibility)

    ends = [volume_of_subvolume[subvolume] for subvolume in np.divmod(keys, 1 << _INDEX_BITS)]
    size = np.abs(transmissibility)
    totals = sum_by(ends[0], size, partition.local) + sum_by(ends[1], size, partition.local)
    partition.update_ghosts(totals)
    conducts = size > NEGLIGIBLE_CONNECTION * np.maximum(totals[ends[0]], totals[ends[1]])
    kept = np.flatnonzero(conducts & (ends[0] < partition.owned))
    kept = kept[np.argsort(keys[kept])]
    connection_of_pair = np.full(len(keys), -1, np.int32)
    connection_of_pair[kept] = np.arange(len(kept))
    pairs = np.column_stack(np.divmod(keys[kept], 1 << _INDEX_BITS))
    return pairs, transmissibility[kept], connection_of_pair[pair_of_link]


def _totals_and_fractions(values: Floats, volume_of_subvolume: Ints) -> tuple[Floats, Floats]:
    """The sum over each volume of a value per sub-volume, and each one's fraction of it. They share a zero equally."""
    totals = sum_by(volume_of_subvolume, values)
    equal_fractions = 1 / np.bincount(volume_of_subvolume)[volume_of_subvolume]
    own_totals = totals[volume_of_subvolume]
    return totals, np.divide(values, own_totals, out=equal_fractions, where=own_totals > 0)


def adjacency_of(ends: Ints, owned: int) -> Adjacency:
    """For the (connections, 2) volumes at their ends."""
    counts = np.bincount(ends.ravel(), minlength=owned)[:owned]
    start = np.concatenate([[0], counts.cumsum()])
    return Adjacency(start, np.argsort(ends.ravel(), kind="stable")[: start[-1]].astype(np.uint32))
