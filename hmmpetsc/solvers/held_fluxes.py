"""The transport problem, in which the total flux F of every connection is held, and the wetting flux that goes with F.

The wetting flux from i to j is

    F_w = λ_w (F − λ_n D) / (λ_w + λ_n),      D = T (Pc_i − Pc_j + (ρ_n − ρ_w) g · (x_j − x_i))

D is the capillary-gravity drive. Where it is positive, it pushes the non-wetting phase to j and the wetting one to i.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.compiled import inline
from hmmpetsc.core.tolerances import TINY_TO_SQUARE
from hmmpetsc.flow.boundaries import OUTFLOW
from hmmpetsc.flow.columns import (
    CAPILLARY_PRESSURE,
    D_CAPILLARY_PRESSURE,
    D_MOBILITY_N,
    D_MOBILITY_W,
    MOBILITY_N,
    MOBILITY_W,
    SATURATION_UNKNOWN,
    TOTAL,
    WETTING,
)
from hmmpetsc.flow.fluxes import FluxLaw, caps_of_connection
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.state import FlowState, fractional_flow
from hmmpetsc.flow.step import TimeStep
from hmmpetsc.flow.tables import VolumeCurves, find_row, slope, value
from hmmpetsc.model import curve_tables
from hmmpetsc.volumes.graph import Adjacency, Connections, connection_and_end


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
    is_plain: Flags
    """(connections,): as `FlowOperator.is_plain` gives it."""
    other_places: Ints
    """Room for the volume that is being solved: the places in the adjacency of its connections that are not plain."""
    follows_u: Flags
    """Likewise: whether the flux through each of those has changed with u."""


def transport_problem(
    operator: FlowOperator, step: TimeStep, total_flux: Floats, well_rates: Floats
) -> TransportProblem:
    """`well_rates` is (perforations, 2), as in `WellFlows`."""
    graph = operator.graph
    most_connections = np.diff(graph.adjacency.start).max(initial=0)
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
        inflow=known_inflows(operator, step, total_flux, well_rates),
        is_plain=operator.is_plain,
        other_places=np.empty(most_connections, np.int64),
        follows_u=np.empty(most_connections, dtype=bool),
    )


def known_inflows(operator: FlowOperator, step: TimeStep, total_flux: Floats, well_rates: Floats) -> Floats:
    """(owned, 2), in m³/s: all that enters each volume with a composition that is not the volume's own."""
    layout = operator.wells
    inflow = step.inflows.by_volume.copy()
    injects = layout.is_owned & (well_rates[:, TOTAL] > 0)
    np.add.at(inflow, layout.local_volume[injects], well_rates[injects])
    if not step.has_pressure_conditions:
        return inflow

    is_open = step.conditions.kind == OUTFLOW
    leftover = -step.inflows.by_volume[:, TOTAL]
    np.subtract.at(leftover, layout.local_volume[layout.is_owned], well_rates[layout.is_owned, TOTAL])
    _add_outflows(operator.graph.adjacency, np.flatnonzero(is_open), total_flux, leftover)
    from_outside = np.maximum(leftover[is_open], 0)
    inflow[is_open, TOTAL] += from_outside
    inflow[is_open, WETTING] += from_outside * step.conditions.entering_fraction[is_open]
    return inflow


@inline
def _add_outflows(adjacency: Adjacency, volumes: Ints, total_flux: Floats, outflow: Floats) -> None:
    """Add what leaves each of some volumes through its connections to the (owned,) `outflow`."""
    for volume in volumes:
        for place in range(adjacency.start[volume], adjacency.start[volume + 1]):
            connection, end = connection_and_end(adjacency, place)
            outflow[volume] += (1.0 - 2.0 * end) * total_flux[connection]


@inline
def upwind_flux(problem: TransportProblem, connection: int, properties: Floats) -> float:
    """F_w from the first end of a connection to the second."""
    if not problem.is_plain[connection]:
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
def centred_outflow(
    problem: TransportProblem, connection: int, end: int, u: float, state: FlowState
) -> tuple[float, float]:
    """The same for the Kirchhoff schemes. The derivative leaves out what could make it negative."""
    tables = problem.curves.tables
    other_u = state.unknowns[problem.connections.volumes[connection, 1 - end], SATURATION_UNKNOWN]
    transmissibility = problem.connections.transmissibility[connection]
    total = (1.0 - 2.0 * end) * problem.total_flux[connection]
    buoyancy = _buoyancy(problem, connection, end)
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
