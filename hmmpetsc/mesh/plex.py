"""Calls on a DMPlex of simplices, in terms of arrays.

A DMPlex numbers all its points in one range: the cells, then the vertices, then the faces, and in 3D then the edges.
The cone of a point is the list of points that bound it.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.parallel import native
from hmmpetsc.parallel.options import DefaultOptions, hidden_options
from hmmpetsc.parallel.runtime import MPI, PETSc

FACE_OPPOSITE = {2: (1, 2, 0), 3: (3, 2, 1, 0)}
"""For each corner of a cell, the place in the cell's cone of the face opposite it."""
# These would give PETSc's mesh other cells or coordinates than those that the case asks for.
_RESHAPING_OPTIONS = (
    "dm_refine",
    "dm_coarsen",
    "dm_extrude",
    "dm_distribute",
    "dm_coord_",
    "dm_plex_reorder",
    "dm_plex_interpolate_pre",
    "dm_plex_option_phases",
)


def build_plex(comm: MPI.Comm, cells: Ints, points: Floats, shared_points: PETSc.SF) -> PETSc.DMPlex:
    """Collective. A DMPlex with faces and edges, and one layer of overlap on several ranks.

    cells           (local cells, d + 1)    local vertex numbers, in PETSc's orientation
    points          (local vertices, d)
    shared_points   from the owners of cells and vertices to their ghosts
    """
    dim = points.shape[1]
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(dim)
    native.call("DMPlexBuildFromCellList", plex, len(cells), len(points), dim + 1, cells.astype(PETSc.IntType))
    plex.setPointSF(shared_points)
    native.call("DMPlexBuildCoordinatesFromCellList", plex, dim, np.ascontiguousarray(points))
    overlap = int(comm.size > 1)
    native.call("DMPlexSetOverlap", plex, None, overlap)
    plex.interpolate()
    native.call("DMPlexSetOverlap", plex, None, overlap)
    return plex


def put_one_value_at_each_vertex(plex: PETSc.DMPlex) -> None:
    """Give the DMPlex its section: the layout of its vectors."""
    plex.setNumFields(1)
    section = plex.createSection([1], [1] + [0] * plex.getDimension())
    plex.setLocalSection(section)
    section.destroy()


def ghost_exchange(plex: PETSc.DMPlex, ghosts: Ints) -> PETSc.SF:
    """Collective. The part of the DMPlex's map from global to local vectors that fills the ghost vertices."""
    whole = plex.getSectionSF()
    part = whole.createEmbeddedLeafSF(ghosts.astype(PETSc.IntType))
    whole.destroy()
    return part


def read_options(plex: PETSc.DMPlex) -> None:
    """Collective. Options that would reshape the mesh stay unread, and so draw the warning of an unused option."""
    chart = plex.getChart()
    plex.distributeSetDefault(False)
    with hidden_options(_RESHAPING_OPTIONS), DefaultOptions({"dm_coord_space": False}):
        plex.setFromOptions()
    if plex.comm.tompi4py().allreduce(plex.getChart() != chart):
        raise InputError("one of the -dm_ options changes the mesh. Remove it, and use the tables `mesh` and `adapt`")


def cones(plex: PETSc.DMPlex, depth: int) -> Ints:
    """The cones of all points of one depth, as (points, depth + 1). An edge has depth 1, and a cell depth d."""
    first, last = plex.getDepthStratum(depth)
    strata = [(*plex.getDepthStratum(other), other + 1) for other in range(1, plex.getDimension() + 1)]
    offset = sum((stop - start) * size for start, stop, size in strata if start < first)
    return native.cones(plex, offset + (last - first) * (depth + 1))[offset:].reshape(-1, depth + 1)


def cell_vertices(plex: PETSc.DMPlex) -> Ints:
    """(cells, d + 1): the vertices of each cell, rising, and counted from the first vertex."""
    dim = plex.getDimension()
    points = cones(plex, dim)
    for depth in range(dim - 1, 0, -1):
        first, _ = plex.getDepthStratum(depth)
        points = cones(plex, depth)[points - first].reshape(len(points), -1)
    first_vertex, _ = plex.getDepthStratum(0)
    # There are d! ways down from a cell to each of its vertices.
    return np.sort(points, axis=1)[:, :: math.factorial(dim)] - first_vertex


def set_label(plex: PETSc.DMPlex, name: str, strata: Mapping[int, Ints]) -> None:
    """Make a label, and give each value to its points."""
    plex.createLabel(name)
    label = plex.getLabel(name)
    for value, points in strata.items():
        index_set = PETSc.IS().createGeneral(np.sort(points).astype(PETSc.IntType), PETSc.COMM_SELF)
        label.setStratumIS(value, index_set)
        index_set.destroy()
    label.destroy()


def labelled_points(plex: PETSc.DMPlex, name: str, value: int) -> Ints:
    """The local points that have this value in a label, rising."""
    if plex.getStratumSize(name, value) == 0:
        return np.zeros(0, np.int64)
    index_set = plex.getStratumIS(name, value)
    points = index_set.getIndices().astype(np.int64)
    index_set.destroy()
    return points


def coordinates(plex: PETSc.DMPlex) -> Floats:
    """A copy of the local vertices' coordinates, as (vertices, d)."""
    vector = plex.getCoordinatesLocal()
    points = vector.array_r.reshape(-1, plex.getDimension()).copy()
    vector.destroy()
    return points


@contextmanager
def measured_in(plex: PETSc.DMPlex, units: Floats) -> Iterator[None]:
    """For a while, divide the coordinates by a length for each axis."""
    points = coordinates(plex)
    vector = plex.getCoordinatesLocal()
    vector.array[:] = (points / units).ravel()
    try:
        yield
    finally:
        vector.array[:] = points.ravel()
        vector.destroy()
