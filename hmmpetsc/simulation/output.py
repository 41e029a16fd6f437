"""A solved state in the form that the result files hold."""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.estimate.indicators import INDICATORS, WEIGHTED_PARTS
from hmmpetsc.flow.columns import CAPILLARY_PRESSURE, GLOBAL_SHIFT, TOTAL, WETTING
from hmmpetsc.flow.result import StepResult
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.simulation.discretisation import Discretisation
from hmmpetsc.simulation.records import Snapshot, WellRecord

_WRITTEN_INDICATORS = ("total", "CR", "CF", "DF", "APP", "MOD", "weighted", *WEIGHTED_PARTS)


def well_records(result: StepResult) -> tuple[WellRecord, ...]:
    model = result.operator.model
    pressures = (result.well_flows.bottom_hole_pressure + model.reference_pressure).tolist()
    return tuple(
        WellRecord(well.name, pressure, rates[WETTING], rates[TOTAL] - rates[WETTING])
        for well, pressure, rates in zip(model.wells, pressures, result.well_rates().tolist(), strict=True)
    )


def snapshot(discretisation: Discretisation, result: StepResult, time: float, indicators: Floats | None) -> Snapshot:
    """Collective. `indicators` is (owned, names): their squares, integrated over the last step."""
    mesh = discretisation.mesh
    properties = result.state.volume_properties
    pressure = result.operator.wetting_pressure(result.state)
    fields = {
        "saturation": result.state.saturation.copy(),
        "pressure": pressure,
        "global_pressure": pressure + properties[:, GLOBAL_SHIFT],
        "capillary_pressure": properties[:, CAPILLARY_PRESSURE].copy(),
        "pore_volume": result.operator.graph.pore_volume.copy(),
        "permeability": discretisation.vertex_tensors,
        "velocity": discretisation.cell_fluxes.velocities(result),
    }
    if indicators is not None:
        squares = dict(zip(INDICATORS, indicators.T, strict=True))
        squares["total"] = squares["pressure"] + squares["saturation"]
        squares["weighted"] = sum(squares[name] for name in WEIGHTED_PARTS)
        fields |= {f"estimator_{name}": np.sqrt(squares[name]) for name in _WRITTEN_INDICATORS}
    return Snapshot(time, mesh.points[: mesh.owned], _positively_oriented_cells(mesh), fields)


def _positively_oriented_cells(mesh: DualMesh) -> Ints:
    """The own cells, in global vertex numbers."""
    cells = mesh.numbering.cells.copy()
    is_inverted = mesh.is_inverted[: mesh.own_cell_count]
    cells[is_inverted, :2] = cells[is_inverted][:, [1, 0]]
    return cells
