"""How the fine flow at a point answers the coarse velocity U and pressure P there.

Windows lie on a lattice with the mesh's spacing, and its hat functions φ_a blend them:

    u = Σ_a φ_a F_a F̄_a⁻¹ U,        p = P + Σ_a φ_a (w_a − w̄_a) · (∇P − ρ g),        F = K (I + ∇w).

A bar is the mean under φ_a, which is how the scheme averages U round a vertex. So the fine flow carries what the coarse
one does, whatever the window's sides did to the correctors. For a two-scale formula the mean is over one period, F̄ is
K⁰, and this is the paper's u = −λ K (I + ∇w) ∇P. The pressure is not driven by U: where F̄ is nearly singular, that
would magnify U's error.
"""

from functools import reduce
from itertools import product

import numpy as np

from hmmpetsc.cell.cells import along
from hmmpetsc.cell.correctors import Correctors, correctors
from hmmpetsc.cell.windows import TWO_SCALE_RESOLUTION, most_voxels
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.model.fields import Tensor
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.settings import MultiscaleSettings

OVERSAMPLING = {2: 2.0, 3: 1.5}
"""A window's side over that of its hat function."""
_MOST_SIDE = {2: 128, 3: 24}
_CLOSED = 1e-12
"""A direction in which a window conducts less than this share of its best one is closed."""


def plain_response(dim: int) -> Floats:
    """That of uniform rock."""
    return np.eye(dim + 1, dim)


def response(problem: Problem, tensor: Tensor, points: Floats, spacing: Floats, voxel: Floats) -> Floats:
    """Of shape (points, d + 1, d): the matrix that takes U to u, then the corrector. `voxel` is the grid's spacing."""
    mesh, dim = problem.mesh, tensor.dim
    centres, window, point, weight = _hats(points, mesh.lower, mesh.upper, spacing)
    starts = np.searchsorted(window, np.arange(len(centres) + 1))
    sizes = np.broadcast_to(2 * OVERSAMPLING[dim] * spacing, centres.shape)
    settings = _settings(problem, tensor, sizes[0], voxel)
    places = points % tensor.period if tensor.period else points
    result = np.zeros((len(points), dim + 1, dim))
    for batch in correctors(tensor, settings, mesh.lower, mesh.upper, centres, sizes, limit=most_voxels(False)):
        counts = np.diff(starts)[batch.rows]
        row = np.repeat(np.arange(len(counts)), counts)
        pairs = np.arange(len(row)) + (starts[batch.rows] - counts.cumsum() + counts)[row]
        index = (_voxels(edges, row, places[point[pairs], axis]) for axis, edges in enumerate(batch.edges))
        local = _per_voxel(batch, centres[batch.rows], None if tensor.period else spacing)
        np.add.at(result, point[pairs], weight[pairs, None, None] * local[row, *index])
    return result


def _hats(points: Floats, lower: Floats, upper: Floats, spacing: Floats) -> tuple[Floats, Ints, Ints, Floats]:
    """The lattice nodes that the points need, and for each pair of a node and a point, by node: both, and φ."""
    counts = np.ceil((upper - lower) / spacing - 1e-6).astype(np.int64)
    position = (points - lower) / spacing
    first = np.clip(np.floor(position).astype(np.int64), 0, counts - 1)
    corners = np.array(list(product((0, 1), repeat=len(counts))))
    nodes = first[:, None] + corners
    weights = (1 - np.abs(position[:, None] - nodes)).clip(0).prod(axis=2).ravel()
    names = np.ravel_multi_index(tuple(nodes.reshape(-1, len(counts)).T), tuple(counts + 1))
    order = np.argsort(names, kind="stable")
    used, window = np.unique(names[order], return_inverse=True)
    centres = lower + spacing * np.column_stack(np.unravel_index(used, tuple(counts + 1)))
    return np.minimum(centres, upper), window, order // len(corners), weights[order]


def _settings(problem: Problem, tensor: Tensor, size: Floats, voxel: Floats) -> MultiscaleSettings:
    """Periodic conditions, since the others are blind to walls or stopped by dead voxels."""
    most = _MOST_SIDE[tensor.dim]
    if tensor.period:
        count = int(np.clip(np.rint((tensor.period / voxel).max()), 1, most))
        wanted = min(problem.multiscale.resolution or TWO_SCALE_RESOLUTION[tensor.dim], most)
        # An odd multiple puts a voxel of the cell at the middle of each voxel of the grid.
        return MultiscaleSettings(resolution=count * (wanted // count | 1))
    if tensor.edges:
        return MultiscaleSettings()
    return MultiscaleSettings(resolution=int(np.clip(np.rint((size / voxel).max()), 8, most)))


def _per_voxel(batch: Correctors, centres: Floats, spacing: Floats | None) -> Floats:
    """The response in each voxel of some windows: (windows, *voxels, d + 1, d). Without `spacing`, φ is 1."""
    dim, corrector, factors = len(batch.edges), batch.nodal, []
    for axis, edges in enumerate(batch.edges):
        corrector = (np.delete(corrector, 0, 1 + axis) + np.delete(corrector, -1, 1 + axis)) / 2
        if spacing is not None:
            distance = ((edges - centres[:, axis, None]) / spacing[axis]).clip(-1, 1)
            edges = distance - distance * np.abs(distance) / 2
        factors.append(along(np.diff(edges), axis, dim))
    weights = reduce(np.multiply, factors).reshape(len(centres), -1)
    columns = np.concatenate([batch.flux.mT, corrector[..., None, :]], axis=-2)
    flat = columns.reshape(len(centres), -1, dim + 1, dim)
    mean = np.einsum("wv,wvai->wai", weights / weights.sum(axis=1, keepdims=True), flat)
    flat[:, :, dim] -= mean[:, None, dim]
    flat[:, :, :dim] = flat[:, :, :dim] @ np.linalg.pinv(mean[:, None, :dim], rcond=_CLOSED)
    return flat.reshape(columns.shape)


def _voxels(edges: Floats, row: Ints, coordinates: Floats) -> Ints:
    """Where each coordinate lies among its own row of `edges`, by one search in all rows laid end to end."""
    start, length = edges[:, 0], 2 * (edges[:, -1] - edges[:, 0])
    joined = (edges - start[:, None]) / length[:, None] + np.arange(len(edges))[:, None]
    found = np.searchsorted(joined.ravel(), (coordinates - start[row]) / length[row] + row, "right") - 1
    return np.clip(found - row * edges.shape[1], 0, edges.shape[1] - 2)
