"""Neumann conditions: a uniform flux crosses the sides of the cell.

For each axis i, the pressure u_i under the unit flux e_i solves ∫ K ∇u_i · ∇ψ = ∫ e_i · ∇ψ for all ψ. Its mean gradient
is not e_i. So the d solutions are then combined to the pressures y_i + w_i, whose mean gradients are.

Dead rock may leave only some directions open to a uniform flux. They need not be axes, so they are given by the matrix
that projects on them, of shape (cells, d, d). Loads and solutions are (d, cells, unknowns + 1), as in `assembly`.
"""

from math import prod

import numpy as np

from hmmpetsc.cell.cells import CellBatch
from hmmpetsc.cell.dead_rock import CellComponents
from hmmpetsc.cell.forms import EnergyForm, element_volumes
from hmmpetsc.cell.layout import HIGH, LOW, LinkLayout, Method
from hmmpetsc.core.arrays import Floats, sum_by
from hmmpetsc.core.tensors import stacks

_BALANCED = 1e-14
"""A squared net inflow below this fraction of that in the worst direction is rounding error."""
_LEAST_WORST_INFLOW = 1e-4
"""A floor under that worst one, which is itself rounding error if all directions are open."""
_CLOSED_AXIS = 1e-12
"""An axis is closed if the projector's diagonal entry is no more than this."""


def uniform_flux_loads(
    method: Method, cells: CellBatch, layout: LinkLayout, form: EnergyForm, components: CellComponents
) -> tuple[Floats, Floats]:
    """The loads of the unit fluxes, projected on the open directions, and the projector on those."""
    loads = _unit_flux_loads(method, cells, layout, form)
    open_directions = _open_directions(loads, components)
    return _combine_axes(open_directions, loads), open_directions


def with_unit_gradients(solutions: Floats, loads: Floats, open_directions: Floats) -> Floats:
    """Combine the solutions so that the mean gradient of the i-th is e_i, as far as the open directions allow."""
    # A load times a function is the integral of that function's derivative along the load's axis.
    integrals = (solutions[:, None] * loads[None]).sum(axis=-1)
    # At [cell, i, j], the mean of ∂_j u_i.
    mean_gradients = np.moveaxis(integrals, -1, 0)

    # The closed directions get any value of the right size, so that the inverse exists.
    closed_directions = np.eye(len(solutions)) - open_directions
    size = stacks.diagonal(mean_gradients).max(axis=1)[:, None, None]
    regular = 0.5 * (mean_gradients + mean_gradients.mT) + closed_directions * size
    inverse = stacks.product(open_directions, stacks.inverse(regular), open_directions)

    # An iteration leaves the matrix slightly unsymmetric. One Newton step leads to the inverse of the matrix itself.
    inverse = 2 * inverse - stacks.product(inverse, mean_gradients, inverse)
    return _combine_axes(inverse, solutions)


def _unit_flux_loads(method: Method, cells: CellBatch, layout: LinkLayout, form: EnergyForm) -> Floats:
    """∫ e_i · ∇φ_a, for the basis function φ_a of each unknown a."""
    # A unit flux along a link carries the link's cross-section from its low end to its high end.
    areas = (element_volumes(method, cells, "neumann")[..., None] / form.lengths).ravel()
    shape = (cells.dim, len(cells), layout.unknowns + 1)
    # Where, in the flattened loads, the row of each link's axis and cell starts.
    cell_numbers = np.arange(len(cells))[:, None, None]
    row_starts = (layout.axes * len(cells) + cell_numbers) * (layout.unknowns + 1)
    at_high_ends = sum_by((row_starts + layout.ends[..., HIGH]).ravel(), areas, prod(shape))
    at_low_ends = sum_by((row_starts + layout.ends[..., LOW]).ravel(), areas, prod(shape))
    return (at_high_ends - at_low_ends).reshape(shape)


def _open_directions(loads: Floats, components: CellComponents) -> Floats:
    """The projector on the directions of flux in which every component gives off as much as it takes in."""
    labels = components.labels_in_batch()
    # At [cell, i, component], what the flux e_i brings into the component.
    net_inflows = np.empty((len(labels), len(loads), labels.shape[1]))
    for axis, load in enumerate(loads):
        by_label = sum_by(labels.ravel(), load.ravel(), labels.size)
        net_inflows[:, axis] = by_label.reshape(labels.shape)
    # For a flux v, the sum of the components' squared net inflows is v · S v. The open directions are S's null space.
    squares = (net_inflows[:, :, None] * net_inflows[:, None]).sum(axis=-1)
    values, vectors = np.linalg.eigh(squares)
    worst = np.maximum(values[:, -1:], _LEAST_WORST_INFLOW)
    is_open = values < _BALANCED * worst
    projector = stacks.product(vectors * is_open[:, None], vectors.mT)
    return stacks.restricted(projector, stacks.diagonal(projector) > _CLOSED_AXIS)


def _combine_axes(matrices: Floats, by_axis: Floats) -> Floats:
    """Σ_j M_ij x_j in each cell, for (cells, d, d) matrices M and (d, cells, unknowns + 1) arrays x."""
    combined = stacks.product(matrices, by_axis.swapaxes(0, 1))
    return np.ascontiguousarray(combined.swapaxes(0, 1))
