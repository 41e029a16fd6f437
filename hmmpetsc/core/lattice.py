"""The points of a rectilinear lattice."""

from collections.abc import Sequence

import numpy as np

from hmmpetsc.core.arrays import Floats


def lattice_points(axes: Sequence[Floats]) -> Floats:
    """Every combination of the coordinates along each axis, as (n, d). The last axis runs fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def middles(edges: Floats) -> Floats:
    """The centres of the voxels along one axis, from their borders."""
    return (edges[:-1] + edges[1:]) / 2
