"""What a simulation hands to the result files, and takes back on a restart."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.tags import Tagged


@dataclass(frozen=True)
class WellRecord(Tagged):
    name: str
    pressure: float
    """The bottom-hole pressure, in Pa."""
    wetting_rate: float
    """In m³/s into the rock, so negative for a producer."""
    nonwetting_rate: float

    TAGS = {
        "name": "name",
        "pressure": "pressure",
        "wetting_rate": "wetting_rate",
        "nonwetting_rate": "nonwetting_rate",
    }


@dataclass(frozen=True)
class StepRecord:
    """The end of one step, or time 0. It is the same on every rank."""

    history: Mapping[str, float]
    """The columns of `history.csv`, `time` first. Every record of a run has the same ones."""
    wells: tuple[WellRecord, ...]


@dataclass(frozen=True)
class Snapshot:
    """This rank's rows of the mesh and its vertex fields. In rank order they make the whole, whatever the ranks."""

    time: float
    points: Floats
    cells: Ints
    """Global vertex numbers, positively oriented."""
    fields: Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class RestartState:
    """All that a restart needs. Each array is this rank's rows; in rank order they make the whole."""

    scalars: Mapping[str, Any]
    """The same on every rank, and fit for JSON."""
    arrays: Mapping[str, NDArray[Any]]


class StoredState(Protocol):
    """A `RestartState` on disk, of which each rank reads the rows that it wants."""

    @property
    def scalars(self) -> Mapping[str, Any]: ...

    def length(self, name: str) -> int: ...

    def rows(self, name: str, start: int, stop: int) -> NDArray[Any]: ...
