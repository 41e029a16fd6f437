"""The second half of the fixed-point sweep: new saturations, with the total flux of every connection held.

Vertices are visited from upstream to downstream, with a scalar solve at each. Without gravity and capillarity one pass
solves the transport problem exactly, whatever the step.
"""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.flow.equations import HELD, Storage, unknown_range
from hmmpetsc.flow.fluxes import MOBILITY_N, MOBILITY_W, PC, Model, mobility_caps
from hmmpetsc.flow.network import Connections, Sides
from hmmpetsc.model.curve_tables import DIFFUSION, EXCESS, NONWETTING, SLOPE, WETTING, Tables, find_row, value


@kernel
def flow_order(graph: Connections, flux: Floats) -> Ints:
    """The owned vertices, each after those that feed it, except round a loop."""
    owned = len(graph.start) - 1
    order, stack = np.empty(owned, np.int64), np.empty(owned, np.int64)
    cursor, seen, count = graph.start[:owned].copy(), np.zeros(owned, np.bool_), 0
    for root in range(owned):
        if seen[root]:
            continue
        top, stack[0], seen[root] = 0, root, True
        while top >= 0:
            i = stack[top]
            if cursor[i] == graph.start[i + 1]:
                order[count] = i
                count, top = count + 1, top - 1
                continue
            e, end = graph.links[cursor[i]] >> 1, graph.links[cursor[i]] & 1
            cursor[i] += 1
            j = graph.ends[e, 1 - end]
            if j < owned and (flux[e] > 0 if end else flux[e] < 0) and not seen[j]:
                top += 1
                stack[top], seen[j] = j, True
    return order


@inline
def _upwind_outflow(
    by_side: Floats, own: int, other: int, t: float, caps: tuple[float, float], total: float, lift: float
) -> tuple[float, float]:
    """The wetting flux out of a side and its derivative by that side's u, each phase upwinded as the scheme does."""
    pull = t * (by_side[own, PC] - by_side[other, PC] + lift)
    w_own, w_other = min(by_side[own, MOBILITY_W], caps[0]), min(by_side[other, MOBILITY_W], caps[0])
    n_own, n_other = min(by_side[own, MOBILITY_N], caps[1]), min(by_side[other, MOBILITY_N], caps[1])
    if pull >= 0:
        wetting_out, nonwetting_out = total >= n_own * pull, total > -w_other * pull
    else:
        wetting_out, nonwetting_out = total > n_other * pull, total >= -w_own * pull
    w, w_slope = (w_own, (w_own < caps[0]) * by_side[own, MOBILITY_W + 1]) if wetting_out else (w_other, 0.0)
    n, n_slope = (n_own, (n_own < caps[1]) * by_side[own, MOBILITY_N + 1]) if nonwetting_out else (n_other, 0.0)
    reciprocal = 1 / max(w + n, 1e-100)
    drive = (total - n * pull) * reciprocal
    slope = (w_slope * n * drive - w * n_slope * (drive + pull) - w * n * t * by_side[own, PC + 1]) * reciprocal
    return w * drive, slope


@inline
def _centred_outflow(
    tables: Tables, u: float, other: float, t: float, total: float, lift: float
) -> tuple[float, float]:
    """The same for the Kirchhoff schemes. The derivative leaves out what could make it negative."""
    rows, middle = tables.rows, (u + other) / 2
    row = find_row(rows, tables.buckets, 0, middle)
    w, n = value(rows, row, WETTING, middle), value(rows, row, NONWETTING, middle)
    diffusion = t * value(rows, row, DIFFUSION, middle)
    share_slope = (rows[row, WETTING + SLOPE] * n - rows[row, NONWETTING + SLOPE] * w) / (w + n) ** 2
    return w * (total - n * t * lift) / (w + n) + diffusion * (u - other), diffusion + max(share_slope * total, 0.0) / 2


@inline
def _update_sides(tables: Tables, sides: Sides, i: int, u: float, by_side: Floats) -> tuple[float, float, float, float]:
    """Evaluate a vertex's sides at u. Returns its saturation and its fractional flow, each with its derivative."""
    rows = tables.rows
    saturation = slope = w = n = w_slope = n_slope = 0.0
    for s in range(sides.start[i], sides.start[i + 1]):
        row = find_row(rows, tables.buckets, sides.table[s], u)
        for k in range(3):
            by_side[s, 2 * k], by_side[s, 2 * k + 1] = value(rows, row, WETTING + k, u), rows[row, WETTING + k + SLOPE]
        saturation += sides.share[s] * (u + value(rows, row, EXCESS, u))
        slope += sides.share[s] * (1 + rows[row, EXCESS + SLOPE])
        w += sides.openness[s] * by_side[s, MOBILITY_W]
        n += sides.openness[s] * by_side[s, MOBILITY_N]
        w_slope += sides.openness[s] * by_side[s, MOBILITY_W + 1]
        n_slope += sides.openness[s] * by_side[s, MOBILITY_N + 1]
    reciprocal = 1 / max(w + n, 1e-100)
    return saturation, slope, w * reciprocal, (w_slope * n - n_slope * w) * reciprocal**2


@inline
def transport_pass(
    model: Model,
    tables: Tables,
    sides: Sides,
    graph: Connections,
    storage: Storage,
    kind: Ints,
    source: Floats,
    caps: Floats,
    flux: Floats,
    order: Ints,
    step: float,
    tolerance: float,
    state: Floats,
    by_side: Floats,
) -> float:
    """One pass over the owned vertices. Returns the largest change of u.

    What a vertex's `source` and fluxes leave over goes with its own fractional flow: that is a producer, an outlet, or
    the error of the pressure solve, which then cannot push a saturation out of its bounds.
    """
    largest = 0.0
    for i in order:
        if kind[i] == HELD:
            continue
        u = before = state[i, 1]
        low, high = unknown_range(tables, sides.table[sides.start[i]], storage.old_unknown[i], model.centred)
        rate, allowed = storage.pore_volume[i] / step, tolerance * storage.scale_volume[i] / step
        for attempt in range(40):
            saturation, saturation_slope, share, share_slope = _update_sides(tables, sides, i, u, by_side)
            excess = rate * (saturation - storage.old_saturation[i]) - source[i, 1]
            slope, drawn = rate * saturation_slope, source[i, 0]
            for link in range(graph.start[i], graph.start[i + 1]):
                e, end = graph.links[link] >> 1, graph.links[link] & 1
                sign, t = 1.0 - 2.0 * end, graph.conductance[e]
                total, lift = sign * flux[e], sign * (model.density_n - model.density_w) * graph.fall[e]
                if model.centred:
                    outflow, gain = _centred_outflow(tables, u, state[graph.ends[e, 1 - end], 1], t, total, lift)
                else:
                    own, other = graph.sides[e, end], graph.sides[e, 1 - end]
                    limits = mobility_caps(caps, graph.ends[e, 0], graph.ends[e, 1], t)
                    outflow, gain = _upwind_outflow(by_side, own, other, t, limits, total, lift)
                excess, slope, drawn = excess + outflow, slope + gain, drawn - total
            excess, slope = excess + share * drawn, slope + share_slope * drawn
            if abs(excess) <= allowed or attempt == 39:
                break
            low, high = (low, u) if excess > 0 else (u, high)
            newton = u - excess / slope
            new = newton if low <= newton <= high else (low + high) / 2
            if new == u:
                break
            u = new
        state[i, 1] = u
        largest = max(largest, abs(u - before))
    return largest
