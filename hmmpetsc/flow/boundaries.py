"""Boundary conditions and sources, as values at the owned vertices."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.flow.equations import HELD, OUTLET, Conditions
from hmmpetsc.flow.network import Network, unknown_for
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.simplex import face_corners, sample_points
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.volumes.coarse.rock_map import meets

# An inflow is integrated on this many divisions of a face, so a `where` that cuts the face gets its share of it.
_DIVISIONS = {2: 16, 3: 4}


@dataclass(frozen=True, eq=False)
class _Inlet:
    boundary: Boundary
    faces: Ints
    points: Floats
    weights: Floats
    """For each point, the area that it adds to each corner of its face."""


class Boundaries:
    """`cells`, `corners` and `open` describe the local boundary faces: the cell, the opposite corner, and whether the
    face has a pressure. `inflow` holds the total and wetting rate through each corner's part of each face."""

    cells: Ints
    corners: Ints

    def __init__(self, problem: Problem, mesh: DualMesh, network: Network, reference: float) -> None:
        self._problem, self._mesh, self._network, self._reference = problem, mesh, network, reference
        self._inlets: list[_Inlet] = []
        self._fixed: list[tuple[Boundary, Ints]] = []
        none: Ints = np.zeros(0, np.int64)
        self.cells, self.corners, base_face = mesh.boundary_faces() if problem.boundaries else (none, none, none)
        self._vertices = mesh.cells[self.cells[:, None], face_corners(mesh.dim)[self.corners]]
        self.open = np.zeros(len(self.cells), dtype=bool)
        self.inflow = np.zeros((len(self.cells), mesh.dim, 2))
        self.volume_source: Floats | float = 0.0
        with collective_errors(mesh.comm):
            counts = self._assign(base_face)
        if empty := np.flatnonzero(reduced(mesh.comm, counts) == 0).tolist():
            remedy = "selects no boundary face. Correct its `where` or `group`, or use a finer mesh"
            raise InputError(*(f"boundary.{number}: {remedy}" for number in empty))

    def _assign(self, base_face: Ints) -> Ints:
        mesh, boundaries = self._mesh, self._problem.boundaries
        corners = mesh.points[self._vertices]
        weights = sample_points(mesh.dim - 1, _DIVISIONS[mesh.dim])
        points = weights @ corners
        winner = np.full(points.shape[:2], -1)
        counts = np.zeros(len(boundaries), np.int64)
        for number, boundary in enumerate(boundaries):
            in_group = mesh.base.in_face_group(boundary.selection.group, mesh.base_cells[self.cells])
            faces = np.flatnonzero(in_group[np.arange(len(base_face)), base_face])
            probes = points[faces] if boundary.inflow else corners[faces].mean(axis=1, keepdims=True)
            hit = meets(boundary.selection, probes.reshape(-1, mesh.dim)).reshape(probes.shape[:2])
            winner[faces] = np.where(hit, number, winner[faces])
            counts[number] = hit.sum()

        areas = mesh.dim * mesh.volumes[self.cells] * np.linalg.norm(mesh.gradients[self.cells, self.corners], axis=1)
        holder = np.full(len(mesh.points), -1)
        for number, boundary in enumerate(boundaries):
            if boundary.inflow:
                faces, sample = np.nonzero(winner == number)
                shares = weights[sample] * areas[faces, None] / len(weights)
                self._inlets.append(_Inlet(boundary, faces, points[faces, sample], shares))
            else:
                covered = (winner == number).mean(axis=1) > 0.5
                self.open |= covered
                holder[self._vertices[covered]] = number
        self._fixed = [(each, np.flatnonzero(holder[: mesh.owned] == n)) for n, each in enumerate(boundaries)]
        return counts

    def during(self, start: float, end: float) -> Conditions:
        """The conditions of one step: schedules as they stand at its start, formulas at its end."""
        mesh = self._mesh
        pressure, shift, unknown = np.zeros((3, mesh.owned))
        conditions = Conditions(np.zeros(mesh.owned, np.int8), pressure, shift, unknown, np.zeros((mesh.owned, 2)))
        with collective_errors(mesh.comm):
            for boundary, vertices in self._fixed:
                self._fix(conditions, boundary, vertices, start, end)
            self._feed(conditions.source, start, end)
        return conditions

    def _fix(self, conditions: Conditions, boundary: Boundary, vertices: Ints, start: float, end: float) -> None:
        if boundary.pressure is None:
            return
        points = self._mesh.points[vertices]
        conditions.kind[vertices] = HELD if boundary.saturation else OUTLET
        conditions.pressure[vertices] = boundary.pressure.at(start).at(points, end) - self._reference
        conditions.shift[vertices] = boundary.is_global - (self._problem.solver.scheme != "upwind")
        if boundary.saturation:
            saturation = boundary.saturation.at(start).at(points, end)
            conditions.unknown[vertices] = unknown_for(self._network, vertices, saturation)

    def _feed(self, source: Floats, start: float, end: float) -> None:
        mesh = self._mesh
        self.inflow[:] = 0
        for inlet in self._inlets:
            wetting, nonwetting = (each.at(start).at(inlet.points, end) for each in inlet.boundary.inflow or ())
            rates = np.column_stack([wetting + nonwetting, wetting])
            np.add.at(self.inflow, inlet.faces, inlet.weights[:, :, None] * rates[:, None])
        live = np.append(self._network.openness > 0, False)[np.minimum(self._vertices, mesh.owned)]
        self.inflow[~live] = 0
        np.add.at(source, self._vertices[live], self.inflow[live])
        if self._problem.sources:
            wetting, nonwetting = (each.at(mesh.points[: mesh.owned], end) for each in self._problem.sources)
            self.volume_source = np.column_stack([wetting + nonwetting, wetting]) * mesh.dual_volumes[:, None]
            source += self.volume_source
