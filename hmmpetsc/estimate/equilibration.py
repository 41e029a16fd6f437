"""The conservative flux reconstructions u_p and u_s, and their integrals over each dual volume.

    V_p = λ_w ∇ψ_w + λ_n ∇ψ_n,   V_s = λ_w ∇ψ_w + ∇Υ,   ψ_α = P − ρ_α g · x

P, Υ and the mobilities are interpolated linearly, and V is taken at the centroid of each piece. Where K⁰ jumps between
two corners, the drop along their edge falls in the tighter half: Ṽ is V with each edge's drop shared so. The kernels
work with δ = u + K⁰Ṽ, given by its outflow through a piece's slots. Side 0 is the pressure equation, side 1 the other.

They are made once per dimension, so that the compiler unrolls every loop over corners, edges and axes. The pieces of a
few vertices at a time are copied into rows of a fixed length, on which it can use vector instructions.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import fastmath
from hmmpetsc.core.tensors.packed import dot, times
from hmmpetsc.estimate.patches import CLOSED, OPEN, Patches, cycles
from hmmpetsc.estimate.reference import reference_piece
from hmmpetsc.mesh.simplex import corner_pairs

# Columns of the values per side of a vertex.
MOBILITY_W, MOBILITY_N, POTENTIAL_W, POTENTIAL_N, UPSILON, SATURATION = range(6)
# Integrals over a dual volume. With r = u + K⁰V and e = K⁰(V_old − V): r·r, r·e, e·e, V·V, V·V_old and V_old·V_old.
# Then, with Ṽ for V and weighted by the inverse of K⁰: δ·δ, e·e and the flux's own square. Then the modelling error's
# square, and the oscillation of the storage term.
RR, RE, EE, VV, VO, OO, WEIGHTED_DD, WEIGHTED_EE, ENERGY, MODEL, STORAGE = range(11)
INTEGRALS = 11
# Rows of the scratch space that both sides share, and of each side's own, which starts with its integrals.
_EDGES, _TENSOR, _RESISTANCE, _MISS, _LEAN, _VOLUME, SHARED_ROWS = 0, 9, 15, 21, 27, 30, 31
_NOW, _THEN, _SHIFT, _MOVED, _GEOMETRIC, _DELTA, _POTENTIAL, SIDE_ROWS = 10, 13, 16, 19, 22, 28, 34, 35


class Cells(NamedTuple):
    vertices: Ints
    points: Floats
    volumes: Floats
    pore_volumes: Floats
    sides: Ints
    slots: Ints
    tensors: Floats
    resistances: Floats
    """Per owned vertex, the tensor that weighs δ."""
    edges: Ints
    weights: Floats
    circulations: Floats


def row_length(widest: int) -> int:
    """Room for the pieces of any one vertex. At an odd multiple of a cache line, rows do not evict each other."""
    return 72 if widest <= 72 else (1 << widest.bit_length()) + 8


@fastmath
def _sum(p: float, u: Any, q: float, v: Any) -> Any:
    return p * u[0] + q * v[0], p * u[1] + q * v[1], p * u[2] + q * v[2]


@fastmath
def _expand(weights: Any, basis: Any) -> Any:
    return _sum(1.0, _sum(weights[0], basis[0], weights[1], basis[1]), weights[2], basis[2])


@fastmath
def _cross(u: Any, v: Any, scale: float) -> Any:
    return scale * (u[1] * v[2] - u[2] * v[1]), scale * (u[2] * v[0] - u[0] * v[2]), scale * (u[0] * v[1] - u[1] * v[0])


@fastmath
def _at(row: int, p: int, width: int) -> Any:
    """Unsigned, or the test for a negative index would stand in the way of vector instructions."""
    return np.uint64(row * width + p)


@fastmath
def _get(rows: Floats, row: int, p: int, dim: int, width: int) -> Any:
    return rows[_at(row, p, width)], rows[_at(row + 1, p, width)], rows[_at(row + 2, p, width)] if dim == 3 else 0.0


@fastmath
def _put(rows: Floats, row: int, p: int, dim: int, width: int, v: Any) -> None:
    rows[_at(row, p, width)], rows[_at(row + 1, p, width)] = v[0], v[1]
    if dim == 3:
        rows[_at(row + 2, p, width)] = v[2]


@fastmath
def _tensor(rows: Floats, row: int, p: int, dim: int, width: int) -> Any:
    off = _get(rows, row + 3, p, 3, width) if dim == 3 else (rows[_at(row + 3, p, width)], 0.0, 0.0)
    return _get(rows, row, p, dim, width) + off


@fastmath
def _frame(shared: Floats, p: int, dim: int, width: int) -> Any:
    """The edges from the piece's corner. In 2D the third is a unit normal."""
    third = _get(shared, _EDGES + 6, p, dim, width) if dim == 3 else (0.0, 0.0, 1.0)
    return _get(shared, _EDGES, p, dim, width), _get(shared, _EDGES + 3, p, dim, width), third


@fastmath
def _drops(values: Floats, first: int, second: int, wetting: float, nonwetting: float) -> tuple[float, float]:
    """V_p and V_s along an edge, times its length."""
    wet = wetting * (values[second, POTENTIAL_W] - values[first, POTENTIAL_W])
    dry = nonwetting * (values[second, POTENTIAL_N] - values[first, POTENTIAL_N])
    return wet + dry, wet + values[second, UPSILON] - values[first, UPSILON]


@fastmath
def _start_pieces(shared: Floats, rows: Floats, count: int, has_exact: bool, dim: int, width: int) -> None:
    """From the drops along the edges: the geometric fluxes, δ on the dual faces, and the integrals without δ."""
    for p in range(count):
        t, tensor, volume = (
            _frame(shared, p, dim, width),
            _tensor(shared, _TENSOR, p, dim, width),
            shared[_at(_VOLUME, p, width)],
        )
        scale = 1 / dot(t[0], _cross(t[1], t[2], 1.0))
        hats = _cross(t[1], t[2], scale), _cross(t[2], t[0], scale), _cross(t[0], t[1], scale)
        now, lean = _get(rows, _NOW, p, dim, width), _get(shared, _LEAN, p, dim, width)
        rest = _sum(1.0, _get(rows, _THEN, p, dim, width), -1.0, now)
        v, step = _expand(now, hats), _expand(rest, hats)
        bend = _expand((lean[0] * now[0], lean[1] * now[1], lean[2] * now[2]), hats)
        bent, bent_step = (
            _sum(1.0, v, 1.0, bend),
            _sum(1.0, step, 1.0, _expand((lean[0] * rest[0], lean[1] * rest[1], lean[2] * rest[2]), hats)),
        )
        old, pushed, moved, shift = (
            _sum(1.0, v, 1.0, step),
            times(tensor, bent),
            times(tensor, step),
            times(tensor, bend),
        )
        rows[_at(RR, p, width)], rows[_at(RE, p, width)] = volume * dot(shift, shift), -volume * dot(shift, moved)
        rows[_at(EE, p, width)], rows[_at(VV, p, width)] = volume * dot(moved, moved), volume * dot(v, v)
        rows[_at(VO, p, width)], rows[_at(OO, p, width)] = volume * dot(v, old), volume * dot(old, old)
        rows[_at(WEIGHTED_EE, p, width)] = volume * dot(bent_step, times(tensor, bent_step))
        rows[_at(ENERGY, p, width)] = volume * dot(pushed, bent)
        _put(rows, _SHIFT, p, dim, width, shift)
        _put(rows, _MOVED, p, dim, width, moved)
        if has_exact:
            miss, missed = (
                times(_tensor(shared, _MISS, p, dim, width), v),
                times(_tensor(shared, _MISS, p, dim, width), old),
            )
            rows[_at(MODEL, p, width)] = volume * (dot(miss, miss) + dot(miss, missed) + dot(missed, missed)) / 3

        along = (
            volume * dot(pushed, hats[0]),
            volume * dot(pushed, hats[1]),
            volume * dot(pushed, hats[2]) if dim == 3 else 0.0,
        )
        dual = _sum(-1.0, along, -(along[0] + along[1] + along[2]), (1.0, 1.0, 1.0 if dim == 3 else 0.0))
        delta = _sum(1.0, _get(rows, _DELTA, p, dim, width), -1.0, dual)
        _put(rows, _GEOMETRIC, p, dim, width, dual)
        _put(rows, _GEOMETRIC + dim, p, dim, width, _sum(dim + 1.0, along, 0.0, along))
        _put(rows, _DELTA, p, dim, width, delta)
        rows[_at(_POTENTIAL, p, width)] -= delta[0] + delta[1] + delta[2]


@fastmath
def _solve_patch(factors: Floats, f: Any, size: Any, at: Any, first: Floats, second: Floats) -> None:
    """Solve with a vertex's factor, which starts at f, for both sides' right-hand sides, which start at `at`."""
    one = np.uint64(1)
    for p in range(size):
        x, y = first[at + p], second[at + p]
        for q in range(p + one, size):
            first[at + q] += factors[f + q - p] * x
            second[at + q] += factors[f + q - p] * y
        f += size - p
    for back in range(size):
        p = size - one - back
        f -= size - p
        x, y = first[at + p] * factors[f], second[at + p] * factors[f]
        for q in range(p + one, size):
            x += factors[f + q - p] * first[at + q]
            y += factors[f + q - p] * second[at + q]
        first[at + p], second[at + p] = x, y


@fastmath
def _balance(patches: Patches, i: int, at: np.uint64, inflow: Floats, sides: tuple[Floats, Floats], width: int) -> None:
    """Make u continuous across the cells' faces at vertex i, with each piece's wanted outflow."""
    links, weights, length = patches.links, patches.link_weights, np.uint64(width)
    geometric, delta, potential = (
        np.uint64(_GEOMETRIC * width) + at,
        np.uint64(_DELTA * width) + at,
        np.uint64(_POTENTIAL * width) + at,
    )
    begin, end = np.uint64(patches.link_start[i]), np.uint64(patches.link_start[i + 1])
    for n in range(begin, end):
        p, q, partner, part = np.uint64(links[n, 0]), np.uint64(links[n, 2]), links[n, 2], weights[n, 0]
        here, there = np.uint64(links[n, 1]) * length + p, np.uint64(links[n, 3]) * length + q
        for side in range(2):
            rows = sides[side]
            if partner >= 0:
                mismatch = rows[geometric + here] + rows[geometric + there]
                own, rows[delta + there] = -part * mismatch, (part - 1) * mismatch
                rows[potential + q] -= (part - 1) * mismatch
            elif partner == CLOSED:
                own = -rows[geometric + here] - (inflow[patches.inlets[n], side] if patches.inlets[n] >= 0 else 0.0)
            else:
                own = 0.0
            rows[delta + here] = own
            rows[potential + p] -= own
    size = np.uint64(patches.start[i + 1] - patches.start[i])
    _solve_patch(patches.factors, np.uint64(patches.factor_start[i]), size, potential, sides[0], sides[1])
    for n in range(begin, end):
        p, q, partner, ease = np.uint64(links[n, 0]), np.uint64(links[n, 2]), links[n, 2], weights[n, 1]
        here, there = np.uint64(links[n, 1]) * length + p, np.uint64(links[n, 3]) * length + q
        for side in range(2):
            rows = sides[side]
            if partner >= 0:
                correction = ease * (rows[potential + p] - rows[potential + q])
                rows[delta + here] += correction
                rows[delta + there] -= correction
            elif partner == OPEN:
                rows[delta + here] += ease * rows[potential + p]


@fastmath
def _add_simplex(sums: Any, means: Floats, s: int, dual: Any, primal: Any, dim: int) -> Any:
    """Add the mean of c on one simplex of a piece, and its products, to their sums."""
    x = y = z = 0.0
    for k in range(dim):
        x += means[s, 0, k] * dual[k] + means[s, 0, dim + k] * primal[k]
        y += means[s, 1, k] * dual[k] + means[s, 1, dim + k] * primal[k]
        z += means[s, dim - 1, k] * dual[k] + means[s, dim - 1, dim + k] * primal[k] if dim == 3 else 0.0
    mean, squares, products = sums
    return (
        _sum(1.0, mean, 1.0, (x, y, z)),
        _sum(1.0, squares, 1.0, (x * x, y * y, z * z)),
        _sum(1.0, products, 2.0, (x * y, x * z, y * z)),
    )


@fastmath
def _norm(t: Any, r: Any, squares: Any, products: Any) -> float:
    on, off = (dot(t[0], r[0]), dot(t[1], r[1]), dot(t[2], r[2])), (dot(t[0], r[1]), dot(t[0], r[2]), dot(t[1], r[2]))
    return dot(on, squares) + dot(off, products)


@fastmath
def _finish_pieces(
    shared: Floats, rows: Floats, count: int, means: Floats, spread: Floats, dim: int, width: int
) -> None:
    """Add the integrals with δ."""
    parts, solid = 2 if dim == 2 else 6, 1.0 if dim == 3 else 0.0
    for p in range(count):
        dual, primal = _get(rows, _DELTA, p, dim, width), _get(rows, _DELTA + dim, p, dim, width)
        net = parts * (dual[0] + dual[1] + dual[2] + primal[0] + primal[1] + primal[2]) ** 2
        on, off = spread[0, 0] * net, 2 * spread[0, 1] * net
        sums = (0.0, 0.0, 0.0), (on, on, solid * on), (off, solid * off, solid * off)
        sums = _add_simplex(_add_simplex(sums, means, 0, dual, primal, dim), means, 1, dual, primal, dim)
        if dim == 3:
            sums = _add_simplex(_add_simplex(sums, means, 2, dual, primal, dim), means, 3, dual, primal, dim)
            sums = _add_simplex(_add_simplex(sums, means, 4, dual, primal, dim), means, 5, dual, primal, dim)
        t, resistance = _frame(shared, p, dim, width), _tensor(shared, _RESISTANCE, p, dim, width)
        scale, mean = 1 / (shared[_at(_VOLUME, p, width)] * (dim + 1) ** 2 * parts), _expand(sums[0], t)
        resisted = times(resistance, t[0]), times(resistance, t[1]), times(resistance, t[2])
        rows[_at(WEIGHTED_DD, p, width)] = scale * _norm(t, resisted, sums[1], sums[2])
        shifted = 2 * dot(mean, _get(rows, _SHIFT, p, dim, width)) / ((dim + 1) * parts)
        rows[_at(RR, p, width)] += scale * _norm(t, t, sums[1], sums[2]) - shifted
        rows[_at(RE, p, width)] += dot(mean, _get(rows, _MOVED, p, dim, width)) / ((dim + 1) * parts)


@cache
def dual_kernel(dim: int) -> Any:
    basis, count = cycles(dim), len(corner_pairs(dim))

    @fastmath
    def dual_fluxes(cells: Cells, drives: Floats, values: Floats, result: Floats) -> None:
        """The flux through the dual face of each pair of corners, for both sides."""
        for cell in range(len(cells.volumes)):
            c = np.uint64(cell)
            wetting = nonwetting = 0.0
            for a in range(dim + 1):
                wetting += values[cells.sides[c, a], MOBILITY_W] / (dim + 1)
                nonwetting += values[cells.sides[c, a], MOBILITY_N] / (dim + 1)
            first = second = (0.0, 0.0, 0.0)
            for e in range(count + dim):
                if e < count:
                    total, wet = (
                        cells.weights[c, e] * drives[cells.edges[c, e], 0],
                        cells.weights[c, e] * drives[cells.edges[c, e], 1],
                    )
                    result[c, e, 0], result[c, e, 1] = total, wet
                else:
                    total, wet = _drops(values, cells.sides[c, 0], cells.sides[c, e - count + 1], wetting, nonwetting)
                column = (
                    cells.circulations[c, e, 0],
                    cells.circulations[c, e, dim - 2],
                    cells.circulations[c, e, 2 * dim - 4],
                )
                first, second = _sum(1.0, first, total, column), _sum(1.0, second, wet, column)
            for e in range(count):
                for m in range(count - dim):
                    result[c, e, 0] += basis[m, e] * first[m]
                    result[c, e, 1] += basis[m, e] * second[m]

    return dual_fluxes


@cache
def patch_kernel(dim: int, width: int) -> Any:
    piece = reference_piece(dim)
    means, spread, moments, far = piece.means, piece.spread, piece.moments, piece.centre
    others = np.array([[b for b in range(dim + 1) if b != a] for a in range(dim + 1)], np.uint64)
    pairs = [tuple(pair) for pair in corner_pairs(dim).tolist()]
    edge_of = np.array(
        [[pairs.index((min(a, b), max(a, b))) for b in row] for a, row in enumerate(others.tolist())], np.uint64
    )

    @fastmath
    def integrate(
        cells: Cells,
        patches: Patches,
        new: Floats,
        old: Floats,
        dual: Floats,
        inflow: Floats,
        divergence: Floats,
        exact: Floats,
        shared: Floats,
        sides: tuple[Floats, Floats],
        integrals: Floats,
        outflows: Floats,
    ) -> None:
        """`new` and `old` hold the values per side at the two ends of the step.

        `exact` (a tensor per vertex) and `outflows` (which gets the fluxes of u per piece and slot) may be empty.
        """
        start, stop = patches.start, 0
        while stop < len(integrals):
            begin = stop
            while stop < len(integrals) and start[stop + 1] - start[begin] <= width:
                stop += 1
            count = start[stop] - start[begin]
            for i in range(np.uint64(begin), np.uint64(stop)):
                storage = 0.0
                for n in range(np.uint64(start[i]), np.uint64(start[i + np.uint64(1)])):
                    p = np.int64(n) - start[begin]
                    c, a = divmod(np.uint64(patches.pieces[n]), np.uint64(dim + 1))
                    s, slot = cells.sides[c, a], cells.slots[c, a]
                    w, v = new[s, MOBILITY_W] * (1 - dim * far), new[s, MOBILITY_N] * (1 - dim * far)
                    old_w, old_v = old[s, MOBILITY_W] * (1 - dim * far), old[s, MOBILITY_N] * (1 - dim * far)
                    for k in range(dim):
                        r = cells.sides[c, others[a, k]]
                        w, v = w + far * new[r, MOBILITY_W], v + far * new[r, MOBILITY_N]
                        old_w, old_v = old_w + far * old[r, MOBILITY_W], old_v + far * old[r, MOBILITY_N]
                    rise = square = 0.0
                    for k in range(dim):
                        b = others[a, k]
                        j, r, sign = cells.vertices[c, b], cells.sides[c, b], 1.0 if b > a else -1.0
                        now, then = _drops(new, s, r, w, v), _drops(old, s, r, old_w, old_v)
                        for side in range(2):
                            sides[side][_at(_NOW + k, p, width)], sides[side][_at(_THEN + k, p, width)] = (
                                now[side],
                                then[side],
                            )
                            sides[side][_at(_DELTA + k, p, width)] = sign * dual[c, edge_of[a, k], side]
                        for axis in range(dim):
                            shared[_at(_EDGES + 3 * k + axis, p, width)] = cells.points[j, axis] - cells.points[i, axis]
                        shared[_at(_LEAN + k, p, width)] = sign * patches.leans[c, edge_of[a, k]]
                        difference = new[r, SATURATION] - old[r, SATURATION] - new[s, SATURATION] + old[s, SATURATION]
                        rise, square = rise + difference, square + difference**2
                    for k in range(6):
                        if dim == 3 or k in (0, 1, 3):
                            shared[_at(_TENSOR + k, p, width)] = cells.tensors[slot, k]
                            shared[_at(_RESISTANCE + k, p, width)] = cells.resistances[i, k]
                    for k in range(6 if len(exact) else 0):
                        shared[_at(_MISS + k, p, width)] = exact[i, k] - cells.tensors[slot, k]
                    volume = shared[_at(_VOLUME, p, width)] = cells.volumes[c] * (1 / (dim + 1))
                    for side in range(2):
                        sides[side][_at(_POTENTIAL, p, width)] = patches.share[n] * divergence[i, side]
                    storage += (
                        cells.pore_volumes[c, a] ** 2
                        / volume
                        * (moments[0, 1] * (rise**2 - square) + moments[0, 0] * square)
                    )
                integrals[i, 1, STORAGE] = storage

            for rows in sides:
                _start_pieces(shared, rows, count, len(exact) > 0, dim, width)
            for i in range(begin, stop):
                _balance(patches, i, np.uint64(start[i] - start[begin]), inflow, sides, width)
            for side in range(2):
                rows = sides[side]
                _finish_pieces(shared, rows, count, means, spread, dim, width)
                for i in range(begin, stop):
                    sums = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0
                    for p in range(start[i] - start[begin], start[i + 1] - start[begin]):
                        sums = (
                            _sum(1.0, sums[0], 1.0, _get(rows, 0, p, 3, width)),
                            _sum(1.0, sums[1], 1.0, _get(rows, 3, p, 3, width)),
                            _sum(1.0, sums[2], 1.0, _get(rows, 6, p, 3, width)),
                            sums[3] + rows[_at(MODEL, p, width)],
                        )
                    for k in range(3):
                        integrals[i, side, k], integrals[i, side, 3 + k], integrals[i, side, 6 + k] = (
                            sums[0][k],
                            sums[1][k],
                            sums[2][k],
                        )
                    integrals[i, side, MODEL] = sums[3]
                for p in range(count if len(outflows) else 0):
                    for k in range(2 * dim):
                        outflows[patches.pieces[start[begin] + p], k, side] = (
                            rows[_at(_GEOMETRIC + k, p, width)] + rows[_at(_DELTA + k, p, width)]
                        )

    return integrate
