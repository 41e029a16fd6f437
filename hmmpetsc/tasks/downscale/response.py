"""The response of a point: how the fine flow there answers the coarse velocity U and the coarse pressure gradient.

A cell problem in a window of the rock gives the correctors w, one for each axis, and the matrix F = K (I + ∇w), which
takes a mean gradient to the local flux. The windows lie round the nodes a of a lattice with the mesh's spacing, and
the lattice's hat functions φ_a blend them:

    u = Σ_a φ_a F_a F̄_a⁻¹ U,        p = p_H + Σ_a φ_a (w_a − w̄_a) · (∇P − ρ g).

A bar is the mean under φ_a, which is how the scheme averages U round a vertex. So the fine flow carries what the coarse
one does, whatever the window's sides did to the correctors. For a two-scale formula the mean is over one period, F̄ is
K_eff, and this is the classical u = −λ K (I + ∇w) ∇P. The pressure is not driven by U: where F̄ is nearly singular, that
would magnify U's error.

A response is a (d + 1, d) array: the matrix Σ φ F F̄⁻¹, and below it the vector Σ φ (w − w̄), in m.
"""

from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from hmmpetsc.cell.cells import along
from hmmpetsc.cell.correctors import Correctors, correctors
from hmmpetsc.cell.windows import TWO_SCALE_RESOLUTION, most_voxels
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.model.fields import Tensor
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.settings import MultiscaleSettings

VELOCITY_ROWS = slice(None, -1)
CORRECTOR_ROW = -1

_OVERSAMPLING = {2: 2.0, 3: 1.5}
"""By dimension: a window's side over that of its hat function, which so keeps clear of the window's faces."""
_MOST_RESOLUTION = {2: 128, 3: 24}
"""By dimension: the most voxels along a side of a window that the downscaling asks for in the rock of a formula."""
_LEAST_RESOLUTION = 8
_CLOSED = 1e-12
"""A direction in which a window conducts less than this fraction of its best one is closed."""
_WHOLE_SPACINGS = 1e-6
"""A length that exceeds a whole number of spacings by less than this fraction of one gets no further node."""


class _Blend(NamedTuple):
    """Which windows make up the response of which points. A pair is one of each, and pairs are sorted by window."""

    centres: Floats
    """(windows, d), in m: the nodes of the lattice that the points need."""
    start: Ints
    """(windows + 1,): the pairs of window a are numbered from start[a] up to start[a + 1]."""
    point: Ints
    """(pairs,)."""
    weight: Floats
    """(pairs,): φ_a at the point."""


def uniform_response(dim: int) -> Floats:
    """The response of uniform rock, in which the fine flow is the coarse one."""
    return np.eye(dim + 1, dim)


def responses(problem: Problem, permeability: Tensor, points: Floats, spacing: Floats, voxel_size: Floats) -> Floats:
    """(points, d + 1, d): the responses of some points in one field of rock. It solves cell problems on this rank.

    points       (points, d)   in m
    spacing      (d,)          of the lattice of windows, in m
    voxel_size   (d,)          of the grid that the points belong to, in m. It sets how finely a formula is sampled
    """
    mesh = problem.mesh
    dim = permeability.dim
    blend = _blend(points, mesh.lower, mesh.upper, spacing)
    window_size = _window_size(spacing)
    sizes = np.broadcast_to(window_size, blend.centres.shape)
    settings = _cell_settings(problem, permeability, window_size, voxel_size)
    voxel_limit = most_voxels(is_diagonal=False)
    # The window of a two-scale formula is one period, and counts from that period's start.
    places = points % permeability.period if permeability.period else points
    hat_spacing = None if permeability.period else spacing

    result = np.zeros((len(points), dim + 1, dim))
    for batch in correctors(
        permeability, settings, mesh.lower, mesh.upper, blend.centres, sizes, voxel_limit=voxel_limit
    ):
        pairs, window = _pairs_of_windows(blend, batch.rows)
        point = blend.point[pairs]
        voxel = [_holding_voxels(batch.edges[axis], window, places[point, axis]) for axis in range(dim)]
        by_voxel = _voxel_responses(batch, _mean_weights(batch, blend.centres[batch.rows], hat_spacing))
        np.add.at(result, point, blend.weight[pairs, None, None] * by_voxel[window, *voxel])
    return result


def resolution_warning(permeability: Tensor, spacing: Floats, voxel_size: Floats, extent: Floats) -> str | None:
    """What to tell the user if the cell problems of `responses` are coarser than the rock or the grid. Else None.

    `extent` is (d,), in m: that of the mesh, at which windows are cut. The other arguments are those of `responses`.
    """
    consequence = "so the flow shows less detail than its voxels could"
    window_size = _window_size(spacing)
    if permeability.edges and not permeability.period:
        rock_voxel = np.array([np.diff(borders).mean() for borders in permeability.edges])
        count = np.ceil(np.minimum(window_size, extent) / rock_voxel).prod()
        limit = most_voxels(is_diagonal=False)
        if count <= limit:
            return None
        return (
            f"a window of the rock has about {count:,.0f} voxels and is subsampled to {limit:,}, {consequence}. "
            "Run on a finer mesh"
        )
    most = _MOST_RESOLUTION[permeability.dim]
    box = np.array(permeability.period) if permeability.period else window_size
    if np.rint((box / voxel_size).max()) <= most:
        return None
    name, remedy = ("period", "") if permeability.period else ("window", ", or run on a finer mesh")
    return (
        f"a {name} of the rock's formula spans {(box / voxel_size).max():,.0f} voxels but is solved on {most} a side, "
        f"{consequence}. Ask for fewer cells{remedy}"
    )


def _window_size(spacing: Floats) -> Floats:
    hat_size = 2 * spacing
    return _OVERSAMPLING[len(spacing)] * hat_size


def _blend(points: Floats, lower: Floats, upper: Floats, spacing: Floats) -> _Blend:
    """Pair each point with the 2^d nodes round it, in a lattice that starts at `lower` and covers the box."""
    dim = len(spacing)
    interval_counts = np.ceil((upper - lower) / spacing - _WHOLE_SPACINGS).astype(np.int64)
    lattice_shape = tuple(interval_counts + 1)
    position = (points - lower) / spacing
    lowest_node = np.clip(np.floor(position).astype(np.int64), 0, interval_counts - 1)
    steps = np.array(list(product((0, 1), repeat=dim)))
    nodes = lowest_node[:, None] + steps
    weights = np.maximum(1 - np.abs(position[:, None] - nodes), 0).prod(axis=2)

    node_numbers = np.ravel_multi_index(tuple(nodes.reshape(-1, dim).T), lattice_shape)
    by_node = np.argsort(node_numbers, kind="stable")
    used_nodes, pair_counts = np.unique(node_numbers, return_counts=True)
    centres = lower + spacing * np.column_stack(np.unravel_index(used_nodes, lattice_shape))
    return _Blend(
        centres=np.minimum(centres, upper),
        start=np.concatenate([[0], pair_counts.cumsum()]),
        point=by_node // len(steps),
        weight=weights.ravel()[by_node],
    )


def _pairs_of_windows(blend: _Blend, windows: Ints) -> tuple[Ints, Ints]:
    """The numbers of all pairs of some windows, and for each pair the place of its window among those."""
    counts = np.diff(blend.start)[windows]
    place = np.repeat(np.arange(len(windows)), counts)
    pairs_before = counts.cumsum() - counts
    within_window = np.arange(len(place)) - pairs_before[place]
    return blend.start[windows][place] + within_window, place


def _cell_settings(
    problem: Problem, permeability: Tensor, window_size: Floats, voxel_size: Floats
) -> MultiscaleSettings:
    """The settings of the cell problems.

    Whatever the run took, their conditions are periodic: the others are blind to walls, or stopped by dead voxels.
    """
    most = _MOST_RESOLUTION[permeability.dim]
    if permeability.period:
        voxels_per_period = _voxels_across(np.array(permeability.period), voxel_size, 1, most)
        run_resolution = problem.multiscale.resolution or TWO_SCALE_RESOLUTION[permeability.dim]
        multiple = min(run_resolution, most) // voxels_per_period
        # An odd multiple puts a voxel of the cell problem at the middle of each voxel of the grid.
        if multiple % 2 == 0:
            multiple += 1
        return MultiscaleSettings(resolution=multiple * voxels_per_period)
    if permeability.edges:
        # Gridded rock is solved on its own voxels.
        return MultiscaleSettings()
    return MultiscaleSettings(resolution=_voxels_across(window_size, voxel_size, _LEAST_RESOLUTION, most))


def _voxels_across(box_size: Floats, voxel_size: Floats, least: int, most: int) -> int:
    """The number of voxels along that side of a box which has the most, within two limits."""
    count = np.rint((box_size / voxel_size).max())
    return int(np.clip(count, least, most))


def _mean_weights(batch: Correctors, centres: Floats, hat_spacing: Floats | None) -> Floats:
    """(windows, voxels): the integral of φ_a over each voxel, over that of the window. Without a spacing, φ_a is 1."""
    dim = len(batch.edges)
    along_axes = []
    for axis, borders in enumerate(batch.edges):
        antiderivative = borders
        if hat_spacing is not None:
            # Along one axis the hat function is 1 − |s|, for s between −1 and 1.
            s = np.clip((borders - centres[:, axis, None]) / hat_spacing[axis], -1, 1)
            antiderivative = s - s * np.abs(s) / 2
        along_axes.append(along(np.diff(antiderivative), axis, dim))
    integrals = reduce(np.multiply, along_axes).reshape(len(centres), -1)
    return integrals / integrals.sum(axis=1, keepdims=True)


def _voxel_responses(batch: Correctors, mean_weights: Floats) -> Floats:
    """(windows, *voxels per axis, d + 1, d): F F̄⁻¹ and w − w̄ in each voxel of each window."""
    dim = len(batch.edges)
    corrector = batch.basis
    for axis in range(1, dim + 1):
        # From the nodes to the middles of the voxels, one axis at a time.
        corrector = (np.delete(corrector, 0, axis) + np.delete(corrector, -1, axis)) / 2
    stacked = np.concatenate([batch.flux.mT, corrector[..., None, :]], axis=-2)

    by_voxel = stacked.reshape(*mean_weights.shape, dim + 1, dim)
    means = np.einsum("wv,wvai->wai", mean_weights, by_voxel)
    inverse_mean_flux = np.linalg.pinv(means[:, None, VELOCITY_ROWS], rcond=_CLOSED)
    by_voxel[:, :, VELOCITY_ROWS] = by_voxel[:, :, VELOCITY_ROWS] @ inverse_mean_flux
    by_voxel[:, :, CORRECTOR_ROW] -= means[:, None, CORRECTOR_ROW]
    return by_voxel.reshape(stacked.shape)


def _holding_voxels(borders: Floats, window: Ints, coordinates: Floats) -> Ints:
    """(n,): along one axis, the voxel of its window that holds each coordinate, or else the nearest one.

    borders       (windows, voxels + 1)   in m
    window        (n,)                    the row of `borders` for each coordinate
    coordinates   (n,)                    in m
    """
    # Window a is mapped onto the span from a to a + ½, so that one search serves all windows.
    window_count, border_count = borders.shape
    origin = borders[:, 0]
    unit = 2 * (borders[:, -1] - origin)
    mapped_borders = (borders - origin[:, None]) / unit[:, None] + np.arange(window_count)[:, None]
    mapped_coordinates = (coordinates - origin[window]) / unit[window] + window
    border_below = np.searchsorted(mapped_borders.ravel(), mapped_coordinates, "right") - 1
    last_voxel = border_count - 2
    return np.clip(border_below - window * border_count, 0, last_voxel)
