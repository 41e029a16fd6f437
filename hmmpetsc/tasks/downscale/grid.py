"""The grid of voxels to downscale onto: the rock's own, or an even one that the user chooses."""

import math
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Tensor
from hmmpetsc.model.periodic_regions import without_periodic_regions
from hmmpetsc.model.problem import Problem

Region = Sequence[Sequence[float]]
"""The low and the high corner of a box, in m."""

MOST_VOXELS = 10_000_000
"""Every rank holds the whole grid, with a few hundred bytes for each voxel."""
_LEAST_VOXELS_PER_PERIOD = 3.999
"""Four, less a margin for rounding."""
_SAME_BORDER = 1e-6
"""Two voxel borders are one if they are closer than this fraction of the largest voxel."""


def fine_edges(problem: Problem, region: Region | None, cells: Sequence[int] | None) -> tuple[Floats, ...]:
    """The borders of the voxels along each axis, in m.

    region   the box to cover. It is cut to the mesh's bounding box, and None stands for all of that
    cells    the number of equal voxels along each axis. None takes the rock's own voxels that the box touches
    """
    if problem.solver.scale == "fine":
        raise InputError(
            "this run is at the fine scale, so there is nothing to reconstruct: "
            "its own field files hold the pressure and the velocity in each cell of the rock"
        )
    lower, upper = _box(problem, region)
    if cells is None:
        return _rock_edges(problem, lower, upper)
    return _even_edges(lower, upper, cells)


def aliasing_warnings(problem: Problem, edges: Sequence[Floats]) -> list[str]:
    """A list of one warning if the voxels are too large to show the period of a two-scale formula, else of none."""
    largest_voxel = np.array([np.diff(borders).max() for borders in edges])
    periods = [tensor.period for tensor in _permeabilities(problem) if tensor.period]
    periods += [rock.selection.period for rock in problem.rocks if rock.selection.period]
    voxels_per_period = min(((period / largest_voxel).min() for period in periods), default=math.inf)
    if voxels_per_period > _LEAST_VOXELS_PER_PERIOD:
        return []
    return [
        f"a period of the rock spans only {voxels_per_period:.2g} voxels, which shows false patterns. "
        "Choose a smaller region"
    ]


def _permeabilities(problem: Problem) -> list[Tensor]:
    return [rock.permeability for rock in without_periodic_regions(problem.rocks) if rock.permeability is not None]


def _box(problem: Problem, region: Region | None) -> tuple[Floats, Floats]:
    """The low and the high corner of the part of the region within the mesh's bounding box."""
    mesh = problem.mesh
    if region is None:
        return mesh.lower, mesh.upper
    if len(region) != 2 or any(np.shape(corner) != (mesh.dim,) for corner in region):
        raise InputError(f"region: give the low and the high corner, each with {mesh.dim} coordinates")
    lower = np.maximum(region[0], mesh.lower)
    upper = np.minimum(region[1], mesh.upper)
    if not (lower < upper).all():
        extent = f"{_point_text(mesh.lower)} to {_point_text(mesh.upper)}"
        raise InputError(f"region: it holds nothing of the mesh, which spans {extent} m. Give the low corner first")
    return lower, upper


def _point_text(point: Floats) -> str:
    coordinates = ", ".join(f"{coordinate:.8g}" for coordinate in point)
    return f"({coordinates})"


def _even_edges(lower: Floats, upper: Floats, counts: Sequence[int]) -> tuple[Floats, ...]:
    dim = len(lower)
    if len(counts) != dim or not all(isinstance(count, Integral) and count >= 1 for count in counts):
        raise InputError(f"cells: the model is {dim}D, so give {dim} whole numbers of at least 1")
    _refuse_too_many_voxels(counts)
    return tuple(np.linspace(lower[axis], upper[axis], counts[axis] + 1) for axis in range(dim))


def _rock_edges(problem: Problem, lower: Floats, upper: Floats) -> tuple[Floats, ...]:
    """The rock's own voxels that the box touches. Where regions have different grids, every border of each counts."""
    tensors = _permeabilities(problem)
    grids = [tensor.edges for tensor in tensors if tensor.edges]
    if not grids:
        remedy = "Give the number of voxels along each axis"
        if any(tensor.period for tensor in tensors):
            remedy += ", and a region of a few periods"
        raise InputError(f"cells: this rock has no grid of its own. {remedy}")

    mesh = problem.mesh
    edges = []
    for axis in range(mesh.dim):
        mesh_ends = [mesh.lower[axis], mesh.upper[axis]]
        all_borders = np.concatenate([mesh_ends, *(grid[axis] for grid in grids)])
        within_mesh = np.unique(all_borders.clip(*mesh_ends))
        edges.append(_covering_borders(within_mesh, lower[axis], upper[axis]))
    _refuse_too_many_voxels([len(borders) - 1 for borders in edges])
    return tuple(edges)


def _covering_borders(borders: Floats, low: float, high: float) -> Floats:
    """Of some rising borders, those of the voxels that overlap the span from `low` to `high`: one voxel at least."""
    rounding = _SAME_BORDER * np.diff(borders).max()
    is_distinct = np.diff(borders, prepend=-np.inf) > rounding
    borders = borders[is_distinct]

    last_voxel = len(borders) - 2
    border_below = int(np.searchsorted(borders, low + rounding)) - 1
    border_above = int(np.searchsorted(borders, high - rounding))
    first = min(border_below, last_voxel)
    last = max(border_above, first + 1)
    return borders[first : last + 1]


def _refuse_too_many_voxels(counts: Sequence[int]) -> None:
    # Python's own integers cannot overflow.
    total = math.prod(int(count) for count in counts)
    if total > MOST_VOXELS:
        raise InputError(
            f"the fine grid would have {total:,} voxels, and the limit is {MOST_VOXELS:,}. "
            "Choose a smaller region, or fewer cells"
        )
