"""Finding the boundary, and refusing cells that do not fit together. Each cell's nodes are in rising order."""

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.readers.meshes.raw import fault_at


def row_keys(rows: Ints) -> Ints:
    """One number for each row, equal only where the rows are, and in their lexicographic order."""
    base = int(rows.max(initial=0)) + 1
    keys: Ints = rows[:, 0].astype(np.int64)
    for column in rows.T[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def faces_of(cells: Ints) -> Ints:
    """Row `(d + 1) c + a` is the face of cell c opposite its corner a."""
    count = cells.shape[1]
    return cells[:, [[b for b in range(count) if b != a] for a in range(count)]].reshape(-1, count - 1)


def orientations(points: Floats, cells: Ints, rounding: float) -> Flags:
    """Whether each cell is right-handed. One without volume is refused."""
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    size = np.abs(edges).max(axis=(1, 2))
    volume = np.linalg.det(edges / np.where(size > 0, size, 1)[:, None, None])
    is_flat = np.abs(volume) * size <= 1e-12 * size + rounding
    if is_flat.any():
        measure = "area" if points.shape[1] == 2 else "volume"
        raise fault_at(
            points[cells[is_flat.argmax()]].mean(axis=0),
            f"a cell has no {measure}{' (no volume)' * (measure == 'area')}, as {is_flat.sum():,} have in all. "
            "Remove them, or mesh again.",
        )
    return volume > 0


def boundary_faces(points: Floats, cells: Ints, is_right_handed: Flags) -> Ints:
    """The rows of `faces_of` that only one cell has, rising."""
    faces = faces_of(cells)
    keys = row_keys(faces)
    order = np.argsort(keys)
    pairs = np.flatnonzero(np.diff(keys[order]) == 0)
    # The side of a face on which its cell lies follows from the cell's handedness and the corner that is left out.
    side = (is_right_handed[:, None] ^ (np.arange(cells.shape[1]) % 2 == 1)).ravel()[order]
    overlaps = (side[pairs] == side[pairs + 1]) | (np.diff(pairs, append=-1) == 1)
    if overlaps.any():
        raise fault_at(
            points[faces[order[pairs[overlaps.argmax()]]]].mean(axis=0),
            "cells overlap, or one is twisted so that it folds over itself. Mesh this place again.",
        )
    is_outer = np.ones(len(faces), bool)
    is_outer[order[pairs]] = is_outer[order[pairs + 1]] = False
    _check_no_seam(points, faces[is_outer])
    return np.flatnonzero(is_outer)


def _check_no_seam(points: Floats, faces: Ints) -> None:
    """At a hanging node two boundary faces lie on one another, and would act as a sealed wall inside the rock."""
    hinges = faces_of(faces)
    keys = row_keys(hinges)
    order = np.argsort(keys)
    keys, hinges = keys[order], hinges[order]
    away = points[faces.ravel()[order]] - points[hinges[:, 0]]
    if hinges.shape[1] == 2:
        away = np.cross(away, points[hinges[:, 1]] - points[hinges[:, 0]])
    away /= np.linalg.norm(away, axis=1, keepdims=True)
    for step in (1, 2, 3):
        is_seam = (keys[step:] == keys[:-step]) & (np.abs(away[step:] - away[:-step]).max(axis=1) < 1e-7)
        if is_seam.any():
            raise fault_at(
                points[hinges[is_seam.argmax()]].mean(axis=0),
                "cells touch without sharing a whole face, as at a hanging node. Make the mesh conforming (in Gmsh, "
                "with Coherence or BooleanFragments).",
            )
