"""The box of fine voxels round a well, in which its local problem is solved."""

from collections.abc import Sequence

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.lattice import subdivided
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.fields import Tensor
from hmmpetsc.model.wells import Well
from hmmpetsc.volumes.peaceman import VoxelBox

REACH = 4
"""The box's margin round the path, in base cells, and in the well's effective radii."""
MOST_VOXELS = 400_000
_LARGEST_MARGIN = 0.35
"""As a fraction of the mesh's extent, so that a well in the middle of a small mesh still has open sides."""
_LEAST_MARGIN = 1.5
"""In base cells. A box that is too large shrinks to this, and only then gets coarser voxels."""
_SHRINKING = 0.8
_DIVISIONS = {2: 5, 3: 3}
"""Voxels along a base cell, where the rock has none of its own."""
_SLIVER = 0.2
"""A voxel at a side of the mesh that is thinner than this fraction of the others joins its neighbour."""
_ON_A_CUT = 1e-3
"""An end of the box that is within this fraction of a sliver from a cut lies on it."""
_WHOLE_CELL_SLACK = 1e-6


def box_round(well: Well, mesh: BaseMesh, permeabilities: Sequence[Tensor]) -> VoxelBox:
    """The box is cut by the rock's own voxels where it has any. Its sides on the mesh's bounding box are closed."""
    path = np.array(well.path)
    grids = [field.edges for field in permeabilities if field.edges]
    reach = np.maximum(REACH * mesh.spacing, REACH * well.effective_radius)
    margin = np.minimum(reach, _LARGEST_MARGIN * (mesh.upper - mesh.lower))
    stride = 1
    while True:
        low = np.maximum(path.min(axis=0) - margin, mesh.lower)
        high = np.minimum(path.max(axis=0) + margin, mesh.upper)
        edges = []
        for axis in range(mesh.dim):
            if grids:
                cuts = _narrowed(np.unique(np.concatenate([grid[axis] for grid in grids])), mesh.spacing[axis])
            else:
                cuts = _even_cuts(mesh, axis, path[0, axis], low[axis], high[axis])
            edges.append(_enclosing(cuts[::stride], low[axis], high[axis], mesh.lower[axis], mesh.upper[axis]))
        if np.prod([len(axis) - 1.0 for axis in edges]) <= MOST_VOXELS:
            sides = np.array([axis[[0, -1]] for axis in edges])
            return VoxelBox(tuple(edges), sides != np.column_stack([mesh.lower, mesh.upper]), mesh.thickness)
        if (margin > np.maximum(_LEAST_MARGIN * mesh.spacing, REACH * well.effective_radius)).any():
            margin = _SHRINKING * margin
        else:
            stride += 1


def _narrowed(edges: Floats, widest: float) -> Floats:
    """Voxels wider than `widest` are cut into an odd number of parts, so that their centres stay centres."""
    parts = np.ceil(np.diff(edges) / widest - _WHOLE_CELL_SLACK).astype(np.int64) | 1
    return subdivided(edges, parts)


def _even_cuts(mesh: BaseMesh, axis: int, start: float, low: float, high: float) -> Floats:
    """Cuts beyond `low` and `high` that put the well's `start` at a voxel's centre, as nearly as the mesh allows."""
    width = mesh.spacing[axis] / _DIVISIONS[mesh.dim]
    centre = np.clip(start, mesh.lower[axis] + width / 2, mesh.upper[axis] - width / 2)
    numbers = np.arange((low - centre) // width - 2, (high - centre) // width + 2)
    return centre + (numbers + 0.5) * width


def _enclosing(cuts: Floats, low: float, high: float, mesh_low: float, mesh_high: float) -> Floats:
    """The fewest of the cuts, and of the mesh's two sides, that enclose the range from `low` to `high`."""
    sliver = _SLIVER * np.diff(cuts).min(initial=mesh_high - mesh_low)
    inner = cuts[(cuts > mesh_low + sliver) & (cuts < mesh_high - sliver)]
    cuts = np.concatenate([[mesh_low], inner, [mesh_high]])
    first = np.searchsorted(cuts, low + _ON_A_CUT * sliver, "right") - 1
    last = max(np.searchsorted(cuts, high - _ON_A_CUT * sliver), first + 1)
    return cuts[first : last + 1]
