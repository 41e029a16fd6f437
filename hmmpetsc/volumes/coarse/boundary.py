"""Where each of a case's boundaries acts on the dual volumes. Where two select the same face, the later one wins.

A vertex that has both a face with a pressure and a face with an inflow takes the pressure.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.simplex import face_corners
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.regions import face_samples, selects_face_samples
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.volumes.coarse.barriers import Barriers
from hmmpetsc.volumes.coarse.near_walls import corners_in_reach
from hmmpetsc.volumes.graph import BoundaryFaces, InflowBoundary, PressureBoundary

_NO_BOUNDARY = -1


@dataclass(frozen=True, eq=False)
class MeshBoundary:
    """The local faces on the boundary. There are none if the case has no boundaries, since all are then closed."""

    cells: Ints
    """(faces,)."""
    opposite_corners: Ints
    """(faces,)."""
    has_pressure: Flags
    """(faces,)."""
    faces: BoundaryFaces
    """The same faces, as the graph holds them."""


class _OuterFaces:
    """Some of the local faces on the boundary. `vertices` is (faces, d), and `corners` holds their points."""

    def __init__(self, mesh: DualMesh, is_outer: Flags, barriers: Barriers) -> None:
        self._mesh = mesh
        self._barriers = barriers
        self.cells, self.opposite_corners = np.nonzero(is_outer)
        self.vertices = mesh.cells[self.cells[:, None], face_corners(mesh.dim)[self.opposite_corners]]
        self.corners = mesh.points[self.vertices]

    def vertices_reached(self, faces: Ints) -> Ints:
        """Those of some faces that no wall parts from the face's centre."""
        all_corners = np.ones((len(faces), self._mesh.dim + 1), dtype=bool)
        return self.vertices[faces][self._own_side(faces, self.corners[faces].mean(axis=1), all_corners)]

    def inflow_boundary(self, is_won: Flags) -> InflowBoundary:
        """A sample point stands for an equal part of its face, which its corners share by their hat functions."""
        mesh = self._mesh
        barycentric = face_samples(mesh.dim)
        faces, samples = np.nonzero(is_won)
        cells = self.cells[faces]
        points = (barycentric @ self.corners)[faces, samples]
        slopes = np.linalg.norm(mesh.gradients[cells, self.opposite_corners[faces]], axis=1)
        areas = mesh.dim * mesh.cell_volumes[cells] * slopes
        weights = barycentric[samples] * self._own_side(faces, points, corners_in_reach(mesh, cells, points))
        weights *= areas[:, None] / len(barycentric) / weights.sum(axis=1, keepdims=True)
        return InflowBoundary(points, faces, weights)

    def _own_side(self, faces: Ints, points: Floats, candidates: Flags) -> Flags:
        """(n, d): for points in some faces, and candidates among the (n, d + 1) corners of their cells."""
        dim = self._mesh.dim
        in_face = np.arange(dim + 1) != self.opposite_corners[faces, None]
        return self._barriers.own_side(self.cells[faces], points, candidates & in_face)[0][in_face].reshape(-1, dim)


def lay_boundaries(mesh: DualMesh, boundaries: Sequence[Boundary], barriers: Barriers) -> MeshBoundary:
    """Collective. A face acts only on those of its vertices that no wall parts from it."""
    is_outer = mesh.in_boundary_group("all") if boundaries else np.zeros(mesh.cells.shape, dtype=bool)
    faces = _OuterFaces(mesh, is_outer, barriers)
    winner = _winners(mesh, boundaries, is_outer, faces.corners)

    has_pressure = np.zeros(len(faces.cells), dtype=bool)
    boundary_of_vertex = np.full(len(mesh.points), _NO_BOUNDARY)
    for number, boundary in enumerate(boundaries):
        if not boundary.inflow:
            is_mostly_won = (winner == number).mean(axis=1) > 0.5
            has_pressure |= is_mostly_won
            boundary_of_vertex[faces.vertices_reached(np.flatnonzero(is_mostly_won))] = number

    parts = tuple(
        faces.inflow_boundary(winner == number)
        if boundary.inflow
        else PressureBoundary(np.flatnonzero(boundary_of_vertex[: mesh.owned] == number))
        for number, boundary in enumerate(boundaries)
    )
    return MeshBoundary(faces.cells, faces.opposite_corners, has_pressure, BoundaryFaces(faces.vertices, parts))


def _winners(mesh: DualMesh, boundaries: Sequence[Boundary], is_outer: Flags, corners: Floats) -> Ints:
    """(faces, sample points): the number of the boundary that holds at each, or _NO_BOUNDARY."""
    winner = np.full((len(corners), len(face_samples(mesh.dim))), _NO_BOUNDARY)
    selected_counts = np.zeros(len(boundaries), np.int64)
    with collective_errors(mesh.comm):
        for number, boundary in enumerate(boundaries):
            faces = np.flatnonzero(mesh.in_boundary_group(boundary.selection.group)[is_outer])
            is_selected = selects_face_samples(boundary.selection, corners[faces], bool(boundary.inflow))
            winner[faces] = np.where(is_selected, number, winner[faces])
            selected_counts[number] = is_selected.sum()
    if empty := np.flatnonzero(reduced(mesh.comm, selected_counts) == 0).tolist():
        remedy = "selects no boundary face. Correct its `where` or `group`, or use a finer mesh"
        raise InputError(*(f"boundary.{number}: {remedy}" for number in empty))
    return winner
