"""What the flux reconstruction needs of a mesh and its rock, computed once per mesh.

Within a cell, the fluxes through the dual faces are the scheme's edge fluxes plus the circulation that brings them
closest to the geometric fluxes of −K⁰V. Within a dual volume, the fluxes through the cells' faces start from a mean of
the two sides and get the least correction that balances every piece: a small Neumann problem, factorised here.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.core.tensors.packed import SEALED, dot, harmonic_mean, inverse, tensor_at, times, vector_at
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.volumes.coarse.maker import CoarseVolumes

# In place of a second piece, a link on the boundary holds one of these.
CLOSED, OPEN = -1, -2


class Patches(NamedTuple):
    """The pieces of owned vertex i start at start[i], its links at link_start[i], its factor at factor_start[i]."""

    start: Ints
    pieces: Ints
    """(d + 1) × cell + corner."""
    share: Floats
    """Each piece's part of its dual volume's divergence."""
    link_start: Ints
    links: Ints
    """A piece (counted within the vertex) and its slot, then the same across the face."""
    inlets: Ints
    """For a CLOSED link, its row in the boundary's inflow, or −1."""
    link_weights: Floats
    """The first piece's part of a mismatch, and the link's conductance."""
    factor_start: Ints
    factors: Floats
    diameter: Floats
    leans: Floats
    """Per cell and pair of corners (a, b): (k_b − k_a) / (k_b + k_a), with k the permeability along their edge."""


def cycles(dim: int) -> Floats:
    """A basis of the circulations on a cell's edges, of shape (cycles, edges)."""
    pairs = corner_pairs(dim)
    result = np.zeros((len(pairs) - dim, len(pairs)))
    for row, (a, b) in enumerate(pairs[dim:]):
        result[row, [a - 1, dim + row, b - 1]] = 1, 1, -1
    return result


@kernel
def _circulations(
    gradients: Floats, volumes: Floats, slots: Ints, tensors: Floats, pairs: Ints, basis: Floats
) -> Floats:
    dim, edges, count = gradients.shape[2], len(pairs), len(basis)
    result = np.zeros((len(slots), edges + dim, count))
    pushed, ease, gram = np.empty((edges, 3)), np.empty(edges), np.empty((3, 3))
    for c in range(len(slots)):
        largest = 0.0
        for e in range(edges):
            u, v = vector_at(gradients, c, pairs[e, 0]), vector_at(gradients, c, pairs[e, 1])
            scale = volumes[c] / (dim + 1)
            area = (scale * (v[0] - u[0]), scale * (v[1] - u[1]), scale * (v[2] - u[2]))
            flux = times(harmonic_mean(tensors, slots[c, pairs[e, 0]], slots[c, pairs[e, 1]]), area)
            pushed[e, 0], pushed[e, 1], pushed[e, 2] = flux
            ease[e] = dot(area, flux)
            largest = max(largest, ease[e])
        for e in range(edges):
            ease[e] = max(ease[e] / largest, 1e-7)
        for m in range(3):
            for n in range(3):
                gram[m, n] = 1.0 if m == n >= count else 0.0
                for e in range(edges if max(m, n) < count else 0):
                    gram[m, n] += basis[m, e] * basis[n, e] / ease[e]
        solve = inverse((gram[0, 0], gram[1, 1], gram[2, 2], gram[0, 1], gram[0, 2], gram[1, 2]))
        for e in range(edges):
            column = times(solve, (basis[0, e], basis[1, e], basis[2, e]) if count > 1 else (basis[0, e], 0.0, 0.0))
            for m in range(count):
                result[c, e, m] = -column[m] / ease[e]
                for k in range(dim):
                    along = dot((pushed[e, 0], pushed[e, 1], pushed[e, 2]), vector_at(gradients, c, k + 1))
                    result[c, edges + k, m] -= column[m] / ease[e] * along
    return result


def circulations(mesh: DualMesh, tensors: Floats, slots: Ints) -> Floats:
    """Per cell, what its edge fluxes, and V along the edges from corner 0, add to the strength of each circulation."""
    return _circulations(mesh.gradients, mesh.volumes, slots, tensors, corner_pairs(mesh.dim), cycles(mesh.dim))


@kernel
def _link(
    cells: Ints,
    across: Ints,
    pieces: Ints,
    start: Ints,
    gradients: Floats,
    volumes: Floats,
    slots: Ints,
    tensors: Floats,
) -> tuple[Ints, Ints, Ints, Floats]:
    """`across` holds the face across each face as (d + 1) × cell + corner, OPEN, CLOSED, or −3 − its inlet's number."""
    corners, dim = cells.shape[1], cells.shape[1] - 1
    place = np.empty(cells.size, np.int64)
    for p in range(len(pieces)):
        place[pieces[p]] = p
    size = len(pieces) * dim
    link_start, links = np.zeros(len(start), np.int64), np.zeros((size, 4), np.int16)
    inlets, weights, n = np.full(size, -1, np.int32), np.zeros((size, 2)), 0
    for i in range(len(start) - 1):
        for p in range(start[i], start[i + 1]):
            c, a = divmod(np.int64(pieces[p]), corners)
            for k in range(dim):
                b = k + (k >= a)
                other, normal = across[c, b], vector_at(gradients, c, b)
                if other > c * corners + b:
                    continue
                ease = volumes[c] * dot(normal, times(tensor_at(tensors, slots[c, a]), normal))
                links[n, 0], links[n, 1] = p - start[i], dim + k
                if other == OPEN:
                    links[n, 2], weights[n, 1] = OPEN, ease
                elif other < 0:
                    links[n, 2], weights[n, 0] = CLOSED, 1.0
                    if other != CLOSED:
                        inlets[n] = (-3 - other) * dim + a - (a > b)
                else:
                    c2, b2 = divmod(other, corners)
                    a2 = 0
                    while cells[c2, a2] != i:
                        a2 += 1
                    normal = vector_at(gradients, c2, b2)
                    ease2 = volumes[c2] * dot(normal, times(tensor_at(tensors, slots[c2, a2]), normal))
                    links[n, 2], links[n, 3] = place[c2 * corners + a2] - start[i], dim + b2 - (b2 > a2)
                    weights[n, 0], weights[n, 1] = ease / (ease + ease2), ease * ease2 / (ease + ease2)
                n += 1
        link_start[i + 1] = n
    return link_start, links[:n], inlets[:n], weights[:n]


@kernel
def _factorise(start: Ints, link_start: Ints, links: Ints, weights: Floats, factor_start: Ints, widest: int) -> Floats:
    """L D Lᵀ of each graph Laplacian, row by row: 1 / pivot, then the multipliers. A pivot is summed from what is left
    of its row, never found by subtraction, so contrast costs no accuracy and a singular one is exactly zero."""
    factors, matrix = np.empty(factor_start[-1]), np.empty((widest, widest + 1))
    for i in range(len(start) - 1):
        size, largest = start[i + 1] - start[i], 0.0
        for p in range(size):
            for q in range(size + 1):
                matrix[p, q] = 0.0
        for n in range(link_start[i], link_start[i + 1]):
            largest = max(largest, weights[n, 1])
        for n in range(link_start[i], link_start[i + 1]):
            if links[n, 2] != CLOSED:
                weights[n, 1] = max(weights[n, 1], 1e-7 * largest)
                other = size if links[n, 2] == OPEN else links[n, 2]
                matrix[min(links[n, 0], other), max(links[n, 0], other)] += weights[n, 1]
        f = factor_start[i]
        for p in range(size):
            pivot = 0.0
            for q in range(p + 1, size + 1):
                pivot += matrix[p, q]
            reciprocal = factors[f] = 1 / pivot if pivot > 0 else 0.0
            for q in range(p + 1, size):
                multiplier = factors[f + q - p] = matrix[p, q] * reciprocal
                for r in range(q + 1, size + 1 if multiplier > 0 else 0):
                    matrix[q, r] += multiplier * matrix[p, r]
            f += size - p
    return factors


def build_patches(volumes: CoarseVolumes, tensors: Floats, slots: Ints) -> Patches:
    """`tensors` are packed."""
    mesh, medium, boundaries = volumes.mesh, volumes.medium, volumes.boundary
    cells, corners = mesh.cells, mesh.dim + 1
    start = np.concatenate([[0], np.bincount(cells.ravel(), minlength=mesh.owned)[: mesh.owned].cumsum()])
    pieces = np.argsort(cells.ravel(), kind="stable")[: start[-1]].astype(np.uint32)

    across = mesh.neighbours().ravel()
    faces = boundaries.cells * corners + boundaries.opposite_corners
    across[faces] = np.where(boundaries.has_pressure, OPEN, -3 - np.arange(len(faces)))

    geometry = mesh.gradients, mesh.volumes, slots, tensors
    link_start, links, inlets, weights = _link(cells, across.reshape(cells.shape), pieces, start, *geometry)
    links, inlets, weights = links.copy(), inlets.copy(), weights.copy()
    sizes = np.diff(start)
    factor_start = np.concatenate([[0], (sizes * (sizes + 1) // 2).cumsum()])
    factors = _factorise(start, link_start, links, weights, factor_start, int(sizes.max(initial=0)))

    live = tensors[:, : mesh.dim].sum(axis=1)[slots] > 1e3 * SEALED
    store = (medium.pore_volumes + 1e-9 * mesh.volumes[:, None]) * np.maximum(live, 1e-30)
    share = store.ravel()[pieces] / mesh.sum_corners(store).repeat(sizes)
    along_edges = _measure_edges(cells, mesh.points[None], slots, tensors, corner_pairs(mesh.dim), mesh.owned)
    return Patches(start, pieces, share, link_start, links, inlets, weights, factor_start, factors, *along_edges)


@kernel
def _measure_edges(
    cells: Ints, points: Floats, slots: Ints, tensors: Floats, pairs: Ints, owned: int
) -> tuple[Floats, Floats]:
    """The diameters and the leans. A dual volume reaches at most d / (d + 1) of its vertex's longest edge."""
    longest, leans, dim = np.zeros(points.shape[1]), np.empty((len(cells), len(pairs))), points.shape[2]
    for c in range(len(cells)):
        for e in range(len(pairs)):
            a, b = pairs[e, 0], pairs[e, 1]
            x, y = vector_at(points, 0, cells[c, a]), vector_at(points, 0, cells[c, b])
            edge = y[0] - x[0], y[1] - x[1], y[2] - x[2]
            for i in (cells[c, a], cells[c, b]):
                longest[i] = max(longest[i], 2 * dim / (dim + 1) * np.sqrt(dot(edge, edge)))
            first, second = (
                dot(edge, times(tensor_at(tensors, slots[c, a]), edge)),
                dot(edge, times(tensor_at(tensors, slots[c, b]), edge)),
            )
            leans[c, e] = (second - first) / (second + first)
    return longest[:owned], leans
