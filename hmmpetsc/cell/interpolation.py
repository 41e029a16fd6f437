"""The setting `sampling`: windows lie only at the nodes of a lattice, and their records are interpolated."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from hmmpetsc.cell.values import by_name
from hmmpetsc.core.arrays import Floats, Ints

_ON_A_NODE = 1e-9
"""In lattice spacings. A point this near to a plane of nodes lies on it, and needs no solves in the next plane."""


@dataclass(frozen=True, eq=False)
class LatticeStencil:
    """The pairs of a point and a node of the lattice that has a positive weight there."""

    points: Ints
    """(pairs,): the index of the point."""
    nodes: Floats
    """(pairs, d): the place of the node, in m."""
    weights: Floats
    """(pairs,). Those of a point sum to 1."""
    spacing: Floats
    """(d,): the distance between nodes, in m."""


def lattice_stencil(lattice_shape: tuple[int, ...], lower: Floats, upper: Floats, points: Floats) -> LatticeStencil:
    """The weights of multilinear interpolation. None is negative, so the tensors stay positive definite.

    lattice_shape   the number of nodes along each axis. A single node lies in the middle
    lower, upper    (d,), in m: the corners of the box that the lattice spans
    points          (n, d), in m
    """
    last_node = np.array(lattice_shape) - 1
    spacing = (upper - lower) / np.maximum(last_node, 1)
    # Positions and corners count spacings from the lowest node.
    positions = np.clip((points - lower) / spacing, 0, last_node)
    is_on_node = np.abs(positions - np.round(positions)) < _ON_A_NODE
    positions = np.where(is_on_node, np.round(positions), positions)

    steps = np.array(list(product((0, 1), repeat=len(lower))))
    corners = np.floor(positions) + steps[:, None]
    weights = (1 - np.abs(corners - positions)).prod(axis=-1)
    corner, point = np.nonzero(weights)
    offset = np.where(last_node == 0, 0.5, 0.0)
    nodes = lower + (corners[corner, point] + offset) * spacing
    return LatticeStencil(point, nodes, weights[corner, point], spacing)


def nearest_nodes(
    lattice_shape: tuple[int, ...], lower: Floats, upper: Floats, points: Floats
) -> tuple[Floats, Floats]:
    """For what cannot be interpolated: each point's nearest node, and the spacing there. Both are (n, d), in m."""
    stencil = lattice_stencil(lattice_shape, lower, upper, points)
    order = np.lexsort((-stencil.weights.astype(np.float32), stencil.points))
    nodes = stencil.nodes[order[np.searchsorted(stencil.points[order], np.arange(len(points)))]]
    return nodes, np.broadcast_to(stencil.spacing, nodes.shape)


def interpolate_records(stencil: LatticeStencil, at_nodes: Floats, point_count: int) -> Floats:
    """The records at the points, from those at the nodes, which are (pairs, record width).

    `k_min` and `k_max` are the extremes over a point's nodes. A flag is set if it is at any of them.
    """
    records = np.zeros((point_count, at_nodes.shape[1]))
    np.add.at(records, stencil.points, at_nodes * stencil.weights[:, None])

    dim = len(stencil.spacing)
    node_values = by_name(at_nodes, dim)
    k_max = np.zeros(point_count)
    np.maximum.at(k_max, stencil.points, node_values["k_max"])
    # A window of dead rock has k_min = 0, which counts only if all of a point's windows are dead.
    positive_k_min = np.where(node_values["k_min"] > 0, node_values["k_min"], np.inf)
    k_min = k_max.copy()
    np.minimum.at(k_min, stencil.points, positive_k_min)

    point_values = by_name(records, dim)
    point_values["k_min"] = k_min
    point_values["k_max"] = k_max
    return records
