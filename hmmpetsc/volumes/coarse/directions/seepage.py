"""Where the connections let the non-wetting phase cross laminae that are closed to it.

Unless the laminae run along an edge or a diagonal of the lattice, a phase follows them by two directions, one steeper
and one shallower. While it passes through, that only spreads it. Where the laminae end and should trap it, it can go up
the one and back along the other, and so climbs without end.
"""

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.mesh.simplex import face_corners
from hmmpetsc.model.effective_tables import CurveTables, to_matrices
from hmmpetsc.volumes.coarse.directions.ends import SubvolumeTables
from hmmpetsc.volumes.coarse.maker import CoarseVolumes
from hmmpetsc.volumes.graph import PressureBoundary

_CLOSED = 0.01
"""The laminae are closed at a level if the tensor across them is below this fraction of that along them."""
_SKEW = 0.03
"""How far the entries of their normal may lie from −1, 0 and 1, in units of the lattice."""


def seeping_vertices(volumes: CoarseVolumes, own: SubvolumeTables) -> Flags:
    """(owned,): whether such laminae end there, at a wall or at a side of the model where no boundary is set."""
    mesh, graph = volumes.mesh, volumes.graph
    is_skew = np.append(_are_skew(own.tables, mesh.base.spacing), False)[own.number]
    cells, opposite_corners = np.nonzero(mesh.in_boundary_group("all"))
    is_at_end = np.zeros(len(mesh.points), dtype=bool)
    is_at_end[mesh.cells[cells[:, None], face_corners(mesh.dim)[opposite_corners]]] = True
    is_at_end[mesh.cells[volumes.is_parted]] = True
    for part in graph.boundary.parts:
        is_at_end[part.volumes if isinstance(part, PressureBoundary) else graph.boundary.volumes[part.faces]] = False
    return is_at_end[: mesh.owned] & np.logical_or.reduceat(is_skew, graph.subvolumes.start[:-1])[: mesh.owned]


def _are_skew(tables: CurveTables, spacing: Floats) -> Flags:
    """(tables,). Each is judged at its driest level that is closed across the laminae."""
    values, vectors = np.linalg.eigh(to_matrices(tables.tensors[:, :, 1], tables.dim) / np.outer(spacing, spacing))
    is_closed = (values[..., 0] < _CLOSED * values[..., 1]) & (values[..., 1] > _CLOSED * values[:, :1, 1])
    normals = vectors[np.arange(len(values)), is_closed.argmax(axis=1), :, 0]
    normals = normals / np.abs(normals).max(axis=1, keepdims=True)
    return is_closed.any(axis=1) & (np.abs(normals - np.rint(normals)).max(axis=1) > _SKEW)
