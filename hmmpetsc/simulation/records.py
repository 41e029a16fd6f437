"""What a simulation hands to the result files, and takes back on a restart."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.tags import Tagged


@dataclass(frozen=True)
class WellRecord(Tagged):
    """The state of one well at the end of a step."""

    name: str
    pressure: float
    """The bottom-hole pressure, in Pa."""
    wetting_rate: float
    """In m³/s into the rock, so negative for a producer."""
    nonwetting_rate: float
    """The same for the other phase."""
    control: int | None = None
    """One of those in `model.wells`. A checkpoint of version 1 does not tell it."""

    TAGS = {
        "name": "name",
        "pressure": "pressure",
        "wetting_rate": "wetting_rate",
        "nonwetting_rate": "nonwetting_rate",
        "control": "control",
    }


@dataclass(frozen=True)
class StepRecord:
    """What the result tables get at the end of each step, and at time 0. It is the same on every rank."""

    history: Mapping[str, float]
    """The columns of `history.csv`, `time` first. Every record of a run has the same ones."""
    wells: tuple[WellRecord, ...]
    """The rows of `wells.csv`, in the order of the case's wells."""


@dataclass(frozen=True)
class Snapshot:
    """What a field file gets: this rank's rows of the mesh, and of the fields on its vertices.

    The rows of all ranks, in rank order, make a whole that does not depend on the number of ranks.
    """

    time: float
    """In s."""
    points: Floats
    """(owned vertices, d), in m."""
    cells: Ints
    """(own cells, d + 1): global vertex numbers, in an order that gives each cell a positive volume."""
    fields: Mapping[str, Floats]
    """Each is (owned vertices, ...), in SI, under its name in the file."""
    corners: Floats | None = None
    """Only at the fine scale: (this rank's share of the corners, d), in m. The points are then the centres of the own
    cells, and `cells` is (own cells, 2^d), with the global numbers of their corners."""


@dataclass(frozen=True)
class RestartState:
    """What a checkpoint gets: all that a restart needs. `simulation.stored` says what that is."""

    scalars: Mapping[str, Any]
    """The same on every rank, and fit for JSON."""
    arrays: Mapping[str, NDArray[Any]]
    """This rank's rows of each. Those of all ranks, in rank order, make the whole."""


class StoredState(Protocol):
    """A `RestartState` on disk, of which each rank reads the rows that it wants."""

    @property
    def format_version(self) -> int:
        """That of the checkpoint."""

    @property
    def scalars(self) -> Mapping[str, Any]:
        """`RestartState.scalars`, as they come back from JSON."""

    def length(self, name: str) -> int:
        """The number of rows of one whole array."""

    def rows(self, name: str, start: int, stop: int) -> NDArray[Any]:
        """The rows of one whole array from `start` up to `stop`."""
