"""The second half of the fixed-point sweep: new saturations, with the total flux F of every connection held.

Volumes are visited from upstream to downstream, with a scalar solve at each. Without gravity and capillarity one pass
solves the transport problem exactly, whatever the step. With F held, the wetting flux from i to j is

    F_w = λ_w (F − λ_n D) / (λ_w + λ_n),      D = T (Pc_i − Pc_j + (ρ_n − ρ_w) g · (x_j − x_i))

D is the capillary-gravity drive. Where it is positive, it pushes the non-wetting phase to j and the wetting one to i.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.core.tolerances import TINY_TO_SQUARE
from hmmpetsc.flow.boundaries import DIRICHLET
from hmmpetsc.flow.columns import (
    CAPILLARY_PRESSURE,
    D_CAPILLARY_PRESSURE,
    D_MOBILITY_N,
    D_MOBILITY_W,
    MOBILITY_N,
    MOBILITY_W,
    SATURATION,
    SATURATION_UNKNOWN,
    TOTAL,
    WETTING,
)
from hmmpetsc.flow.fluxes import FluxLaw, caps_of_connection
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.state import FlowState, evaluate_subvolume, fractional_flow
from hmmpetsc.flow.step import TimeStep
from hmmpetsc.flow.tables import Tables, VolumeCurves, find_row, saturation_at, slope, value
from hmmpetsc.model import curve_tables
from hmmpetsc.parallel.partition import Partition
from hmmpetsc.solvers.update_limit import unknown_range
from hmmpetsc.volumes.graph import Adjacency, Connections, connection_and_end

_MOST_ITERATIONS = 40
"""Of the scalar solve at one volume."""


class TransportProblem(NamedTuple):
    law: FluxLaw
    curves: VolumeCurves
    connections: Connections
    adjacency: Adjacency
    pore_volume: Floats
    """(owned,), in m³."""
    scaling_pore_volume: Floats
    kind: Ints
    """(owned,): as in `Conditions`."""
    mobility_caps: Floats
    old: FlowState
    dt: float
    """The step's length, in s."""
    total_flux: Floats
    """(connections,), in m³/s from the first end to the second."""
    inflow: Floats
    """(owned, 2): [TOTAL, WETTING] in m³/s, from boundaries, sources and injectors."""
    has_capillarity: bool


def transport_problem(
    operator: FlowOperator, step: TimeStep, total_flux: Floats, well_rates: Floats
) -> TransportProblem:
    """`well_rates` is (perforations, 2), as in `WellFlows`."""
    graph = operator.graph
    injects = operator.wells.is_owned & (well_rates[:, TOTAL] > 0)
    inflow = step.inflows.by_volume.copy()
    np.add.at(inflow, operator.wells.local_volume[injects], well_rates[injects])
    return TransportProblem(
        law=operator.law,
        curves=operator.curves,
        connections=graph.connections,
        adjacency=graph.adjacency,
        pore_volume=graph.pore_volume,
        scaling_pore_volume=operator.scaling.pore_volume,
        kind=step.conditions.kind,
        mobility_caps=step.mobility_caps,
        old=step.old,
        dt=step.length,
        total_flux=total_flux,
        inflow=inflow,
        has_capillarity=operator.capillary_rate > 0,
    )


@kernel
def flow_order(connections: Connections, adjacency: Adjacency, total_flux: Floats) -> Ints:
    """The owned volumes, each after those that feed it, except round a loop. It is a depth-first search upstream."""
    owned = len(adjacency.start) - 1
    order = np.empty(owned, np.int64)
    stack = np.empty(owned, np.int64)
    next_place = adjacency.start[:owned].copy()
    is_seen = np.zeros(owned, np.bool_)
    ordered = 0
    for root in range(owned):
        if is_seen[root]:
            continue
        is_seen[root] = True
        stack[0] = root
        top = 0
        while top >= 0:
            volume = stack[top]
            if next_place[volume] == adjacency.start[volume + 1]:
                order[ordered] = volume
                ordered += 1
                top -= 1
                continue
            connection, end = connection_and_end(adjacency, next_place[volume])
            next_place[volume] += 1
            neighbour = connections.volumes[connection, 1 - end]
            feeds_volume = total_flux[connection] > 0 if end else total_flux[connection] < 0
            if neighbour < owned and feeds_volume and not is_seen[neighbour]:
                is_seen[neighbour] = True
                top += 1
                stack[top] = neighbour
    return order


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
            _make_dependents_due(problem, volume, is_due)
    return largest_change, visits


@inline
def _make_dependents_due(problem: TransportProblem, volume: int, is_due: Flags) -> None:
    for place in range(problem.adjacency.start[volume], problem.adjacency.start[volume + 1]):
        connection, end = connection_and_end(problem.adjacency, place)
        is_downstream = (1.0 - 2.0 * end) * problem.total_flux[connection] > 0
        depends = is_downstream | (not _is_plain(problem, volume, connection))
        is_due[problem.connections.volumes[connection, 1 - end]] |= depends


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


class _HeldTerms(NamedTuple):
    """The terms of one volume's balance that are summed once for all its trial values of u. In m³/s."""

    wetting_inflow: float
    """From boundaries, sources and injectors, and through the plain connections."""
    mixed_outflow: float
    """What leaves with the volume's own fractional flow."""
    is_plain: bool
    """Whether all its connections are."""


@inline
def _is_plain(problem: TransportProblem, volume: int, connection: int) -> bool:
    """Whether a connection just carries the fractional flow of the volume upstream, since nothing parts the phases."""
    has_one_rock_type = problem.curves.start[volume + 1] == problem.curves.start[volume] + 1
    is_level = problem.connections.g_dx[connection] == 0
    is_upwind = problem.connections.transmissibility[connection] > 0 and not problem.law.is_kirchhoff
    return has_one_rock_type and is_level and is_upwind and not problem.has_capillarity


@inline
def _held_terms(problem: TransportProblem, volume: int, state: FlowState) -> _HeldTerms:
    """What the inflow and the fluxes leave over goes out with the volume's own fractional flow.

    That is a producer, an outflow boundary, or the error of the pressure solve, which so cannot push a saturation out
    of its bounds.
    """
    wetting_inflow = problem.inflow[volume, WETTING]
    mixed_outflow = problem.inflow[volume, TOTAL]
    is_plain = True
    for place in range(problem.adjacency.start[volume], problem.adjacency.start[volume + 1]):
        connection, end = connection_and_end(problem.adjacency, place)
        inflow = (2.0 * end - 1.0) * problem.total_flux[connection]
        if _is_plain(problem, volume, connection):
            fraction, _ = fractional_flow(
                state.subvolume_properties, problem.connections.subvolumes[connection, 1 - end]
            )
            wetting_inflow += max(inflow, 0.0) * fraction
            mixed_outflow += max(inflow, 0.0)
        else:
            mixed_outflow += inflow
            is_plain = False
    return _HeldTerms(wetting_inflow, mixed_outflow, is_plain)


@inline
def _wetting_balance(
    problem: TransportProblem, volume: int, held: _HeldTerms, u: float, state: FlowState
) -> tuple[float, float]:
    """The balance of one volume at a trial u, in m³/s, and its derivative."""
    connections = problem.connections
    saturation, d_saturation, fraction, d_fraction = _evaluate_volume(problem.curves, volume, u, state)
    capacity = problem.pore_volume[volume] / problem.dt
    old_saturation = problem.old.volume_properties[volume, SATURATION]
    balance = capacity * (saturation - old_saturation) - held.wetting_inflow + fraction * held.mixed_outflow
    derivative = capacity * d_saturation + d_fraction * held.mixed_outflow
    if held.is_plain:
        return balance, derivative

    for place in range(problem.adjacency.start[volume], problem.adjacency.start[volume + 1]):
        connection, end = connection_and_end(problem.adjacency, place)
        if _is_plain(problem, volume, connection):
            continue
        if problem.law.is_kirchhoff:
            total = (1.0 - 2.0 * end) * problem.total_flux[connection]
            buoyancy = _buoyancy(problem, connection, end)
            other_u = state.unknowns[connections.volumes[connection, 1 - end], SATURATION_UNKNOWN]
            transmissibility = connections.transmissibility[connection]
            outflow, d_outflow = _centred_outflow(problem.curves.tables, u, other_u, transmissibility, total, buoyancy)
        else:
            outflow, d_outflow = upwind_outflow(problem, connection, end, state.subvolume_properties)
        balance += outflow
        derivative += d_outflow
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
        evaluate_subvolume(tables, row, u, properties, subvolume)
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


@inline
def upwind_flux(problem: TransportProblem, connection: int, properties: Floats) -> float:
    """F_w from the first end of a connection to the second."""
    if not _is_plain(problem, problem.connections.volumes[connection, 0], connection):
        return upwind_outflow(problem, connection, 0, properties)[0]
    total = problem.total_flux[connection]
    fraction, _ = fractional_flow(properties, problem.connections.subvolumes[connection, int(total < 0)])
    return fraction * total


@inline
def _buoyancy(problem: TransportProblem, connection: int, end: int) -> float:
    """(ρ_n − ρ_w) g · (x_j − x_i), with this end as i."""
    return (1.0 - 2.0 * end) * (problem.law.density_n - problem.law.density_w) * problem.connections.g_dx[connection]


@inline
def upwind_outflow(problem: TransportProblem, connection: int, end: int, properties: Floats) -> tuple[float, float]:
    """F_w out of one `end` of a connection, and its derivative by the u there.

    Each phase's direction follows from F and D alone, as Brenier and Jaffré showed. The wetting phase leaves if
    F > λ_n D, and the non-wetting phase if F > −λ_w D. Where a test is close, the other phase moves the way that D
    pushes it, which tells from which end its mobility comes.
    """
    connections = problem.connections
    own = connections.subvolumes[connection, end]
    other = connections.subvolumes[connection, 1 - end]
    transmissibility = connections.transmissibility[connection]
    total = (1.0 - 2.0 * end) * problem.total_flux[connection]
    buoyancy = _buoyancy(problem, connection, end)
    drive = transmissibility * (properties[own, CAPILLARY_PRESSURE] - properties[other, CAPILLARY_PRESSURE] + buoyancy)

    cap_w, cap_n = caps_of_connection(connections, connection, problem.mobility_caps)
    own_w = min(properties[own, MOBILITY_W], cap_w)
    own_n = min(properties[own, MOBILITY_N], cap_n)
    other_w = min(properties[other, MOBILITY_W], cap_w)
    other_n = min(properties[other, MOBILITY_N], cap_n)
    if drive >= 0:
        wetting_leaves = total >= own_n * drive
        nonwetting_leaves = total > -other_w * drive
    else:
        wetting_leaves = total > other_n * drive
        nonwetting_leaves = total >= -own_w * drive

    mobility_w = own_w if wetting_leaves else other_w
    mobility_n = own_n if nonwetting_leaves else other_n
    d_mobility_w = properties[own, D_MOBILITY_W] if wetting_leaves and own_w < cap_w else 0.0
    d_mobility_n = properties[own, D_MOBILITY_N] if nonwetting_leaves and own_n < cap_n else 0.0

    per_total = 1 / max(mobility_w + mobility_n, TINY_TO_SQUARE)
    potential_w = (total - mobility_n * drive) * per_total
    through_w = d_mobility_w * mobility_n * potential_w
    through_n = mobility_w * d_mobility_n * (potential_w + drive)
    through_drive = mobility_w * mobility_n * transmissibility * properties[own, D_CAPILLARY_PRESSURE]
    return mobility_w * potential_w, (through_w - through_n - through_drive) * per_total


@inline
def _centred_outflow(
    tables: Tables, u: float, other_u: float, transmissibility: float, total: float, buoyancy: float
) -> tuple[float, float]:
    """The same for the Kirchhoff schemes. The derivative leaves out what could make it negative."""
    mean_u = (u + other_u) / 2
    row = find_row(tables, 0, mean_u)
    mobility_w = value(tables, row, curve_tables.MOBILITY_W, mean_u)
    mobility_n = value(tables, row, curve_tables.MOBILITY_N, mean_u)
    total_mobility = mobility_w + mobility_n
    diffusion = transmissibility * value(tables, row, curve_tables.DIFFUSION, mean_u)
    d_mobility_w = slope(tables, row, curve_tables.MOBILITY_W)
    d_mobility_n = slope(tables, row, curve_tables.MOBILITY_N)
    d_fraction = (d_mobility_w * mobility_n - d_mobility_n * mobility_w) / total_mobility**2
    carried = mobility_w * (total - mobility_n * transmissibility * buoyancy) / total_mobility
    return carried + diffusion * (u - other_u), diffusion + max(d_fraction * total, 0.0) / 2
