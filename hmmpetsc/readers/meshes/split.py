"""Splitting cells into simplices that fit their neighbours', with no new nodes.

Each four-sided face is cut through its lowest-numbered corner, and each solid is the cone from its lowest-numbered
corner over its other faces. Two cells see the same numbers on the face that they share, so they cut it alike.
"""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.readers.meshes.raw import SIDES

_HALVES = np.array([[0, 1, 2], [0, 2, 3]])


def split(shape: str, corners: Ints, points: Floats) -> tuple[Ints, Ints]:
    """The simplices, and the row of `corners` that each comes from."""
    rows: Ints = np.arange(len(corners))
    if shape in ("triangle", "tetra"):
        return corners, rows
    if shape == "quad":
        simplices, rows = _halves(corners, _best_corner(corners, points)).reshape(-1, 3), rows.repeat(2)
    else:
        simplices, rows = _cones(shape, corners)
    # A hexahedron that names a node twice is a common way to write a wedge, and so on.
    is_whole = np.all(np.diff(np.sort(simplices), axis=1) > 0, axis=1)
    is_whole |= np.bincount(rows[is_whole], minlength=len(corners))[rows] == 0
    return simplices[is_whole], rows[is_whole]


def _halves(quads: Ints, start: Ints) -> Ints:
    """Of shape (n, 2, 3), cut from the corner `start`."""
    return quads[np.arange(len(quads))[:, None, None], (start[:, None, None] + _HALVES) % 4]


def _best_corner(quads: Ints, points: Floats) -> Ints:
    """In the plane no neighbour sees the cut, so take Delaunay's: between the corners with the larger angles."""
    plane = points[quads] @ np.array([1, 1j])
    ahead = np.roll(plane, -1, axis=1) - plane
    turn = np.angle(ahead * np.conj(np.roll(ahead, 1, axis=1)))
    turn *= np.sign(turn.sum(axis=1, keepdims=True))
    excess = turn[:, 0] + turn[:, 2] - turn[:, 1] - turn[:, 3]
    return np.where(np.abs(excess) > 1e-3, excess > 0, quads.argmin(axis=1))


def _cones(shape: str, corners: Ints) -> tuple[Ints, Ints]:
    apex = corners.min(axis=1)
    simplices, parents = [], []
    for side in SIDES[shape]:
        rows = np.flatnonzero(np.all(corners[:, side] != apex[:, None], axis=1))
        bases = corners[rows][:, side]
        if len(side) == 4:
            bases, rows = _halves(bases, bases.argmin(axis=1)).reshape(-1, 3), rows.repeat(2)
        simplices.append(np.column_stack([apex[rows], bases]))
        parents.append(rows)
    return np.concatenate(simplices), np.concatenate(parents)
