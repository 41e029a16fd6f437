"""Whether the graph lets a fluid through a layer that holds it back, and that `seals` has not found.

The rock is read on a lattice. Seals cut that into parts, and a connection between two large parts must have a seal's
curves at one of its ends.
"""

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.components import lowest_connected
from hmmpetsc.core.lattice import lattice_points, middles
from hmmpetsc.core.tensors.stacks import diagonal
from hmmpetsc.mesh.box import Box
from hmmpetsc.model.cell_grid import CellGrid
from hmmpetsc.model.facies import rock_at, typical_pressures
from hmmpetsc.model.regions import has_several_pressures
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.volumes.coarse.maker import CoarseVolumes
from hmmpetsc.volumes.coarse.rock_map import RockMap
from hmmpetsc.volumes.coarse.seals import NEAR_ENTRY, SEAL_CONTRAST
from hmmpetsc.volumes.graph import PressureBoundary

_POINTS = 200_000
_LARGE = 0.1
"""As a fraction of the model. Smaller parts are laminae or pockets, which the windows are there for."""
_COVERED = 0.9
"""A seal covers a boundary if it lies at this fraction of its vertices."""
_NO_PART = -1


def has_lost_seal(volumes: CoarseVolumes, rocks: RockMap) -> bool:
    """Collective. It is False on a mesh that is no box, and for rock with a period."""
    mesh, graph, regions = volumes.mesh, volumes.graph, rocks.rules.regions
    parts = [part for rock in regions.rocks for part in (rock.selection, rock.permeability) if part]
    if not isinstance(mesh.base, Box) or not has_several_pressures(regions.rocks) or any(part.period for part in parts):
        return False
    box = mesh.base
    counts = np.ceil(np.array(box.shape) * (_POINTS / np.prod(box.shape)) ** (1 / box.dim)).astype(np.int64)
    grid = CellGrid(tuple(map(np.linspace, box.lower, box.upper, counts + 1)), box.thickness)
    with collective_errors(mesh.comm):
        points = lattice_points([middles(edges) for edges in grid.edges])
        rock = rock_at(regions, regions.membership_at(points), points)
    pressure = np.abs(typical_pressures(rock.curve_code, regions.curves, NEAR_ENTRY)) * rock.pressure_factor
    least_of_seals = SEAL_CONTRAST * np.median(pressure)
    is_seal = (pressure > least_of_seals).reshape(grid.shape)
    is_live = diagonal(rock.permeability).any(axis=1).reshape(grid.shape)
    if not (is_seal & is_live).any():
        return False

    anchors = graph.partition.with_ghosts(volumes.anchors[: mesh.owned])
    part = _spread(_large_parts(is_live & ~is_seal), 2 * counts // box.shape)[*grid.holding(anchors).T]
    holds_back = _pressures_of_subvolumes(volumes, rocks) > least_of_seals
    first, second = part[graph.connections.volumes].T
    is_open = ~holds_back[graph.subvolumes_of_connections()].any(axis=1)
    is_lost = bool((is_open & (first != second) & (np.minimum(first, second) != _NO_PART)).any())

    for boundary in graph.boundary.parts:
        if isinstance(boundary, PressureBoundary):
            vertices = boundary.volumes
            is_covered = (is_seal & is_live)[*grid.holding(graph.centres[vertices]).T] & (part[vertices] != _NO_PART)
            is_covered &= ~np.logical_or.reduceat(holds_back, graph.subvolumes.start[:-1])[vertices]
            covered, count = reduced(mesh.comm, np.array([is_covered.sum(), len(vertices)]))
            is_lost |= bool(covered > _COVERED * count)
    return bool(mesh.comm.allreduce(is_lost))


def _large_parts(is_open: Flags) -> Ints:
    """For each point of a lattice, a number for the open part that it lies in, or _NO_PART unless that is large."""
    numbers = np.arange(is_open.size).reshape(is_open.shape)
    pairs = []
    for axis in range(is_open.ndim):
        ends = np.column_stack([np.delete(numbers, end, axis).ravel() for end in (0, -1)])
        pairs.append(ends[is_open.ravel()[ends].all(axis=1)])
    part = lowest_connected(np.concatenate(pairs), is_open.size)
    return np.where(np.bincount(part)[part] >= _LARGE * is_open.size, part, _NO_PART).reshape(is_open.shape)


def _spread(part: Ints, reach: Ints) -> Ints:
    """Points without a part take that of the nearest within (d,) steps along the axes."""
    part = part.copy()
    for step in range(reach.max()):
        for axis in np.flatnonzero(step < reach):
            by_axis = np.moveaxis(part, axis, 0)
            for target, source in ((by_axis[1:], by_axis[:-1]), (by_axis[:-1], by_axis[1:])):
                target[...] = np.where(target == _NO_PART, source, target)
    return part


def _pressures_of_subvolumes(volumes: CoarseVolumes, rocks: RockMap) -> Floats:
    """(local sub-volumes,), in Pa: the size of Pc near its entry. It is 0 for a window's table, which blurs a seal."""
    local = volumes.graph.local_curves
    types = rocks.types if local is None else local.rock_curves
    of_types = np.abs(typical_pressures(np.arange(len(types)), types.__getitem__, NEAR_ENTRY))
    if local is None:
        return of_types[volumes.graph.subvolumes.rock_type]
    return np.append(of_types, 0.0)[np.minimum(local.source, len(types))] * local.pressure_factor
