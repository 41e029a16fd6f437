"""What a checkpoint holds at both scales, and the way back. Every name here is part of its format."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.flow.columns import SATURATION_UNKNOWN
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.residual import MASS_TOLERANCE
from hmmpetsc.flow.state import FlowState, saturation_for_unknown, unknown_for_saturation
from hmmpetsc.flow.tables import VolumeCurves, volume_curves
from hmmpetsc.model.curve_tables import mobile_part, sample_curves
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.simulation.records import StoredState, WellRecord
from hmmpetsc.simulation.step_control import StepMemory
from hmmpetsc.simulation.totals import Totals

_SAME_SATURATION = 1e-13


@dataclass(frozen=True)
class StoredScalars:
    """They are the same on every rank. Each scale adds scalars of its own, and the arrays."""

    totals: Totals
    step_memory: StepMemory
    wells: tuple[WellRecord, ...]
    has_warned_of_peclet: bool
    reference_pressure: float
    outlet_states: list[str]
    warned_topics: list[str]
    has_wells_of_0_1_0: bool
    has_method_of_0_1_0: bool
    """Whether the run began before format 3. It then sees no wall or outline within a base cell, and keeps the
    weighted estimate and the marking that it began with."""

    def to_record(self) -> dict[str, Any]:
        return {
            "ledger": self.totals.to_record(),
            "pace": self.step_memory.to_record(),
            "wells": [well.to_record() for well in self.wells],
            "warned": self.has_warned_of_peclet,
            "reference_pressure": self.reference_pressure,
            "outlets": self.outlet_states,
            "warned_topics": self.warned_topics,
            "wells_of_0_1_0": self.has_wells_of_0_1_0,
            "method_of_0_1_0": self.has_method_of_0_1_0,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "StoredScalars":
        return cls(
            totals=Totals.from_record(record["ledger"]),
            step_memory=StepMemory.from_record(record["pace"]),
            wells=tuple(WellRecord.from_record(well) for well in record["wells"]),
            has_warned_of_peclet=record["warned"],
            reference_pressure=record["reference_pressure"],
            outlet_states=record.get("outlets", []),
            warned_topics=record.get("warned_topics", []),
            has_wells_of_0_1_0=record.get("wells_of_0_1_0", True),
            has_method_of_0_1_0=record.get("method_of_0_1_0", True),
        )


def state_arrays(state: FlowState) -> dict[str, Floats]:
    """The saturation is stored beside its unknown, whose meaning a restart's fluids may change."""
    return {"unknowns": state.owned_unknowns, "saturation": state.saturation}


def restored_state(operator: FlowOperator, stored: StoredState) -> FlowState:
    """Collective. It has the stored saturation. Raises InputError if that cannot be told any more."""
    partition = operator.graph.partition
    rows = (partition.first, partition.first + partition.owned)
    unknowns = stored.rows("unknowns", *rows)
    u = unknowns[:, SATURATION_UNKNOWN].copy()
    volumes = np.arange(partition.owned)
    if stored.format_version > 1:
        saturation = stored.rows("saturation", *rows)
    else:
        saturation = saturation_for_unknown(_curves_of_version_1(operator), volumes, u)
        _require_stored_volume(operator, saturation, stored)

    differs = np.abs(saturation_for_unknown(operator.curves, volumes, u) - saturation) > _SAME_SATURATION
    unknowns[differs, SATURATION_UNKNOWN] = unknown_for_saturation(
        operator.curves, volumes[differs], saturation[differs]
    )
    return operator.state(unknowns)


def _curves_of_version_1(operator: FlowOperator) -> VolumeCurves:
    """Where rock types meet, its u runs along curves that end at the residual saturations."""
    model = operator.model
    if len(model.rock_types) == 1:
        return operator.curves
    tables = [sample_curves(curves, model.fluids) for curves in model.rock_types]
    tables = [table[mobile_part(table, curves)] for table, curves in zip(tables, model.rock_types, strict=True)]
    return volume_curves(operator.graph.subvolumes, model.rock_types, tables)


def _require_stored_volume(operator: FlowOperator, saturation: Floats, stored: StoredState) -> None:
    """Version 1 holds only the unknown, which for `kirchhoff_upsilon` depends on the viscosities."""
    volume = float(reduced(operator.comm, operator.graph.pore_volume @ saturation))
    expected = StoredScalars.from_record(stored.scalars).totals.wetting_volume
    if abs(volume - expected) > MASS_TOLERANCE * operator.total_pore_volume:
        raise InputError(
            f"fluids: with this case the checkpoint would hold {volume:.6g} m³ of the wetting phase, and it was "
            f"written with {expected:.6g} m³. Restart with the viscosities that wrote it and --max-steps 1. They "
            "may change after that"
        )
