"""The shapes of the control volumes, over which the initial saturation is averaged.

A *cell* is a simplex of the coarse mesh or a box of the fine scale. It has a *piece* in each control volume that it is
part of. Every cell is cut into the same small simplices, of one size, and each of those lies in one piece.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.mesh.simplex import kuhn_simplices
from hmmpetsc.model.cell_grid import CellGrid


@dataclass(frozen=True, eq=False)
class Template:
    """Points are given as weights on the d + 1 points of a cell's frame."""

    corners: Floats
    """(corners, d + 1): those of the cell itself."""
    simplices: Floats
    """(pieces, simplices of a piece, d + 1, d + 1): the corners of the small simplices."""


@dataclass(frozen=True, eq=False)
class Shapes:
    """They cover the owned volumes, but for those that stand for a face."""

    template: Template
    frames: Callable[[Ints], Floats]
    """Gives the (cells, d + 1, d) frames of some cells, in m."""
    rock_type: Ints
    """(cells,)."""
    volume: Ints
    """(cells, pieces): a local number."""
    weight: Floats
    """(cells, pieces): each piece's pore volume."""


def simplex_template(dim: int) -> Template:
    """The frame is the simplex. A corner's piece is its part of the dual volume."""
    orders = np.eye(dim + 1)[list(permutations(range(dim + 1)))]
    # From a corner to the middle of an edge, of a face, and of the cell.
    simplices = orders.cumsum(axis=1) / np.arange(1, dim + 2)[:, None]
    return Template(np.eye(dim + 1), simplices.reshape(dim + 1, -1, dim + 1, dim + 1))


def box_template(dim: int) -> Template:
    """The frame is the box's lowest corner, and then the next corner along each axis. The box is one piece."""

    def weights(fractions: Floats) -> Floats:
        return np.concatenate([1 - fractions.sum(axis=-1, keepdims=True), fractions], axis=-1)

    corners = np.array(list(product((0.0, 1.0), repeat=dim)))
    return Template(weights(corners), weights(kuhn_simplices(dim).astype(np.float64))[None])


def box_frames(grid: CellGrid, indices: Ints) -> Floats:
    """(cells, d + 1, d): the frames of the cells of a grid with these (cells, d) indices."""
    corners = indices[:, None] + np.eye(grid.dim + 1, grid.dim, -1, dtype=np.int64)
    return grid.points(corners.reshape(-1, grid.dim)).reshape(corners.shape)


def prism_template(dim: int) -> Template:
    """The frame is the prism's base, and then the top of its first corner. Each corner of the base has a piece."""
    base = simplex_template(dim - 1)

    def weights(in_base: Floats, heights: Floats) -> Floats:
        result = np.concatenate([in_base, np.broadcast_to(heights[..., None], (*in_base.shape[:-1], 1))], axis=-1)
        result[..., 0] -= heights
        return result

    # Simplex k of a small prism has the corners 0 to k of its base, and then k to d − 1 of its top.
    is_upper = np.arange(dim + 1) > np.arange(dim)[:, None]
    simplices = weights(base.simplices[:, :, np.arange(dim + 1) - is_upper], is_upper.astype(np.float64))
    corners = weights(np.tile(base.corners, (2, 1)), np.repeat([0.0, 1.0], dim))
    return Template(corners, simplices.reshape(dim, -1, dim + 1, dim + 1))
