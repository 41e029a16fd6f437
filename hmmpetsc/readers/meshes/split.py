"""Splitting cells into simplices that fit their neighbours', with no new nodes.

In 3D, each four-sided face is cut through its lowest-numbered corner, and each cell is the cone from its
lowest-numbered corner over the faces that do not hold that corner. Two cells see the same numbers on the face that they
share, so they cut it alike.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.readers.meshes.raw import SHAPES, Block

_TRIANGLES_OF_QUAD = np.array([[0, 1, 2], [0, 2, 3]])
"""The corners of a quadrilateral's two halves, counted from a corner that the cut goes through."""
_ANGLE_TOLERANCE = 1e-3
"""In radians. Where the two cuts of a quadrilateral are this close to equally good, rounding must not choose."""


class SplitBlock(NamedTuple):
    """A block of cells, and the simplices that it is cut into."""

    block: Block
    simplices: Ints
    """(simplices, d + 1): their nodes."""
    parents: Ints
    """(simplices,): the block's row that each comes from."""


def split_into_simplices(block: Block, points: Floats) -> SplitBlock:
    """Cut each cell of a block into triangles or tetrahedra. `points` has the shape (nodes, d)."""
    corners = block.corners
    rows = np.arange(len(corners))
    if block.shape in ("triangle", "tetra"):
        return SplitBlock(block, corners, rows)
    parents: Ints
    if block.shape == "quad":
        simplices = _cut_quads(corners, _delaunay_corners(corners, points))
        parents = rows.repeat(2)
    else:
        simplices, parents = _cut_solids(block)

    # A hexahedron that names nodes twice is a common way to write a wedge, and so on. Its collapsed simplices are
    # dropped. A cell that has no others keeps them, so that it is refused later for having no volume.
    is_collapsed = np.any(np.diff(np.sort(simplices, axis=1), axis=1) == 0, axis=1)
    sound_simplex_count = np.bincount(parents[~is_collapsed], minlength=len(corners))
    is_kept = ~is_collapsed | (sound_simplex_count[parents] == 0)
    return SplitBlock(block, simplices[is_kept], parents[is_kept])


def _cut_quads(quads: Ints, cut_corners: Ints) -> Ints:
    """The two triangles of each quadrilateral, one after the other: (2 n, 3).

    quads         (n, 4): nodes, in order round each
    cut_corners   (n,): a corner, from 0 to 3, that the cut goes through
    """
    corners = (cut_corners[:, None] + _TRIANGLES_OF_QUAD.ravel()) % 4
    return np.take_along_axis(quads, corners, axis=1).reshape(-1, 3)


def _delaunay_corners(quads: Ints, points: Floats) -> Ints:
    """The corner through which to cut each quadrilateral of a 2D mesh.

    In the plane no neighbour sees the cut, so Delaunay's is taken: it joins the opposite corners with the larger
    angles. A tie, as in a rectangle, goes to the lowest-numbered corner.
    """
    positions = points[quads] @ np.array([1, 1j])  # As complex numbers x + iy.
    leaving = np.roll(positions, -1, axis=1) - positions
    arriving = np.roll(leaving, 1, axis=1)
    # The outline turns at each corner by π less the corner's angle. The sign is undone where it runs clockwise.
    turns = np.angle(leaving * np.conj(arriving))
    turns *= np.sign(turns.sum(axis=1, keepdims=True))
    odd_angles_less_even = turns[:, 0] + turns[:, 2] - turns[:, 1] - turns[:, 3]
    delaunay_corners = np.where(odd_angles_less_even > 0, 1, 0)
    has_better_cut = np.abs(odd_angles_less_even) > _ANGLE_TOLERANCE
    return np.where(has_better_cut, delaunay_corners, quads.argmin(axis=1))


def _cut_solids(block: Block) -> tuple[Ints, Ints]:
    """The tetrahedra of a block of pyramids, wedges or hexahedra, and the block's row that each comes from."""
    corners = block.corners
    apex = corners.min(axis=1)
    tetrahedra = []
    parents = []
    for side in SHAPES[block.shape].sides:
        is_away_from_apex = np.all(corners[:, side] != apex[:, None], axis=1)
        rows = np.flatnonzero(is_away_from_apex)
        bases = corners[rows][:, side]
        if len(side) == 4:
            bases = _cut_quads(bases, bases.argmin(axis=1))
            rows = rows.repeat(2)
        tetrahedra.append(np.column_stack([apex[rows], bases]))
        parents.append(rows)
    return np.concatenate(tetrahedra), np.concatenate(parents)
