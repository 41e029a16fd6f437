"""Regions that are thinner than the cells, and count only as walls."""

from dataclasses import replace

import numpy as np

from hmmpetsc.core.lattice import lattice_points, middles
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.rock_lines import WALL_CONTRAST, RockLines

_MOST_LINES = {2: 200, 3: 32}
"""Along each axis, by dimension."""


def is_thin_wall(regions: Regions, region: int) -> bool:
    """Whether a region, numbered from 0, makes a wall between two places that are about a cell apart.

    Such a region acts although it holds the centre of no cell.
    """
    mesh = regions.mesh
    rocks = regions.rocks
    rock = rocks[region + 1]
    if rock.permeability is None or rocks[0].permeability is None:
        return False
    without = [replace(each, permeability=None) if each is rock else each for each in rocks]
    with_it, without_it = (RockLines(Regions(mesh, each)) for each in (rocks, without))
    counts = np.clip(np.rint((mesh.upper - mesh.lower) / mesh.spacing).astype(np.int64), 2, _MOST_LINES[mesh.dim])
    edges = [np.linspace(low, high, count + 1) for low, high, count in zip(mesh.lower, mesh.upper, counts, strict=True)]
    for axis in range(mesh.dim):
        starts, stops = (
            lattice_points(
                [borders[ends] if other == axis else middles(borders) for other, borders in enumerate(edges)]
            )
            for ends in (slice(None, -1), slice(1, None))
        )
        if (with_it.along_axis(starts, stops, axis) > WALL_CONTRAST * without_it.along_axis(starts, stops, axis)).any():
            return True
    return False
