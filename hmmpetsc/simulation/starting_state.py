"""What the equations start from at either scale: their model, and the case's initial state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.flow.columns import CAPILLARY_PRESSURE, PRESSURE, SATURATION_UNKNOWN
from hmmpetsc.flow.operator import FlowModel, FlowOperator, OutsideFluid, build_operator
from hmmpetsc.flow.state import FlowState, fractional_flows, unknown_for_saturation
from hmmpetsc.flow.step import pose_step
from hmmpetsc.model.curves import RockCurves
from hmmpetsc.model.problem import Equilibrium, Problem
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.simulation.initial_saturation import brought_to_rest, initial_unknowns
from hmmpetsc.simulation.outlets import open_boundaries
from hmmpetsc.volumes.graph import VolumeGraph
from hmmpetsc.volumes.shapes import Shapes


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


def flow_model(
    problem: Problem, rock_types: Sequence[RockCurves], reference_pressure: float, has_wells_of_0_1_0: bool
) -> FlowModel:
    return FlowModel(
        fluids=problem.fluids,
        rock_types=rock_types,
        scheme=problem.solver.scheme,
        wells=problem.wells,
        boundaries=problem.boundaries,
        sources=problem.sources,
        reference_pressure=reference_pressure,
        has_wells_of_0_1_0=has_wells_of_0_1_0,
    )


def make_operator(problem: Problem, model: FlowModel, graph: VolumeGraph, shapes: Shapes) -> FlowOperator:
    """Collective. Beyond an open boundary stands the fluid that the case puts inside it at time 0."""
    operator = build_operator(graph, model)
    of_boundaries = [volumes for _, volumes in open_boundaries(operator)]
    if not of_boundaries:
        return operator
    volumes = np.concatenate(of_boundaries)
    u = np.zeros(graph.partition.owned)
    with collective_errors(operator.comm):
        u[volumes] = initial_unknowns(problem, operator, shapes, volumes)
    properties = state_of(operator, np.zeros(len(u)), u).volume_properties
    outside = OutsideFluid(fractional_flows(properties), properties[:, CAPILLARY_PRESSURE].copy())
    return replace(operator, outside=outside)


def initial_state(problem: Problem, operator: FlowOperator, shapes: Shapes) -> FlowState:
    """Collective. The initial saturation, at the reference pressure."""
    with collective_errors(operator.comm):
        u = initial_unknowns(problem, operator, shapes, np.arange(operator.graph.partition.owned))
    if isinstance(problem.initial, Equilibrium) and problem.solver.scale == "coarse":
        u = brought_to_rest(problem, problem.initial, operator, u)
    return state_of(operator, np.zeros(len(u)), u)


def with_saturation_of(state: FlowState, operator: FlowOperator) -> FlowState:
    """Collective. The same pressure and saturation, for an operator with other curves on the same volumes."""
    u = unknown_for_saturation(operator.curves, np.arange(len(state.saturation)), state.saturation)
    return state_of(operator, state.owned_unknowns[:, PRESSURE], u)


def check_schedules(operator: FlowOperator, state: FlowState, times: Sequence[float]) -> None:
    """Collective. Raises InputError if from any of these times on the rates into closed rock cannot balance."""
    for time in times:
        pose_step(operator, state, time, time)


def state_of(operator: FlowOperator, pressure: Floats, u: Floats) -> FlowState:
    """Collective. Both unknowns are (owned,)."""
    unknowns = np.empty((len(u), 2))
    unknowns[:, PRESSURE] = pressure
    unknowns[:, SATURATION_UNKNOWN] = u
    return operator.state(unknowns)
