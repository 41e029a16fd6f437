"""The balances of the three schemes and their Jacobian. A vertex has the unknowns (p, u) and two balances, in m³/s:

    total:    Σ_j F_ij − q = 0
    wetting:  V (S − S_old) / Δt + Σ_j F_w,ij − q_w = 0

    upwind (p = p_w):   F_α = λ_α(upstream) T (Δp_α + ρ_α g · (x_j − x_i)),   Δp = p_i − p_j
    Kirchhoff (p = P):  F_w = T (λ_w (ΔP + ρ_w g · (x_j − x_i)) + Υ' Δu),  F_n alike with −Υ', all taken at mid-edge

An edge of negative T is only safe while the positive edges of its cells outweigh it. Upwinding can break that, and the
step then has no solution. So on such an edge a mobility is capped by the least one nearby at the start of the step.

A block of the Jacobian is stored as PETSc's BAIJ stores it: total by p, wetting by p, total by u, wetting by u.
"""

from typing import Any, NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline
from hmmpetsc.flow.network import Connections, Sides
from hmmpetsc.model.curve_tables import (
    DIFFUSION,
    EXCESS,
    GLOBAL,
    NONWETTING,
    SLOPE,
    WETTING,
    Tables,
    find_row,
    value,
)

# Columns of the arrays of properties. Each value is followed by its derivative by u.
MOBILITY_W, MOBILITY_N, PC, SATURATION, PI = 0, 2, 4, 6, 8
SIDE_COLUMNS, VERTEX_COLUMNS = 6, 10


class Model(NamedTuple):
    centred: bool
    density_w: float
    density_n: float
    least_mobility: float
    """Keeps the Jacobian regular where both phases are stuck, as at a sharp contact at rest."""


@inline
def properties(tables: Tables, sides: Sides, state: Floats, by_side: Floats, by_vertex: Floats) -> None:
    """Evaluate the tables on every local side, and their means at every owned vertex."""
    rows = tables.rows
    for i in range(len(state)):
        u = state[i, 1]
        if i < len(by_vertex):
            for k in range(VERTEX_COLUMNS):
                by_vertex[i, k] = 0.0
        for s in range(sides.start[i], sides.start[i + 1]):
            row = find_row(rows, tables.buckets, sides.table[s], u)
            for k in range(3):
                by_side[s, 2 * k] = value(rows, row, WETTING + k, u)
                by_side[s, 2 * k + 1] = rows[row, WETTING + k + SLOPE]
            if i < len(by_vertex):
                for k in range(SIDE_COLUMNS):
                    by_vertex[i, k] += sides.openness[s] * by_side[s, k]
                by_vertex[i, SATURATION] += sides.share[s] * (u + value(rows, row, EXCESS, u))
                by_vertex[i, SATURATION + 1] += sides.share[s] * (1 + rows[row, EXCESS + SLOPE])
                by_vertex[i, PI] += sides.openness[s] * value(rows, row, GLOBAL, u)
                by_vertex[i, PI + 1] += sides.openness[s] * rows[row, GLOBAL + SLOPE]


@inline
def fractional_flow(by_vertex: Floats, i: int) -> tuple[float, float]:
    """λ_w / λ and its derivative."""
    w, n = by_vertex[i, MOBILITY_W], by_vertex[i, MOBILITY_N]
    total = max(w + n, 1e-100)
    return w / total, (by_vertex[i, MOBILITY_W + 1] * n - by_vertex[i, MOBILITY_N + 1] * w) / total**2


@inline
def least_mobilities(graph: Connections, by_side: Floats, caps: Floats) -> None:
    """For each owned vertex and phase, the least mobility at either end of its connections."""
    for i in range(len(graph.start) - 1):
        wetting = nonwetting = np.inf
        for link in range(graph.start[i], graph.start[i + 1]):
            for end in range(2):
                side = graph.sides[graph.links[link] >> 1, end]
                wetting, nonwetting = (
                    min(wetting, by_side[side, MOBILITY_W]),
                    min(nonwetting, by_side[side, MOBILITY_N]),
                )
        caps[i, 0], caps[i, 1] = wetting, nonwetting


@inline
def mobility_caps(caps: Floats, i: int, j: int, t: float) -> tuple[float, float]:
    return (max(caps[i, 0], caps[j, 0]), max(caps[i, 1], caps[j, 1])) if t < 0 else (np.inf, np.inf)


@inline
def _upwinded(by_side: Floats, column: int, si: int, sj: int, t: float, cap: float, drop: float) -> Any:
    """A phase's flux over T, its mobility, and the derivatives by u_i and u_j that come from the mobility."""
    if by_side[si if t * drop >= 0 else sj, column] > cap:
        return cap * drop, cap, 0.0, 0.0
    if t * drop >= 0:
        return by_side[si, column] * drop, by_side[si, column], by_side[si, column + 1] * drop, 0.0
    return by_side[sj, column] * drop, by_side[sj, column], 0.0, by_side[sj, column + 1] * drop


@inline
def _centred(rows: Floats, row: int, column: int, sign: float, ui: float, uj: float, drop: float) -> Any:
    """The same for a Kirchhoff scheme, with the capillary term."""
    middle = (ui + uj) / 2
    mobility, diffusion = value(rows, row, column, middle), sign * value(rows, row, DIFFUSION, middle)
    slope = (rows[row, column + SLOPE] * drop + sign * rows[row, DIFFUSION + SLOPE] * (ui - uj)) / 2
    return mobility * drop + diffusion * (ui - uj), mobility, slope + diffusion, slope - diffusion


@inline
def assemble(
    model: Model,
    tables: Tables,
    graph: Connections,
    state: Floats,
    by_side: Floats,
    caps: Floats,
    balance: Floats,
    drive: Floats,
    blocks: Floats,
    places: Ints,
    diagonal: Ints,
) -> None:
    """Add the fluxes to the balances, and to the blocks unless there are none. `drive` gets each flux over its T."""
    owned = len(balance)
    for e in range(len(graph.ends)):
        i, j, si, sj = graph.ends[e, 0], graph.ends[e, 1], graph.sides[e, 0], graph.sides[e, 1]
        t, drop = graph.conductance[e], state[i, 0] - state[j, 0]
        drop_w, drop_n = drop + model.density_w * graph.fall[e], drop + model.density_n * graph.fall[e]
        if model.centred:
            ui, uj = state[i, 1], state[j, 1]
            row = find_row(tables.rows, tables.buckets, 0, (ui + uj) / 2)
            w, w_p, w_i, w_j = _centred(tables.rows, row, WETTING, 1.0, ui, uj, drop_w)
            n, n_p, n_i, n_j = _centred(tables.rows, row, NONWETTING, -1.0, ui, uj, drop_n)
        else:
            cap_w, cap_n = mobility_caps(caps, i, j, t)
            w, w_p, w_i, w_j = _upwinded(by_side, MOBILITY_W, si, sj, t, cap_w, drop_w)
            n, n_p, n_i, n_j = _upwinded(
                by_side, MOBILITY_N, si, sj, t, cap_n, drop_n + (by_side[si, PC] - by_side[sj, PC])
            )
            n_i += n_p * by_side[si, PC + 1]
            n_j -= n_p * by_side[sj, PC + 1]
        drive[e, 0], drive[e, 1] = w + n, w
        balance[i, 0] += t * (w + n)
        balance[i, 1] += t * w
        if j < owned:
            balance[j, 0] -= t * (w + n)
            balance[j, 1] -= t * w
        if len(blocks):
            total_p = t * max(w_p + n_p, model.least_mobility)
            by_i, by_j = (total_p, t * w_p, t * (w_i + n_i), t * w_i), (-total_p, -t * w_p, t * (w_j + n_j), t * w_j)
            _add(blocks, diagonal[i], 1.0, by_i)
            _add(blocks, places[e, 0], 1.0, by_j)
            if j < owned:
                _add(blocks, places[e, 1], -1.0, by_i)
                _add(blocks, diagonal[j], -1.0, by_j)


@inline
def _add(blocks: Floats, place: int, sign: float, block: Any) -> None:
    blocks[place, 0] += sign * block[0]
    blocks[place, 1] += sign * block[1]
    blocks[place, 2] += sign * block[2]
    blocks[place, 3] += sign * block[3]


NO_BLOCKS = np.zeros((0, 4))
