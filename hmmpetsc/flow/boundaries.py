"""The boundary conditions and the sources of one step, as values at the owned volumes.

A new kind of boundary passes through four places:

1. Its keys are in `case.definition.conditions`. `case.builders.conditions` turns them into a `Boundary`.
2. `volumes.coarse.boundary` and `volumes.fine.faces` find the volumes or the faces at which it acts.
3. If it prescribes a pressure or a rate, this module gives its values for a step, and nothing else changes.
4. If its rate depends on the state, as an aquifer's does, it is a source like a well. `flow.wells.add_wells` is the
   pattern: the assembler calls it to take the rates off the balances, and to add their derivatives to the Jacobian.
   `flow.closed_rock` must then count it as giving a pressure, and `flow.result` as flow through the boundary.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.flow.columns import TOTAL, WETTING
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.state import unknown_for_saturation
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.volumes.graph import InflowBoundary, PressureBoundary

# The kinds of volume. Each has its own pair of equations, which `flow.residual` states.
INTERIOR = 0
"""Both balances hold. A volume on a closed boundary, or on one with a given inflow, is of this kind too."""
DIRICHLET = 1
"""The pressure and the saturation are given."""
OUTFLOW = 2
"""The pressure is given. Fluid leaves with the volume's own fractional flow, and enters with the one that it had at
time 0."""


class Conditions(NamedTuple):
    """Each is (owned,). At all but INTERIOR volumes, the unknowns meet  p + shift × Π(u) = pressure."""

    kind: Ints
    pressure: Floats
    """In Pa, less the reference pressure."""
    shift: Floats
    """+1 where the global pressure is given and the unknown is p_w, −1 the other way round, and else 0."""
    saturation_unknown: Floats
    """The u of a DIRICHLET volume."""
    entering_fraction: Floats
    """The wetting phase's part of what enters an OUTFLOW volume from outside."""


@dataclass(frozen=True, eq=False)
class Inflows:
    """The rates that the case prescribes, wells aside: [TOTAL, WETTING] in m³/s."""

    through_faces: Floats
    """(boundary faces, m, 2): into each of the volumes behind each face. It is zero for ghosts."""
    from_sources: Floats | None
    """(owned, 2)."""
    by_volume: Floats
    """(owned, 2): the sum of both."""
    refused: float
    """The sum of the sizes of the total rates that this rank's dead rock has not taken."""


def boundary_conditions(operator: FlowOperator, start: float, end: float, closed: Ints | None = None) -> Conditions:
    """Schedules count as they stand at the step's start, and formulas at its end.

    `closed` holds the owned volumes at which an outlet is closed in this step: see `simulation.outlets`.
    """
    owned = operator.graph.partition.owned
    kind = np.full(owned, INTERIOR, np.int8)
    conditions = Conditions(kind, np.zeros(owned), np.zeros(owned), np.zeros(owned), operator.outside.fractional_flow)
    for boundary, part in zip(operator.model.boundaries, operator.graph.boundary.parts, strict=True):
        if isinstance(part, PressureBoundary):
            _set_pressure_boundary(conditions, operator, boundary, part.volumes, start, end)
    if closed is not None:
        kind[closed] = INTERIOR
    return conditions


def _set_pressure_boundary(
    conditions: Conditions, operator: FlowOperator, boundary: Boundary, volumes: Ints, start: float, end: float
) -> None:
    assert boundary.pressure is not None
    centres = operator.graph.centres[volumes]
    conditions.kind[volumes] = DIRICHLET if boundary.saturation else OUTFLOW
    conditions.pressure[volumes] = boundary.pressure.at(start).at(centres, end) - operator.model.reference_pressure
    unknown_is_global = operator.law.is_kirchhoff
    conditions.shift[volumes] = int(boundary.is_global) - int(unknown_is_global)
    if boundary.saturation:
        saturation = boundary.saturation.at(start).at(centres, end)
        conditions.saturation_unknown[volumes] = unknown_for_saturation(operator.curves, volumes, saturation)


def prescribed_inflows(operator: FlowOperator, start: float, end: float) -> Inflows:
    """Dead rock takes no inflow."""
    graph = operator.graph
    owned = graph.partition.owned
    behind_faces = graph.boundary.volumes
    through_faces = np.zeros((*behind_faces.shape, 2))
    for boundary, part in zip(operator.model.boundaries, graph.boundary.parts, strict=True):
        if isinstance(part, InflowBoundary):
            assert boundary.inflow is not None
            velocities = _total_and_wetting(*(phase.at(start).at(part.points, end) for phase in boundary.inflow))
            np.add.at(through_faces, part.faces, part.areas[:, :, None] * velocities[:, None])

    is_owned = behind_faces < owned
    through_faces[~is_owned] = 0
    is_dead = np.zeros(graph.partition.local, dtype=bool)
    is_dead[operator.compartments.isolated_volumes] = True
    refused = np.abs(through_faces[is_dead[behind_faces], TOTAL]).sum()
    through_faces[is_dead[behind_faces]] = 0
    by_volume = np.zeros((owned, 2))
    np.add.at(by_volume, behind_faces[is_owned], through_faces[is_owned])

    from_sources = None
    if operator.model.sources:
        densities = _total_and_wetting(*(phase.at(graph.centres[:owned], end) for phase in operator.model.sources))
        from_sources = densities * graph.bulk_volume[:, None]
        refused += np.abs(from_sources[is_dead[:owned], TOTAL]).sum()
        from_sources[is_dead[:owned]] = 0
        by_volume += from_sources
    return Inflows(through_faces, from_sources, by_volume, float(refused))


def _total_and_wetting(wetting: Floats, nonwetting: Floats) -> Floats:
    result = np.empty((len(wetting), 2))
    result[:, TOTAL] = wetting + nonwetting
    result[:, WETTING] = wetting
    return result
