"""Splitting every edge of an imported mesh in two: each triangle into 4, and each tetrahedron into 8."""

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.core.rows import distinct
from hmmpetsc.mesh.imported import ImportedMesh

# Each corner of a child is the middle of two corners of its parent, which may be the same. The tetrahedra are in
# Bey's order, in which halving again and again gives only three shapes.
_CHILDREN = {
    2: "00 01 02, 01 11 12, 02 12 22, 01 12 02",
    3: "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, 01 02 03 13, 01 02 12 13, 02 03 13 23, 02 12 13 23",
}


def halved(mesh: ImportedMesh) -> ImportedMesh:
    """The children of a cell follow each other, and keep its groups and those of its faces."""
    parents = _parents_of_corners(mesh.dim)
    child_count, corner_count, _ = parents.shape
    ends = np.sort(mesh.cells[:, parents], axis=3).reshape(-1, 2).astype(np.int64)
    first, vertex_of_corner = distinct(ends)
    return ImportedMesh(
        points=mesh.points[ends[first]].mean(axis=1),
        cells=vertex_of_corner.reshape(-1, corner_count),
        spacing=mesh.spacing / 2,
        cell_members={
            name: (child_count * cells[:, None].astype(np.int64) + np.arange(child_count)).ravel()
            for name, cells in mesh.cell_members.items()
        },
        face_members={name: _faces_within(faces, parents) for name, faces in mesh.face_members.items()},
        thickness=mesh.thickness,
        notices=mesh.notices,
    )


def _parents_of_corners(dim: int) -> Ints:
    """(children, d + 1, 2)."""
    children = [child.split() for child in _CHILDREN[dim].split(",")]
    return np.array([[[int(digit) for digit in corner] for corner in child] for child in children])


def _faces_within(faces: Ints, parents: Ints) -> Ints:
    """The children's faces that lie in some faces of the parents, rising. All are numbered as in `ImportedMesh`."""
    child_count, corner_count, _ = parents.shape
    within_face = []
    for corner in range(corner_count):
        # A child has a face in the one opposite this corner if only one of its own corners comes from there.
        is_off_face = (parents == corner).any(axis=2)
        within_face.append(np.flatnonzero(is_off_face & (is_off_face.sum(axis=1, keepdims=True) == 1)))
    cells, corners = np.divmod(faces.astype(np.int64), corner_count)
    return np.sort(child_count * corner_count * cells[:, None] + np.array(within_face)[corners], axis=None)
