"""Means of fields over simplices, by sampling at about one point to a voxel."""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.tolerances import WHOLE_VOXEL_SLACK
from hmmpetsc.mesh.simplex import bounds, sample_points
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor

_FORMULA_DIVISIONS = 2
_MOST_DIVISIONS = {2: 32, 3: 8}
"""Along each edge of a cell, by dimension."""
_PERIOD_DIVISIONS = {2: 16, 3: 8}
"""Along each axis of a two-scale formula's period."""
_BATCH_POINTS = 200_000


def hat_means(field: Field, corners: Floats) -> Floats:
    """(cells, d + 1): the mean over each cell of the field times each hat function.

    A two-scale field is first averaged over its period.
    """
    dim = corners.shape[2]
    if isinstance(field, Constant):
        return np.full(corners.shape[:2], field.value / (dim + 1))

    def evaluate(points: Floats) -> Floats:
        return _period_mean(field, points) if field.period else field.at(points)

    result = np.empty(corners.shape[:2])
    voxel_edges = field.edges if isinstance(field, Grid) else None
    for cells, barycentric, values in _samples(evaluate, corners, voxel_edges):
        result[cells] = np.einsum("nq,qa->na", values, barycentric) / len(barycentric)
    return result


def tensor_means(tensor: Tensor, corners: Floats) -> Floats:
    """(cells, d, d): the arithmetic mean of a tensor field over each cell."""
    result = np.empty((len(corners), tensor.dim, tensor.dim))
    for cells, _, values in _samples(tensor.at, corners, tensor.edges):
        result[cells] = values.mean(axis=1)
    return result


def _period_mean(field: Field, points: Floats) -> Floats:
    dim = points.shape[1]
    divisions = _PERIOD_DIVISIONS[dim]
    phases = (np.array(list(product(range(divisions), repeat=dim))) + 0.5) / divisions
    total = np.zeros(len(points))
    for phase in phases:
        total += field.at(points, fast=np.broadcast_to(phase, points.shape))
    return total / len(phases)


def _samples(
    evaluate: Callable[[Floats], Floats], corners: Floats, voxel_edges: tuple[Floats, ...] | None
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Batches of cells, the barycentric sample points that they share, and the values there as (cells, points, ...)."""
    dim = corners.shape[2]
    divisions = _divisions(corners, voxel_edges)
    for count in np.flatnonzero(np.bincount(divisions)).tolist():
        barycentric = sample_points(dim, count)
        cells = np.flatnonzero(divisions == count)
        for batch in np.array_split(cells, 1 + len(cells) * len(barycentric) // _BATCH_POINTS):
            values = evaluate((barycentric @ corners[batch]).reshape(-1, dim))
            yield batch, barycentric, values.reshape(len(batch), len(barycentric), *values.shape[1:])


def _divisions(corners: Floats, voxel_edges: tuple[Floats, ...] | None) -> Ints:
    """Into how many parts each cell's edges are cut."""
    if voxel_edges is None:
        return np.full(len(corners), _FORMULA_DIVISIONS)
    low, high = bounds(corners)
    voxel_size = [np.diff(axis).mean() for axis in voxel_edges]
    voxels_across = ((high - low) / voxel_size).max(axis=1, initial=0)
    divisions = np.ceil(voxels_across - WHOLE_VOXEL_SLACK)
    return np.clip(divisions, 1, _MOST_DIVISIONS[corners.shape[2]]).astype(np.int64)
