"""Where the cells of the fine scale meet a plane: always as a raster of pixels."""

from collections.abc import Sequence

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.mesh.lattice import Interpolation
from hmmpetsc.report.mesh_slices import PIXELS, MeshSlice
from hmmpetsc.report.planes import Plane, RasterShape, even_voxel_counts


def slice_cells(centres: Floats, corners: Floats, planes: Sequence[Plane]) -> list[MeshSlice]:
    """`centres` is (active cells, d) and `corners` (corners of the whole grid, d), both in m."""
    edges = [np.unique(coordinates) for coordinates in corners.T]
    shape = [len(borders) - 1 for borders in edges]
    indices = [np.searchsorted(borders, along_axis) - 1 for borders, along_axis in zip(edges, centres.T, strict=True)]
    cell_at = np.full(shape, -1)
    cell_at[tuple(indices)] = np.arange(len(centres))

    slices = []
    for plane in planes:
        raster = _raster_shape(edges, plane, PIXELS // len(planes))
        pixel_centres = plane.pixel_centres(raster)
        of_pixels = [np.searchsorted(edges[axis][1:-1], each, "right") for axis, each in enumerate(pixel_centres)]
        cells = cell_at[np.ix_(*of_pixels)].reshape(-1, 1)
        weights = np.where(cells >= 0, 1.0, np.nan)
        slices.append(MeshSlice(Interpolation(cells, weights), {"shape": raster}))
    return slices


def _raster_shape(edges: Sequence[Floats], plane: Plane, pixel_count: int) -> RasterShape:
    """A pixel for each cell where that is possible, and otherwise so many pixels."""
    counts = even_voxel_counts(edges, plane)
    if counts is not None and counts[0] * counts[1] <= pixel_count:
        return counts
    return plane.raster_shape(pixel_count)
