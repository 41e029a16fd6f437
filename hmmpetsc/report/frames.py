"""The fields at as many output times as a page of bounded size has room for."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.report.packing import Packed, logarithm, rounded
from hmmpetsc.report.planes import Plane
from hmmpetsc.report.sections import Section, sections
from hmmpetsc.results.reader import open_fields

MOST_FRAMES = 60
_MOST_CHARACTERS = 9_000_000
_MOST_BYTES_READ = 4_000_000_000
_ESTIMATE = "estimator_weighted"


class Film:
    """Reads one field file at a time, and cuts a mesh again only if it has changed."""

    def __init__(self, planes: list[Plane]) -> None:
        self._planes = planes
        self._points = np.zeros((0, 0))
        self._sections: list[Section] = []
        self.meshes: list[list[Packed]] = []
        """Each mesh's drawing on each plane."""

    def frames(self, files: Sequence[Path], is_changing: bool) -> list[Packed]:
        """Evenly spread over the files, with the first and the last."""
        sizes = [path.stat().st_size for path in files]
        largest = int(np.argmax(sizes[::-1]))
        sample = self._frame(files[-1 - largest])
        cost = len(repr(sample)) + is_changing * len(repr(self.meshes))
        count = min(len(files), MOST_FRAMES, max(2, min(_MOST_CHARACTERS // cost, _MOST_BYTES_READ // max(sizes))))
        return [self._frame(files[index]) for index in np.linspace(0, len(files) - 1, count).round().astype(int)]

    def effective_rock(self, path: Path) -> Packed:
        """The diagonal of K⁰, as the logarithm of millidarcies."""
        with open_fields(path) as file:
            self._take_mesh(file["points"][()], file["cells"])
            tensors = file["permeability"][()]
        diagonal = (logarithm(tensors[:, axis, axis] / MILLIDARCY) for axis in range(tensors.shape[1]))
        return {"mesh": len(self.meshes) - 1, "diagonal": [self._on_planes(values) for values in diagonal]}

    def _frame(self, path: Path) -> Packed:
        with open_fields(path) as file:
            self._take_mesh(file["points"][()], file["cells"])
            frame = {"time": float(file.attrs["time"]), "vertices": len(self._points), "mesh": len(self.meshes) - 1}
            fields = {name: file[name][()] for name in ("saturation", "pressure")}
            if _ESTIMATE in file:
                squares, volumes = file[_ESTIMATE][()] ** 2, file["pore_volume"][()]
                density = np.divide(squares, volumes, out=np.zeros(len(volumes)), where=volumes > 0)
                fields["estimate"] = np.log10(np.maximum(density / (squares.sum() / volumes.sum() or 1.0), 1e-8)) / 2
        return frame | {name: self._on_planes(values) for name, values in fields.items()}

    def _take_mesh(self, points: Floats, cells: object) -> None:
        if not np.array_equal(points, self._points):
            self._points, self._sections = points, sections(points, cells, self._planes)
            self.meshes.append([section.drawing for section in self._sections])

    def _on_planes(self, values: Floats) -> list[Packed]:
        return [rounded(section.values(values)) for section in self._sections]
