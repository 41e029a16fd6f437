"""Each cell's part of the transmissibilities of its edges. For the edge between corners a and b,

    T_ab = −volume × ∇φ_a · K_ab ∇φ_b

where φ are the hat functions. K_ab is the edge's own tensor if it has one, and else the harmonic mean of its corners'.

T is negative on obtuse cells and for some full tensors. Negative values keep a linear pressure exact, which matters in
smooth rock. In rough rock they stand for large opposed fluxes that upwinding unbalances until the step has no
solution, so there they are set to zero. A smooth cell whose matrix would be indefinite takes one harmonic tensor.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.core.tensors.packed import (
    SEALED,
    Symmetric,
    dot,
    harmonic_mean,
    inverse,
    pack,
    tensor_at,
    times,
    vector_at,
    weighted_sum,
)
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.simplex import corner_pairs

NO_TENSOR = -1
_ROUGH_RATIO = 2.0001
"""A cell is rough if its tensors differ by more than this across a face. Rock of exactly twice another's is not."""
_ROUNDING = 1e-12
"""A T that is this small beside those of its two faces comes of rounding at a right angle."""
_SEALED_MARGIN = 1e10
"""A permeability within this factor of SEALED is none."""
_PIVOT_SLACK = 1e-10
"""A cell's matrix is singular. This much on its diagonal keeps rounding from making its last pivot negative."""


class _Cells(NamedTuple):
    gradients: Floats
    """(cells, d + 1, d)."""
    volumes: Floats
    tensors: Floats
    """(n, 6), packed."""
    corner_tensor: Ints
    """(cells, d + 1): a row of `tensors`."""
    edge_tensor: Ints
    """(cells, edges): a row of `tensors`, or NO_TENSOR."""
    edge_corners: Ints
    """(edges, 2)."""


def edge_transmissibilities(mesh: DualMesh, tensors: Floats, corner_tensor: Ints, edge_tensor: Ints) -> Floats:
    """(local cells, edges), in m³. `tensors` is (n, d, d) in m², and the other two give its rows as in `_Cells`."""
    cells = _Cells(mesh.gradients, mesh.cell_volumes, pack(tensors), corner_tensor, edge_tensor, corner_pairs(mesh.dim))
    return _transmissibilities(cells)


@kernel
def _transmissibilities(cells: _Cells) -> Floats:
    count, corners = cells.corner_tensor.shape
    edges = len(cells.edge_corners)
    result = np.empty((count, edges))
    matrix = np.empty((corners, corners))
    for cell in range(count):
        has_negative = False
        for edge in range(edges):
            result[cell, edge] = _transmissibility(cells, cell, edge, _edge_tensor(cells, cell, edge))
            has_negative |= result[cell, edge] < 0
        if not has_negative:
            continue
        if _is_rough(cells, cell):
            for edge in range(edges):
                result[cell, edge] = max(result[cell, edge], 0.0)
        elif _is_indefinite(result, cell, cells.edge_corners, matrix):
            tensor = _harmonic_mean_of_corners(cells, cell)
            for edge in range(edges):
                result[cell, edge] = _transmissibility(cells, cell, edge, tensor)
    return result


@inline
def _edge_tensor(cells: _Cells, cell: int, edge: int) -> Symmetric:
    if cells.edge_tensor[cell, edge] != NO_TENSOR:
        return tensor_at(cells.tensors, cells.edge_tensor[cell, edge])
    first = cells.corner_tensor[cell, cells.edge_corners[edge, 0]]
    second = cells.corner_tensor[cell, cells.edge_corners[edge, 1]]
    return harmonic_mean(cells.tensors, first, second)


@inline
def _harmonic_mean_of_corners(cells: _Cells, cell: int) -> Symmetric:
    corners = cells.corner_tensor.shape[1]
    mean_inverse = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for corner in range(corners):
        tensor = tensor_at(cells.tensors, cells.corner_tensor[cell, corner])
        mean_inverse = weighted_sum(mean_inverse, 1.0, inverse(tensor), 1 / corners)
    return inverse(mean_inverse)


@inline
def _transmissibility(cells: _Cells, cell: int, edge: int, tensor: Symmetric) -> float:
    """It is exactly zero at a right angle, and in sealed rock."""
    a = vector_at(cells.gradients, cell, cells.edge_corners[edge, 0])
    b = vector_at(cells.gradients, cell, cells.edge_corners[edge, 1])
    per_volume = -dot(a, times(tensor, b))
    rounding = _ROUNDING * np.sqrt(dot(a, times(tensor, a)) * dot(b, times(tensor, b)))
    sealed = _SEALED_MARGIN * SEALED * np.sqrt(dot(a, a) * dot(b, b))
    return cells.volumes[cell] * per_volume if abs(per_volume) > rounding + sealed else 0.0


@inline
def _is_rough(cells: _Cells, cell: int) -> bool:
    corners = cells.corner_tensor.shape[1]
    for face in range(corners):
        normal = vector_at(cells.gradients, cell, face)
        least = np.inf
        greatest = 0.0
        for place in range(corners + len(cells.edge_corners)):
            row = cells.corner_tensor[cell, place] if place < corners else cells.edge_tensor[cell, place - corners]
            if row != NO_TENSOR:
                across_face = dot(normal, times(tensor_at(cells.tensors, row), normal))
                least = min(least, across_face)
                greatest = max(greatest, across_face)
        if greatest > _ROUGH_RATIO * least:
            return True
    return False


@inline
def _is_indefinite(transmissibilities: Floats, cell: int, edge_corners: Ints, matrix: Floats) -> bool:
    """Whether Gaussian elimination on the cell's matrix meets a negative pivot. `matrix` is room for it."""
    size = len(matrix)
    for a in range(size):
        for b in range(size):
            matrix[a, b] = 0.0
    for edge in range(len(edge_corners)):
        a = edge_corners[edge, 0]
        b = edge_corners[edge, 1]
        transmissibility = transmissibilities[cell, edge]
        matrix[a, b] = matrix[b, a] = -transmissibility
        matrix[a, a] += transmissibility + _PIVOT_SLACK * abs(transmissibility)
        matrix[b, b] += transmissibility + _PIVOT_SLACK * abs(transmissibility)
    for pivot in range(size):
        if matrix[pivot, pivot] < 0:
            return True
        if matrix[pivot, pivot] > 0:
            for a in range(pivot + 1, size):
                for b in range(pivot + 1, size):
                    matrix[a, b] -= matrix[a, pivot] * matrix[pivot, b] / matrix[pivot, pivot]
    return False
