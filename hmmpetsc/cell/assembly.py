"""The kernels that turn an energy form into linear systems, and their solutions into gradients and energies.

The symbols W, L and g are those of `forms`. There is one system for each axis i, all with the same matrix. So loads and
solutions have the shape (d, cells, unknowns + 1), with the spare column of `layout.DIRICHLET`.

Each cell's sums are taken in one fixed order, whatever the batch.
"""

import numpy as np

from hmmpetsc.cell.forms import EnergyForm
from hmmpetsc.cell.layout import HIGH, LOW, LinkLayout
from hmmpetsc.cell.sparsity import CellSparsity
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline

WEAKEST_TRANSMISSIBILITY = 1e-14
"""As a fraction of a cell's greatest. Anything less would be lost in the rounding of a pivot, so it is raised to this
in the linear system. The energies, and so K_eff, are taken with the true values."""


def assemble(layout: LinkLayout, sparsity: CellSparsity, form: EnergyForm, dim: int) -> tuple[Floats, Floats]:
    """The matrices, (cells, entries + 1), and the loads. With φ_a for the basis function of unknown a, these are

    A_ab = ∫ K ∇φ_b · ∇φ_a,        b_ia = −∫ K e_i · ∇φ_a.
    """
    cells = len(form.weights)
    matrices = np.zeros((cells, sparsity.entries + 1))
    loads = np.zeros((dim, cells, layout.unknowns + 1))
    _add_elements(layout.ends, layout.axes, sparsity.of_links, form.weights, form.lengths, matrices, loads)
    return matrices, loads


def link_gradients(layout: LinkLayout, form: EnergyForm, solutions: Floats, added_slope: float) -> Floats:
    """(cells, d, elements, m): for the solution u_i of each axis i, added_slope × e_i + ∇u_i along every link."""
    dim, cells, _ = solutions.shape
    gradients = np.empty((cells, dim, *layout.axes.shape))
    _fill_link_gradients(layout.ends, layout.axes, form.lengths, solutions, added_slope, gradients)
    return gradients


def energies(weights: Floats, gradients: Floats) -> Floats:
    """(cells, d, d): E_ij = Σ_elements Σ_pq g_ip W_pq g_jq, from a form's weights and the `link_gradients`.

    For an exact solution this equals the mean flux. But unlike that, it is of second order in the solver's error.
    """
    cells, dim, _, _ = gradients.shape
    result = np.empty((cells, dim, dim))
    _fill_energies(weights, gradients, result)
    return result


@inline
def _add_elements(
    ends: Ints, axes: Ints, entries: Ints, weights: Floats, lengths: Floats, matrices: Floats, loads: Floats
) -> None:
    """For each two links p and q of an element, add ±W_pq / (L_p L_q) to the matrix and ±W_pq / L_p to a load.

    ends, axes         as in `LinkLayout`
    entries            `CellSparsity.of_links`
    weights, lengths   as in `EnergyForm`
    matrices           (cells, entries + 1)       added to
    loads              (d, cells, unknowns + 1)   added to
    """
    elements, links = axes.shape
    for cell in range(len(weights)):
        # An element's strength is measured on its first link.
        weakest = 0.0
        for element in range(elements):
            length = lengths[cell, element, 0]
            weakest = max(weakest, WEAKEST_TRANSMISSIBILITY * weights[cell, element, 0, 0] / (length * length))

        for element in range(elements):
            length = lengths[cell, element, 0]
            strength = weights[cell, element, 0, 0] / (length * length)
            gain = weakest / strength if 0.0 < strength < weakest else 1.0
            for p in range(links):
                low = ends[element, p, LOW]
                high = ends[element, p, HIGH]
                # The ends are the same along a Dirichlet side, and across a periodic cell that is one voxel wide.
                if low == high:
                    continue
                for q in range(links):
                    flux = gain * weights[cell, element, p, q] / lengths[cell, element, p]
                    loads[axes[element, q], cell, low] += flux
                    loads[axes[element, q], cell, high] -= flux
                    if ends[element, q, LOW] != ends[element, q, HIGH]:
                        transmissibility = flux / lengths[cell, element, q]
                        matrices[cell, entries[element, p, q, LOW, LOW]] += transmissibility
                        matrices[cell, entries[element, p, q, LOW, HIGH]] -= transmissibility
                        matrices[cell, entries[element, p, q, HIGH, LOW]] -= transmissibility
                        matrices[cell, entries[element, p, q, HIGH, HIGH]] += transmissibility


@inline
def _fill_link_gradients(
    ends: Ints, axes: Ints, lengths: Floats, solutions: Floats, added_slope: float, gradients: Floats
) -> None:
    """g_ip = (u_i at the high end − u_i at the low end) / L_p, plus `added_slope` if link p runs along axis i."""
    cells, dim, elements, links = gradients.shape
    for cell in range(cells):
        for i in range(dim):
            for element in range(elements):
                for p in range(links):
                    at_low = solutions[i, cell, ends[element, p, LOW]]
                    at_high = solutions[i, cell, ends[element, p, HIGH]]
                    slope = (at_high - at_low) / lengths[cell, element, p]
                    if axes[element, p] == i:
                        slope += added_slope
                    gradients[cell, i, element, p] = slope


@inline
def _fill_energies(weights: Floats, gradients: Floats, result: Floats) -> None:
    cells, dim, elements, links = gradients.shape
    for cell in range(cells):
        for i in range(dim):
            for j in range(i + 1):
                total = 0.0
                for p in range(links):
                    for q in range(links):
                        for element in range(elements):
                            weighted = gradients[cell, i, element, p] * weights[cell, element, p, q]
                            total += weighted * gradients[cell, j, element, q]
                result[cell, i, j] = total
                result[cell, j, i] = total
