"""What the equations start from at either scale: their model, and the case's initial state."""

from collections.abc import Sequence

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.flow.columns import PRESSURE, SATURATION_UNKNOWN
from hmmpetsc.flow.operator import FlowModel, FlowOperator
from hmmpetsc.flow.state import FlowState, unknown_for_capillary_pressure, unknown_for_saturation
from hmmpetsc.model.curves import RockCurves
from hmmpetsc.model.problem import Equilibrium, Problem
from hmmpetsc.parallel.agree import collective_errors


def first_given_pressure(problem: Problem) -> float:
    """A pressure near those of the run: a well's, else a boundary's at the mesh's first vertex, else 0."""
    for well in problem.wells:
        if well.pressure and not well.rate and (pressure := well.pressure.at(0)) is not None:
            return pressure
    first_vertex = problem.mesh.corners(np.zeros(1, np.int64))[:, 0]
    for boundary in problem.boundaries:
        if boundary.pressure:
            try:
                return float(boundary.pressure.at(0).at(first_vertex)[0])
            except InputError:  # A formula need only hold on its own part of the boundary.
                continue
    return 0.0


def flow_model(problem: Problem, rock_types: Sequence[RockCurves], reference_pressure: float) -> FlowModel:
    return FlowModel(
        fluids=problem.fluids,
        rock_types=rock_types,
        scheme=problem.solver.scheme,
        wells=problem.wells,
        boundaries=problem.boundaries,
        sources=problem.sources,
        reference_pressure=reference_pressure,
    )


def initial_state(problem: Problem, operator: FlowOperator) -> FlowState:
    """Collective. The initial saturation, at the reference pressure."""
    volumes = np.arange(operator.graph.partition.owned)
    centres = operator.graph.centres[volumes]
    if isinstance(problem.initial, Equilibrium):
        capillary_pressure = _equilibrium_capillary_pressure(problem, problem.initial, centres)
        u = unknown_for_capillary_pressure(operator.curves, volumes, capillary_pressure)
    else:
        with collective_errors(operator.comm):
            saturation = problem.initial.at(centres)
        u = unknown_for_saturation(operator.curves, volumes, saturation)
    return state_of(operator, np.zeros(len(u)), u)


def _equilibrium_capillary_pressure(problem: Problem, equilibrium: Equilibrium, points: Floats) -> Floats:
    """Pc = Pc₀ + (ρ_n − ρ_w) g · (x − x₀), where x₀ is at the given level in the middle of the mesh."""
    fluids = problem.fluids
    middle = (problem.mesh.lower + problem.mesh.upper) / 2
    origin = np.append(middle[:-1], equilibrium.level)
    gradient = (fluids.nonwetting.density - fluids.wetting.density) * np.array(fluids.gravity, dtype=np.float64)
    return equilibrium.capillary_pressure + (points - origin) @ gradient


def state_of(operator: FlowOperator, pressure: Floats, u: Floats) -> FlowState:
    """Collective. Both unknowns are (owned,)."""
    unknowns = np.empty((len(u), 2))
    unknowns[:, PRESSURE] = pressure
    unknowns[:, SATURATION_UNKNOWN] = u
    return operator.state(unknowns)
