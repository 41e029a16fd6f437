"""The fluxes of the three schemes, and their derivatives. Each control volume i has two balances, in m³/s:

    total      Σ_j (F_w + F_n) − q_w − q_n = 0
    wetting    pore volume × (S − S_old) / Δt + Σ_j F_w − q_w = 0

A connection has the transmissibility T. With Δ for the value at i less that at j, the flux of phase α from i to j is

    upwind       F_α = T λ_α (Δp_α + ρ_α g · (x_j − x_i)),                 λ_α from where the flux comes from
    Kirchhoff    F_α = T (λ_α (ΔP + ρ_α g · (x_j − x_i)) ± (dΥ/du) Δu),    all at the mean of u; + for the wetting phase

λ_α is the phase's mobility, P the global pressure and Υ the Kirchhoff transform. u is the saturation unknown: with the
upwind scheme and one rock type it is S itself. `model.curve_tables` defines all three.

A connection of negative T is safe only while the positive ones round it outweigh it. Upwinding can break that, and the
step then has no solution. So the upwind scheme caps the mobilities on such a connection: see `caps_of_connection`.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import inline
from hmmpetsc.flow.columns import (
    BLOCK_SIZE,
    CAP_N,
    CAP_W,
    CAPILLARY_PRESSURE,
    D_CAPILLARY_PRESSURE,
    MOBILITY_N,
    MOBILITY_W,
    PRESSURE,
    SATURATION_UNKNOWN,
    TOTAL,
    TOTAL_BY_P,
    TOTAL_BY_U,
    WETTING,
    WETTING_BY_P,
    WETTING_BY_U,
)
from hmmpetsc.flow.pattern import BACKWARD, FORWARD, Pattern
from hmmpetsc.flow.state import FlowState
from hmmpetsc.flow.tables import Tables, find_row, slope, value
from hmmpetsc.model import curve_tables
from hmmpetsc.volumes.graph import Adjacency, Connections, connection_and_end


class FluxLaw(NamedTuple):
    is_kirchhoff: bool
    density_w: float
    """In kg/m³."""
    density_n: float
    least_mobility: float
    """A floor in the Jacobian alone. It keeps it regular where both phases are stuck, as at a sharp contact at rest."""


class _PhaseFlux(NamedTuple):
    """One phase's flux from i to j and its derivatives, all divided by T."""

    flux: float
    mobility: float
    """The derivative by p_i, and the opposite of that by p_j."""
    by_u_i: float
    by_u_j: float


@inline
def add_fluxes(
    law: FluxLaw,
    tables: Tables,
    connections: Connections,
    pattern: Pattern,
    state: FlowState,
    mobility_caps: Floats,
    balance: Floats,
    flux_per_transmissibility: Floats,
    blocks: Floats,
) -> None:
    """Add the flux of every connection to the balances of its owned ends, and its derivatives to the Jacobian.

    mobility_caps               (rows, 2)            [CAP_W, CAP_N], for each row of the sub-volumes' properties
    balance                     (owned volumes, 2)   [TOTAL, WETTING], in m³/s; added to
    flux_per_transmissibility   (connections, 2)     [TOTAL, WETTING], in 1/s; overwritten
    blocks                      (entries, 4)         added to. It may be NO_JACOBIAN, or have only the column TOTAL_BY_P
    """
    owned = len(balance)
    for connection in range(len(connections.volumes)):
        if law.is_kirchhoff:
            wetting, nonwetting = _kirchhoff_fluxes(law, tables, connections, connection, state)
        else:
            wetting, nonwetting = _upwind_fluxes(law, connections, connection, state, mobility_caps)
        total_flux = wetting.flux + nonwetting.flux
        flux_per_transmissibility[connection, TOTAL] = total_flux
        flux_per_transmissibility[connection, WETTING] = wetting.flux

        i = connections.volumes[connection, 0]
        j = connections.volumes[connection, 1]
        transmissibility = connections.transmissibility[connection]
        balance[i, TOTAL] += transmissibility * total_flux
        balance[i, WETTING] += transmissibility * wetting.flux
        if j < owned:
            balance[j, TOTAL] -= transmissibility * total_flux
            balance[j, WETTING] -= transmissibility * wetting.flux

        if len(blocks):
            total_by_p = transmissibility * max(wetting.mobility + nonwetting.mobility, law.least_mobility)
            wetting_by_p = transmissibility * wetting.mobility
            total_by_u_i = transmissibility * (wetting.by_u_i + nonwetting.by_u_i)
            total_by_u_j = transmissibility * (wetting.by_u_j + nonwetting.by_u_j)
            by_i = (total_by_p, wetting_by_p, total_by_u_i, transmissibility * wetting.by_u_i)
            by_j = (-total_by_p, -wetting_by_p, total_by_u_j, transmissibility * wetting.by_u_j)
            add_block(blocks, pattern.diagonal[i], 1.0, by_i)
            add_block(blocks, pattern.of_connections[connection, FORWARD], 1.0, by_j)
            if j < owned:
                add_block(blocks, pattern.of_connections[connection, BACKWARD], -1.0, by_i)
                add_block(blocks, pattern.diagonal[j], -1.0, by_j)


@inline
def add_block(blocks: Floats, entry: int, sign: float, block: tuple[float, float, float, float]) -> None:
    blocks[entry, TOTAL_BY_P] += sign * block[TOTAL_BY_P]
    if blocks.shape[1] == BLOCK_SIZE:
        blocks[entry, WETTING_BY_P] += sign * block[WETTING_BY_P]
        blocks[entry, TOTAL_BY_U] += sign * block[TOTAL_BY_U]
        blocks[entry, WETTING_BY_U] += sign * block[WETTING_BY_U]


@inline
def _potential_differences(
    law: FluxLaw, connections: Connections, connection: int, state: FlowState
) -> tuple[float, float]:
    """Δp + ρ_α g · (x_j − x_i) for the wetting and the non-wetting phase, where p is the pressure unknown."""
    i = connections.volumes[connection, 0]
    j = connections.volumes[connection, 1]
    dp = state.unknowns[i, PRESSURE] - state.unknowns[j, PRESSURE]
    g_dx = connections.g_dx[connection]
    return dp + law.density_w * g_dx, dp + law.density_n * g_dx


@inline
def _upwind_fluxes(
    law: FluxLaw, connections: Connections, connection: int, state: FlowState, mobility_caps: Floats
) -> tuple[_PhaseFlux, _PhaseFlux]:
    properties = state.subvolume_properties
    i = connections.subvolumes[connection, 0]
    j = connections.subvolumes[connection, 1]
    potential_w, potential_n = _potential_differences(law, connections, connection, state)
    potential_n += properties[i, CAPILLARY_PRESSURE] - properties[j, CAPILLARY_PRESSURE]

    cap_w, cap_n = caps_of_connection(connections, connection, mobility_caps)
    wetting = _phase_upwind(connections, connection, properties, MOBILITY_W, cap_w, potential_w)
    nonwetting = _phase_upwind(connections, connection, properties, MOBILITY_N, cap_n, potential_n)
    # The non-wetting potential depends on u through the capillary pressure too.
    by_u_i = nonwetting.by_u_i + nonwetting.mobility * properties[i, D_CAPILLARY_PRESSURE]
    by_u_j = nonwetting.by_u_j - nonwetting.mobility * properties[j, D_CAPILLARY_PRESSURE]
    return wetting, _PhaseFlux(nonwetting.flux, nonwetting.mobility, by_u_i, by_u_j)


@inline
def _phase_upwind(
    connections: Connections, connection: int, properties: Floats, column: int, cap: float, potential_difference: float
) -> _PhaseFlux:
    """`column` is that of the phase's mobility, and the next one holds its derivative."""
    # The sign of the flux decides, so on a negative connection the upstream end has the lower potential.
    i_is_upstream = connections.transmissibility[connection] * potential_difference >= 0
    upstream = connections.subvolumes[connection, 0] if i_is_upstream else connections.subvolumes[connection, 1]
    mobility = properties[upstream, column]
    if mobility > cap:
        return _PhaseFlux(cap * potential_difference, cap, 0.0, 0.0)
    by_upstream_u = properties[upstream, column + 1] * potential_difference
    if i_is_upstream:
        return _PhaseFlux(mobility * potential_difference, mobility, by_upstream_u, 0.0)
    return _PhaseFlux(mobility * potential_difference, mobility, 0.0, by_upstream_u)


@inline
def _kirchhoff_fluxes(
    law: FluxLaw, tables: Tables, connections: Connections, connection: int, state: FlowState
) -> tuple[_PhaseFlux, _PhaseFlux]:
    """These schemes have one rock type, and so one table."""
    u_i = state.unknowns[connections.volumes[connection, 0], SATURATION_UNKNOWN]
    u_j = state.unknowns[connections.volumes[connection, 1], SATURATION_UNKNOWN]
    row = find_row(tables, 0, (u_i + u_j) / 2)
    potential_w, potential_n = _potential_differences(law, connections, connection, state)
    wetting = _phase_centred(tables, row, curve_tables.MOBILITY_W, 1.0, u_i, u_j, potential_w)
    nonwetting = _phase_centred(tables, row, curve_tables.MOBILITY_N, -1.0, u_i, u_j, potential_n)
    return wetting, nonwetting


@inline
def _phase_centred(
    tables: Tables, row: int, column: int, sign: float, u_i: float, u_j: float, potential_difference: float
) -> _PhaseFlux:
    """`column` is the table's column of the phase's mobility, and `sign` that of its capillary term."""
    mean_u = (u_i + u_j) / 2
    mobility = value(tables, row, column, mean_u)
    diffusion = sign * value(tables, row, curve_tables.DIFFUSION, mean_u)
    diffusion_slope = sign * slope(tables, row, curve_tables.DIFFUSION)
    through_mean = (slope(tables, row, column) * potential_difference + diffusion_slope * (u_i - u_j)) / 2
    flux = mobility * potential_difference + diffusion * (u_i - u_j)
    return _PhaseFlux(flux, mobility, through_mean + diffusion, through_mean - diffusion)


@inline
def caps_of_connection(connections: Connections, connection: int, mobility_caps: Floats) -> tuple[float, float]:
    """The most that the wetting and the non-wetting mobility may be on a connection.

    Each end has a cap: the least mobility round it at the step's start. The larger of the two holds.
    """
    if connections.transmissibility[connection] >= 0:
        return np.inf, np.inf
    i = connections.subvolumes[connection, 0]
    j = connections.subvolumes[connection, 1]
    cap_w = max(mobility_caps[i, CAP_W], mobility_caps[j, CAP_W])
    cap_n = max(mobility_caps[i, CAP_N], mobility_caps[j, CAP_N])
    return cap_w, cap_n


@inline
def find_mobility_caps(connections: Connections, adjacency: Adjacency, state: FlowState, mobility_caps: Floats) -> None:
    """Fill the caps of the owned volumes: each phase's least mobility at either end of the volume's connections."""
    for volume in range(len(adjacency.start) - 1):
        least_w = np.inf
        least_n = np.inf
        for place in range(adjacency.start[volume], adjacency.start[volume + 1]):
            connection, _ = connection_and_end(adjacency, place)
            for end in range(2):
                subvolume = connections.subvolumes[connection, end]
                least_w = min(least_w, state.subvolume_properties[subvolume, MOBILITY_W])
                least_n = min(least_n, state.subvolume_properties[subvolume, MOBILITY_N])
        mobility_caps[volume, CAP_W] = least_w
        mobility_caps[volume, CAP_N] = least_n
