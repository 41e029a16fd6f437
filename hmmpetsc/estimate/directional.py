"""The fluxes and the driving force cell by cell, where each phase has a tensor of its own.

Darcy's flux of phase α is then −K_α ∇ψ_α / μ_α. So its part of V is

    (K⁰)⁻¹ K_α ∇ψ_α / μ_α = λ_α ∇ψ_α + D_α ∇ψ_α

λ_α is the mean mobility over the directions, which `driving_force` takes. D_α is the rest. A cell sends along each of
its edges what D_α drives there, and shares all else of the edge's flux with the other cells as it does T. A connection
that is no edge adds its flux to each edge on its way.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import kernel
from hmmpetsc.core.tolerances import TINY_TO_SQUARE
from hmmpetsc.estimate.cell_fluxes import CellFluxes
from hmmpetsc.estimate.reference import reference_piece
from hmmpetsc.flow.columns import CAPILLARY_PRESSURE, PRESSURE, SATURATION_UNKNOWN, TOTAL, WETTING
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.ports import place_among_levels
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import FlowState
from hmmpetsc.flow.tables import VolumeCurves, find_row
from hmmpetsc.mesh.edges import Edges, edge_keys
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.model.effective_tables import to_matrices
from hmmpetsc.parallel.sum_table import SumTable
from hmmpetsc.volumes.coarse.directions.ends import NO_TABLE, SubvolumeTables
from hmmpetsc.volumes.coarse.maker import CoarseVolumes
from hmmpetsc.volumes.coarse.window_curves import Directions

_LEAST_SHARE = 1e-9
"""An edge that one fluid does not use is shared equally."""
_SINGULAR = 1e-9
"""K⁰ is inverted only in the directions in which it exceeds this fraction of its greatest eigenvalue."""


class _Cells(NamedTuple):
    subvolumes: Ints
    """(cells, d + 1)."""
    corners: Floats
    gradients: Floats
    """Both (cells, d + 1, d)."""
    volumes: Floats
    """(cells,), in m³. It is 0 where a cell's edges do not conduct by its tensors."""
    pairs: Ints
    centroid: float
    """The weight of each other corner at a piece's centroid."""


class DirectionalFluxes(CellFluxes):
    """Its `flux_per_transmissibility` is collective, and holds the flux itself along each edge of each cell."""

    def __init__(self, volumes: CoarseVolumes, operator: FlowOperator, directions: Directions) -> None:
        """Collective."""
        mesh = self._mesh = volumes.mesh
        self._operator = operator
        own, by_tensors, is_on_lattice, ways = directions
        shape = volumes.medium.transmissibilities.shape
        self.weights = np.ones(shape)
        self.edges = np.arange(self.weights.size, dtype=np.uint32).reshape(shape)

        edges = Edges(mesh)
        pairs = corner_pairs(mesh.dim)
        # On a lattice the ways run along the axes, and each cell has one edge along each.
        is_along_axis = np.count_nonzero(np.diff(mesh.corners[:, pairs], axis=2)[:, :, 0], axis=2) == 1
        sizes = np.abs(volumes.medium.transmissibilities)
        sizes = np.where(is_on_lattice[:, None], is_along_axis * sizes.mean(axis=1, keepdims=True), sizes)
        sizes = sizes + _LEAST_SHARE * sizes.sum(axis=1, keepdims=True) + TINY_TO_SQUARE
        self._shares = edges.shared(np.ones(len(edges.ends)), sizes).ravel()
        of_cells = mesh.numbers[mesh.cells[:, pairs]].reshape(-1, 2)
        self._ways = ways
        self._own_edge_count = mesh.own_cell_count * len(pairs)
        self._keys, self._keys_of_ways = (edge_keys(*ends.T) for ends in (of_cells, ways.vertices))
        self._signs, self._signs_of_ways = (np.sign(np.diff(ends)) for ends in (of_cells, ways.vertices))

        centroid = reference_piece(mesh.dim).centroid
        conducting = mesh.cell_volumes * (by_tensors & ~is_on_lattice)
        self._cells = _Cells(volumes.corner_subvolumes, mesh.corners, mesh.gradients, conducting, pairs, centroid)
        self._table = own.number
        self._single_phase = to_matrices(own.single_phase(), mesh.dim)
        self._rests = _rests_of_tables(own, operator)
        self._volume_of = operator.graph.volume_of_subvolumes()
        self._g_x = (operator.graph.centres - mesh.base.upper)[self._volume_of] @ np.array(
            operator.model.fluids.gravity, float
        )

    def flux_per_transmissibility(self, result: StepResult) -> Floats:
        potentials, rests = self._nodal_values(result.state)
        driven = _edge_fluxes(self._cells, potentials, self._single_phase[:, None] @ rests).reshape(-1, 2)
        own = slice(self._own_edge_count)
        on_ways = self._signs_of_ways * self._ways.share[:, None] * result.fluxes()[self._ways.connection]
        keys = np.append(self._keys_of_ways, self._keys[own])
        fluxes = np.concatenate([on_ways, -(self._signs * driven)[own]])
        left_over = SumTable(self._mesh.comm, keys, fluxes).at(self._keys)
        return driven + self._signs * self._shares[:, None] * left_over

    def extra_drops(self, state: FlowState) -> Floats:
        return _extra_drops(self._cells, *self._nodal_values(state))

    def _nodal_values(self, state: FlowState) -> tuple[Floats, Floats]:
        """At the sub-volumes: the (n, 2) potentials ψ_α in Pa, and the (n, 2, d, d) D_α in 1 / (Pa s)."""
        law = self._operator.law
        unknowns = state.unknowns[self._volume_of]
        potentials = unknowns[:, PRESSURE, None] - self._g_x[:, None] * [law.density_w, law.density_n]
        potentials[:, 1] += state.subvolume_properties[: len(unknowns), CAPILLARY_PRESSURE]
        u = np.ascontiguousarray(unknowns[:, SATURATION_UNKNOWN])
        return potentials, _rests_at(self._operator.curves, self._table, self._rests, u)


def _rests_of_tables(own: SubvolumeTables, operator: FlowOperator) -> Floats:
    """(tables, levels, 2, d, d): D_α."""
    tables = own.tables
    single_phase = to_matrices(tables.single_phase, tables.dim)[:, None, None]
    rest = (
        to_matrices(tables.tensors, tables.dim) - tables.mean_relative_permeabilities()[..., None, None] * single_phase
    )
    fluids = operator.model.fluids
    viscosities = np.array([fluids.wetting.viscosity, fluids.nonwetting.viscosity])[:, None, None]
    return np.linalg.pinv(single_phase, _SINGULAR, hermitian=True) @ rest / viscosities


@kernel
def _rests_at(curves: VolumeCurves, table: Ints, rests: Floats, u: Floats) -> Floats:
    dim = rests.shape[-1]
    result = np.zeros((len(u), 2, dim, dim))
    for subvolume in range(len(u)):
        if table[subvolume] != NO_TABLE:
            row = find_row(curves.tables, curves.table[subvolume], u[subvolume])
            level, fraction = place_among_levels(curves, row, u[subvolume])
            by_level = rests[table[subvolume]]
            for phase, i, j in np.ndindex(2, dim, dim):
                low = by_level[level, phase, i, j]
                result[subvolume, phase, i, j] = low + fraction * (by_level[level + 1, phase, i, j] - low)
    return result


@kernel
def _edge_fluxes(cells: _Cells, potentials: Floats, tensors: Floats) -> Floats:
    """(cells, edges, 2): [TOTAL, WETTING] in m³/s, that the mean of the (sub-volumes, 2, d, d) K⁰ D_α drives."""
    count, corners, dim = cells.gradients.shape
    result = np.zeros((count, len(cells.pairs), 2))
    mean = np.empty((dim, dim))
    for cell in range(count):
        for phase in range(2):
            mean[:] = 0
            for corner, i, j in np.ndindex(corners, dim, dim):
                mean[i, j] += tensors[cells.subvolumes[cell, corner], phase, i, j] / corners
            for edge in range(len(cells.pairs)):
                a = cells.pairs[edge, 0]
                b = cells.pairs[edge, 1]
                conductance = 0.0
                for i, j in np.ndindex(dim, dim):
                    conductance -= cells.gradients[cell, a, i] * mean[i, j] * cells.gradients[cell, b, j]
                drop = potentials[cells.subvolumes[cell, a], phase] - potentials[cells.subvolumes[cell, b], phase]
                flux = cells.volumes[cell] * conductance * drop
                result[cell, edge, TOTAL] += flux
                result[cell, edge, WETTING] += flux if phase == 0 else 0.0
    return result


@kernel
def _extra_drops(cells: _Cells, potentials: Floats, rests: Floats) -> Floats:
    count, corners, dim = cells.gradients.shape
    result = np.zeros((count, corners, corners, 2))
    gradient = np.empty(dim)
    forces = np.empty((corners, dim))
    for cell in range(count):
        subvolumes = cells.subvolumes[cell]
        for phase in range(2):
            gradient[:] = 0
            for corner, j in np.ndindex(corners, dim):
                difference = potentials[subvolumes[corner], phase] - potentials[subvolumes[0], phase]
                gradient[j] += difference * cells.gradients[cell, corner, j]
            forces[:] = 0
            for corner, i, j in np.ndindex(corners, dim, dim):
                forces[corner, i] += rests[subvolumes[corner], phase, i, j] * gradient[j]
            for piece, i in np.ndindex(corners, dim):
                force = (1 - corners * cells.centroid) * forces[piece, i]
                for corner in range(corners):
                    force += cells.centroid * forces[corner, i]
                for corner in range(corners):
                    drop = force * (cells.corners[cell, corner, i] - cells.corners[cell, piece, i])
                    result[cell, piece, corner, TOTAL] += drop
                    result[cell, piece, corner, WETTING] += drop if phase == 0 else 0.0
    return result
