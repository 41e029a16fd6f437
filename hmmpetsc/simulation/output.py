"""A solved state in the form that the result files hold, as far as it is the same at both scales."""

from hmmpetsc.core.arrays import Floats
from hmmpetsc.flow.columns import CAPILLARY_PRESSURE, GLOBAL_SHIFT, TOTAL, WETTING
from hmmpetsc.flow.result import StepResult
from hmmpetsc.simulation.records import WellRecord


def well_records(result: StepResult) -> tuple[WellRecord, ...]:
    model = result.operator.model
    pressures = (result.well_flows.bottom_hole_pressure + model.reference_pressure).tolist()
    columns = (model.wells, pressures, result.well_rates().tolist(), result.well_flows.control.tolist())
    # Adding 0 turns a rate of −0 into 0.
    return tuple(
        WellRecord(well.name, pressure, rates[WETTING] + 0.0, rates[TOTAL] - rates[WETTING], control)
        for well, pressure, rates, control in zip(*columns, strict=True)
    )


def volume_fields(result: StepResult) -> dict[str, Floats]:
    """The scalar fields of a field file, by their names there. Each is a new array over the owned volumes."""
    properties = result.state.volume_properties
    pressure = result.operator.wetting_pressure(result.state)
    return {
        "saturation": result.state.saturation.copy(),
        "pressure": pressure,
        "global_pressure": pressure + properties[:, GLOBAL_SHIFT],
        "capillary_pressure": properties[:, CAPILLARY_PRESSURE].copy(),
        "pore_volume": result.operator.graph.pore_volume.copy(),
    }
