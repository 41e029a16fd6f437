"""The graph whose connections are those of the phases, with a port at each end. Everything here is collective."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.parallel.partition import Partition
from hmmpetsc.volumes.builder import NEGLIGIBLE_CONNECTION, adjacency_of
from hmmpetsc.volumes.coarse.directions.bricks import VertexFinder
from hmmpetsc.volumes.coarse.directions.ends import LOSSES, PairEnds
from hmmpetsc.volumes.graph import Connections, SubVolumes, VolumeGraph
from hmmpetsc.volumes.local_curves import OWN_CURVES, PortCurves


class Ways(NamedTuple):
    """The edges of the mesh along which the connections run. Of all ranks, one has the way of a connection."""

    connection: Ints
    """(edges,)."""
    vertices: Ints
    """(edges, 2): global numbers, in the connection's direction."""
    share: Floats
    """(edges,): of the connection's flux."""


def with_ghosts_at(graph: VolumeGraph, vertices: Ints, type_count: int) -> VolumeGraph:
    """With these global vertices among its volumes. What it has keeps its numbers. Close the result's partition."""
    old = graph.partition
    ghosts = np.append(old.numbers[old.owned :], np.setdiff1d(vertices, old.numbers))
    partition = Partition.from_ghosts(old.comm, old.owned, ghosts)
    subvolumes = graph.subvolumes
    by_type = np.zeros((old.local, type_count, 3))
    columns = [np.ones(len(subvolumes.rock_type)), subvolumes.pore_fraction, subvolumes.transmissibility_fraction]
    by_type[graph.volume_of_subvolumes(), subvolumes.rock_type] = np.column_stack(columns)
    by_type = partition.with_ghosts(by_type[: old.owned])
    volume, rock_type = np.nonzero(by_type[..., 0])
    start = np.searchsorted(volume, np.arange(partition.local + 1))
    return replace(
        graph,
        partition=partition,
        centres=partition.with_ghosts(graph.centres[: old.owned]),
        depth=partition.with_ghosts(graph.depth[: old.owned]),
        subvolumes=SubVolumes(start, rock_type.copy(), by_type[volume, rock_type, 1], by_type[volume, rock_type, 2]),
    )


def with_ports(mesh: DualMesh, graph: VolumeGraph, parts: Sequence[PairEnds]) -> tuple[VolumeGraph, PortCurves, Ways]:
    """In place of the connections of one fluid. A transmissibility is the most that its ports reach."""
    ends = _together(parts)
    volume_of = graph.volume_of_subvolumes()
    sizes = (ends.factor * np.append(ends.values.max(axis=(1, 2), initial=0), 1.0)[ends.curve]).max(axis=2)
    totals = graph.partition.with_ghosts(graph.total_transmissibility)[volume_of[ends.subvolumes]]
    part, pair = np.nonzero(sizes > NEGLIGIBLE_CONNECTION * totals.max(axis=1, initial=0))
    order = np.lexsort((part, *ends.subvolumes[pair].T[::-1]))
    part, pair = part[order], pair[order]

    subvolumes = ends.subvolumes[pair].ravel()
    by_subvolume = np.argsort(subvolumes, kind="stable")
    factor = (ends.factor[part, pair] / sizes[part, pair, None]).ravel()
    ports = PortCurves(
        subvolumes[by_subvolume], ends.curve[part, pair].ravel()[by_subvolume], factor[by_subvolume], ends.values
    )
    volumes = volume_of[ends.subvolumes[pair]]
    connections = Connections(
        volumes=volumes.astype(np.uint32),
        subvolumes=(len(volume_of) + np.argsort(by_subvolume)).reshape(-1, 2).astype(np.uint32),
        transmissibility=np.where(part == LOSSES, -1, 1) * sizes[part, pair],
        g_dx=graph.gravity * (graph.depth[volumes[:, 1]] - graph.depth[volumes[:, 0]]),
    )
    graph = replace(graph, connections=connections, adjacency=adjacency_of(volumes, graph.partition.owned))
    return graph, ports, _ways(mesh, graph, ends.step[pair])


def _together(parts: Sequence[PairEnds]) -> PairEnds:
    offsets = np.cumsum([0, *(len(part.values) for part in parts)])
    curves = [np.where(part.curve == OWN_CURVES, OWN_CURVES, part.curve + offsets[n]) for n, part in enumerate(parts)]
    return PairEnds(
        subvolumes=np.concatenate([part.subvolumes for part in parts]),
        curve=np.concatenate(curves, axis=1),
        factor=np.concatenate([part.factor for part in parts], axis=1),
        values=np.concatenate([part.values for part in parts]),
        step=np.concatenate([part.step for part in parts]),
    )


def _ways(mesh: DualMesh, graph: VolumeGraph, steps: Floats) -> Ways:
    """`steps` is as in `PairEnds`, by connection. On a lattice a way runs from each end, axis by axis."""
    ends = graph.connections.volumes
    numbers = graph.partition.numbers[ends]
    is_counted = (ends[:, 1] < graph.partition.owned) | (numbers[:, 0] < numbers[:, 1])
    on_edges = np.flatnonzero(is_counted & (steps[:, 0] == 0))
    on_lattice = np.flatnonzero(is_counted & (steps[:, 0] > 0))

    start, stop = graph.centres[np.concatenate([ends[on_lattice], ends[on_lattice, ::-1]])].swapaxes(0, 1)
    is_turned = np.repeat([False, True], len(on_lattice))
    on_lattice = np.tile(on_lattice, 2)
    offsets = np.rint((stop - start) / steps[on_lattice]).astype(np.int64)
    lengths = np.abs(offsets).sum(axis=1)
    row = np.repeat(np.arange(len(on_lattice)), lengths)
    done = np.arange(len(row)) - (lengths.cumsum() - lengths)[row]
    before_axis = (np.abs(offsets).cumsum(axis=1) - np.abs(offsets))[row, None]
    taken = np.clip(np.column_stack([done, done + 1])[..., None] - before_axis, 0, np.abs(offsets)[row, None])
    points = start[row, None] + taken * (np.sign(offsets) * steps[on_lattice])[row, None]
    vertices, _ = VertexFinder(mesh, np.zeros((mesh.owned, 0))).at(points)
    vertices = np.where(is_turned[row, None], vertices[:, ::-1], vertices)
    shares = np.repeat([1.0, 0.5], [len(on_edges), len(row)])
    return Ways(np.append(on_edges, on_lattice[row]), np.concatenate([numbers[on_edges], vertices]), shares)
