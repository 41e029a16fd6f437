"""The patch of each owned vertex: the pieces that make up its dual volume, and the links between them.

A link is a cell face of a piece. It leads to the piece of the same vertex in the neighbouring cell, or out of the
mesh. So a patch is a tiny finite-volume grid, on which `equilibration` solves for the fluxes through those faces.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.core.tensors.packed import SEALED, dot, tensor_at, times, vector_at
from hmmpetsc.estimate.cells import EstimatorCells
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.simplex import face_corners
from hmmpetsc.volumes.coarse.boundary import MeshBoundary

# The kinds of link.
INNER_LINK = 0
PRESSURE_LINK = 1
"""On a boundary with a given pressure, where the flux is free."""
INFLOW_LINK = 2
"""On any other face of `MeshBoundary`. Its flux is the given inflow, which may be zero."""
CLOSED_LINK = 3
"""On the boundary of a case that has no boundary conditions."""

_NO_FACE = -1
_LEAST_TRANSMISSIBILITY = 1e-7
"""The floor under a link's, as a fraction of the largest in its patch. It keeps the potentials within bounds."""
_LEAST_PERMEABILITY = 1e3 * SEALED
"""Rock is dead if the trace of its K_eff is no more than this."""
_TRACE_OF_PORES = 1e-9
"""The fraction of its cell that is added to a piece's pore volume, so that a patch without pores has a total too."""
_DEAD_WEIGHT = 1e-30
"""The factor on the pore volume of a dead piece. It is not zero, because all pieces of a patch may be dead."""


class PatchLinks(NamedTuple):
    """All arrays but `start` are (links,). Pieces are counted within their patch."""

    start: Ints
    """(owned + 1,): the links of vertex i are numbered from start[i] up to start[i + 1]."""
    kind: Ints
    piece: Ints
    face: Ints
    """Which of the piece's d cell faces the link is."""
    other_piece: Ints
    """The piece across an INNER_LINK."""
    other_face: Ints
    inflow_row: Ints
    """For an INFLOW_LINK: d × the number of its boundary face + the place of the vertex in that face."""
    transmissibility: Floats
    """Up to a constant factor. For an INNER_LINK it is that of its two halves in series."""
    own_fraction: Floats
    """For an INNER_LINK: the half-transmissibility of `piece`, over the sum of both."""


class Patches(NamedTuple):
    start: Ints
    """(owned + 1,): the pieces of vertex i are numbered from start[i] up to start[i + 1]."""
    corners: Ints
    """(pieces,): where each lies in the mesh, as (d + 1) × cell + corner."""
    outflow_fractions: Floats
    """(pieces,): the part of its dual volume's net outflow that each piece is to have."""
    links: PatchLinks


class _CellFaces(NamedTuple):
    """The faces of the local cells. Each is indexed by its cell and by the corner opposite it."""

    hat_gradients: Floats
    """(cells, d + 1, d), in 1/m. Each is normal to its face."""
    neighbours: Ints
    """(cells, d + 1): the same face in the cell across it, as (d + 1) × cell + corner, or _NO_FACE."""
    boundary_faces: Ints
    """(cells, d + 1): the face's number in `MeshBoundary`, or _NO_FACE."""
    has_pressure: Flags
    """(boundary faces,)."""


def build_patches(mesh: DualMesh, cells: EstimatorCells, boundary: MeshBoundary, is_calibrated: bool) -> Patches:
    """Sort the pieces by vertex, and link them."""
    vertex_of_corner = mesh.cells.ravel()
    sizes = np.bincount(vertex_of_corner, minlength=mesh.owned)[: mesh.owned]
    start = np.concatenate([[0], sizes.cumsum()])
    corners = np.argsort(vertex_of_corner, kind="stable")[: start[-1]].astype(np.uint32)
    links = _build_links(mesh, cells, boundary, start, corners)

    weights = _storage_weights(cells, mesh.dim, is_calibrated)
    outflow_fractions = weights.ravel()[corners] / mesh.sum_corners(weights).repeat(sizes)
    return Patches(start.astype(np.uint64), corners, outflow_fractions, links)


def _storage_weights(cells: EstimatorCells, dim: int, is_calibrated: bool) -> Floats:
    """(cells, d + 1). A dual volume's net outflow comes from its pieces by pore volume, and not from dead rock.

    A calibration moves pores between pieces. The outflow then comes from where the rock conducts.
    """
    traces = cells.tensors[:, :dim].sum(axis=1)
    if is_calibrated:
        return cells.volumes[:, None] * traces[cells.tensor_index]
    is_alive = traces[cells.tensor_index] > _LEAST_PERMEABILITY
    pore_volumes = cells.pore_volumes + _TRACE_OF_PORES * cells.volumes[:, None]
    return pore_volumes * np.where(is_alive, 1.0, _DEAD_WEIGHT)


def _build_links(
    mesh: DualMesh, cells: EstimatorCells, boundary: MeshBoundary, start: Ints, corners: Ints
) -> PatchLinks:
    boundary_faces = np.full(mesh.cells.shape, _NO_FACE, np.int32)
    boundary_faces[boundary.cells, boundary.opposite_corners] = np.arange(len(boundary.cells))
    faces = _CellFaces(mesh.gradients, mesh.neighbours(), boundary_faces, boundary.has_pressure)

    # A face has a link for each of its owned vertices. Of the two cells at an inner face, the later one makes them.
    is_later = np.arange(mesh.cells.size).reshape(mesh.cells.shape) > faces.neighbours
    makes_links = is_later | (boundary_faces != _NO_FACE)
    is_owned = mesh.cells < mesh.owned
    is_owned_on_face = is_owned[:, face_corners(mesh.dim)]
    count = np.count_nonzero(is_owned_on_face & makes_links[:, :, None])
    links = PatchLinks(
        start=np.zeros(mesh.owned + 1, np.uint64),
        kind=np.zeros(count, np.uint8),
        piece=np.zeros(count, np.uint16),
        face=np.zeros(count, np.uint8),
        other_piece=np.zeros(count, np.uint16),
        other_face=np.zeros(count, np.uint8),
        inflow_row=np.zeros(count, np.uint32),
        transmissibility=np.zeros(count),
        own_fraction=np.zeros(count),
    )
    _fill_links(cells, faces, makes_links, start, corners, links)
    return links


@kernel
def _fill_links(
    cells: EstimatorCells, faces: _CellFaces, makes_links: Flags, start: Ints, corners: Ints, links: PatchLinks
) -> None:
    """Fill `links`, vertex by vertex.

    makes_links      (cells, d + 1)   whether the links of the face opposite each corner are made from this cell
    start, corners                    those of `Patches`
    """
    corner_count = cells.vertices.shape[1]
    piece_at = np.empty(cells.vertices.shape, np.uint16)
    link = 0
    for vertex in range(len(start) - 1):
        first_piece = start[vertex]
        size = start[vertex + 1] - first_piece
        for piece in range(size):
            cell, corner = divmod(corners[first_piece + piece], corner_count)
            piece_at[cell, corner] = piece

        first_link = link
        for piece in range(size):
            cell, corner = divmod(corners[first_piece + piece], corner_count)
            for opposite in range(corner_count):
                if opposite != corner and makes_links[cell, opposite]:
                    _describe_link(cells, faces, piece_at, cell, corner, opposite, links, link)
                    link += 1
        _floor_transmissibilities(links, first_link, link)
        links.start[vertex + 1] = link


@inline
def _describe_link(
    cells: EstimatorCells,
    faces: _CellFaces,
    piece_at: Ints,
    cell: int,
    corner: int,
    opposite: int,
    links: PatchLinks,
    link: int,
) -> None:
    """Fill one link: that of the piece at `corner` of the cell, through the face opposite the corner `opposite`.

    `piece_at` is (cells, d + 1). It holds the number of each piece within its patch, for the patch at hand.
    """
    corner_count = cells.vertices.shape[1]
    links.piece[link] = piece_at[cell, corner]
    links.face[link] = _place_among_others(opposite, corner)
    own_half = _half_transmissibility(cells, faces, cell, corner, opposite)
    boundary_face = faces.boundary_faces[cell, opposite]

    if boundary_face != _NO_FACE and faces.has_pressure[boundary_face]:
        links.kind[link] = PRESSURE_LINK
        links.transmissibility[link] = own_half
    elif boundary_face != _NO_FACE:
        links.kind[link] = INFLOW_LINK
        links.inflow_row[link] = boundary_face * (corner_count - 1) + _place_among_others(corner, opposite)
    elif faces.neighbours[cell, opposite] == _NO_FACE:
        links.kind[link] = CLOSED_LINK
    else:
        other_cell, other_opposite = divmod(faces.neighbours[cell, opposite], corner_count)
        other_corner = 0
        while cells.vertices[other_cell, other_corner] != cells.vertices[cell, corner]:
            other_corner += 1
        other_half = _half_transmissibility(cells, faces, other_cell, other_corner, other_opposite)
        links.kind[link] = INNER_LINK
        links.other_piece[link] = piece_at[other_cell, other_corner]
        links.other_face[link] = _place_among_others(other_opposite, other_corner)
        links.transmissibility[link] = own_half * other_half / (own_half + other_half)
        links.own_fraction[link] = own_half / (own_half + other_half)


@inline
def _place_among_others(corner: int, left_out: int) -> int:
    """The number of a corner among the cell's d corners other than `left_out`."""
    return corner - 1 if corner > left_out else corner


@inline
def _half_transmissibility(cells: EstimatorCells, faces: _CellFaces, cell: int, corner: int, opposite: int) -> float:
    """|T| ∇φ · K_eff ∇φ, in m³: the permeability across the face, times its area, over d times the cell's height."""
    normal = vector_at(faces.hat_gradients, cell, opposite)
    permeability = tensor_at(cells.tensors, cells.tensor_index[cell, corner])
    return cells.volumes[cell] * dot(normal, times(permeability, normal))


@inline
def _floor_transmissibilities(links: PatchLinks, first: int, end: int) -> None:
    """Put the floor under the links of one patch. Those whose flux is given keep their transmissibility of zero."""
    largest = 0.0
    for link in range(first, end):
        largest = max(largest, links.transmissibility[link])
    for link in range(first, end):
        if links.kind[link] == INNER_LINK or links.kind[link] == PRESSURE_LINK:
            links.transmissibility[link] = max(links.transmissibility[link], _LEAST_TRANSMISSIBILITY * largest)
