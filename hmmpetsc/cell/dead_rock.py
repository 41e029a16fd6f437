"""Cells in which K is zero in places.

Dead rock cuts a cell into components: sets of unknowns that live links join. Each needs its level of pressure fixed,
or the matrix is singular. And along an axis on which no flow can cross the cell, K_eff is to be exactly zero, where a
solve would leave a rounding error.
"""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.cell.cells import CellBatch
from hmmpetsc.cell.forms import EnergyForm
from hmmpetsc.cell.layout import DIRICHLET, HIGH, LOW, UNKNOWNS, LinkLayout
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.core.tensors import stacks
from hmmpetsc.model.settings import CellBoundary

_CLOSED_LOOP = 1e-9
"""A loop of links that ends nearer than this to where it began is closed in space. A cell has the volume 1."""
_WEAK_ANCHOR = 1e-6
"""An anchor's strength in an iteration, relative to its diagonal entry. So weak a one costs CG no iterations."""


@dataclass(frozen=True, eq=False)
class CellComponents:
    """The connected components of each cell of a batch."""

    labels: Ints
    """(cells, unknowns + 1): each unknown's component, as a number from 0 to `unknowns`."""
    is_crossed: Flags
    """(cells, d): whether flow can cross the cell along each axis. Under Neumann conditions this says nothing."""

    def labels_in_batch(self) -> Ints:
        """The labels, shifted so that no two cells share one. They are less than `labels.size`."""
        cells, labels_per_cell = self.labels.shape
        return self.labels + labels_per_cell * np.arange(cells)[:, None]


def find_components(layout: LinkLayout, form: EnergyForm, dim: int) -> CellComponents:
    """A cell without a dead link is one component, which flow can cross along every axis. The others are searched."""
    cells = len(form.weights)
    labels = np.zeros((cells, layout.unknowns + 1), np.int64)
    is_crossed = np.ones((cells, dim), bool)
    has_dead_link = (stacks.diagonal(form.weights) <= 0).reshape(cells, -1).any(axis=1)
    if has_dead_link.any():
        searched = np.flatnonzero(has_dead_link)
        _label_components(layout.ends, layout.axes, form.weights, form.lengths, searched, labels, is_crossed)
    return CellComponents(labels, is_crossed)


def anchors(diagonals: Floats, components: CellComponents, boundary: CellBoundary, is_direct: bool) -> Floats:
    """What to add to the matrices' diagonals, (cells, unknowns), to fix the level of each component that floats.

    Such a component is tied to zero at its unknown with the greatest diagonal entry. The loads on it sum to zero, so
    nothing flows through the anchor, and any strength gives the same solution.
    """
    labels = components.labels_in_batch()
    own_labels = labels[:, UNKNOWNS]
    greatest = np.zeros(labels.size)
    np.maximum.at(greatest, own_labels.ravel(), diagonals.ravel())
    is_candidate = diagonals == greatest[own_labels]
    if boundary == "dirichlet":
        # What is joined to the sides has its level from them.
        is_candidate &= own_labels != labels[:, DIRICHLET, None]

    no_unknown = diagonals.size
    first_candidates = np.full(labels.size, no_unknown)
    np.minimum.at(first_candidates, own_labels[is_candidate], np.flatnonzero(is_candidate))
    anchored = first_candidates[first_candidates != no_unknown]

    strengths = diagonals.ravel()[anchored] * (1.0 if is_direct else _WEAK_ANCHOR)
    result = np.zeros(diagonals.size)
    # An unknown without a live link gets the equation w = 0.
    result[anchored] = np.where(strengths > 0, strengths, 1.0)
    return result.reshape(diagonals.shape)


def has_dead_plane(cells: CellBatch, spans_margins: bool) -> Flags:
    """(cells, d): whether a layer of dead voxels lies across each axis of the inner box, and if asked its margins."""
    inner = cells.inner or (slice(None),) * cells.dim
    result = np.empty((len(cells), cells.dim), bool)
    for axis in range(cells.dim):
        box = [slice(None) if spans_margins and other != axis else part for other, part in enumerate(inner)]
        is_live = cells.permeability_along(axis)[:, *box] > 0
        within_layer = tuple(1 + other for other in range(cells.dim) if other != axis)
        is_live_layer = is_live.any(axis=within_layer)
        result[:, axis] = ~np.all(is_live_layer, axis=1)
    return result


@kernel
def _label_components(
    ends: Ints, axes: Ints, weights: Floats, lengths: Floats, searched: Ints, labels: Ints, is_crossed: Flags
) -> None:
    """Union-find: each component is a tree, and each live link either joins two trees or closes a loop in one.

    Each unknown also keeps its offset from its parent. A loop whose lengths do not sum to zero along an axis
    has left the cell by one side and come back by another. So flow can cross the cell along that axis.

    ends, axes           as in `LinkLayout`
    weights, lengths     as in `EnergyForm`
    searched             the indices of the cells to search
    labels, is_crossed   as in `CellComponents`; the rows of those cells are overwritten
    """
    count = labels.shape[1]
    dim = is_crossed.shape[1]
    tree_sizes = np.empty(count, np.int64)
    offsets = np.empty((count, dim))
    between_roots = np.empty(dim)
    for cell in searched:
        parents = labels[cell]
        for unknown in range(count):
            parents[unknown] = unknown
            tree_sizes[unknown] = 1
        for axis in range(dim):
            is_crossed[cell, axis] = False

        for element in range(axes.shape[0]):
            for p in range(axes.shape[1]):
                if weights[cell, element, p, p] <= 0.0:
                    continue
                # The way from the low end's root to the high end's root, through the link.
                for axis in range(dim):
                    between_roots[axis] = 0.0
                between_roots[axes[element, p]] = lengths[cell, element, p]
                low_root = _climb(parents, offsets, ends[element, p, LOW], 1.0, between_roots)
                high_root = _climb(parents, offsets, ends[element, p, HIGH], -1.0, between_roots)
                if low_root == high_root:
                    for axis in range(dim):
                        is_crossed[cell, axis] |= abs(between_roots[axis]) > _CLOSED_LOOP
                elif tree_sizes[low_root] < tree_sizes[high_root]:
                    _attach(parents, offsets, tree_sizes, low_root, high_root, -1.0, between_roots)
                else:
                    _attach(parents, offsets, tree_sizes, high_root, low_root, 1.0, between_roots)

        # The root of its tree becomes each unknown's label.
        for unknown in range(count):
            while parents[parents[unknown]] != parents[unknown]:
                parents[unknown] = parents[parents[unknown]]


@inline
def _climb(parents: Ints, offsets: Floats, unknown: int, sign: float, way: Floats) -> int:
    """Return the root of an unknown's tree. Add `sign` times the vector from that root to the unknown to `way`."""
    node = len(parents) - 1 if unknown == DIRICHLET else unknown
    while parents[node] != node:
        for axis in range(len(way)):
            way[axis] += sign * offsets[node, axis]
        node = parents[node]
    return node


@inline
def _attach(
    parents: Ints, offsets: Floats, tree_sizes: Ints, child: int, parent: int, sign: float, way: Floats
) -> None:
    """Hang one root under another, from which it lies `sign` times `way` away."""
    parents[child] = parent
    tree_sizes[parent] += tree_sizes[child]
    for axis in range(len(way)):
        offsets[child, axis] = sign * way[axis]
