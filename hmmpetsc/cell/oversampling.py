"""K_eff of the inner box of an oversampled cell.

In the inner box, the mean gradient of y_i + w_i is not e_i. So K_eff is taken as F E⁻¹ Fᵀ, from the means there of

    the flux     F_ai = e_a · K (e_i + ∇w_i),
    the energy   E_ij = K (e_i + ∇w_i) · (e_j + ∇w_j).

That equals E where the mean gradients are e_i. Where they are not, it still gives laminates exactly, and never exceeds
the mean of K.
"""

import numpy as np

from hmmpetsc.cell.assembly import energies
from hmmpetsc.cell.cells import CellBatch
from hmmpetsc.cell.forms import EnergyForm, resistances, spread_to_elements
from hmmpetsc.cell.layout import LinkLayout, Method
from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.tensors import stacks
from hmmpetsc.model.settings import CellBoundary

_MOST_OVER_ENERGY = 4.0
"""For an inner box that is like its margins, in which the mean gradients are close to e_i."""


def inner_tensors(
    method: Method,
    cells: CellBatch,
    boundary: CellBoundary,
    layout: LinkLayout,
    form: EnergyForm,
    gradients: Floats,
    is_capped: bool,
) -> Floats:
    """(cells, d, d): F E⁻¹ Fᵀ, from the (cells, d, elements, m) `link_gradients` of the solutions.

    Across closed laminae that dip, F and E are both rounding errors, and their quotient may be anything. If
    `is_capped`, it is therefore held to a multiple of E.
    """
    flux_fractions, energy_fractions = _inner_fractions(method, cells, boundary)
    energy = energies(form.weights * energy_fractions[..., None, None], gradients)
    flux = _integrated_flux(layout, form.weights * flux_fractions[..., None, None], gradients)
    inner_volumes = (cells.volumes * cells.is_inner).reshape(len(cells), -1).sum(axis=1)
    tensors = stacks.product(flux, stacks.inverse(energy), flux.mT)
    if is_capped:
        tensors = stacks.lesser(tensors, _MOST_OVER_ENERGY * energy)
    return tensors / inner_volumes[:, None, None]


def _inner_fractions(method: Method, cells: CellBatch, boundary: CellBoundary) -> tuple[Floats, Floats]:
    """The fractions, each (cells, elements), of the elements' flux and of their energy that lie in the inner box."""
    axes = range(cells.dim)

    def inner_fraction(amounts: list[Floats]) -> Floats:
        whole = spread_to_elements(method, amounts, boundary)
        inner_amounts = [np.where(cells.is_inner, amount, 0.0) for amount in amounts]
        inner = spread_to_elements(method, inner_amounts, boundary)
        is_live = (whole > 0) & np.isfinite(whole)
        return np.divide(inner, whole, out=np.zeros_like(whole), where=is_live)

    if method == "edges":
        # The voxels round an edge lie side by side, and have the same gradient.
        by_weight = inner_fraction([cells.volumes * cells.permeability_along(axis) for axis in axes])
        return by_weight, by_weight
    by_volume = inner_fraction([cells.volumes] * cells.dim)
    if method == "two_point":
        # The voxels beside a face lie in series, and have the same flux.
        return by_volume, inner_fraction([resistances(cells, axis) for axis in axes])
    return by_volume, by_volume


def _integrated_flux(layout: LinkLayout, weights: Floats, gradients: Floats) -> Floats:
    """(cells, d, d): at [a, i], the sum of Σ_q W_pq g_iq over the links p that run along axis a."""
    cells, dim, _, _ = gradients.shape
    link_fluxes = stacks.product(weights[:, None], gradients[..., None]).squeeze(axis=-1)
    flux = np.empty((cells, dim, dim))
    for axis in range(dim):
        runs_along_axis = layout.axes == axis
        flux[:, axis] = (link_fluxes * runs_along_axis).reshape(cells, dim, -1).sum(axis=-1)
    return flux
