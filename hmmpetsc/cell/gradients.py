"""The pressure gradient and the flux that a P1 cell basis gives on each simplex. `layout` describes the simplices."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hmmpetsc.cell.cells import CellBatch
from hmmpetsc.cell.layout import simplex_nodes, simplex_paths
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline


class SimplexFlow(NamedTuple):
    """Both arrays are (cells, voxels, d!, d, d). The last two indices are i and the axis of the vector's component."""

    gradients: Floats
    """e_i + ∇w_i."""
    fluxes: Floats
    """K (e_i + ∇w_i). Darcy's velocity has the opposite sign."""


def simplex_flow(cells: CellBatch, basis: Floats) -> SimplexFlow:
    """The gradients and fluxes of a basis, which is (cells, nodes in C order, d)."""
    paths = simplex_paths(cells.dim)
    shape = (len(cells), cells.voxel_count, len(paths), cells.dim, cells.dim)
    gradients, fluxes = np.empty((2, *shape))
    _fill_gradients(_corner_nodes(cells.shape), paths, cells.voxel_sizes, basis, gradients)
    _multiply(cells.permeability, vectors_by_voxel(gradients), vectors_by_voxel(fluxes))
    return SimplexFlow(gradients, fluxes)


def vectors_by_voxel(vectors: Floats) -> Floats:
    """A view of gradients or fluxes as (cells, voxels, d! × d, d), with all vectors of a voxel in one list."""
    cells, voxels, _, _, dim = vectors.shape
    return vectors.reshape(cells, voxels, -1, dim)


@lru_cache(maxsize=4)
def _corner_nodes(shape: tuple[int, ...]) -> Ints:
    """Under Neumann conditions every node is an unknown, so that their numbers are those of C order."""
    return np.ascontiguousarray(simplex_nodes(shape, "neumann"))


@inline
def _fill_gradients(nodes: Ints, paths: Ints, voxel_sizes: Floats, basis: Floats, gradients: Floats) -> None:
    """Along the axis a of each step of a simplex's path, ∂_a (y_i + w_i) = δ_ai + (the rise of w_i) / (the width).

    nodes         (voxels, d!, d + 1)          the node at each corner of each simplex
    paths         (d!, d)                      the axis of each step
    voxel_sizes   (cells, voxels, d)
    basis         (cells, nodes, d)
    gradients     (cells, voxels, d!, d, d)    overwritten
    """
    cells, voxels, simplices, dim, _ = gradients.shape
    for cell in range(cells):
        for voxel in range(voxels):
            for simplex in range(simplices):
                for step in range(dim):
                    axis = paths[simplex, step]
                    low = nodes[voxel, simplex, step]
                    high = nodes[voxel, simplex, step + 1]
                    per_width = 1.0 / voxel_sizes[cell, voxel, axis]
                    for i in range(dim):
                        slope = (basis[cell, high, i] - basis[cell, low, i]) * per_width
                        gradients[cell, voxel, simplex, i, axis] = slope + (1.0 if i == axis else 0.0)


@inline
def _multiply(tensors: Floats, vectors: Floats, result: Floats) -> None:
    """K v for each vector v of each voxel.

    tensors   (cells, voxels, d, d), or (cells, voxels, d, 1) for diagonals
    vectors   (cells, voxels, n, d)
    result    (cells, voxels, n, d)   overwritten
    """
    cells, voxels, count, dim = vectors.shape
    is_diagonal = tensors.shape[3] == 1
    for cell in range(cells):
        for voxel in range(voxels):
            for row in range(dim):
                if is_diagonal:
                    entry = tensors[cell, voxel, row, 0]
                    for vector in range(count):
                        result[cell, voxel, vector, row] = entry * vectors[cell, voxel, vector, row]
                else:
                    for vector in range(count):
                        total = 0.0
                        for column in range(dim):
                            total += tensors[cell, voxel, row, column] * vectors[cell, voxel, vector, column]
                        result[cell, voxel, vector, row] = total
