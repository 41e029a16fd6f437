"""The integrals of u and V over each piece and each dual volume, from which `indicators` makes the estimate.

u is constant over a step, while V runs linearly from V_old at its start to V at its end. At the fraction τ of the step
back from its end, the mismatch between the two fluxes is therefore

    u + K_eff V(τ) = r + τ e,        with r = u + K_eff V and e = K_eff (V_old − V).

Three integrals so give its norm at any time, and three more give that of V. The kernels hold δ = u + K_eff Ṽ in the
place of u, so that r = δ − s with s = K_eff (Ṽ − V). Of all these fields, only δ varies within a piece.
"""

from typing import NamedTuple

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import fastmath
from hmmpetsc.core.tensors.packed import Vector, dot, times
from hmmpetsc.core.tensors.vectors import Basis, combination, component_sum, plus
from hmmpetsc.estimate.batch import PieceFlow, PieceGeometry, load_edges, load_tensor, load_vector, store_vector
from hmmpetsc.estimate.driving_force import PieceForces
from hmmpetsc.estimate.reference import ReferencePiece

# The integrals of one equation, each with what is integrated.
MISMATCH_SQUARED = 0
"""r · r."""
MISMATCH_BY_CHANGE = 1
"""r · e."""
CHANGE_SQUARED = 2
"""e · e."""
FORCE_SQUARED = 3
"""V · V."""
FORCE_BY_OLD = 4
"""V · V_old."""
OLD_FORCE_SQUARED = 5
"""V_old · V_old."""
CORRECTION_ENERGY = 6
"""δ · Rδ, with the resistance R, which is about the inverse of K_eff."""
CHANGE_ENERGY = 7
"""(Ṽ_old − Ṽ) · K_eff (Ṽ_old − Ṽ)."""
FLOW_ENERGY = 8
"""Ṽ · K_eff Ṽ."""
MODEL_ERROR = 9
"""|(K_exact − K_eff) V(τ)|², as a mean over the step."""
INTEGRAL_COUNT = 10


class _Moments(NamedTuple):
    """Of the coefficients c in δ = Σ_k c_k t_k / |T|. Each is a sum of the means on the piece's d! simplices."""

    linear: Vector
    """c_0, c_1 and c_2."""
    squares: Vector
    """c_0², c_1² and c_2²."""
    products: Vector
    """c_0 c_1, c_0 c_2 and c_1 c_2."""


@fastmath
def start_integrals(flow: PieceFlow, piece: int, forces: PieceForces, dim: int) -> None:
    """Set one piece's integrals to their terms without δ, and keep s and e for the terms with it."""
    volume = forces.volume
    permeability = forces.permeability
    old = plus(forces.new, forces.change)
    series_flux = times(permeability, forces.series_part)
    flux_change = times(permeability, forces.change)
    store_vector(flow.series_flux, piece, dim, series_flux)
    store_vector(flow.flux_change, piece, dim, flux_change)

    integrals = flow.integrals
    integrals[MISMATCH_SQUARED, piece] = volume * dot(series_flux, series_flux)
    integrals[MISMATCH_BY_CHANGE, piece] = -volume * dot(series_flux, flux_change)
    integrals[CHANGE_SQUARED, piece] = volume * dot(flux_change, flux_change)
    integrals[FORCE_SQUARED, piece] = volume * dot(forces.new, forces.new)
    integrals[FORCE_BY_OLD, piece] = volume * dot(forces.new, old)
    integrals[OLD_FORCE_SQUARED, piece] = volume * dot(old, old)

    change = forces.change_in_series
    new = forces.new_in_series
    integrals[CHANGE_ENERGY, piece] = volume * dot(change, times(permeability, change))
    integrals[FLOW_ENERGY, piece] = volume * dot(new, times(permeability, new))


@fastmath
def set_model_error(geometry: PieceGeometry, flow: PieceFlow, piece: int, forces: PieceForces, dim: int) -> None:
    """Set one piece's MODEL_ERROR. A vector that runs linearly from a to b has the mean square (a² + a·b + b²) / 3."""
    permeability_error = load_tensor(geometry.permeability_error, piece, dim)
    at_end = times(permeability_error, forces.new)
    at_start = times(permeability_error, plus(forces.new, forces.change))
    mean_square = (dot(at_end, at_end) + dot(at_end, at_start) + dot(at_start, at_start)) / 3
    flow.integrals[MODEL_ERROR, piece] = forces.volume * mean_square


@fastmath
def finish_integrals(geometry: PieceGeometry, flow: PieceFlow, count: int, reference: ReferencePiece, dim: int) -> None:
    """Add the terms with δ to the integrals of the first `count` pieces of a batch, which have been equilibrated.

    With δ = Σ_k c_k t_k / |T| on a piece of volume |T| / (d + 1), and a bar for the mean over the piece,

        ∫ δ = Σ_k c̄_k t_k / (d + 1),        ∫ δ · Rδ = Σ_kl mean(c_k c_l) t_k · R t_l / ((d + 1) |T|).
    """
    simplex_count = 2 if dim == 2 else 6
    linear_scale = 1 / ((dim + 1) * simplex_count)
    for piece in range(count):
        on_dual_faces = load_vector(flow.correction_on_dual_faces, piece, dim)
        on_cell_faces = load_vector(flow.correction_on_cell_faces, piece, dim)
        moments = _moments(reference, on_dual_faces, on_cell_faces, simplex_count, dim)

        edges = load_edges(geometry, piece, dim)
        resistance = load_tensor(geometry.resistance, piece, dim)
        resisted_edges = (times(resistance, edges[0]), times(resistance, edges[1]), times(resistance, edges[2]))
        cell_volume = (dim + 1) * geometry.volume[piece]
        quadratic_scale = linear_scale / cell_volume
        energy = quadratic_scale * _quadratic_form(moments, edges, resisted_edges)
        squared = quadratic_scale * _quadratic_form(moments, edges, edges)

        summed = combination(moments.linear, edges)
        by_series_flux = linear_scale * dot(summed, load_vector(flow.series_flux, piece, dim))
        by_flux_change = linear_scale * dot(summed, load_vector(flow.flux_change, piece, dim))
        flow.integrals[CORRECTION_ENERGY, piece] = energy
        flow.integrals[MISMATCH_SQUARED, piece] += squared - 2 * by_series_flux
        flow.integrals[MISMATCH_BY_CHANGE, piece] += by_flux_change


@fastmath
def sum_over_patch(flow: PieceFlow, first: int, end: int, sums: Floats) -> None:
    """Overwrite `sums`, of shape (integrals,), with the sums over the batch's pieces from `first` up to `end`."""
    # With a variable for each sum, all ten stay in registers through one short loop.
    mismatch_squared = mismatch_by_change = change_squared = 0.0
    force_squared = force_by_old = old_force_squared = 0.0
    correction_energy = change_energy = flow_energy = model_error = 0.0
    integrals = flow.integrals
    for piece in range(first, end):
        mismatch_squared += integrals[MISMATCH_SQUARED, piece]
        mismatch_by_change += integrals[MISMATCH_BY_CHANGE, piece]
        change_squared += integrals[CHANGE_SQUARED, piece]
        force_squared += integrals[FORCE_SQUARED, piece]
        force_by_old += integrals[FORCE_BY_OLD, piece]
        old_force_squared += integrals[OLD_FORCE_SQUARED, piece]
        correction_energy += integrals[CORRECTION_ENERGY, piece]
        change_energy += integrals[CHANGE_ENERGY, piece]
        flow_energy += integrals[FLOW_ENERGY, piece]
        model_error += integrals[MODEL_ERROR, piece]
    sums[MISMATCH_SQUARED] = mismatch_squared
    sums[MISMATCH_BY_CHANGE] = mismatch_by_change
    sums[CHANGE_SQUARED] = change_squared
    sums[FORCE_SQUARED] = force_squared
    sums[FORCE_BY_OLD] = force_by_old
    sums[OLD_FORCE_SQUARED] = old_force_squared
    sums[CORRECTION_ENERGY] = correction_energy
    sums[CHANGE_ENERGY] = change_energy
    sums[FLOW_ENERGY] = flow_energy
    sums[MODEL_ERROR] = model_error


@fastmath
def _moments(
    reference: ReferencePiece, on_dual_faces: Vector, on_cell_faces: Vector, simplex_count: int, dim: int
) -> _Moments:
    """The moments of the field that has these outflows."""
    # First the part of c that varies within the simplices. By symmetry, its covariance has only two distinct entries.
    net_outflow = component_sum(on_dual_faces) + component_sum(on_cell_faces)
    square = simplex_count * reference.covariance[0, 0] * net_outflow**2
    product = simplex_count * reference.covariance[0, 1] * net_outflow**2
    moments = _Moments((0.0, 0.0, 0.0), (square, square, square), (product, product, product))

    # The compiler would not unroll a loop over the simplices, and so could not work on several pieces at once.
    means = reference.means
    moments = _with_simplex(moments, means[0], on_dual_faces, on_cell_faces, dim)
    moments = _with_simplex(moments, means[1], on_dual_faces, on_cell_faces, dim)
    if dim == 3:
        moments = _with_simplex(moments, means[2], on_dual_faces, on_cell_faces, dim)
        moments = _with_simplex(moments, means[3], on_dual_faces, on_cell_faces, dim)
        moments = _with_simplex(moments, means[4], on_dual_faces, on_cell_faces, dim)
        moments = _with_simplex(moments, means[5], on_dual_faces, on_cell_faces, dim)
    return moments


@fastmath
def _with_simplex(moments: _Moments, means: Floats, on_dual_faces: Vector, on_cell_faces: Vector, dim: int) -> _Moments:
    """The moments with one more simplex added. `means` is its (d, 2d) matrix of `ReferencePiece.means`."""
    c_0 = 0.0
    c_1 = 0.0
    c_2 = 0.0
    for k in range(dim):
        c_0 += means[0, k] * on_dual_faces[k] + means[0, dim + k] * on_cell_faces[k]
        c_1 += means[1, k] * on_dual_faces[k] + means[1, dim + k] * on_cell_faces[k]
        if dim == 3:
            c_2 += means[2, k] * on_dual_faces[k] + means[2, dim + k] * on_cell_faces[k]
    return _Moments(
        linear=plus(moments.linear, (c_0, c_1, c_2)),
        squares=plus(moments.squares, (c_0 * c_0, c_1 * c_1, c_2 * c_2)),
        products=plus(moments.products, (c_0 * c_1, c_0 * c_2, c_1 * c_2)),
    )


@fastmath
def _quadratic_form(moments: _Moments, left: Basis, right: Basis) -> float:
    """Σ_kl c_k c_l left[k] · right[l], where those dot products are symmetric in k and l."""
    diagonal = (dot(left[0], right[0]), dot(left[1], right[1]), dot(left[2], right[2]))
    off_diagonal = (dot(left[0], right[1]), dot(left[0], right[2]), dot(left[1], right[2]))
    return dot(diagonal, moments.squares) + 2 * dot(off_diagonal, moments.products)
