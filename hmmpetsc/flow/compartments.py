"""The compartments of a graph, numbered alike on every rank, and the wells that reach each."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.flow.well_layout import WellLayout, at_perforations
from hmmpetsc.parallel.exchange import gather_rows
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
    places: Floats
    """(count, d): the centre of each compartment's first volume."""
    of_well: tuple[Ints, ...]
    """For each well, the compartments that it reaches, rising."""


def find_compartments(graph: VolumeGraph, wells: WellLayout) -> Compartments:
    """Collective."""
    partition = graph.partition
    labels = compartment_labels(graph)
    is_live = graph.total_transmissibility > 0
    is_live[wells.local_volume[wells.is_owned]] = True
    first_volumes = np.flatnonzero(is_live & (labels == partition.numbers[: partition.owned]))
    all_labels = gather_rows(partition.comm, labels[first_volumes])
    of_volume = np.where(is_live, np.searchsorted(all_labels, labels), len(all_labels))
    of_perforation = at_perforations(partition.comm, wells, of_volume)
    return Compartments(
        count=len(all_labels),
        of_volume=of_volume,
        first_volumes=first_volumes,
        places=gather_rows(partition.comm, graph.centres[first_volumes]),
        of_well=tuple(np.unique(of_perforation[graph.perforations.well == well]) for well in range(len(wells.role))),
    )
