"""Refinement by PETSc's own adaptation, `DM.adaptLabel`."""

import numpy as np

from hmmpetsc.adapt.bisection import longest_edges
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import distinct, find
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.plex import build_plex, localise, number_vertices
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.parallel import native
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.options import DefaultOptions
from hmmpetsc.parallel.runtime import MPI, PETSc

_OPTIONS = {"dm_adaptor": "cellrefiner", "dm_plex_transform_type": "refine_sbr"}
_REFINE = 1  # DM_ADAPT_REFINE
_REMEDY = (
    "-dm_adaptor, -dm_plex_transform_type: they must name a method of this PETSc that splits cells at the middles of "
    "their edges, as cellrefiner with refine_sbr does"
)


def adapt_label(comm: MPI.Comm, leaves: Leaves, wanted: Ints, spacing: Floats) -> Leaves:
    """Split all edges of the leaves that want a whole level more, and the longest edge of those that want less."""
    dim, pairs = len(spacing), corner_pairs(len(spacing))
    numbering = number_vertices(comm, leaves.corners)
    cells, numbers, points = localise(comm, numbering, numbering.cells, leaves.corners)
    scaled = points / spacing
    plex = build_plex(comm, numbering, cells, numbers, scaled)
    try:
        plex.interpolate()
        halved = np.flatnonzero((wanted > 0) & (wanted < dim))
        ends = cells[halved[:, None], pairs[longest_edges(leaves.corners[halved], pairs, spacing)]]
        marked = np.union1d(np.flatnonzero(wanted >= dim), _edge_points(plex, ends + len(cells)))
        children, places = _adapted(plex, marked)
    finally:
        plex.destroy()

    # A new vertex is the middle of an old edge, and the old vertices that a child leans on are its parent's.
    own = np.arange(len(points))
    edges = np.concatenate([np.column_stack([own, own]), np.sort(cells[:, pairs], axis=2).reshape(-1, 2)])
    edges = edges[distinct(edges)[0]]
    source = find(places, (scaled[edges[:, 0]] + scaled[edges[:, 1]]) / 2)
    support = np.sort(edges[source][children].reshape(len(children), 2 * dim + 2), axis=1)
    new = np.diff(support, axis=1, prepend=-1) != 0
    with collective_errors(comm):
        if (source < 0).any() or (new.sum(axis=1) != dim + 1).any():
            raise InputError(_REMEDY)
    parent = find(support[new].reshape(-1, dim + 1), np.sort(cells, axis=1))

    # PETSc's order of children and of their corners depends on the partition: sort both by position.
    points = (points[edges[source, 0]] + points[edges[source, 1]]) / 2
    by_position = np.lexsort(points.T)
    children = np.sort(np.argsort(by_position)[children], axis=1)
    order = np.lexsort((*children.T, parent))
    return Leaves(leaves.base[parent[order]], points[by_position][children[order]])


def _edge_points(plex: PETSc.DMPlex, ends: Ints) -> Ints:
    """The DMPlex point of each pair of vertex points."""
    dim = plex.getDimension()
    first, last = plex.getDepthStratum(1)
    strata = [(plex.getDepthStratum(depth), depth + 1) for depth in range(2, dim + 1)]
    before = sum((stop - start) * size for (start, stop), size in strata if start < first)
    cones = native.cones(plex, before + 2 * (last - first))[before:].reshape(-1, 2)
    return first + find(np.sort(ends, axis=1), np.sort(cones, axis=1))


def _adapted(plex: PETSc.DMPlex, marked: Ints) -> tuple[Ints, Floats]:
    """The cells and the vertices' coordinates of the adapted mesh."""
    dim = plex.getDimension()
    plex.createLabel("adapt")
    label, points = plex.getLabel("adapt"), PETSc.IS().createGeneral(marked.astype(PETSc.IntType), PETSc.COMM_SELF)
    label.setStratumIS(_REFINE, points)
    points.destroy()
    label.destroy()
    try:
        with DefaultOptions(_OPTIONS):
            finer = plex.adaptLabel("adapt")
    except PETSc.Error as error:
        raise InputError(_REMEDY) from error
    coordinates = finer.getCoordinatesLocal()
    places = coordinates.array_r.reshape(-1, dim).copy()
    coordinates.destroy()
    count = finer.getHeightStratum(0)[1] if len(places) else 0
    finer.uninterpolate()
    cells = native.cones(finer, count * (dim + 1)).reshape(-1, dim + 1) - count
    finer.destroy()
    return cells, places
