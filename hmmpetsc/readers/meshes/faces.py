"""Finding the boundary, and refusing cells that do not fit together.

The nodes of each cell are in rising order. So are those of its faces, and two cells that share a face have equal rows
for it. Face a of cell c is the one opposite its corner a, and has the number (d + 1) c + a.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.rows import distinct
from hmmpetsc.readers.meshes.raw import error_near

_MIN_RELATIVE_HEIGHT = 1e-12
"""A cell whose height is less than this fraction of its size has no volume."""
_COORDINATE_ROUNDING = 4e-16
"""Far from the origin, rounding alone gives a flat cell a height of this fraction of the largest coordinate."""
_SAME_DIRECTION_TOLERANCE = 1e-7
"""Two unit vectors are the same if no component differs by as much as this."""
_FACES_PER_HINGE = 4
"""Two boundary faces meet at a hinge, and four where a seam reaches it. This many neighbours are compared."""


class OuterFaces(NamedTuple):
    """The faces that only one cell has."""

    numbers: Ints
    """(faces,), rising."""
    nodes: Ints
    """(faces, d)."""


def find_boundary(points: Floats, cells: Ints) -> OuterFaces:
    """The boundary of a mesh. Cells without volume, overlapping cells and hanging nodes are refused.

    points   (nodes, d)
    cells    (cells, d + 1): the nodes of each, rising
    """
    is_right_handed = _check_volumes(points, cells)
    # A cell lies in front of a face or behind it. Which of the two changes with the cell's handedness, and from each
    # of its faces to the next.
    is_odd_corner = np.arange(cells.shape[1]) % 2 == 1
    lies_in_front = (is_right_handed[:, None] ^ is_odd_corner).ravel()

    faces = _faces_of(cells)
    first_of_each, distinct_face = distinct(faces)
    cells_in_front = np.bincount(distinct_face[lies_in_front], minlength=len(first_of_each))
    cells_behind = np.bincount(distinct_face[~lies_in_front], minlength=len(first_of_each))
    has_overlap = (cells_in_front > 1) | (cells_behind > 1)
    if has_overlap.any():
        face = faces[first_of_each[has_overlap.argmax()]]
        raise error_near(
            points[face].mean(axis=0),
            "cells overlap, or one is twisted so that it folds over itself. Mesh this place again.",
        )

    has_one_cell = cells_in_front + cells_behind == 1
    numbers = np.flatnonzero(has_one_cell[distinct_face])
    boundary = OuterFaces(numbers, faces[numbers])
    _check_no_seam(points, boundary.nodes)
    return boundary


def _faces_of(simplices: Ints) -> Ints:
    """Each simplex of m corners gives m rows, in which one corner after the other is left out: (m n, m − 1)."""
    corner_count = simplices.shape[1]
    corners = np.arange(corner_count)
    other_corners = np.array([np.delete(corners, left_out) for left_out in corners])
    return simplices.take(other_corners.ravel(), axis=1).reshape(-1, corner_count - 1)


def _check_volumes(points: Floats, cells: Ints) -> Flags:
    """Refuse cells that have no volume, and return whether each cell is right-handed."""
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    size = np.abs(edges).max(axis=(1, 2))
    edges /= np.where(size > 0, size, 1)[:, None, None]
    determinant = np.linalg.det(edges)
    height = np.abs(determinant) * size
    rounding = _COORDINATE_ROUNDING * np.abs(points).max()
    is_flat = height <= _MIN_RELATIVE_HEIGHT * size + rounding
    if is_flat.any():
        measure = "area" if points.shape[1] == 2 else "volume"
        count = np.count_nonzero(is_flat)
        if count == 1:
            fault = f"a cell has no {measure}. Remove it, or mesh again."
        else:
            fault = f"a cell has no {measure}. There are {count:,} such cells. Remove them, or mesh again."
        raise error_near(points[cells[is_flat.argmax()]].mean(axis=0), fault)
    return determinant > 0


def _check_no_seam(points: Floats, boundary_faces: Ints) -> None:
    """Refuse boundary faces that lie on one another, as at a hanging node. They would be a sealed wall in the rock.

    A hinge is where boundary faces meet: a node in 2D, and an edge in 3D. Two faces lie on one another if they leave
    the same hinge in the same direction.
    """
    hinges = _faces_of(boundary_faces)
    directions = _directions_from_hinges(points, hinges, opposite_nodes=boundary_faces.ravel())
    _, hinge_numbers = distinct(hinges)
    # Sorting brings the faces of each hinge together.
    order = np.argsort(hinge_numbers, kind="stable")
    hinge_numbers = hinge_numbers[order]
    directions = directions[order]
    for shift in range(1, _FACES_PER_HINGE):
        is_same_hinge = hinge_numbers[shift:] == hinge_numbers[:-shift]
        difference = np.abs(directions[shift:] - directions[:-shift]).max(axis=1)
        is_seam = is_same_hinge & (difference < _SAME_DIRECTION_TOLERANCE)
        if is_seam.any():
            hinge = hinges[order[is_seam.argmax()]]
            raise error_near(
                points[hinge].mean(axis=0),
                "cells touch without sharing a whole face, as at a hanging node. Make the mesh conforming (in Gmsh, "
                "with Coherence or BooleanFragments).",
            )


def _directions_from_hinges(points: Floats, hinges: Ints, opposite_nodes: Ints) -> Floats:
    """Unit vectors, (n, d), that are equal for two faces if these leave their hinge the same way.

    hinges           (n, d − 1): the nodes of a face's hinge
    opposite_nodes   (n,): that face's other node
    """
    start = points[hinges[:, 0]]
    directions = points[opposite_nodes] - start
    if points.shape[1] == 3:
        # The cross product with the hinge drops the part that runs along it.
        directions = np.cross(directions, points[hinges[:, 1]] - start)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return directions
