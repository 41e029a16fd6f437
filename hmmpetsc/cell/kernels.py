"""Compiled loops over a batch of cells. Each cell's sums are taken in one fixed order, whatever the batch.

A `solution` has the shape (d, batch, unknowns + 1). Its last column is zero, and is what `layout.HELD` points at.
"""

from math import sqrt

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.compiled import inline

WEAKEST = 1e-14
"""The least conductance in a matrix, over the greatest. Anything less is lost in a pivot's rounding."""


@inline
def assemble(ends: Ints, axes: Ints, slots: Ints, weight: Floats, length: Floats, matrix: Floats, load: Floats) -> None:
    """Add up the matrix entries, and the loads −∫ K e_i · ∇ψ."""
    elements, links = axes.shape
    for cell in range(len(weight)):
        floor = 0.0
        for e in range(elements):
            floor = max(floor, WEAKEST * weight[cell, e, 0, 0] / (length[cell, e, 0] * length[cell, e, 0]))
        for e in range(elements):
            own = weight[cell, e, 0, 0] / (length[cell, e, 0] * length[cell, e, 0])
            boost = floor / own if 0.0 < own < floor else 1.0
            for p in range(links):
                if ends[e, p, 0] == ends[e, p, 1]:
                    continue
                for q in range(links):
                    flux = boost * weight[cell, e, p, q] / length[cell, e, p]
                    load[axes[e, q], cell, ends[e, p, 0]] += flux
                    load[axes[e, q], cell, ends[e, p, 1]] -= flux
                    if ends[e, q, 0] != ends[e, q, 1]:
                        conductance = flux / length[cell, e, q]
                        matrix[cell, slots[e, p, q, 0]] += conductance
                        matrix[cell, slots[e, p, q, 1]] -= conductance
                        matrix[cell, slots[e, p, q, 2]] -= conductance
                        matrix[cell, slots[e, p, q, 3]] += conductance


@inline
def link_gradients(ends: Ints, axes: Ints, length: Floats, solution: Floats, drive: float, gradient: Floats) -> None:
    """drive e_i + ∇w_i on every link, into (batch, d, elements, m)."""
    for cell in range(len(length)):
        for i in range(len(solution)):
            for e in range(axes.shape[0]):
                for p in range(axes.shape[1]):
                    slope = (solution[i, cell, ends[e, p, 1]] - solution[i, cell, ends[e, p, 0]]) / length[cell, e, p]
                    gradient[cell, i, e, p] = slope + drive if axes[e, p] == i else slope


@inline
def energies(weight: Floats, gradient: Floats, result: Floats) -> None:
    """Σ g_iᵀ weight g_j. Unlike the mean flux, this is second order in the solver's error."""
    batch, dim, elements, links = gradient.shape
    for cell in range(batch):
        for i in range(dim):
            for j in range(i + 1):
                total = 0.0
                for p in range(links):
                    for q in range(links):
                        for e in range(elements):
                            total += gradient[cell, i, e, p] * weight[cell, e, p, q] * gradient[cell, j, e, q]
                result[cell, i, j] = result[cell, j, i] = total


@inline
def connect(ends: Ints, axes: Ints, weight: Floats, length: Floats, root: Ints, place: Floats, crossed: Flags) -> None:
    """Join the unknowns by their live links; `root` starts as each one's own number, and the held one is last.

    `place` (unknowns + 1, d + 1) is room for each one's position relative to its parent, and its tree's size. A loop
    that does not close in space carries flow across the cell: `crossed` marks the axes along which there is one.
    """
    count, dim = place.shape[0], place.shape[1] - 1
    for cell in range(len(weight)):
        for node in range(count):
            for axis in range(dim + 1):
                place[node, axis] = axis == dim
        for e in range(axes.shape[0]):
            for p in range(axes.shape[1]):
                if weight[cell, e, p, p] <= 0.0:
                    continue
                low = high = 0
                for axis in range(dim):
                    low, high = ends[e, p, 0] % count, ends[e, p, 1] % count
                    apart = length[cell, e, p] if axis == axes[e, p] else 0.0
                    while root[cell, low] != low:
                        apart, low = apart + place[low, axis], root[cell, low]
                    while root[cell, high] != high:
                        apart, high = apart - place[high, axis], root[cell, high]
                    if low == high:
                        crossed[cell, axis] |= abs(apart) > 1e-9
                    elif place[low, dim] < place[high, dim]:
                        place[low, axis] = -apart
                    else:
                        place[high, axis] = apart
                if low != high:
                    child, parent = (low, high) if place[low, dim] < place[high, dim] else (high, low)
                    root[cell, child] = parent
                    place[parent, dim] += place[child, dim]
        for node in range(count):
            while root[cell, root[cell, node]] != root[cell, node]:
                root[cell, node] = root[cell, root[cell, node]]


@inline
def simplex_gradients(nodes: Ints, paths: Ints, sides: Floats, nodal: Floats, gradient: Floats) -> None:
    """e_i + ∇w_i on every simplex, from (batch, nodes, d) correctors, into (batch, voxels, d!, i, axis)."""
    dim = paths.shape[1]
    for cell in range(len(sides)):
        for v in range(len(nodes)):
            for s in range(len(paths)):
                for step in range(dim):
                    axis, low, high = paths[s, step], nodes[v, s, step], nodes[v, s, step + 1]
                    inverse = 1.0 / sides[cell, v, axis]
                    for i in range(dim):
                        slope = (nodal[cell, high, i] - nodal[cell, low, i]) * inverse
                        gradient[cell, v, s, i, axis] = slope + (i == axis)


@inline
def face_jumps(faces: Ints, paths: Ints, sides: Floats, flux: Floats, jumps: Floats) -> None:
    """Add up (batch, faces + 1, d + 1): the net outflow through each face E for each i, and then h_E / |E|."""
    dim = paths.shape[1]
    for cell in range(len(sides)):
        for v in range(len(faces)):
            measure, diagonal = dim / len(paths), 0.0
            for axis in range(dim):
                measure *= sides[cell, v, axis]
                diagonal += sides[cell, v, axis] * sides[cell, v, axis]
            for s in range(len(paths)):
                for corner in range(dim + 1):
                    # |E| n has a part along the step that leads to the opposite corner, and one along the next step.
                    before, after = paths[s, max(corner - 1, 0)], paths[s, min(corner, dim - 1)]
                    back = measure / sides[cell, v, before] if corner > 0 else 0.0
                    ahead = measure / sides[cell, v, after] if corner < dim else 0.0
                    face = faces[v, s, corner]
                    for i in range(dim):
                        jumps[cell, face, i] += ahead * flux[cell, v, s, i, after] - back * flux[cell, v, s, i, before]
                    # Across a voxel's side the two simplices span two voxels.
                    beyond = 3.0 * sides[cell, v, after] * sides[cell, v, after] if before == after else 0.0
                    jumps[cell, face, dim] += 0.5 * sqrt((diagonal + beyond) / (back * back + ahead * ahead))


@inline
def multiply(tensors: Floats, vectors: Floats, result: Floats) -> None:
    """Each voxel's tensor, full or diagonal, times its (batch, voxels, k, d) vectors."""
    batch, voxels, count, dim = vectors.shape
    for cell in range(batch):
        for v in range(voxels):
            for row in range(dim):
                if tensors.shape[3] == 1:
                    for k in range(count):
                        result[cell, v, k, row] = tensors[cell, v, row, 0] * vectors[cell, v, k, row]
                    continue
                for k in range(count):
                    total = 0.0
                    for column in range(dim):
                        total += tensors[cell, v, row, column] * vectors[cell, v, k, column]
                    result[cell, v, k, row] = total


@inline
def second_moments(vectors: Floats, result: Floats) -> None:
    """Σ_k g_k g_kᵀ of (batch, voxels, k, d) vectors; its diagonal alone if the result's last axis has length 1."""
    batch, voxels, count, dim = vectors.shape
    for cell in range(batch):
        for v in range(voxels):
            for row in range(dim):
                for column in range(result.shape[3]):
                    other, total = row if result.shape[3] == 1 else column, 0.0
                    for k in range(count):
                        total += vectors[cell, v, k, row] * vectors[cell, v, k, other]
                    result[cell, v, row, column] = total
