"""The mesh and its effective rock, as the plain arrays that the estimator's kernels read."""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.core.tensors.packed import COMPONENTS, Vector, dot, pack, tensor_at, times
from hmmpetsc.core.tensors.stacks import reciprocal
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.model.fields import Tensor
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.volumes.coarse.maker import CoarseVolumes

_MAX_ANISOTROPY = 16
"""The largest ratio between two eigenvalues of a resistance, with lengths in units of the mesh's spacing."""


class EstimatorCells(NamedTuple):
    """Arrays over cells include the ghost cells. Tensors are packed as `core.tensors.packed` describes."""

    vertices: Ints
    """(cells, d + 1)."""
    points: Floats
    """(local vertices, d), in m."""
    volumes: Floats
    """(cells,), in m³."""
    pore_volumes: Floats
    """(cells, d + 1), in m³: that of the piece at each corner."""
    subvolumes: Ints
    """(cells, d + 1): the sub-volume that each piece is part of."""
    tensor_index: Ints
    """(cells, d + 1): each piece's row of `tensors`."""
    tensors: Floats
    """(n, 6): K_eff, in m²."""
    edge_contrasts: Floats
    """(cells, edges): (k_b − k_a) / (k_b + k_a) for the edge from corner a to b, where k is K_eff along that edge."""
    resistances: Floats
    """(owned, 6), in 1/m²: the inverse of each dual volume's mean K_eff, with its anisotropy capped."""
    exact_tensors: Floats
    """(owned, 6), in m²: the true homogenised permeability. It has no rows unless the case gives one."""


def estimator_cells(volumes: CoarseVolumes, exact_permeability: Tensor | None) -> EstimatorCells:
    """Collective. Gather the arrays of one mesh."""
    mesh = volumes.mesh
    tensors, tensor_index = volumes.medium.acting_tensors(mesh)
    packed = pack(tensors)
    exact_tensors = np.zeros((0, COMPONENTS))
    with collective_errors(mesh.comm):
        if exact_permeability is not None:
            exact_tensors = pack(exact_permeability.at(mesh.points[: mesh.owned]))
    return EstimatorCells(
        vertices=mesh.cells.astype(np.uint32),
        points=mesh.points,
        volumes=mesh.cell_volumes,
        pore_volumes=volumes.medium.pore_volumes,
        subvolumes=volumes.corner_subvolumes.astype(np.uint32),
        tensor_index=tensor_index,
        tensors=packed,
        edge_contrasts=_edge_contrasts(mesh.cells, mesh.points, tensor_index, packed, corner_pairs(mesh.dim)),
        resistances=_resistances(mesh.dual_means(tensors, tensor_index), mesh.base.spacing),
        exact_tensors=exact_tensors,
    )


def dual_diameters(mesh: DualMesh) -> Floats:
    """(owned,), in m: a bound on the diameter of each dual volume.

    From its vertex, a dual volume reaches at most d / (d + 1) of the length of the longest edge there.
    """
    longest = np.sqrt(_longest_edges_squared(mesh.cells, mesh.points, corner_pairs(mesh.dim)))
    return 2 * mesh.dim / (mesh.dim + 1) * longest[: mesh.owned]


def _resistances(tensors: Floats, spacing: Floats) -> Floats:
    """The inverses of (n, d, d) tensors, packed, with their anisotropy capped.

    A window that a barrier crosses has a tensor of enormous ratio. No field on one dual volume can avoid its tight
    direction, so without the cap a few such windows would outweigh all else in the estimate.
    """
    units = np.outer(spacing, spacing)
    eigenvalues, axes = np.linalg.eigh(tensors / units)
    largest = eigenvalues[:, -1:]
    inverses = reciprocal(np.maximum(eigenvalues, largest / _MAX_ANISOTROPY))
    return pack(np.einsum("nik,nk,njk->nij", axes, inverses, axes) / units)


@kernel
def _edge_contrasts(vertices: Ints, points: Floats, tensor_index: Ints, tensors: Floats, pairs: Ints) -> Floats:
    contrasts = np.empty((len(vertices), len(pairs)))
    for cell in range(len(vertices)):
        for edge in range(len(pairs)):
            a = pairs[edge, 0]
            b = pairs[edge, 1]
            along = _edge_vector(points, vertices[cell, a], vertices[cell, b])
            k_a = dot(along, times(tensor_at(tensors, tensor_index[cell, a]), along))
            k_b = dot(along, times(tensor_at(tensors, tensor_index[cell, b]), along))
            contrasts[cell, edge] = (k_b - k_a) / (k_b + k_a)
    return contrasts


@kernel
def _longest_edges_squared(vertices: Ints, points: Floats, pairs: Ints) -> Floats:
    longest = np.zeros(len(points))
    for cell in range(len(vertices)):
        for edge in range(len(pairs)):
            first = vertices[cell, pairs[edge, 0]]
            second = vertices[cell, pairs[edge, 1]]
            along = _edge_vector(points, first, second)
            length_squared = dot(along, along)
            longest[first] = max(longest[first], length_squared)
            longest[second] = max(longest[second], length_squared)
    return longest


@inline
def _edge_vector(points: Floats, start: int, end: int) -> Vector:
    z = points[end, 2] - points[start, 2] if points.shape[1] == 3 else 0.0
    return points[end, 0] - points[start, 0], points[end, 1] - points[start, 1], z
