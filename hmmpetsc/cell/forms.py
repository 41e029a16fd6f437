"""The coefficients on a layout's elements. A cell's energy is Σ gᵀ weight g, with g = difference / length."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from math import factorial

import numpy as np

from hmmpetsc.cell.cells import Cells, along
from hmmpetsc.cell.layout import Method
from hmmpetsc.core.arrays import Floats
from hmmpetsc.model.settings import CellBoundary


@dataclass(frozen=True, eq=False)
class Form:
    weight: Floats
    """Volume times K: (batch, elements, m, m)."""
    length: Floats
    """(batch, elements, m)."""


def make_form(method: Method, cells: Cells, boundary: CellBoundary) -> Form:
    if method in ("p1", "crouzeix_raviart"):
        count = factorial(cells.dim)
        weight = cells.permeability * (cells.volumes.reshape(len(cells), -1, 1, 1) / count)
        length = cells.sides if method == "p1" else cells.sides / cells.dim
        return Form(np.repeat(weight, count, axis=1), np.repeat(length, count, axis=1))
    weights, lengths = [], []
    for axis, widths in enumerate(cells.widths):
        length = along(widths, axis, cells.dim)
        if method == "edges":
            weight = _on_edges(cells.volumes * cells.component(axis), axis)
        else:
            length = _on_faces(length, axis, boundary)
            weight = _on_faces(cells.volumes, axis, boundary) ** 2 / _on_faces(_resistance(cells, axis), axis, boundary)
        weights.append(weight)
        lengths.append(np.broadcast_to(length, weight.shape))
    return Form(_joined(weights)[..., None, None], _joined(lengths)[..., None])


def element_volumes(method: Method, cells: Cells, boundary: CellBoundary) -> Floats:
    """(batch, elements)."""
    return _summed(method, [cells.volumes] * cells.dim, boundary)


def inner_shares(method: Method, cells: Cells, boundary: CellBoundary) -> tuple[Floats, Floats]:
    """The share of each element's flux, and of its energy, that lies in the inner window."""

    def share(measures: list[Floats]) -> Floats:
        whole = _summed(method, measures, boundary)
        inner = _summed(method, [np.where(cells.inside, measure, 0.0) for measure in measures], boundary)
        return np.divide(inner, whole, out=np.zeros_like(whole), where=(whole > 0) & np.isfinite(whole))

    by_volume = share([cells.volumes] * cells.dim)
    if method == "two_point":
        return by_volume, share([_resistance(cells, axis) for axis in range(cells.dim)])
    if method == "edges":
        by_volume = share([cells.volumes * cells.component(axis) for axis in range(cells.dim)])
    return by_volume, by_volume


def _summed(method: Method, measures: list[Floats], boundary: CellBoundary) -> Floats:
    """Deal out a measure on the voxels, one for each axis, to the elements."""
    if method in ("p1", "crouzeix_raviart"):
        count = factorial(len(measures))
        return np.repeat(_joined(measures[:1]) / count, count, axis=1)
    deal = _on_edges if method == "edges" else partial(_on_faces, boundary=boundary)
    return _joined([deal(measure, axis) for axis, measure in enumerate(measures)])


def _resistance(cells: Cells, axis: int) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):
        return cells.volumes / cells.component(axis)


def _on_edges(values: Floats, axis: int) -> Floats:
    """Give each edge along an axis the share of a voxel's simplices whose path takes it."""
    shape, dim = values.shape[1:], values.ndim - 1
    result = np.zeros((len(values), *(count + (other != axis) for other, count in enumerate(shape))))
    for corner in product(*((0,) if other == axis else (0, 1) for other in range(dim))):
        share = factorial(sum(corner)) * factorial(dim - 1 - sum(corner)) / factorial(dim)
        result[:, *(slice(start, start + count) for start, count in zip(corner, shape, strict=True))] += share * values
    return result


def _on_faces(values: Floats, axis: int, boundary: CellBoundary) -> Floats:
    """Give each face across an axis half of the voxels on its two sides."""
    if boundary == "periodic":
        return 0.5 * (values + np.roll(values, -1, axis + 1))
    nothing = np.zeros_like(values.take([0], axis + 1))
    return 0.5 * (np.concatenate([nothing, values], axis + 1) + np.concatenate([values, nothing], axis + 1))


def _joined(parts: list[Floats]) -> Floats:
    return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)
