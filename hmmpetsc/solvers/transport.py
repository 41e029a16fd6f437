"""The second half of the fixed-point sweep: new saturations, with the total flux F of every connection held.

Volumes are visited from upstream to downstream, with a scalar solve at each. Without gravity and capillarity one pass
solves the transport problem exactly, whatever the step. `held_fluxes` has the fluxes.
"""

from typing import NamedTuple

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.compiled import inline
from hmmpetsc.core.tolerances import TINY_TO_SQUARE
from hmmpetsc.flow.boundaries import DIRICHLET
from hmmpetsc.flow.columns import (
    D_MOBILITY_N,
    D_MOBILITY_W,
    MOBILITY_N,
    MOBILITY_W,
    SATURATION,
    SATURATION_UNKNOWN,
    TOTAL,
    WETTING,
)
from hmmpetsc.flow.state import FlowState, evaluate_subvolume, fractional_flow
from hmmpetsc.flow.tables import VolumeCurves, find_row, saturation_at, slope
from hmmpetsc.model import curve_tables
from hmmpetsc.parallel.partition import Partition
from hmmpetsc.solvers.held_fluxes import TransportProblem, centred_outflow, upwind_outflow
from hmmpetsc.solvers.update_limit import unknown_range
from hmmpetsc.volumes.graph import connection_and_end

_MOST_ITERATIONS = 40
"""Of the scalar solve at one volume."""


class _HeldTerms(NamedTuple):
    """The terms of one volume's balance that are summed once for all its trial values of u. In m³/s."""

    wetting_inflow: float
    """From boundaries, sources and injectors, and through the plain connections."""
    mixed_outflow: float
    """What leaves with the volume's own fractional flow."""
    other_count: int
    """How many of its connections are not plain. They are the first so many of `TransportProblem.other_places`."""


@inline
def transport_pass(
    problem: TransportProblem, order: Ints, tolerance: float, state: FlowState, is_due: Flags
) -> tuple[float, int]:
    """Solve each owned volume that is due, by Newton's method within a bracket.

    Returns the largest change of u, and the number of volumes that were due. `is_due` is (local,). A volume is no
    longer due once it is solved, and is due again when a neighbour that it depends on has changed.


    It changes u and the sub-volumes' properties in `state`, and leaves the volumes' properties out of date.
    `tolerance` is for the wetting balance, scaled as the residual is.
    """
    largest_change = 0.0
    visits = 0
    for volume in order:
        if not is_due[volume]:
            continue
        is_due[volume] = False
        visits += 1
        if problem.kind[volume] == DIRICHLET:
            continue
        first_u = state.unknowns[volume, SATURATION_UNKNOWN]
        low, high = unknown_range(problem.curves, volume, problem.old, problem.law.is_kirchhoff)
        allowed = tolerance * problem.scaling_pore_volume[volume] / problem.dt
        held = _held_terms(problem, volume, state)
        u = first_u
        for iteration in range(_MOST_ITERATIONS):
            balance, derivative = _wetting_balance(problem, volume, held, u, state)
            if abs(balance) <= allowed or iteration == _MOST_ITERATIONS - 1:
                break
            if balance > 0:
                high = u
            else:
                low = u
            new_u = u - balance / derivative
            if not low <= new_u <= high:
                new_u = (low + high) / 2
            if new_u == u:
                break
            u = new_u
        state.unknowns[volume, SATURATION_UNKNOWN] = u
        largest_change = max(largest_change, abs(u - first_u))
        if u != first_u:
            _make_dependents_due(problem, volume, held, is_due)
    return largest_change, visits


@inline
def _make_dependents_due(problem: TransportProblem, volume: int, held: _HeldTerms, is_due: Flags) -> None:
    """They are those downstream, and those upstream into which a phase flows back."""
    neighbours = problem.connections.volumes
    for place in range(problem.adjacency.start[volume], problem.adjacency.start[volume + 1]):
        connection, end = connection_and_end(problem.adjacency, place)
        is_due[neighbours[connection, 1 - end]] |= (1.0 - 2.0 * end) * problem.total_flux[connection] > 0
    for slot in range(held.other_count):
        connection, end = connection_and_end(problem.adjacency, problem.other_places[slot])
        is_due[neighbours[connection, 1 - end]] |= problem.follows_u[slot]


def exchange_ghosts(problem: TransportProblem, partition: Partition, state: FlowState, is_due: Flags) -> None:
    """Collective. Bring the ghosts up to date after a pass, and make the neighbours due of those that have changed."""
    before = state.unknowns[partition.owned :, SATURATION_UNKNOWN].copy()
    partition.update_ghosts(state.unknowns)
    _follow_ghosts(problem, before, state, is_due)


@inline
def _follow_ghosts(problem: TransportProblem, before: Floats, state: FlowState, is_due: Flags) -> None:
    owned = len(problem.pore_volume)
    for ghost in range(owned, len(state.unknowns)):
        u = state.unknowns[ghost, SATURATION_UNKNOWN]
        is_due[ghost] = u != before[ghost - owned]
        _evaluate_volume(problem.curves, ghost, u, state)
    ends = problem.connections.volumes
    for connection in range(len(ends)):
        if ends[connection, 1] >= owned and is_due[ends[connection, 1]]:
            is_due[ends[connection, 0]] = True


@inline
def _held_terms(problem: TransportProblem, volume: int, state: FlowState) -> _HeldTerms:
    """What the inflow and the fluxes leave over goes out with the volume's own fractional flow.

    That is a producer, an outflow boundary, or the error of the pressure solve, which so cannot push a saturation out
    of its bounds.
    """
    wetting_inflow = problem.inflow[volume, WETTING]
    mixed_outflow = problem.inflow[volume, TOTAL]
    other_count = 0
    for place in range(problem.adjacency.start[volume], problem.adjacency.start[volume + 1]):
        connection, end = connection_and_end(problem.adjacency, place)
        inflow = (2.0 * end - 1.0) * problem.total_flux[connection]
        if problem.is_plain[connection]:
            fraction, _ = fractional_flow(
                state.subvolume_properties, problem.connections.subvolumes[connection, 1 - end]
            )
            wetting_inflow += max(inflow, 0.0) * fraction
            mixed_outflow += max(inflow, 0.0)
        else:
            mixed_outflow += inflow
            problem.other_places[other_count] = place
            problem.follows_u[other_count] = False
            other_count += 1
    return _HeldTerms(wetting_inflow, mixed_outflow, other_count)


@inline
def _wetting_balance(
    problem: TransportProblem, volume: int, held: _HeldTerms, u: float, state: FlowState
) -> tuple[float, float]:
    """The balance of one volume at a trial u, in m³/s, and its derivative."""
    saturation, d_saturation, fraction, d_fraction = _evaluate_volume(problem.curves, volume, u, state)
    capacity = problem.pore_volume[volume] / problem.dt
    old_saturation = problem.old.volume_properties[volume, SATURATION]
    balance = capacity * (saturation - old_saturation) - held.wetting_inflow + fraction * held.mixed_outflow
    derivative = capacity * d_saturation + d_fraction * held.mixed_outflow
    for slot in range(held.other_count):
        connection, end = connection_and_end(problem.adjacency, problem.other_places[slot])
        if problem.law.is_kirchhoff:
            outflow, d_outflow = centred_outflow(problem, connection, end, u, state)
        else:
            outflow, d_outflow = upwind_outflow(problem, connection, end, state.subvolume_properties)
        balance += outflow
        derivative += d_outflow
        problem.follows_u[slot] |= d_outflow != 0
    return balance, derivative


@inline
def _evaluate_volume(
    curves: VolumeCurves, volume: int, u: float, state: FlowState
) -> tuple[float, float, float, float]:
    """Put a volume's sub-volumes at u. Returns its saturation and its fractional flow, each with its derivative."""
    tables = curves.tables
    properties = state.subvolume_properties
    saturation = d_saturation = 0.0
    mobility_w = d_mobility_w = mobility_n = d_mobility_n = 0.0
    for subvolume in range(curves.start[volume], curves.start[volume + 1]):
        row = find_row(tables, curves.table[subvolume], u)
        evaluate_subvolume(curves, row, u, properties, subvolume)
        pores = curves.pore_fraction[subvolume]
        saturation += pores * saturation_at(tables, row, u)
        d_saturation += pores * (1 + slope(tables, row, curve_tables.SATURATION_OFFSET))
        weight = curves.transmissibility_fraction[subvolume]
        mobility_w += weight * properties[subvolume, MOBILITY_W]
        mobility_n += weight * properties[subvolume, MOBILITY_N]
        d_mobility_w += weight * properties[subvolume, D_MOBILITY_W]
        d_mobility_n += weight * properties[subvolume, D_MOBILITY_N]
    per_total = 1 / max(mobility_w + mobility_n, TINY_TO_SQUARE)
    d_fraction = (d_mobility_w * mobility_n - d_mobility_n * mobility_w) * per_total**2
    return saturation, d_saturation, mobility_w * per_total, d_fraction
