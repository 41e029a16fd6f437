"""Naming a control volume in a message: where it is, and which well or boundary acts on it."""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.volumes.graph import PressureBoundary, VolumeGraph


class Peak(NamedTuple):
    value: float
    volume: int
    """A global number."""


def find_peak(operator: FlowOperator, values: Floats) -> Peak:
    """Collective. The largest of some (owned,) values over all ranks. NaN counts as infinite."""
    own = Peak(-np.inf, 0)
    if len(values):
        volume = int(values.argmax())
        own = Peak(
            np.inf if np.isnan(values[volume]) else float(values[volume]), operator.graph.partition.first + volume
        )
    return own if operator.comm.size == 1 else max(operator.comm.allgather(own))


def describe_place(operator: FlowOperator, volume: int) -> str:
    """Collective. Words such as "at [10.0, 20.0] m, in well 'P1'" for the volume with this global number."""
    graph = operator.graph
    local = volume - graph.partition.first
    words = []
    if 0 <= local < graph.partition.owned:
        words.append(f"at {np.round(graph.centres[local], 6).tolist()} m")
        wells = graph.perforations.well[graph.perforations.global_volume == volume]
        words += [f"in well {operator.model.wells[well].name!r}" for well in wells]
        words += [f"on boundary.{number}" for number in _boundaries_at(graph, local)]
        if _is_between_rock_types(graph, local):
            words.append("where rock types meet")
    return ", ".join(operator.comm.allreduce(words))


def _boundaries_at(graph: VolumeGraph, volume: int) -> list[int]:
    numbers = []
    for number, part in enumerate(graph.boundary.parts):
        volumes = part.volumes if isinstance(part, PressureBoundary) else graph.boundary.volumes[part.faces]
        if (volumes == volume).any():
            numbers.append(number)
    return numbers


def _is_between_rock_types(graph: VolumeGraph, volume: int) -> bool:
    connections = graph.adjacency.ends[graph.adjacency.start[volume] : graph.adjacency.start[volume + 1]] >> 1
    return len(np.unique(graph.subvolumes.rock_type[graph.subvolumes_of_connections()[connections]])) > 1
