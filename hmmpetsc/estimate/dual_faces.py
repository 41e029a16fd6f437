"""The flux of u through the dual faces. A cell has one for each edge, between the pieces at that edge's two ends.

The scheme gives a flux f along each edge of a cell. That balances every dual volume, but need not be what crosses the
edge's dual face: in isotropic rock, for one, it sends nothing along the hypotenuse of a right triangle. A circulation
round a loop of three edges changes no balance. So u takes the scheme's fluxes plus the circulations that bring them
closest to Darcy's:

    f + Bᵀs,     with the strengths s that minimise     Σ_e (f + Bᵀs − g)_e² / w_e.

Row m of B is loop m, with ±1 at its edges. A dual face has the area vector A and the harmonic mean K of its two pieces'
K_eff. Its Darcy flux is g = −A · KV, with V at the cell's centroid, and its weight is w = A · KA. Least squares give

    s = −(B W⁻¹ Bᵀ)⁻¹ B W⁻¹ (f − g),

which is linear in f and in the drops of V. Its coefficients are worked out once for each mesh.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import fastmath, inline, kernel
from hmmpetsc.core.tensors.packed import Symmetric, Vector, dot, harmonic_mean, inverse, times, vector_at
from hmmpetsc.core.tensors.vectors import minus, plus, scaled, unsigned
from hmmpetsc.estimate.cell_fluxes import CellFluxes
from hmmpetsc.estimate.cells import EstimatorCells
from hmmpetsc.estimate.driving_force import NODAL_MOBILITY_N, NODAL_MOBILITY_W, PhaseMobilities, edge_drops
from hmmpetsc.flow.columns import TOTAL, WETTING
from hmmpetsc.mesh.simplex import corner_pairs

_LEAST_WEIGHT = 1e-7
"""The floor under w, as a fraction of the largest in the cell. It keeps B W⁻¹ Bᵀ invertible beside sealed rock."""


class DualFaces(NamedTuple):
    """A triangle has 3 edges and 1 loop. A tetrahedron has 6 edges and 3 loops."""

    connections: Ints
    """(cells, edges): `CellFluxes.edges`."""
    transmissibilities: Floats
    """(cells, edges), in m³: `CellFluxes.weights`."""
    strength_by_flux: Floats
    """(cells, edges, loops): the derivative of s by the scheme's flux along each edge."""
    strength_by_drop: Floats
    """(cells, d, loops), in m³: the derivative of s by the drop of V from corner 0 to each of the others."""


def build_dual_faces(cells: EstimatorCells, hat_gradients: Floats, fluxes: CellFluxes) -> DualFaces:
    """`hat_gradients` is (cells, d + 1, d), in 1/m."""
    dim = hat_gradients.shape[2]
    by_flux, by_drop = _strength_coefficients(
        hat_gradients, cells.volumes, cells.tensor_index, cells.tensors, corner_pairs(dim), _loops(dim)
    )
    return DualFaces(fluxes.edges, fluxes.weights, by_flux, by_drop)


@cache
def dual_flux_kernel(dim: int) -> Callable[[DualFaces, Ints, Floats, Floats, Floats, Floats], None]:
    """The kernel for one dimension, in which the compiler unrolls the loops over corners and edges."""
    loops = _loops(dim)
    edge_count, loop_count = loops.shape

    @fastmath
    def fill_dual_fluxes(
        faces: DualFaces,
        subvolumes: Ints,
        flux_per_transmissibility: Floats,
        nodal: Floats,
        extra_drops: Floats,
        fluxes: Floats,
    ) -> None:
        """Compute f + Bᵀs in every cell, for both equations.

        subvolumes                  (cells, d + 1)           the row of `nodal` at each corner
        flux_per_transmissibility   (n, 2)                   from `CellFluxes`, in 1/s
        nodal                       (local sub-volumes, 6)   at the step's end
        extra_drops                                          from `CellFluxes`, at the step's end
        fluxes                      (cells, edges, 2)        [TOTAL, WETTING], in m³/s, along each edge; overwritten
        """
        for cell in range(unsigned(len(subvolumes))):
            total_strengths = (0.0, 0.0, 0.0)
            wetting_strengths = (0.0, 0.0, 0.0)
            for edge in range(edge_count):
                connection = faces.connections[cell, edge]
                transmissibility = faces.transmissibilities[cell, edge]
                total = transmissibility * flux_per_transmissibility[connection, TOTAL]
                wetting = transmissibility * flux_per_transmissibility[connection, WETTING]
                fluxes[cell, edge, TOTAL] = total
                fluxes[cell, edge, WETTING] = wetting
                by_flux = _by_loop(faces.strength_by_flux[cell], edge, loop_count)
                total_strengths = plus(total_strengths, scaled(total, by_flux))
                wetting_strengths = plus(wetting_strengths, scaled(wetting, by_flux))

            mobilities = _mean_mobilities(nodal, subvolumes, cell, dim)
            for k in range(dim):
                total, wetting = edge_drops(nodal, subvolumes[cell, 0], subvolumes[cell, k + 1], mobilities)
                if len(extra_drops):
                    for corner in range(dim + 1):
                        of_piece = extra_drops[cell, corner]
                        total += (of_piece[k + 1, TOTAL] - of_piece[0, TOTAL]) / (dim + 1)
                        wetting += (of_piece[k + 1, WETTING] - of_piece[0, WETTING]) / (dim + 1)
                by_drop = _by_loop(faces.strength_by_drop[cell], k, loop_count)
                total_strengths = plus(total_strengths, scaled(total, by_drop))
                wetting_strengths = plus(wetting_strengths, scaled(wetting, by_drop))

            for edge in range(edge_count):
                signs = _by_loop(loops, edge, loop_count)
                fluxes[cell, edge, TOTAL] += dot(signs, total_strengths)
                fluxes[cell, edge, WETTING] += dot(signs, wetting_strengths)

    return fill_dual_fluxes


def _loops(dim: int) -> Floats:
    """(edges, loops): Bᵀ. Each edge from a to b that misses corner 0 closes one loop, 0 → a → b → 0."""
    edges = corner_pairs(dim).tolist()
    closing_edges = [edge for edge in edges if 0 not in edge]
    signs = np.zeros((len(edges), len(closing_edges)))
    for loop, (a, b) in enumerate(closing_edges):
        signs[edges.index([0, a]), loop] = 1
        signs[edges.index([a, b]), loop] = 1
        signs[edges.index([0, b]), loop] = -1
    return signs


@fastmath
def _by_loop(table: Floats, row: int, loop_count: int) -> Vector:
    """One row of an (n, loops) array, filled up with zeros."""
    if loop_count == 1:
        return table[row, 0], 0.0, 0.0
    return table[row, 0], table[row, 1], table[row, 2]


@fastmath
def _mean_mobilities(nodal: Floats, subvolumes: Ints, cell: int, dim: int) -> PhaseMobilities:
    wetting = 0.0
    nonwetting = 0.0
    for corner in range(dim + 1):
        wetting += nodal[subvolumes[cell, corner], NODAL_MOBILITY_W]
        nonwetting += nodal[subvolumes[cell, corner], NODAL_MOBILITY_N]
    return PhaseMobilities(wetting / (dim + 1), nonwetting / (dim + 1))


@kernel
def _strength_coefficients(
    hat_gradients: Floats, volumes: Floats, tensor_index: Ints, tensors: Floats, pairs: Ints, loops: Floats
) -> tuple[Floats, Floats]:
    """`DualFaces.strength_by_flux` and `strength_by_drop`. `pairs` is `corner_pairs`, and `loops` is Bᵀ."""
    cell_count, _, dim = hat_gradients.shape
    edge_count, loop_count = loops.shape
    by_flux = np.empty((cell_count, edge_count, loop_count))
    by_drop = np.zeros((cell_count, dim, loop_count))
    weights = np.empty(edge_count)
    darcy_by_drop = np.empty((edge_count, dim))
    for cell in range(cell_count):
        for edge in range(edge_count):
            a = pairs[edge, 0]
            b = pairs[edge, 1]
            normal = minus(vector_at(hat_gradients, cell, b), vector_at(hat_gradients, cell, a))
            area = scaled(volumes[cell] / (dim + 1), normal)
            conormal = times(harmonic_mean(tensors, tensor_index[cell, a], tensor_index[cell, b]), area)
            weights[edge] = dot(area, conormal)
            for k in range(dim):
                darcy_by_drop[edge, k] = -dot(conormal, vector_at(hat_gradients, cell, k + 1))
        _normalise(weights)

        inverse_matrix = inverse(_normal_matrix(loops, weights))
        for edge in range(edge_count):
            solved = times(inverse_matrix, _by_loop(loops, edge, loop_count))
            for loop in range(loop_count):
                coefficient = -solved[loop] / weights[edge]
                by_flux[cell, edge, loop] = coefficient
                for k in range(dim):
                    by_drop[cell, k, loop] -= coefficient * darcy_by_drop[edge, k]
    return by_flux, by_drop


@inline
def _normalise(weights: Floats) -> None:
    """Divide the weights by the largest, which leaves s as it is, and put the floor under them."""
    largest = 0.0
    for edge in range(len(weights)):
        largest = max(largest, weights[edge])
    for edge in range(len(weights)):
        weights[edge] = max(weights[edge] / largest, _LEAST_WEIGHT)


@inline
def _normal_matrix(loops: Floats, weights: Floats) -> Symmetric:
    """B W⁻¹ Bᵀ. For a triangle, ones on the diagonal fill it up to 3 × 3."""
    if loops.shape[1] == 1:
        return _normal_entry(loops, weights, 0, 0), 1.0, 1.0, 0.0, 0.0, 0.0
    return (
        _normal_entry(loops, weights, 0, 0),
        _normal_entry(loops, weights, 1, 1),
        _normal_entry(loops, weights, 2, 2),
        _normal_entry(loops, weights, 0, 1),
        _normal_entry(loops, weights, 0, 2),
        _normal_entry(loops, weights, 1, 2),
    )


@inline
def _normal_entry(loops: Floats, weights: Floats, row: int, column: int) -> float:
    entry = 0.0
    for edge in range(len(weights)):
        entry += loops[edge, row] * loops[edge, column] / weights[edge]
    return entry
