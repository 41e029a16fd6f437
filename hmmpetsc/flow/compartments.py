"""The compartments of a graph, numbered alike on every rank, and the groups into which wells join them."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.flow.well_layout import WellLayout, at_perforations
from hmmpetsc.parallel.exchange import gather_rows, reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.compartments import compartment_labels
from hmmpetsc.volumes.graph import VolumeGraph


@dataclass(frozen=True, eq=False)
class Compartments:
    """An isolated volume has neither a connection nor a perforation, and is in no compartment."""

    count: int
    of_volume: Ints
    """(owned,): the compartment of each volume, or `count` if it is isolated."""
    first_volumes: Ints
    """The owned volumes that are the first of their compartments."""
    best_connected_volumes: Ints
    """The owned volumes that have the largest total transmissibility of their compartments, one for each."""
    isolated_volumes: Ints
    """The owned ones."""
    places: Floats
    """(count, d): the centre of each compartment's first volume."""
    of_perforation: Ints
    """(perforations,)."""


def find_compartments(graph: VolumeGraph, wells: WellLayout) -> Compartments:
    """Collective."""
    partition = graph.partition
    labels = compartment_labels(graph)
    is_live = graph.total_transmissibility > 0
    is_live[wells.local_volume[wells.is_owned]] = True
    first_volumes = np.flatnonzero(is_live & (labels == partition.numbers[: partition.owned]))
    all_labels = gather_rows(partition.comm, labels[first_volumes])
    of_volume = np.where(is_live, np.searchsorted(all_labels, labels), len(all_labels))
    return Compartments(
        count=len(all_labels),
        of_volume=of_volume,
        first_volumes=first_volumes,
        best_connected_volumes=_best_connected(graph, of_volume, len(all_labels)),
        isolated_volumes=np.flatnonzero(~is_live),
        places=gather_rows(partition.comm, graph.centres[first_volumes]),
        of_perforation=at_perforations(partition.comm, wells, of_volume),
    )


def _best_connected(graph: VolumeGraph, of_volume: Ints, count: int) -> Ints:
    """Collective. Among equals, the first counts."""
    partition = graph.partition
    largest = np.zeros(count + 1)
    np.maximum.at(largest, of_volume, graph.total_transmissibility)
    candidates = np.flatnonzero(graph.total_transmissibility == reduced(partition.comm, largest, MPI.MAX)[of_volume])
    first = np.full(count + 1, partition.total)
    np.minimum.at(first, of_volume[candidates], partition.first + candidates)
    volumes = reduced(partition.comm, first, MPI.MIN)[:count] - partition.first
    return volumes[(volumes >= 0) & (volumes < partition.owned)]


@kernel
def join_by_wells(count: int, of_perforation: Ints, well_start: Ints, joins: Flags) -> Ints:
    """(count,): for each compartment, the first of its group.

    A well joins the compartments of those of its perforations for which the (perforations,) `joins` holds.
    """
    group = np.arange(count)
    for well in range(len(well_start) - 1):
        reached = -1
        for perforation in range(well_start[well], well_start[well + 1]):
            if not joins[perforation]:
                continue
            other = group[of_perforation[perforation]]
            if reached >= 0 and other != reached:
                higher = max(other, reached)
                other = min(other, reached)
                for compartment in range(higher, count):
                    if group[compartment] == higher:
                        group[compartment] = other
            reached = other
    return group
