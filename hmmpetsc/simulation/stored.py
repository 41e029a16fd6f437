"""What a checkpoint holds at both scales, and the way back. Every name here is part of format version 1."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hmmpetsc.simulation.records import WellRecord
from hmmpetsc.simulation.step_control import StepMemory
from hmmpetsc.simulation.totals import Totals


@dataclass(frozen=True)
class StoredScalars:
    """They are the same on every rank. Each scale adds scalars of its own, and the arrays."""

    totals: Totals
    step_memory: StepMemory
    wells: tuple[WellRecord, ...]
    has_warned_of_peclet: bool
    reference_pressure: float

    def to_record(self) -> dict[str, Any]:
        return {
            "ledger": self.totals.to_record(),
            "pace": self.step_memory.to_record(),
            "wells": [well.to_record() for well in self.wells],
            "warned": self.has_warned_of_peclet,
            "reference_pressure": self.reference_pressure,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "StoredScalars":
        return cls(
            totals=Totals.from_record(record["ledger"]),
            step_memory=StepMemory.from_record(record["pace"]),
            wells=tuple(WellRecord.from_record(well) for well in record["wells"]),
            has_warned_of_peclet=record["warned"],
            reference_pressure=record["reference_pressure"],
        )
