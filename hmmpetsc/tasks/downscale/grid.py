"""The grid to reconstruct on: the rock's own, or one that the user chooses."""

import math
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.model.problem import Problem

MOST_VOXELS = 10_000_000
Region = Sequence[Sequence[float]]
"""The low and the high corner of a box, in metres."""


def fine_edges(problem: Problem, region: Region | None, cells: Sequence[int] | None) -> tuple[Floats, ...]:
    """The voxel borders along each axis."""
    lower, upper = _box(problem, region)
    if cells is None:
        edges = _own_edges(problem, lower, upper)
        _refuse_beyond_limit([len(axis) - 1 for axis in edges])
        return edges
    if len(cells) != len(lower) or not all(isinstance(count, Integral) and count >= 1 for count in cells):
        raise InputError(f"cells: the model is {len(lower)}D, so give {len(lower)} whole numbers of at least 1")
    _refuse_beyond_limit(cells)
    return tuple(np.linspace(low, high, count + 1) for low, high, count in zip(lower, upper, cells, strict=True))


def aliasing(problem: Problem, edges: Sequence[Floats]) -> list[str]:
    """A warning if the voxels are too large to show a two-scale formula's period."""
    voxel = np.array([np.diff(axis).max() for axis in edges])
    periods = [rock.permeability.period for rock in problem.rocks if rock.permeability and rock.permeability.period]
    least = min((float((period / voxel).min()) for period in periods), default=math.inf)
    if least > 3.999:
        return []
    return [f"a period of the rock spans only {least:.2g} voxels, which shows false patterns. Choose a smaller region"]


def _box(problem: Problem, region: Region | None) -> tuple[Floats, Floats]:
    mesh = problem.mesh
    if region is None:
        return mesh.lower, mesh.upper
    if len(region) != 2 or any(np.shape(corner) != (mesh.dim,) for corner in region):
        raise InputError(f"region: give the low and the high corner, each with {mesh.dim} coordinates")
    lower, upper = np.maximum(region[0], mesh.lower), np.minimum(region[1], mesh.upper)
    if not (lower < upper).all():
        extent = " to ".join(f"({', '.join(f'{x:.8g}' for x in corner)})" for corner in (mesh.lower, mesh.upper))
        raise InputError(f"region: it holds nothing of the mesh, which spans {extent} m. Give the low corner first")
    return lower, upper


def _own_edges(problem: Problem, lower: Floats, upper: Floats) -> tuple[Floats, ...]:
    """The voxels of the rock's grids that the box touches."""
    tensors = [rock.permeability for rock in problem.rocks if rock.permeability]
    grids = [grid for tensor in tensors if (grid := tensor.edges)]
    if not grids:
        raise InputError(
            "cells: this rock has no grid of its own. Give the number of voxels along each axis"
            + (", and a region of a few periods" if any(tensor.period for tensor in tensors) else "")
        )
    result = []
    for axis, (start, end) in enumerate(zip(problem.mesh.lower, problem.mesh.upper, strict=True)):
        edges = np.unique(np.concatenate([[start, end], *(grid[axis] for grid in grids)]).clip(start, end))
        rounding = 1e-6 * np.diff(edges).max()
        edges = edges[np.diff(edges, prepend=-np.inf) > rounding]
        first = min(int(np.searchsorted(edges, lower[axis] + rounding)) - 1, len(edges) - 2)
        result.append(edges[first : max(int(np.searchsorted(edges, upper[axis] - rounding)), first + 1) + 1])
    return tuple(result)


def _refuse_beyond_limit(counts: Sequence[int]) -> None:
    if (total := math.prod(map(int, counts))) > MOST_VOXELS:
        raise InputError(
            f"the fine grid would have {total:,} voxels, and the limit is {MOST_VOXELS:,}. "
            "Choose a smaller region, or fewer cells"
        )
