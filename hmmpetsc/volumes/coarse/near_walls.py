"""Pores and wells in the cells that a wall cuts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints, sum_by
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.mesh.simplex import sample_points
from hmmpetsc.model.wells import Well
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.volumes.coarse.barriers import Barriers, holding_own_cells
from hmmpetsc.volumes.peaceman import cut_path

_DIVISIONS = {1: 8, 2: 6, 3: 3}
"""Along each edge of a simplex, by its dimension."""
_PIECES_PER_CELL = 4
"""A well is tried at so many points for each cell that it passes."""


def pores_on_own_side(mesh: DualMesh, barriers: Barriers, pore_volumes: Floats) -> tuple[Floats, float]:
    """The (local cells, d + 1) pore volumes, with those beyond a wall moved to the cell's corners on that side.

    Also returns those of the own cells, in m³, that dead rock parts from every corner.
    """
    cells = np.flatnonzero(barriers.is_walled & pore_volumes.any(axis=1))
    barycentric, points = _samples(mesh, cells)
    if barycentric.size == 0:
        return pore_volumes, 0.0
    pores = barycentric * (pore_volumes[cells] / np.maximum(barycentric.sum(axis=1), 1e-9))[:, None]
    count = barycentric.shape[1]
    barycentric, pores = (values.reshape(-1, mesh.dim + 1) for values in (barycentric, pores))
    cell_of_point = cells.repeat(count)
    is_own_side, is_sealed_off = barriers.own_side(cell_of_point, points.reshape(-1, mesh.dim), barycentric > 0)

    weights = barycentric * is_own_side
    moved = (pores * ~is_own_side).sum(axis=1, keepdims=True)
    new_pores = pores * is_own_side + moved * weights / weights.sum(axis=1, keepdims=True)
    result = pore_volumes.copy()
    result[cells] = new_pores.reshape(len(cells), count, -1).sum(axis=1)
    return result, float(pores[is_sealed_off & (cell_of_point < mesh.own_cell_count)].sum())


def _samples(mesh: DualMesh, cells: Ints) -> tuple[Floats, Floats]:
    """In cells that have pores: (cells, points, d + 1) barycentric coordinates, and those points of the rock."""
    corners = mesh.points[mesh.cells[cells]]
    box = mesh.base
    if not isinstance(box, LayeredBox):
        barycentric = sample_points(mesh.dim, _DIVISIONS[mesh.dim])
        return np.broadcast_to(barycentric, (len(cells), *barycentric.shape)), barycentric @ corners
    # The pores are at the face that lies in a plane.
    in_plan = sample_points(mesh.dim - 1, _DIVISIONS[mesh.dim - 1])
    is_upper = (mesh.base_cells[cells] % mesh.dim == 0)[:, None, None]
    barycentric = np.where(is_upper, np.pad(in_plan, ((0, 0), (1, 0))), np.pad(in_plan, ((0, 0), (0, 1))))
    points = barycentric @ corners
    points[..., -1] = np.array(box.centres)[box.group_at(points[..., -1])]
    return barycentric, points


class SealedOffWells(NamedTuple):
    """Wells that dead rock parts from the vertices round them. It is the same on every rank."""

    in_part: list[str]
    """The names of those of which some piece is."""
    wholly: list[str]
    """Of those of which all are, unless they lie among laminae, for which the vertices stand together."""
    points: Floats
    """(n, d): points along the latter."""


def sealed_off_wells(mesh: DualMesh, barriers: Barriers, wells: Sequence[Well]) -> SealedOffWells:
    """Collective."""
    if barriers.sides is None or not wells:
        return SealedOffWells([], [], np.zeros((0, mesh.dim)))
    base = mesh.base
    pieces = [cut_path(well, base.spacing / _PIECES_PER_CELL, base.thickness).midpoints for well in wells]
    well_of_point = np.repeat(np.arange(len(wells)), [len(each) for each in pieces])
    points = np.concatenate(pieces)[:, : mesh.dim]
    cells = holding_own_cells(mesh, points)
    is_here = cells >= 0
    vertices = mesh.cells[cells[is_here]]
    candidates = corners_in_reach(mesh, cells[is_here], points[is_here])
    is_sealed_off = barriers.sides.is_sealed_off(vertices, points[is_here], candidates)
    is_lost = is_sealed_off & (barriers.is_wide[vertices] & candidates).any(axis=1)

    counts = [sum_by(well_of_point[is_here], flags, len(wells)) for flags in (is_sealed_off, is_lost, ~is_lost)]
    sealed_off, lost, kept = reduced(mesh.comm, counts)
    is_wholly = (lost > 0) & (kept == 0)
    names = np.array([well.name for well in wells])
    return SealedOffWells(names[sealed_off > 0].tolist(), names[is_wholly].tolist(), points[is_wholly[well_of_point]])


def corners_in_reach(mesh: DualMesh, cells: Ints, points: Floats) -> Flags:
    """(n, d + 1): the corners of n cells that could stand for (n, d) points. With groups of layers, not all can."""
    if isinstance(mesh.base, LayeredBox):
        return mesh.base.group_at(mesh.points[:, -1])[mesh.cells[cells]] == mesh.base.group_at(points[:, -1:])
    return np.ones((len(cells), mesh.dim + 1), dtype=bool)
