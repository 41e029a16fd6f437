"""The graph of control volumes: all that the flow equations know of the geometry and the rock.

A control volume has one pressure and one saturation unknown. Where rock types meet within it, it has one sub-volume for
each, with a saturation of its own. A connection joins two sub-volumes. Local arrays hold the owned volumes first and
the ghosts after them, as `parallel.partition` describes. Everything is in SI.

`volumes.builder` makes a graph from plain lists. Classes that kernels read are named tuples.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline
from hmmpetsc.parallel.partition import Partition
from hmmpetsc.volumes.local_curves import LocalCurves

MAX_ROCK_TYPES = 63
"""The types that meet in a volume are the bits of one integer."""


class SubVolumes(NamedTuple):
    """Sorted by volume, then by rock type. With one rock type, sub-volume i is volume i."""

    start: Ints
    """(local volumes + 1,): those of volume i are numbered from start[i] up to start[i + 1]."""
    rock_type: Ints
    """(sub-volumes,)."""
    pore_fraction: Floats
    """(sub-volumes,): of the volume's pore volume."""
    transmissibility_fraction: Floats
    """(sub-volumes,): of the volume's total transmissibility. Wells and outlets weigh the mobilities by it."""


class Connections(NamedTuple):
    """The first end of each, i, is an owned volume. The second, j, may be a ghost.

    Indices are unsigned, which spares the kernels a test for negative ones at every access.
    """

    volumes: Ints
    """(connections, 2): i and j."""
    subvolumes: Ints
    """(connections, 2). Where mobilities depend on the direction, these are ports: see `local_curves`."""
    transmissibility: Floats
    """(connections,), in m³. It may be negative."""
    g_dx: Floats
    """(connections,): g · (x_j − x_i), in m²/s². It is positive where j lies deeper."""


class Adjacency(NamedTuple):
    """The connections of each owned volume."""

    start: Ints
    """(owned + 1,): where each volume's entries start in `ends`."""
    ends: Ints
    """Twice the number of a connection, plus 1 where the volume is its second end. See `connection_and_end`."""


@inline
def connection_and_end(adjacency: Adjacency, place: int) -> tuple[int, int]:
    """The connection at a place in the adjacency, and the end of it that the volume is: 0 for i, 1 for j."""
    return adjacency.ends[place] >> 1, adjacency.ends[place] & 1


@dataclass(frozen=True, eq=False)
class Perforations:
    """Where the wells are open to the rock. Every rank holds all of them, sorted by well and then by volume."""

    well: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """(perforations,): the place of each one's well in the list of wells."""
    global_volume: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The global number of its control volume."""
    well_index: Floats = field(default_factory=lambda: np.zeros(0))
    """In m³. Times a mobility and a pressure difference it gives a rate."""
    g_dx: Floats = field(default_factory=lambda: np.zeros(0))
    """g · (x − x_well), in m²/s², where x_well is the place at which the bottom-hole pressure holds."""
    understated: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The wells that are too wide for the volumes round them, and flow less freely than they should."""


@dataclass(frozen=True, eq=False)
class PressureBoundary:
    """Where a boundary with a pressure acts."""

    volumes: Ints
    """The owned volumes at whose centres the pressure holds."""


@dataclass(frozen=True, eq=False)
class InflowBoundary:
    """Where a boundary with an inflow acts: the points at which its Darcy velocity is integrated."""

    points: Floats
    """(points, d)."""
    faces: Ints
    """(points,): the row of `BoundaryFaces.volumes` that each lies in."""
    areas: Floats
    """(points, m), in m²: what each point stands for, shared among the m volumes of its face."""


@dataclass(frozen=True, eq=False)
class BoundaryFaces:
    volumes: Ints = field(default_factory=lambda: np.zeros((0, 1), np.int64))
    """(faces, m): the local volumes behind each face. A simplex's face has d of them, and a voxel's one."""
    parts: tuple[PressureBoundary | InflowBoundary, ...] = ()
    """One for each of the model's boundaries, in their order."""


@dataclass(frozen=True, eq=False)
class VolumeGraph:
    partition: Partition
    centres: Floats
    """(local, d), in m. Formulas are evaluated here, and messages name these places."""
    depth: Floats
    """(local,), in m along gravity. It is 0 without gravity."""
    gravity: float
    """In m/s²."""
    typical_height: float
    """The extent along gravity of a typical volume, in m."""
    bulk_volume: Floats
    """(owned,), in m³. It is 0 for a volume that stands for a face with a given pressure."""
    pore_volume: Floats
    """(owned,), in m³."""
    total_transmissibility: Floats
    """(owned,): Σ |T| over each volume's connections. It is 0 in dead rock, which has no permeability."""
    subvolumes: SubVolumes
    connections: Connections
    adjacency: Adjacency
    perforations: Perforations
    boundary: BoundaryFaces
    local_curves: LocalCurves | None = None
    """None, on all ranks, if each sub-volume has just the curves of its rock type."""

    @property
    def has_ports(self) -> bool:
        """Whether a phase's mobility depends on the direction. It is the same on every rank."""
        return self.local_curves is not None and self.local_curves.ports is not None

    def volume_of_subvolumes(self) -> Ints:
        """(sub-volumes,)."""
        return np.repeat(np.arange(self.partition.local), np.diff(self.subvolumes.start))

    def subvolumes_of_connections(self) -> Ints:
        """(connections, 2): those at their ends, also where these are ports."""
        ports = self.local_curves and self.local_curves.ports
        if not ports:
            return self.connections.subvolumes
        of_rows = np.append(np.arange(len(self.subvolumes.rock_type)), ports.subvolume)
        return of_rows[self.connections.subvolumes].astype(np.uint32)

    def perforated_volumes(self) -> Ints:
        """(perforations,): the local number of each one's volume, or −1 where another rank owns it."""
        local = self.perforations.global_volume - self.partition.first
        return np.where((local >= 0) & (local < self.partition.owned), local, -1)
