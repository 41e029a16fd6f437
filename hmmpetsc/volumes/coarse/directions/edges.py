"""The transmissibilities of the phases on the edges of the mesh.

One fluid has the transmissibility T on an edge e. For phase α, with the tensor K_α at the end that it comes from, it is

    t_α = W : K_α + (T − W : K⁰) (e · K_α e) / (e · K⁰ e),        W = −Σ volume × ∇φ_a ⊗ ∇φ_b over the edge's cells

The first term is that of linear elements. It lets gas drift along dipping laminae, which takes edges that one fluid
does not use. The second makes t_α equal T where the phase is alone, whatever an edge's own window or a calibration has
made of T. W is left out in cells that do not conduct by their corners' tensors, as in rough rock. The phase then has
the relative permeability of the edge's direction.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints, sum_by
from hmmpetsc.core.rows import distinct
from hmmpetsc.core.tensors.stacks import reciprocal
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.model.effective_tables import CurveTables, entry_count, to_weights
from hmmpetsc.volumes.coarse.directions.ends import NO_TABLE, PairEnds, SubvolumeTables, from_the_least
from hmmpetsc.volumes.coarse.maker import CoarseVolumes
from hmmpetsc.volumes.local_curves import OWN_CURVES

_LARGEST_MISMATCH = 0.5
"""A cell conducts by a corner's K⁰ if its transmissibilities differ from what that gives by less than this fraction."""
_CLOSED_DIRECTION = 1e-12
"""As a fraction of the trace of K⁰. An edge in such a direction takes the mean relative permeability."""
_WEIGHT_DIGITS = 9
"""Edges whose weights agree to so many digits share their curves."""
# As fractions of the trace of K⁰: a part of t_α that stays smaller is rounding, or the error of an iterative solve.
_LEAST_GAIN = 1e-13
_LEAST_LOSS = 1e-6


class _Pairs(NamedTuple):
    """The pairs of sub-volumes that an edge joins, and of which the first is an owned volume's."""

    subvolumes: Ints
    transmissibility: Floats
    weights: Floats
    """(pairs, m): W."""


def element_weights(volumes: CoarseVolumes) -> Floats:
    """(local cells, edges, m): each cell's part of W."""
    mesh = volumes.mesh
    a, b = corner_pairs(mesh.dim).T
    products = mesh.gradients[:, a, :, None] * mesh.gradients[:, b, None, :]
    return -mesh.cell_volumes[:, None, None] * to_weights(products)


def conducts_by_tensors(volumes: CoarseVolumes, own: SubvolumeTables) -> Flags:
    """(local cells,): whether W counts in each."""
    return _agrees(volumes, own, _by_corner(volumes, own), volumes.medium.transmissibilities)


def on_dipping_laminae(volumes: CoarseVolumes, own: SubvolumeTables) -> tuple[CoarseVolumes, Flags]:
    """Let each cell amid dipping laminae conduct by its corners' tables, if those agree. Also returns which do.

    The window of an edge cuts such laminae, and a calibration fits only one direction of flow. Neither leaves what a
    phase needs to drift along them.
    """
    by_corner = _by_corner(volumes, own)
    means = by_corner.mean(axis=1)
    is_chosen = np.append(own.is_of_dips, False)[own.number][volumes.corner_subvolumes].all(axis=1)
    is_chosen &= _agrees(volumes, own, by_corner, means)
    transmissibilities = np.where(is_chosen[:, None], means, volumes.medium.transmissibilities)
    return replace(volumes, medium=replace(volumes.medium, transmissibilities=transmissibilities)), is_chosen


def _by_corner(volumes: CoarseVolumes, own: SubvolumeTables) -> Floats:
    """(local cells, d + 1, edges), in m³: W : K⁰ with each corner's K⁰."""
    return np.einsum("cem,cam->cae", element_weights(volumes), own.single_phase()[volumes.corner_subvolumes])


def _agrees(volumes: CoarseVolumes, own: SubvolumeTables, by_corner: Floats, transmissibilities: Floats) -> Flags:
    """(local cells,): whether the corners that have a table give about these (local cells, edges) values."""
    has_table = own.number[volumes.corner_subvolumes] != NO_TABLE
    mismatch = np.abs(by_corner - transmissibilities[:, None]).sum(axis=2) * has_table
    agrees = mismatch.max(axis=1) < _LARGEST_MISMATCH * np.abs(transmissibilities).sum(axis=1)
    return agrees & ~volumes.is_walled & (not isinstance(volumes.mesh.base, LayeredBox))


def ends_of_edges(volumes: CoarseVolumes, own: SubvolumeTables, by_tensors: Flags, is_counted: Flags) -> PairEnds:
    """Both flags are (local cells,). The cells that do not count conduct in another way."""
    pairs = _pairs(volumes, by_tensors, is_counted)
    signs = np.array([1.0, -1.0])[:, None, None]
    factor = np.maximum(signs * pairs.transmissibility[:, None].repeat(2, axis=1), 0)
    curve = np.full(factor.shape, OWN_CURVES)

    pair, end = np.nonzero(own.number[pairs.subvolumes] != NO_TABLE)
    subvolume = pairs.subvolumes[pair, end]
    points = volumes.mesh.points[volumes.graph.volume_of_subvolumes()[pairs.subvolumes[pair]]]
    edges = points[:, 1] - points[:, 0]
    weights = _corrected(pairs.weights[pair], pairs.transmissibility[pair], edges, own.single_phase()[subvolume])
    sizes = np.abs(weights).max(axis=1, initial=0)
    weights = (weights * reciprocal(sizes)[:, None]).round(_WEIGHT_DIGITS)
    first, numbers = distinct(np.column_stack([own.number[subvolume], weights]))
    curve[:, pair, end] = numbers, len(first) + numbers
    factor[:, pair, end] = sizes * own.permeability[subvolume]
    values = _gains_and_losses(own.tables, own.number[subvolume[first]], weights[first])
    return PairEnds(
        pairs.subvolumes, curve, factor, np.concatenate(values), np.zeros((len(pairs.weights), volumes.mesh.dim))
    )


def _pairs(volumes: CoarseVolumes, by_tensors: Flags, is_counted: Flags) -> _Pairs:
    dim = volumes.mesh.dim
    ends = np.sort(volumes.edge_subvolumes()[is_counted].reshape(-1, 2), axis=1)
    first, pair = distinct(ends)
    weights = (element_weights(volumes) * by_tensors[:, None, None])[is_counted].reshape(-1, entry_count(dim))
    columns = [volumes.medium.transmissibilities[is_counted].ravel(), *weights.T]
    sums = np.column_stack([sum_by(pair, column, len(first)) for column in columns])
    is_kept = volumes.graph.volume_of_subvolumes()[ends[first, 0]] < volumes.mesh.owned
    return _Pairs(ends[first[is_kept]], sums[is_kept, 0], sums[is_kept, 1:])


def _corrected(weights: Floats, transmissibility: Floats, edges: Floats, single_phase: Floats) -> Floats:
    """(n, m): the weights that give t_α with the entries of K_α. `edges` is (n, d)."""
    directions = edges / np.linalg.norm(edges, axis=1, keepdims=True)
    along = to_weights(directions[:, :, None] * directions[:, None, :])
    trace = to_weights(np.eye(edges.shape[1]))
    is_open = (along * single_phase).sum(axis=1) > _CLOSED_DIRECTION * (trace * single_phase).sum(axis=1)
    along = np.where(is_open[:, None], along, trace)
    missing = transmissibility - (weights * single_phase).sum(axis=1)
    return weights + (missing / (along * single_phase).sum(axis=1))[:, None] * along


def _gains_and_losses(tables: CurveTables, numbers: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """Both are (n, levels, 2), and summed from the level at which the phase moves least."""
    net = from_the_least((tables.tensors[numbers] * weights[:, None, None]).sum(axis=3))
    losses = np.maximum(-np.diff(net, axis=1, prepend=0), 0).cumsum(axis=1)
    trace = (tables.single_phase[numbers] * to_weights(np.eye(tables.dim))).sum(axis=1)
    losses[losses.max(axis=(1, 2), initial=0) < _LEAST_LOSS * trace] = 0
    gains = np.maximum(net + losses, 0)
    gains[gains.max(axis=(1, 2), initial=0) < _LEAST_GAIN * trace] = 0
    return from_the_least(gains), from_the_least(losses)
