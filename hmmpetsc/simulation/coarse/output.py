"""A solved state on the coarse mesh, as a field file holds it."""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.estimate.names import INDICATORS, WEIGHTED_PARTS
from hmmpetsc.flow.result import StepResult
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.simulation.coarse.discretisation import Discretisation
from hmmpetsc.simulation.output import volume_fields
from hmmpetsc.simulation.records import Snapshot

_WRITTEN_INDICATORS = ("total", "CR", "CF", "DF", "APP", "MOD", "weighted", *WEIGHTED_PARTS)


def snapshot(discretisation: Discretisation, result: StepResult, time: float, indicators: Floats | None) -> Snapshot:
    """Collective. `indicators` is (owned, names): their squares, integrated over the last step."""
    mesh = discretisation.mesh
    fields = volume_fields(result) | {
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
