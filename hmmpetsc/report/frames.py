"""Pictures of the field files, at as many output times as a page of bounded size has room for."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.report.cell_slices import slice_cells
from hmmpetsc.report.mesh_slices import MeshSlice, slice_mesh
from hmmpetsc.report.packing import PackedArray, PageData, evenly_spread_indices, log10_or_nan, pack_rounded
from hmmpetsc.report.planes import Plane
from hmmpetsc.results.field_file import CELLS, CORNERS, POINTS, open_field_file, time_of

_MAX_FRAMES = 60
_MIN_FRAMES = 2
"""The first and the last time are shown, however large they are."""
_MAX_CHARACTERS = 9_000_000
"""That the frames may add to the page."""
_MAX_BYTES_READ = 4_000_000_000
"""Of field files, which bounds the time that the report takes."""

_INDICATOR = "estimator_weighted"
_LEAST_RELATIVE_DENSITY = 1e-8
"""A floor under the argument of the logarithm, far below the low end of the map's colours."""


@dataclass(frozen=True)
class FieldPictures:
    """What the page shows of the field files. A picture is a list with one packed array for each plane."""

    frames: list[PageData]
    """For each time that is shown: `time`, the count of `vertices`, the number of its `mesh`, and the pictures
    `saturation`, `pressure` in Pa, and `estimate` if the estimator was on."""
    effective_rock: PageData
    """At the last time: the number of its `mesh`, and as `diagonal` a picture of log₁₀(K_eff / mD) along each axis."""
    meshes: list[list[PageData]]
    """The drawing of each mesh on each plane."""


def field_pictures(files: Sequence[Path], planes: Sequence[Plane], mesh_changes: bool) -> FieldPictures:
    """Read field files that are evenly spread over the run, with the first and the last."""
    reader = _PictureReader(planes)
    frame_count = _affordable_frame_count(reader, files, mesh_changes)
    frames = [reader.read_frame(files[index]) for index in evenly_spread_indices(len(files), frame_count)]
    effective_rock = reader.read_effective_rock(files[-1])
    return FieldPictures(frames, effective_rock, reader.meshes)


class _PictureReader:
    """Reads one field file at a time. It slices a mesh only if that differs from the one in the file before."""

    def __init__(self, planes: Sequence[Plane]) -> None:
        self.meshes: list[list[PageData]] = []
        """The drawing on each plane of each mesh so far."""
        self._planes = planes
        self._points = np.zeros((0, 0))
        self._slices: list[MeshSlice] = []

    def read_frame(self, path: Path) -> PageData:
        with open_field_file(path) as file:
            mesh_number = self._load_mesh(file)
            frame: PageData = {"time": time_of(file), "vertices": len(self._points), "mesh": mesh_number}
            frame["saturation"] = self._picture(file["saturation"][()])
            frame["pressure"] = self._picture(file["pressure"][()])
            if _INDICATOR in file:
                density = _log_indicator_density(file[_INDICATOR][()], file["pore_volume"][()])
                frame["estimate"] = self._picture(density)
        return frame

    def read_effective_rock(self, path: Path) -> PageData:
        with open_field_file(path) as file:
            mesh_number = self._load_mesh(file)
            tensors = file["permeability"][()]
        pictures = []
        for entry in np.diagonal(tensors, axis1=1, axis2=2).T:
            pictures.append(self._picture(log10_or_nan(entry / MILLIDARCY)))
        return {"mesh": mesh_number, "diagonal": pictures}

    def _load_mesh(self, file: h5py.File) -> int:
        """Make the file's mesh the present one, and return its place in `meshes`."""
        points = file[POINTS][()]
        if not np.array_equal(points, self._points):
            self._points = points
            if CORNERS in file:
                self._slices = slice_cells(points, file[CORNERS][()], self._planes)
            else:
                self._slices = slice_mesh(points, file[CELLS], self._planes)
            self.meshes.append([mesh_slice.drawing for mesh_slice in self._slices])
        return len(self.meshes) - 1

    def _picture(self, vertex_values: Floats) -> list[PackedArray]:
        return [pack_rounded(mesh_slice.from_vertices(vertex_values)) for mesh_slice in self._slices]


def _affordable_frame_count(reader: _PictureReader, files: Sequence[Path], mesh_changes: bool) -> int:
    """How many frames there is room for, if each costs as much as that of the largest file."""
    largest_file = max(reversed(files), key=lambda path: path.stat().st_size)
    frame = reader.read_frame(largest_file)
    characters_per_frame = len(repr(frame))
    if mesh_changes:
        characters_per_frame += len(repr(reader.meshes))
    count_by_page_size = _MAX_CHARACTERS // characters_per_frame
    count_by_reading = _MAX_BYTES_READ // largest_file.stat().st_size
    return max(_MIN_FRAMES, min(_MAX_FRAMES, count_by_page_size, count_by_reading))


def _log_indicator_density(indicator: Floats, pore_volume: Floats) -> Floats:
    """At each vertex, log₁₀ √((η² / V) / (Σ η² / Σ V)) for the error indicator η and the pore volume V.

    This does not depend on how fine the mesh is there. It is above 0 where the error is denser than on average.
    """
    squares = indicator**2
    density = np.divide(squares, pore_volume, out=np.zeros(len(pore_volume)), where=pore_volume > 0)
    mean_density = squares.sum() / pore_volume.sum()
    # Before the first step, every indicator is 0.
    relative_density = density if mean_density == 0 else density / mean_density
    return np.log10(np.maximum(relative_density, _LEAST_RELATIVE_DENSITY)) / 2
