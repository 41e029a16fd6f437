"""The conservative flux reconstructions u_p and u_s, and their integrals over each dual volume.

    V_p = λ ∇P − (λ_w ρ_w + λ_n ρ_n) g        V_s = λ_w ∇P + ∇Υ − λ_w ρ_w g

P, Υ and the mobilities are interpolated linearly, and V is taken at the centroid of each piece. The kernels work with
δ = u + K⁰V, given by its outflow through a piece's slots. Index 0 is the pressure equation and 1 the saturation one.
They are made once per dimension, so that the compiler unrolls every loop over corners, edges and axes.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hmmpetsc.arrays import Floats, Ints
from hmmpetsc.compiled import fused
from hmmpetsc.estimate.patches import CLOSED, OPEN, Patches, cycles
from hmmpetsc.estimate.reference import reference_piece
from hmmpetsc.flow.conductance import dot, six, times
from hmmpetsc.mesh.simplex import corner_pairs

# Columns of the values per side.
TOTAL_MOBILITY, WETTING_MOBILITY, PRESSURE, UPSILON, SATURATION = range(5)
# Integrals over a dual volume. With e = K⁰(V_old − V): δ·δ, δ·e, e·e, then V·V, V·V_old, V_old·V_old, then δ·δ and e·e
# weighted by the inverse of K⁰, V·K⁰V, the oscillation of the storage term, and the modelling error's square.
DD, DE, EE, VV, VO, OO, WEIGHTED_DD, WEIGHTED_EE, ENERGY, STORAGE, MODEL = range(11)
INTEGRALS = 11


class Cells(NamedTuple):
    vertices: Ints
    points: Floats
    gradients: Floats
    volumes: Floats
    pore_volumes: Floats
    sides: Ints
    slots: Ints
    tensors: Floats
    resistances: Floats
    """The inverse of each tensor, with zero along sealed axes."""
    edges: Ints
    weights: Floats
    circulations: Floats
    gravity: Floats
    """ρ_w g and ρ_n g, with three components each."""


@fused
def _combined(p: float, u: Any, q: float, v: Any) -> Any:
    return p * u[0] + q * v[0], p * u[1] + q * v[1], p * u[2] + q * v[2]


@fused
def _vector(values: Floats, n: int, a: int, dim: int) -> Any:
    return values[n, a, 0], values[n, a, 1], values[n, a, 2] if dim == 3 else 0.0


@fused
def _flow_functions(gravity: Floats, slopes: Floats, c: int, total: float, wetting: float, dim: int) -> Any:
    """V_p and V_s. `slopes` holds each cell's ∇P and ∇Υ."""
    pressure = _vector(slopes, c, 0, dim)
    wet = _combined(wetting, pressure, -wetting, _vector(gravity, 0, 0, dim))
    dry = _combined(total - wetting, pressure, wetting - total, _vector(gravity, 0, 1, dim))
    return _combined(1.0, wet, 1.0, dry), _combined(1.0, wet, 1.0, _vector(slopes, c, 1, dim))


@fused
def _solve_patch(patches: Patches, i: int, size: int, potential: Floats) -> None:
    factors, f = patches.factors, np.uint64(patches.factor_start[i])
    one, count = np.uint64(1), np.uint64(size)
    for p in range(count):
        first, second = potential[0, p], potential[1, p]
        for q in range(p + one, count):
            potential[0, q] += factors[f + q - p] * first
            potential[1, q] += factors[f + q - p] * second
        f += count - p
    for back in range(count):
        p = count - one - back
        f -= count - p
        first, second = potential[0, p] * factors[f], potential[1, p] * factors[f]
        for q in range(p + one, count):
            first += factors[f + q - p] * potential[0, q]
            second += factors[f + q - p] * potential[1, q]
        potential[0, p], potential[1, p] = first, second


@fused
def _balance(patches: Patches, i: int, inflow: Floats, geometric: Floats, delta: Floats, potential: Floats) -> None:
    """Make δ continuous across the cells' faces. `potential` comes with each piece's wanted outflow less its own."""
    links, weights = patches.links, patches.link_weights
    for n in range(patches.link_start[i], patches.link_start[i + 1]):
        p, k, q, m = np.uint64(links[n, 0]), np.uint64(links[n, 1]), np.uint64(links[n, 2]), np.uint64(links[n, 3])
        for side in range(2):
            if links[n, 2] >= 0:
                mismatch = geometric[p, k, side] + geometric[q, m, side]
                delta[p, k, side] = -weights[n, 0] * mismatch
                delta[q, m, side] = (weights[n, 0] - 1) * mismatch
                potential[side, q] -= delta[q, m, side]
            elif links[n, 2] == CLOSED:
                entering = inflow[patches.inlets[n], side] if patches.inlets[n] >= 0 else 0.0
                delta[p, k, side] = -entering - geometric[p, k, side]
            else:
                delta[p, k, side] = 0.0
            potential[side, p] -= delta[p, k, side]
    _solve_patch(patches, i, patches.start[i + 1] - patches.start[i], potential)
    for n in range(patches.link_start[i], patches.link_start[i + 1]):
        p, k, q, m = np.uint64(links[n, 0]), np.uint64(links[n, 1]), np.uint64(links[n, 2]), np.uint64(links[n, 3])
        for side in range(2):
            if links[n, 2] >= 0:
                correction = weights[n, 1] * (potential[side, p] - potential[side, q])
                delta[p, k, side] += correction
                delta[q, m, side] -= correction
            elif links[n, 2] == OPEN:
                delta[p, k, side] += weights[n, 1] * potential[side, p]


@cache
def slope_kernel(dim: int) -> Any:
    @fused
    def slopes(cells: Cells, values: Floats, result: Floats, sums: Floats) -> None:
        """Each cell's ∇P and ∇Υ, and its sums of the two mobilities over its corners."""
        for c in range(len(result)):
            pressure = upsilon = (0.0, 0.0, 0.0)
            base = cells.sides[c, 0]
            total, wetting = values[base, TOTAL_MOBILITY], values[base, WETTING_MOBILITY]
            for a in range(1, dim + 1):
                s, gradient = cells.sides[c, a], _vector(cells.gradients, c, a, dim)
                pressure = _combined(1.0, pressure, values[s, PRESSURE] - values[base, PRESSURE], gradient)
                upsilon = _combined(1.0, upsilon, values[s, UPSILON] - values[base, UPSILON], gradient)
                total, wetting = total + values[s, TOTAL_MOBILITY], wetting + values[s, WETTING_MOBILITY]
            sums[c, 0], sums[c, 1] = total, wetting
            for k in range(dim):
                result[c, 0, k], result[c, 1, k] = pressure[k], upsilon[k]

    return slopes


@cache
def dual_kernel(dim: int) -> Any:
    basis, count = cycles(dim), len(corner_pairs(dim))

    @fused
    def dual_fluxes(cells: Cells, drives: Floats, slopes: Floats, sums: Floats, result: Floats) -> None:
        """The flux through the dual face of each pair of corners."""
        for c in range(len(result)):
            flows = _flow_functions(cells.gravity, slopes, c, sums[c, 0] / (dim + 1), sums[c, 1] / (dim + 1), dim)
            for side in range(2):
                for e in range(count):
                    result[c, e, side] = cells.weights[c, e] * drives[cells.edges[c, e], side]
                first = second = third = 0.0
                for m in range(count - dim):
                    strength = 0.0
                    for e in range(count):
                        strength += cells.circulations[c, m, e] * result[c, e, side]
                    for k in range(dim):
                        strength += cells.circulations[c, m, count + k] * flows[side][k]
                    first, second, third = second, third, strength
                for m in range(count - dim):
                    for e in range(count):
                        result[c, e, side] += basis[m, e] * (first, second, third)[3 - count + dim + m]

    return dual_fluxes


@cache
def patch_kernel(dim: int) -> Any:
    piece = reference_piece(dim)
    means, spread, moments, far = piece.means, piece.spread, piece.moments, piece.centre
    near, parts = 1 - (dim + 1) * far, len(means)
    edge_of = np.zeros((dim + 1, dim + 1), np.uint64)
    for e, (a, b) in enumerate(corner_pairs(dim)):
        edge_of[a, b] = edge_of[b, a] = e

    @fused
    def integrate(
        cells: Cells,
        patches: Patches,
        new: tuple[Floats, Floats, Floats],
        old: tuple[Floats, Floats, Floats],
        dual: Floats,
        inflow: Floats,
        divergence: Floats,
        exact: Floats,
        scratch: tuple[Floats, Floats, Floats, Floats],
        integrals: Floats,
        outflows: Floats,
    ) -> None:
        """`new` and `old` hold the values per side, the slopes and the sums at the two ends of the step.

        `exact` (a tensor per vertex) and `outflows` (which gets the fluxes of u per piece and slot) may be empty.
        """
        geometric, delta, potential, change = scratch
        for i in range(len(integrals)):
            first = patches.start[i]
            size = np.uint64(patches.start[i + 1] - first)
            for side in range(2):
                for column in range(INTEGRALS):
                    integrals[i, side, column] = 0.0
            for p in range(size):
                number = np.uint64(patches.pieces[np.uint64(first) + p])
                c, a = number // np.uint64(dim + 1), number % np.uint64(dim + 1)
                s, volume, slot = cells.sides[c, a], cells.volumes[c] / (dim + 1), cells.slots[c, a]
                total, wetting = near * new[0][s, 0] + far * new[2][c, 0], near * new[0][s, 1] + far * new[2][c, 1]
                now = _flow_functions(cells.gravity, new[1], c, total, wetting, dim)
                total, wetting = near * old[0][s, 0] + far * old[2][c, 0], near * old[0][s, 1] + far * old[2][c, 1]
                then = _flow_functions(cells.gravity, old[1], c, total, wetting, dim)
                tensor, own = six(cells.tensors, slot), _vector(cells.gradients, c, a, dim)
                for side in range(2):
                    v, w = now[side], then[side]
                    pushed, step = times(tensor, v), _combined(1.0, w, -1.0, v)
                    moved = times(tensor, step)
                    integrals[i, side, VV] += volume * dot(v, v)
                    integrals[i, side, VO] += volume * dot(v, w)
                    integrals[i, side, OO] += volume * dot(w, w)
                    integrals[i, side, EE] += volume * dot(moved, moved)
                    integrals[i, side, WEIGHTED_EE] += volume * dot(moved, step)
                    integrals[i, side, ENERGY] += volume * dot(pushed, v)
                    if len(exact):
                        miss = _combined(1.0, times(six(exact, i), v), -1.0, pushed)
                        missed = _combined(1.0, times(six(exact, i), w), -1.0, times(tensor, w))
                        integrals[i, side, MODEL] += (
                            volume * (dot(miss, miss) + dot(miss, missed) + dot(missed, missed)) / 3
                        )
                    wanted, along = patches.share[np.uint64(first) + p] * divergence[i, side], dot(pushed, own)
                    for k in range(dim):
                        b = np.uint64(k + (k >= a))
                        other = dot(pushed, _vector(cells.gradients, c, b, dim))
                        geometric[p, k, side] = volume * (along - other)
                        geometric[p, dim + k, side] = volume * (dim + 1) * other
                        delta[p, k, side] = (1.0 if b > a else -1.0) * dual[c, edge_of[a, b], side] - geometric[
                            p, k, side
                        ]
                        wanted -= delta[p, k, side]
                        change[p, side, k] = moved[k]
                    potential[side, p] = wanted
            _balance(patches, i, inflow, geometric, delta, potential)

            for p in range(size):
                number = np.uint64(patches.pieces[np.uint64(first) + p])
                c, a = number // np.uint64(dim + 1), number % np.uint64(dim + 1)
                s, resistance = cells.sides[c, a], six(cells.resistances, cells.slots[c, a])
                here = new[0][s, SATURATION] - old[0][s, SATURATION]
                t0 = t1 = t2 = (0.0, 0.0, 0.0)
                rise = square = 0.0
                for k in range(dim):
                    b = np.uint64(k + (k >= a))
                    j, s = cells.vertices[c, b], cells.sides[c, b]
                    t0, t1, t2 = (
                        t1,
                        t2,
                        _combined(1.0, _vector(cells.points, 0, j, dim), -1.0, _vector(cells.points, 0, i, dim)),
                    )
                    difference = new[0][s, SATURATION] - old[0][s, SATURATION] - here
                    rise, square = rise + difference, square + difference**2
                if dim == 2:
                    t0, t1, t2 = t1, t2, t0
                scale = 1 / (cells.volumes[c] * (dim + 1))
                oscillation = moments[0, 1] * rise**2 + (moments[0, 0] - moments[0, 1]) * square
                integrals[i, 1, STORAGE] += cells.pore_volumes[c, a] ** 2 * scale * (dim + 1) ** 2 * oscillation
                r0, r1, r2 = times(resistance, t0), times(resistance, t1), times(resistance, t2)
                plain = dot(t0, t0), dot(t1, t1), dot(t2, t2), 2 * dot(t0, t1), 2 * dot(t0, t2), 2 * dot(t1, t2)
                weighted = dot(t0, r0), dot(t1, r1), dot(t2, r2), 2 * dot(t0, r1), 2 * dot(t0, r2), 2 * dot(t1, r2)
                for side in range(2):
                    net = 0.0
                    for k in range(2 * dim):
                        net += delta[p, k, side]
                    on, off = spread[0, 0] * parts * net**2, spread[0, 1] * parts * net**2
                    xx, yy, zz, xy, xz, yz = on, on, on, off, off, off
                    sum_x = sum_y = sum_z = 0.0
                    for part in range(parts):
                        x = y = z = 0.0
                        for k in range(2 * dim):
                            x += means[part, 0, k] * delta[p, k, side]
                            y += means[part, 1, k] * delta[p, k, side]
                            z += means[part, dim - 1, k] * delta[p, k, side] if dim == 3 else 0.0
                        xx, yy, zz, xy, xz, yz = xx + x * x, yy + y * y, zz + z * z, xy + x * y, xz + x * z, yz + y * z
                        sum_x, sum_y, sum_z = sum_x + x, sum_y + y, sum_z + z
                    integrals[i, side, DD] += scale / parts * (dot(plain, (xx, yy, zz)) + dot(plain[3:], (xy, xz, yz)))
                    integrals[i, side, WEIGHTED_DD] += (
                        scale / parts * (dot(weighted, (xx, yy, zz)) + dot(weighted[3:], (xy, xz, yz)))
                    )
                    mean = _combined(1.0, _combined(sum_x, t0, sum_y, t1), sum_z, t2)
                    integrals[i, side, DE] += dot(mean, _vector(change, p, side, dim)) / ((dim + 1) * parts)
                    for k in range(2 * dim if len(outflows) else 0):
                        outflows[number, k, side] = geometric[p, k, side] + delta[p, k, side]

    return integrate
