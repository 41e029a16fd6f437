"""The coefficients on the elements of a layout, which turn the rock into an energy:

    ∫ K ∇u · ∇v = Σ_elements Σ_pq g_p(u) W_pq g_q(v),        g_p(u) = (u at link p's high end − u at its low end) / L_p.

    method             W                                                     L
    p1                 the simplex's volume times K                          the voxel's width
    crouzeix_raviart   the same                                              the voxel's width over d
    edges              the sum of that over the simplices along the edge     the voxel's width
    two_point          V² / Σ (v / K), over the two half voxels of volume    the distance between the unknowns
                       v beside the face, with V = Σ v

In the last row, W / L² is the usual two-point transmissibility.
"""

from dataclasses import dataclass
from itertools import product
from math import factorial

import numpy as np

from hmmpetsc.cell.cells import CellBatch, along
from hmmpetsc.cell.layout import SIMPLEX_METHODS, Method
from hmmpetsc.core.arrays import Floats
from hmmpetsc.model.settings import CellBoundary


@dataclass(frozen=True, eq=False)
class EnergyForm:
    weights: Floats
    """(cells, elements, m, m): W."""
    lengths: Floats
    """(cells, elements, m): L."""


def make_form(method: Method, cells: CellBatch, boundary: CellBoundary) -> EnergyForm:
    """The coefficients of a batch of cells."""
    if method in SIMPLEX_METHODS:
        return _simplex_form(method, cells)
    weights = []
    lengths = []
    for axis, widths in enumerate(cells.widths):
        length = along(widths, axis, cells.dim)
        if method == "edges":
            weight = _spread_to_edges(cells.volumes * cells.permeability_along(axis), axis)
        else:
            length = _spread_to_faces(length, axis, boundary)
            weight = _spread_to_faces(cells.volumes, axis, boundary) ** 2
            weight /= _spread_to_faces(resistances(cells, axis), axis, boundary)
        weights.append(weight)
        lengths.append(np.broadcast_to(length, weight.shape))
    return EnergyForm(_by_element(weights)[..., None, None], _by_element(lengths)[..., None])


def element_volumes(method: Method, cells: CellBatch, boundary: CellBoundary) -> Floats:
    """(cells, elements): the volume that each element stands for."""
    return spread_to_elements(method, [cells.volumes] * cells.dim, boundary)


def spread_to_elements(method: Method, amounts: list[Floats], boundary: CellBoundary) -> Floats:
    """Divide an amount in each voxel among the elements that overlap it, and return their sums as (cells, elements).

    `amounts` has a (cells, *shape) array for the links along each axis. For simplices, they must all be the same.
    """
    if method in SIMPLEX_METHODS:
        simplices = factorial(len(amounts))
        by_voxel = amounts[0].reshape(len(amounts[0]), -1)
        return np.repeat(by_voxel / simplices, simplices, axis=1)
    if method == "edges":
        return _by_element([_spread_to_edges(amount, axis) for axis, amount in enumerate(amounts)])
    return _by_element([_spread_to_faces(amount, axis, boundary) for axis, amount in enumerate(amounts)])


def resistances(cells: CellBatch, axis: int) -> Floats:
    """(cells, *shape): each voxel's volume over its K along an axis. It is infinite in dead rock."""
    with np.errstate(divide="ignore", over="ignore"):
        return cells.volumes / cells.permeability_along(axis)


def _simplex_form(method: Method, cells: CellBatch) -> EnergyForm:
    simplices = factorial(cells.dim)
    simplex_volumes = cells.volumes.reshape(len(cells), -1, 1, 1) / simplices
    weights = np.repeat(cells.permeability * simplex_volumes, simplices, axis=1)
    lengths = np.repeat(cells.voxel_sizes, simplices, axis=1)
    if method == "crouzeix_raviart":
        # The centres of two faces are a d-th as far apart as the corners opposite them.
        lengths /= cells.dim
    return EnergyForm(weights, lengths)


def _spread_to_edges(amounts: Floats, axis: int) -> Floats:
    """Give each edge along an axis the part of the (cells, *shape) amounts that lies in the simplices along it."""
    shape = amounts.shape[1:]
    dim = len(shape)
    # Where an edge can start, from the lowest corner of its voxel.
    choices = [(0,) if other == axis else (0, 1) for other in range(dim)]
    edge_shape = [count + max(choice) for count, choice in zip(shape, choices, strict=True)]
    result = np.zeros((len(amounts), *edge_shape))
    for offsets in product(*choices):
        # A path along this edge takes the steps before it in any order, and likewise those after it.
        steps_before = sum(offsets)
        paths = factorial(steps_before) * factorial(dim - 1 - steps_before)
        edges = [slice(offset, offset + count) for offset, count in zip(offsets, shape, strict=True)]
        result[:, *edges] += paths / factorial(dim) * amounts
    return result


def _spread_to_faces(amounts: Floats, axis: int, boundary: CellBoundary) -> Floats:
    """Give each face across an axis half of the (cells, *shape) amounts of the voxels beside it."""
    array_axis = 1 + axis
    if boundary == "periodic":
        return 0.5 * (amounts + np.roll(amounts, -1, array_axis))
    outside = np.zeros_like(amounts.take([0], array_axis))
    sums = np.concatenate([outside, amounts], array_axis)
    sums += np.concatenate([amounts, outside], array_axis)
    return 0.5 * sums


def _by_element(by_axis: list[Floats]) -> Floats:
    """Join the values on the links along each axis to (cells, elements)."""
    return np.concatenate([values.reshape(len(values), -1) for values in by_axis], axis=1)
