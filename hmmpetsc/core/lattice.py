"""The points and the voxels of a rectilinear lattice."""

from collections.abc import Sequence

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints


def lattice_points(axes: Sequence[Floats]) -> Floats:
    """Every combination of the coordinates along each axis, as (n, d). The last axis runs fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def middles(edges: Floats) -> Floats:
    """The centres of the voxels along one axis, from their borders."""
    return (edges[:-1] + edges[1:]) / 2


def subdivided(edges: Floats, parts: Ints) -> Floats:
    """The borders along one axis, after each voxel has been cut into its number of equal parts."""
    return np.interp(np.arange(parts.sum() + 1), np.concatenate([[0], parts.cumsum()]), edges)


def voxels_holding(edges: Floats, coordinates: Floats) -> Ints:
    """Along one axis, the voxel that holds each coordinate. The outer two reach to infinity."""
    return np.searchsorted(edges[1:-1], coordinates, side="right")
