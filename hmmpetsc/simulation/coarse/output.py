"""A solved state on the coarse mesh, as the result files hold it."""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import hashes
from hmmpetsc.estimate.names import INDICATORS, WEIGHTED_PARTS
from hmmpetsc.flow.result import StepResult
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.model.effective_curves import EffectiveCurves
from hmmpetsc.parallel.sum_table import SumTable
from hmmpetsc.simulation.coarse.discretisation import Discretisation
from hmmpetsc.simulation.output import volume_fields
from hmmpetsc.simulation.records import Snapshot
from hmmpetsc.volumes.coarse.directions.ends import NO_TABLE

_WRITTEN_INDICATORS = ("total", "CR", "CF", "DF", "APP", "MOD", "weighted", *WEIGHTED_PARTS)
_MOST_TYPICAL_CURVES = 6


def snapshot(discretisation: Discretisation, result: StepResult, time: float, indicators: Floats | None) -> Snapshot:
    """Collective. `indicators` is (owned, names): their squares, integrated over the last step."""
    mesh = discretisation.mesh
    fields = volume_fields(result) | {
        "permeability": discretisation.vertex_tensors,
        "velocity": discretisation.cell_fluxes.velocities(result),
    }
    if laid := discretisation.laid:
        vertices = laid.graph.volume_of_subvolumes()[laid.subvolumes[laid.is_capillary]]
        fields["capillary_limit"] = np.isin(np.arange(mesh.owned), vertices).astype(np.float64)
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


def typical_curves(discretisation: Discretisation) -> EffectiveCurves | None:
    """Collective. For each of the first few facies, the table that holds most of its pores. None if there is none."""
    laid = discretisation.laid
    if laid is None or laid.directions is None:
        return None
    graph, own = laid.graph, laid.directions.tables
    vertices = graph.volume_of_subvolumes()[laid.subvolumes]
    rows = np.flatnonzero((vertices < graph.partition.owned) & (own.number[laid.subvolumes] != NO_TABLE))
    subvolumes, vertices = laid.subvolumes[rows], vertices[rows]
    pores = graph.pore_volume[vertices] * graph.subvolumes.pore_fraction[subvolumes]
    names = hashes(own.tables.to_records()).view(np.int64)[own.number[subvolumes]] & np.iinfo(np.int64).max
    # Single precision keeps the order of a sum from deciding.
    of_table = SumTable(graph.partition.comm, names, pores[:, None]).at(names)[:, 0].astype(np.float32)

    candidates = {}
    facies = graph.subvolumes.rock_type[subvolumes]
    for number in np.unique(facies).tolist():
        best = int(np.where(facies == number, of_table, -1).argmax())
        chosen = subvolumes[[best]]
        scales = (own.permeability[chosen], laid.windows.survey.pressure_factor[rows[[best]]])
        candidates[number] = (
            of_table[best],
            own.tables.in_units(own.number[chosen], graph.centres[vertices[[best]]], *scales),
        )
    of_ranks = graph.partition.comm.allgather(candidates)
    numbers = sorted(set().union(*of_ranks))[:_MOST_TYPICAL_CURVES]
    typical = [max((each[n] for each in of_ranks if n in each), key=lambda pair: pair[0])[1] for n in numbers]
    return EffectiveCurves(*map(np.concatenate, zip(*(vars(curves).values() for curves in typical), strict=True)))
