"""The picture of the rock's own permeability, as the case gives it before any upscaling."""

from dataclasses import dataclass, replace

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.mesh.box import Box
from hmmpetsc.mesh.lattice import holding_cells
from hmmpetsc.model.lattice_rock import LatticeRock
from hmmpetsc.model.problem import Problem
from hmmpetsc.report.packing import PageData, log10_or_nan, pack_rounded
from hmmpetsc.report.planes import Plane, RasterShape, even_voxel_counts

_PIXELS_BY_DIMENSION = {2: 160_000, 3: 30_000}
"""Of one plane. A 3D model has five."""
_MAX_PIXEL_GROWTH = 2
"""To show a grid voxel by voxel, a raster may have so many times the usual pixels along each axis."""

_MIN_PIXELS_PER_PERIOD = 6
"""With fewer, a two-scale formula would show false patterns, and the picture is a close-up."""
_CLOSE_UP_PERIODS = 4
_CLOSE_UP_PIXELS = 30_000


@dataclass(frozen=True, eq=False)
class _RockRaster:
    """The rock at the centres of a plane's pixels."""

    plane: Plane
    shape: RasterShape
    rock: LatticeRock
    is_in_mesh: Flags
    """(pixels,)."""


def rock_picture(problem: Problem, plane: Plane) -> PageData:
    """The permeability on a raster over the plane, or over a part of it if the rock has a period too small to see.

    box, shape   of the raster
    diagonal     for each axis i, log₁₀(K_ii / mD) at the pixels. It is NaN outside the mesh and in sealed rock
    periods      only in a close-up: how many periods it spans along each axis
    """
    raster = _sample_rock(problem, plane, _raster_shape(problem, plane))
    close_up = _close_up_plane(raster)
    if close_up is None:
        return _picture(raster)
    close_up_raster = _sample_rock(problem, close_up, close_up.raster_shape(_CLOSE_UP_PIXELS))
    return _picture(close_up_raster) | {"periods": _CLOSE_UP_PERIODS}


def _raster_shape(problem: Problem, plane: Plane) -> RasterShape:
    """A pixel for each voxel where that is possible, and otherwise the usual number of pixels."""
    columns, rows = plane.raster_shape(_PIXELS_BY_DIMENSION[problem.mesh.dim])
    voxel_counts = _even_voxel_counts(problem, plane)
    if voxel_counts is None:
        return columns, rows
    voxel_columns, voxel_rows = voxel_counts
    return min(voxel_columns, _MAX_PIXEL_GROWTH * columns), min(voxel_rows, _MAX_PIXEL_GROWTH * rows)


def _even_voxel_counts(problem: Problem, plane: Plane) -> RasterShape | None:
    """The voxels along the plane's two axes, if the rock is one even grid that just fills a box mesh. Else None."""
    if len(problem.rocks) > 1 or not isinstance(problem.mesh, Box):
        return None
    permeability = problem.rocks[0].permeability
    grid_edges = permeability.edges if permeability else None
    return None if grid_edges is None else even_voxel_counts(grid_edges, plane)


def _sample_rock(problem: Problem, plane: Plane, shape: RasterShape) -> _RockRaster:
    mesh = problem.mesh
    centres = plane.pixel_centres(shape)
    rock = LatticeRock(problem, centres)
    if isinstance(mesh, Box):
        is_in_range = (rock.points >= mesh.lower) & (rock.points <= mesh.upper)
        is_in_mesh = np.asarray(is_in_range.all(axis=1))
    else:
        is_in_mesh = holding_cells(mesh.corners, mesh.cell_count, centres) >= 0
    return _RockRaster(plane, shape, rock, is_in_mesh)


def _close_up_plane(raster: _RockRaster) -> Plane | None:
    """A few periods in the middle of the first rock whose period the raster cannot show. None if there is none."""
    plane = raster.plane
    extent = plane.upper - plane.lower
    for permeability, pixels in raster.rock.permeabilities(raster.is_in_mesh):
        if not permeability.period:
            continue
        period = np.array(permeability.period)
        periods_in_plane = np.take(extent / period, plane.axes)
        if (periods_in_plane * _MIN_PIXELS_PER_PERIOD > raster.shape).any():
            centre = _most_central(raster.rock.points[pixels])
            half_extent = np.where(extent > 0, period * _CLOSE_UP_PERIODS / 2, 0.0)
            return replace(plane, lower=centre - half_extent, upper=centre + half_extent)
    return None


def _most_central(points: Floats) -> Floats:
    """The one of the (n, d) points that is nearest to their mean. The mean itself may lie in a hole."""
    distances = np.linalg.norm(points - points.mean(axis=0), axis=1)
    return points[distances.argmin()]


def _picture(raster: _RockRaster) -> PageData:
    tensors = raster.rock.permeability(raster.is_in_mesh)
    diagonal = np.diagonal(tensors, axis1=1, axis2=2).T / MILLIDARCY
    return {
        "box": raster.plane.box,
        "shape": raster.shape,
        "diagonal": [pack_rounded(log10_or_nan(entry)) for entry in diagonal],
    }
