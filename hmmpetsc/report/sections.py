"""Where a mesh meets a plane: as triangles, or as a raster if they are too many for a page."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.mesh.lattice import BATCH, Interpolation, interpolation
from hmmpetsc.report.packing import Packed, exact, logarithm, rounded
from hmmpetsc.report.planes import Plane

MOST_TRIANGLES = 60_000
"""Over all planes."""
_PIXELS = 120_000
# With the k corners above a plane first: the triangles of a tetrahedron's cut, each as the three edges that it joins.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


@dataclass(frozen=True, eq=False)
class Section:
    values: Interpolation
    """From the mesh's vertices to the triangles' corners, or to the pixels."""
    drawing: Packed


def sections(points: Floats, cells: Any, planes: list[Plane]) -> list[Section]:
    """`cells` may be a data set on disk: it is read in batches."""
    if points.shape[1] == 2:
        itself = Interpolation(np.arange(len(points))[:, None], np.ones((len(points), 1)))
        return [_section(itself, points, cells, planes[0], 1)]
    crossing: list[list[Ints]] = [[] for _ in planes]
    above = [points[:, plane.across] > plane.lower[plane.across] for plane in planes]
    for start in range(0, len(cells), BATCH):
        batch = cells[start : start + BATCH]
        for found, is_above in zip(crossing, above, strict=True):
            flags = is_above[batch.T]
            found.append(batch[flags.any(axis=0) & ~flags.all(axis=0)])
    result = []
    for plane, found in zip(planes, crossing, strict=True):
        corners, triangles = _cut(np.concatenate(found), points[:, plane.across] - plane.lower[plane.across])
        result.append(_section(corners, corners(points)[:, plane.axes], triangles, plane, len(planes)))
    return result


def _cut(cells: Ints, height: Floats) -> tuple[Interpolation, Ints]:
    """The points where edges cross the height 0, and the triangles between them."""
    cells = np.take_along_axis(cells, np.argsort(height[cells] <= 0, axis=1), axis=1).astype(np.int64)
    counts = (height[cells] > 0).sum(axis=1)
    ends = np.concatenate([cells[counts == k][:, cut].reshape(-1, 2) for k, cut in _CUTS.items()])
    # All the edges down to a vertex in the plane cross it at that vertex.
    ends[:, 0] = np.where(height[ends[:, 1]] == 0, ends[:, 1], ends[:, 0])
    names, numbers = np.unique(ends[:, 0] * len(height) + ends[:, 1], return_inverse=True)
    ends, triangles = np.column_stack(np.divmod(names, len(height))), numbers.reshape(-1, 3)
    high, low = height[ends.T]
    share = -low / np.where(high > low, high - low, 1.0)
    is_whole = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    return Interpolation(ends, np.column_stack([share, 1 - share])), triangles[is_whole]


def _section(corners: Interpolation, points: Floats, triangles: Any, plane: Plane, sharers: int) -> Section:
    if len(triangles) <= MOST_TRIANGLES // sharers:
        indices = exact(triangles[()], "u2" if len(points) < 1 << 16 else "u4")
        return Section(corners, {"x": rounded(points[:, 0]), "y": rounded(points[:, 1]), "triangles": indices})
    shape = plane.raster(_PIXELS // sharers)
    lattice = plane.lattice(shape)
    pixels = interpolation(points, triangles, [lattice[axis] for axis in plane.axes])
    weights = pixels.weights[..., None] * corners.weights[pixels.vertices]
    vertices = corners.vertices[pixels.vertices]
    sides = points[pixels.vertices[:, 1:]] - points[pixels.vertices[:, :1]]
    sizes = logarithm(np.sqrt(np.abs(np.linalg.det(sides))))
    both = Interpolation(vertices.reshape(len(sizes), -1), weights.reshape(len(sizes), -1))
    return Section(both, {"shape": shape, "size": rounded(sizes)})
