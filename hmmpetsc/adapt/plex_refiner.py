"""Refining a mesh's own DMPlex with PETSc's adaptation, `DM.adaptLabel`."""

import numpy as np

from hmmpetsc.adapt.bisection import longest_edges
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import distinct, find
from hmmpetsc.errors import InputError
from hmmpetsc.mesh import plex
from hmmpetsc.mesh.distributed import DistributedMesh
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.options import DefaultOptions
from hmmpetsc.parallel.runtime import PETSc

_OPTIONS = {"dm_adaptor": "cellrefiner", "dm_plex_transform_type": "refine_sbr"}
_LABEL = "adapt"
_DM_ADAPT_REFINE = 1
_PETSC_ERR_SUP = 56
_REMEDY = (
    "-dm_adaptor, -dm_plex_transform_type: they must name a method of this PETSc that splits cells at the middles of "
    "their edges, as cellrefiner with refine_sbr does"
)


def refine_plex(mesh: DistributedMesh, wanted: Ints) -> Leaves:
    """Collective. `wanted` holds the generations that each own cell still wants.

    All edges of a cell are split if it wants a whole level more, and its longest edge if it wants less.
    """
    # PETSc too chooses by length, and must measure as we do for flat cells to stay flat.
    with plex.measured_in(mesh.plex, mesh.base.spacing):
        children, scaled_points = _adapt(mesh.plex, _marked_points(mesh, mesh.with_ghost_cells(wanted)))
    parents, points = _ancestry(mesh, children, scaled_points)
    is_own = parents < mesh.own_cell_count
    return _sorted_leaves(mesh, children[is_own], parents[is_own], points)


def _marked_points(mesh: DistributedMesh, wanted: Ints) -> Ints:
    """The DMPlex's numbers of the cells and the edges to split."""
    edges = corner_pairs(mesh.dim)
    whole = np.flatnonzero(wanted >= mesh.dim)
    halved = np.flatnonzero((wanted > 0) & (wanted < mesh.dim))
    longest = longest_edges(mesh.points[mesh.cells[halved]], edges, mesh.base.spacing)
    first_vertex = len(mesh.cells)
    ends = first_vertex + mesh.cells[halved[:, None], edges[longest]]
    first_edge, _ = mesh.plex.getDepthStratum(1)
    edge_points = first_edge + find(np.sort(ends, axis=1), np.sort(plex.cones(mesh.plex, 1), axis=1))
    return np.union1d(whole, edge_points)


def _adapt(coarser: PETSc.DMPlex, marked: Ints) -> tuple[Ints, Floats]:
    """The (cells, d + 1) vertex numbers of the adapted mesh, and its vertices' coordinates."""
    dim = coarser.getDimension()
    plex.set_label(coarser, _LABEL, {_DM_ADAPT_REFINE: marked})
    try:
        with DefaultOptions(_OPTIONS):
            finer = coarser.adaptLabel(_LABEL)
    except PETSc.Error as error:
        if dim == 3 and error.ierr == _PETSC_ERR_SUP:
            raise InputError('adapt.refiner: this PETSc cannot refine chosen tetrahedra. Choose "bisection"') from error
        raise InputError(_REMEDY) from error
    finally:
        coarser.removeLabel(_LABEL)
    points = plex.coordinates(finer)
    cells = plex.cell_vertices(finer) if len(points) else np.zeros((0, dim + 1), np.int64)
    finer.destroy()
    return cells, points


def _ancestry(mesh: DistributedMesh, children: Ints, scaled_points: Floats) -> tuple[Ints, Floats]:
    """The parent of each child, and the new vertices' coordinates in m, free of the rounding of scaling them.

    Each new vertex is the middle of two old ones, which are the same if it is old itself. The old vertices that a
    child's corners so come from are the corners of its parent.
    """
    corners = mesh.dim + 1
    old_vertices = np.arange(len(mesh.points))
    old_edges = np.sort(mesh.cells[:, corner_pairs(mesh.dim)], axis=2).reshape(-1, 2)
    pairs = np.concatenate([np.column_stack([old_vertices, old_vertices]), old_edges])
    pairs = pairs[distinct(pairs)[0]]
    scaled = mesh.points / mesh.base.spacing
    pair_of_vertex = find(scaled_points, (scaled[pairs[:, 0]] + scaled[pairs[:, 1]]) / 2)
    origins = pairs[pair_of_vertex]

    ancestors = np.sort(origins[children].reshape(len(children), 2 * corners), axis=1)
    is_distinct = np.diff(ancestors, axis=1, prepend=-1) != 0
    with collective_errors(mesh.comm):
        if (pair_of_vertex < 0).any() or (is_distinct.sum(axis=1) != corners).any():
            raise InputError(_REMEDY)
    parents = find(ancestors[is_distinct].reshape(-1, corners), np.sort(mesh.cells, axis=1))
    return parents, (mesh.points[origins[:, 0]] + mesh.points[origins[:, 1]]) / 2


def _sorted_leaves(mesh: DistributedMesh, children: Ints, parents: Ints, points: Floats) -> Leaves:
    """PETSc's order of children and of their corners depends on the partition, so both are sorted by position."""
    by_position = np.lexsort(points.T)
    children = np.sort(np.argsort(by_position)[children], axis=1)
    order = np.lexsort((*children.T, parents))
    return Leaves(mesh.base_cells[parents[order]], points[by_position][children[order]])
