"""Where and when a field is used, and so at which points and times to try a formula."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from hmmpetsc.case.base_cells import faces_in_group, sample_cells
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.regions import face_samples, selects_cells, selects_face_samples
from hmmpetsc.model.selection import Selection

_INSET = 0.1
"""How far a corner moves toward its cell's centre to count as inside, as a fraction of the way."""


class TrialPoints(Enum):
    """The points of the selected cells or faces at which a field must have a sound value."""

    INSIDE_CELLS = auto()
    """The centre of each cell, and a point near each corner. Rock is never taken on a cell's very edge."""
    CELL_CORNERS = auto()
    """The centre and the corners of each cell."""
    FACE_CORNERS = auto()
    """The centre and the corners of each boundary face."""
    INFLOW_POINTS = auto()
    """The points of the boundary faces over which a run sums an inflow."""


@dataclass(frozen=True)
class FieldDomain:
    """The part of the mesh, and the times, for which a field is given."""

    mesh: BaseMesh
    trial_points: TrialPoints
    selection: Selection = Selection()
    times: tuple[float, ...] = ()
    """In s. There are none for a field that may not depend on time."""

    @cached_property
    def points(self) -> Floats:
        """(n, d), in m. There may be none, if a small selection lies between the sample cells of a large mesh."""
        cells = sample_cells(self.mesh)
        if self.trial_points in (TrialPoints.FACE_CORNERS, TrialPoints.INFLOW_POINTS):
            return self._points_on_boundary(cells)
        selected_cells = cells[selects_cells(self.mesh, self.selection, cells)]
        inset = _INSET if self.trial_points is TrialPoints.INSIDE_CELLS else 0.0
        return _centres_and_corners(self.mesh.corners(selected_cells), inset)

    def _points_on_boundary(self, cells: Ints) -> Floats:
        corners = faces_in_group(self.mesh, self.selection.group, cells)
        is_inflow = self.trial_points is TrialPoints.INFLOW_POINTS
        is_selected = selects_face_samples(self.selection, corners, is_inflow)
        if is_inflow:
            return (face_samples(self.mesh.dim) @ corners)[is_selected]
        return _centres_and_corners(corners[is_selected.any(axis=1)], inset=0.0)


def _centres_and_corners(corners: Floats, inset: float) -> Floats:
    """(points, d), from the `corners` of cells or of faces, which are (n, corners of each, d)."""
    centres = corners.mean(axis=1, keepdims=True)
    moved_corners = corners + inset * (centres - corners)
    dim = corners.shape[2]
    return np.concatenate([centres, moved_corners], axis=1).reshape(-1, dim)
