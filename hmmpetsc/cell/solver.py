"""The cell problem: ∫ K (e_i + ∇w_i) · ∇ψ = 0 for all ψ, and K⁰_ij = ∫ K (e_i + ∇w_i) · (e_j + ∇w_j).

The correctors w_i are periodic, or zero on the sides (Dirichlet). Under Neumann conditions a uniform flux crosses the
sides, and the solutions are combined so that the mean of each ∇w_i is zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hmmpetsc.cell import kernels
from hmmpetsc.cell.cells import Cells, along
from hmmpetsc.cell.forms import Form, element_volumes, inner_shares, make_form
from hmmpetsc.cell.keys import groups
from hmmpetsc.cell.layout import Layout, Method, make_layout, node_numbers
from hmmpetsc.cell.linear import DIRECT_UP_TO, System
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.tensors import stacks as tensors
from hmmpetsc.model.settings import CellBoundary

TOLERANCE = 1e-3
"""An iteration ends when its residual, relative to the mean K, is this share of K⁰ relative to the mean K."""
KEPT_ENTRIES = 4_000_000
"""Matrices of shapes not in use are dropped beyond this many entries."""


@dataclass(frozen=True, eq=False)
class _Pieces:
    """The connected pieces of each cell in a batch."""

    root: Ints
    """(batch, unknowns + 1): one unknown of the piece."""
    crossed: Flags
    """(batch, d): whether flow can cross the cell."""


class CellSolver:
    """Solves batches of cells on this rank, and keeps what cells of one shape share."""

    def __init__(self, boundary: CellBoundary) -> None:
        self.boundary = boundary
        self._systems: dict[tuple[Method, tuple[int, ...]], System] = {}

    def upper(self, cells: Cells) -> tuple[Floats, Floats]:
        """The P1 tensors, and their correctors as (batch, nodes in C order, d)."""
        method: Method = "edges" if cells.is_diagonal else "p1"
        tensor = np.empty((len(cells), cells.dim, cells.dim))
        nodal = np.empty((len(cells), *np.add(cells.shape, 1), cells.dim))
        for rows, part in _reduced(cells, self.boundary):
            tensor[rows], solution = self._solve(method, part)
            numbers = self._system(method, part.shape).numbers[node_numbers(part.shape, self.boundary)]
            same = tuple(slice(None if own == full else 1) for own, full in zip(part.shape, cells.shape, strict=True))
            nodal[rows] = np.moveaxis(solution[:, :, numbers[same]], 0, -1)
        if self.boundary == "neumann":
            for axis, widths in enumerate(cells.widths):
                nodal[..., axis] -= along(np.cumsum(np.pad(widths, ((0, 0), (1, 0))), axis=1), axis, cells.dim)
        return tensor, nodal.reshape(len(cells), -1, cells.dim)

    def lower(self, cells: Cells) -> Floats:
        """The tensors of the dual problem, whose flux is free of divergence."""
        tensor = np.empty((len(cells), cells.dim, cells.dim))
        for rows, part in _reduced(cells, self.boundary):
            tensor[rows] = self._solve("two_point" if cells.is_diagonal else "crouzeix_raviart", part)[0]
        return tensor

    def close(self) -> None:
        while self._systems:
            self._systems.popitem()[1].close()

    def _system(self, method: Method, shape: tuple[int, ...]) -> System:
        system = self._systems.pop((method, shape), None)
        if system is None:
            while sum(kept.footprint for kept in self._systems.values()) > KEPT_ENTRIES and len(self._systems) > 1:
                self._systems.pop(next(iter(self._systems))).close()
            system = System(make_layout(method, shape, self.boundary), shape)
        self._systems[method, shape] = system
        return system

    def _solve(self, method: Method, cells: Cells) -> tuple[Floats, Floats]:
        system = self._system(method, cells.shape)
        parts = [
            self._solve_batch(system, method, cells.take(slice(start, start + system.batch)))
            for start in range(0, len(cells), system.batch)
        ]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts], axis=1)

    def _solve_batch(self, system: System, method: Method, cells: Cells) -> tuple[Floats, Floats]:
        layout, form = system.layout, make_form(method, cells, self.boundary)
        matrix = np.zeros((len(cells), system.entries + 1))
        load = np.zeros((cells.dim, len(cells), layout.size + 1))
        kernels.assemble(layout.ends, layout.axes, system.slots, form.weight, form.length, matrix, load)
        pieces = _pieces(layout, form, cells.dim)
        passage = pieces.crossed[..., None] * np.eye(cells.dim)
        if self.boundary == "neumann":
            load, passage = _uniform_flux(layout, form, element_volumes(method, cells, self.boundary), pieces)
        open_axes = tensors.diagonal(passage) > 0
        if layout.size:
            matrix[:, system.diagonal] += self._anchors(matrix[:, system.diagonal], pieces.root, system.is_direct)
            system.load(matrix[:, :-1])
        solution, gradient, tensor = self._converge(system, form, cells, load, passage)
        if cells.inner:
            gradient *= open_axes[:, :, None, None]
            tensor = _inner_tensor(layout, form, gradient, *inner_shares(method, cells, self.boundary))
            tensor /= (cells.volumes * cells.inside).reshape(len(cells), -1).sum(axis=1)[:, None, None]
        if cells.inner or self.boundary == "dirichlet":
            open_axes = open_axes & ~_walled(cells)
        return tensors.restricted(tensor, open_axes), solution

    def _converge(
        self, system: System, form: Form, cells: Cells, load: Floats, passage: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The solution, its gradients and its energies. A K⁰ far below the mean K needs a tighter iteration."""
        raw, mean, share = np.zeros_like(load), np.ones(cells.dim), np.full(cells.dim, 0.1)
        if system.sets_tolerance:
            mean = np.array([max((cells.volumes * cells.component(i)).sum(), 1e-200) for i in range(cells.dim)])
        unit = mean ** (-0.5 if self.boundary == "neumann" else 0.5)
        pending = np.full(cells.dim, system.layout.size > 0)
        while True:
            for i in np.flatnonzero(pending):
                system.solve(load[i, :, :-1], raw[i, :, :-1], TOLERANCE * share[i] * unit[i])
            solution = _with_unit_gradients(raw, load, passage) if self.boundary == "neumann" else raw
            gradient, tensor = _measure(system.layout, form, solution, float(self.boundary != "neumann"))
            found = np.maximum(tensors.diagonal(tensor)[0] / mean, 1e-11)
            pending = (passage[0].diagonal() > 0) & (found < 0.3 * share)
            if not (system.sets_tolerance and system.layout.size and pending.any()):
                return solution, gradient, tensor
            share = np.where(pending, found, share)

    def _anchors(self, diagonal: Floats, root: Ints, is_direct: bool) -> Floats:
        """What to add to the diagonal to fix the level of each floating piece, at its best connected unknown.

        The loads on a piece balance, so any strength gives the same solution. A weak one costs CG no iterations.
        """
        names = root[:, :-1] + root.shape[1] * np.arange(len(root))[:, None]
        greatest, first = np.zeros(root.size), np.full(root.size, diagonal.size)
        np.maximum.at(greatest, names.ravel(), diagonal.ravel())
        best = diagonal == greatest[names]
        if self.boundary == "dirichlet":
            best &= root[:, :-1] != root[:, -1:]
        np.minimum.at(first, names[best], np.flatnonzero(best))
        chosen = first[first < diagonal.size]
        anchors, strength = np.zeros(diagonal.size), diagonal.ravel()[chosen]
        anchors[chosen] = np.where(strength > 0, strength * (1.0 if is_direct else 1e-6), 1.0)
        return anchors.reshape(diagonal.shape)


def _reduced(cells: Cells, boundary: CellBoundary) -> Iterator[tuple[Ints, Cells]]:
    """Periodic correctors do not vary along an axis that K does not vary along, so one voxel will do there.

    That spares large laminates the iteration, and its error.
    """
    if boundary != "periodic" or cells.permeability.shape[1] <= DIRECT_UP_TO[3]:
        yield np.arange(len(cells)), cells
        return
    values = cells.permeability.reshape(len(cells), *cells.shape, -1)
    varies = [(values != values.take([0], 1 + axis)).reshape(len(cells), -1).any(axis=1) for axis in range(cells.dim)]
    for rows in groups(np.column_stack(varies)):
        kept = [slice(None if along_axis[rows[0]] else 1) for along_axis in varies]
        part = cells.take(rows)
        widths = tuple(w if k.stop is None else w.sum(1, keepdims=True) for w, k in zip(part.widths, kept, strict=True))
        inner = cells.inner and tuple(own if k.stop is None else k for own, k in zip(cells.inner, kept, strict=True))
        permeability = values[rows, *kept].reshape(len(rows), -1, *cells.permeability.shape[2:])
        yield rows, Cells(widths, np.ascontiguousarray(permeability), inner)


def _pieces(layout: Layout, form: Form, dim: int) -> _Pieces:
    batch = len(form.weight)
    root, crossed = np.zeros((batch, layout.size + 1), np.int64), np.ones((batch, dim), bool)
    broken = np.flatnonzero((tensors.diagonal(form.weight) <= 0).reshape(batch, -1).any(axis=1))
    if len(broken):
        roots, loops = np.tile(np.arange(layout.size + 1), (len(broken), 1)), np.zeros((len(broken), dim), bool)
        place = np.empty((layout.size + 1, dim + 1))
        kernels.connect(layout.ends, layout.axes, form.weight[broken], form.length[broken], roots, place, loops)
        root[broken], crossed[broken] = roots, loops
    return _Pieces(root, crossed)


def _walled(cells: Cells) -> Flags:
    """Whether a dead plane of voxels cuts the inner window across each axis."""
    planes = []
    for axis in range(cells.dim):
        live = cells.component(axis)[:, *(cells.inner or ())] > 0
        others = tuple(1 + other for other in range(cells.dim) if other != axis)
        planes.append(~np.all(np.any(live, axis=others), axis=1))
    return np.stack(planes, axis=1)


def _measure(layout: Layout, form: Form, solution: Floats, drive: float) -> tuple[Floats, Floats]:
    dim, batch = solution.shape[:2]
    gradient, tensor = np.empty((batch, dim, *layout.axes.shape)), np.empty((batch, dim, dim))
    kernels.link_gradients(layout.ends, layout.axes, form.length, solution, drive, gradient)
    kernels.energies(form.weight, gradient, tensor)
    return gradient, tensor


def _uniform_flux(layout: Layout, form: Form, volumes: Floats, pieces: _Pieces) -> tuple[Floats, Floats]:
    """The loads ∫ e_i · ∇ψ, projected on the directions in which every piece gives off what it takes in, and that
    projector."""
    (batch, dim), count = pieces.crossed.shape, layout.size + 1
    area, first = (volumes[..., None] / form.length).ravel(), count * np.arange(batch)
    rows = layout.axes * (batch * count) + first[:, None, None]
    low, high = (np.bincount((rows + layout.ends[..., end]).ravel(), area, dim * batch * count) for end in (0, 1))
    load = np.asarray(high - low, float).reshape(dim, batch, count)
    names = (pieces.root + first[:, None]).ravel()
    net = np.stack([np.bincount(names, part.ravel(), batch * count).reshape(batch, count) for part in load], axis=1)
    values, vectors = np.linalg.eigh((net[:, :, None] * net[:, None]).sum(axis=-1))
    balanced = tensors.product(vectors * (values < 1e-14 * np.maximum(values[:, -1:], 1e-4))[:, None], vectors.mT)
    passage = tensors.restricted(balanced, tensors.diagonal(balanced) > 1e-12)
    return _combined(passage, load), passage


def _with_unit_gradients(solution: Floats, load: Floats, passage: Floats) -> Floats:
    means = np.moveaxis((solution[:, None] * load[None]).sum(axis=-1), -1, 0)
    # The closed directions get any value of the right size, so that the inverse exists.
    closed = (np.eye(len(solution)) - passage) * tensors.diagonal(means).max(axis=1)[:, None, None]
    inverse = tensors.product(passage, tensors.inverse(0.5 * (means + means.mT) + closed), passage)
    # One Newton step toward the inverse of the matrix itself, which an iteration leaves slightly unsymmetric.
    return _combined(2 * inverse - tensors.product(inverse, means, inverse), solution)


def _combined(matrices: Floats, vectors: Floats) -> Floats:
    return np.ascontiguousarray(tensors.product(matrices, vectors.swapaxes(0, 1)).swapaxes(0, 1))


def _inner_tensor(layout: Layout, form: Form, gradient: Floats, flux_share: Floats, energy_share: Floats) -> Floats:
    """F E⁻¹ Fᵀ from the inner window's flux F and energy E.

    It equals E where the mean gradients there are e_i. Where they are not, it still gives laminates exactly, and never
    exceeds the mean of K.
    """
    batch, dim = gradient.shape[:2]
    energy = np.empty((batch, dim, dim))
    kernels.energies(form.weight * energy_share[..., None, None], gradient, energy)
    links = tensors.product((form.weight * flux_share[..., None, None])[:, None], gradient[..., None])[..., 0]
    flux = np.stack([(links * (layout.axes == axis)).reshape(batch, dim, -1).sum(axis=-1) for axis in range(dim)], 1)
    return tensors.product(flux, tensors.inverse(energy), flux.mT)
