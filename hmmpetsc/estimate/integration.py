"""The pass over the mesh that equilibrates the fluxes of a step and integrates over each dual volume.

The pieces of a few vertices at a time are loaded into a batch that fits the processor's cache. There they are
equilibrated, integrated and summed, so u need not be kept for the whole mesh. The kernel allocates nothing.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.compiled import fastmath
from hmmpetsc.core.tensors.vectors import unsigned
from hmmpetsc.estimate.batch import EQUATIONS, PieceBatch, PieceFlow, PieceGeometry, empty_batch
from hmmpetsc.estimate.cell_fluxes import CellFluxes
from hmmpetsc.estimate.cells import EstimatorCells, estimator_cells
from hmmpetsc.estimate.driving_force import NODAL_COLUMNS, NODAL_SATURATION, fill_nodal_values, piece_forces
from hmmpetsc.estimate.dual_faces import build_dual_faces, dual_flux_kernel
from hmmpetsc.estimate.equilibration import equilibrate_patch, start_equilibration
from hmmpetsc.estimate.integrals import (
    INTEGRAL_COUNT,
    finish_integrals,
    set_model_error,
    start_integrals,
    sum_over_patch,
)
from hmmpetsc.estimate.laplacian import PatchFactors, factorise
from hmmpetsc.estimate.loading import StepFields, load_patch
from hmmpetsc.estimate.patches import Patches, build_patches
from hmmpetsc.estimate.reference import reference_piece
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import FlowState
from hmmpetsc.model.fields import Tensor
from hmmpetsc.volumes.coarse.maker import CoarseVolumes

_NO_OUTFLOWS = np.zeros((0, 0, EQUATIONS))


class StepIntegrals(NamedTuple):
    """The integrals of one step over the owned dual volumes."""

    by_equation: Floats
    """(owned, 2, integrals): for TOTAL and WETTING. The module `integrals` names the last axis."""
    storage_variation: Floats
    """(owned,), in m³: ∫ (Φ (ΔS − ΔS_vertex))², where Φ is the porosity and ΔS the step's change of saturation."""
    residuals: Floats
    """(owned, 2): what the solver has left of each balance, in m³/s."""


class StepIntegrator:
    """Holds all that the pass needs of one mesh, and its buffers."""

    def __init__(
        self, volumes: CoarseVolumes, operator: FlowOperator, fluxes: CellFluxes, exact_permeability: Tensor | None
    ) -> None:
        """Collective."""
        mesh = volumes.mesh
        self._dim = mesh.dim
        self._operator = operator
        self._fluxes = fluxes
        self._cells = estimator_cells(volumes, exact_permeability)
        self._dual_faces = build_dual_faces(self._cells, mesh.gradients, fluxes)
        self._patches = build_patches(mesh, self._cells, volumes.boundary, volumes.medium.is_calibrated)
        self._factors = factorise(self._patches)
        # Counted from a corner of the model, so that large map coordinates cost the potentials no digits.
        gravity = np.array(operator.model.fluids.gravity, dtype=np.float64)
        self._g_x = ((operator.graph.centres - mesh.base.upper) * gravity).sum(axis=1)

        largest_patch = int(np.diff(self._patches.start).max(initial=0))
        self._batch = empty_batch(mesh.dim, largest_patch, INTEGRAL_COUNT)
        subvolume_count = len(operator.curves.table)
        self._new = np.zeros((subvolume_count, NODAL_COLUMNS))
        self._old = np.zeros((subvolume_count, NODAL_COLUMNS))
        self._dual_fluxes = np.zeros((*fluxes.weights.shape, EQUATIONS))
        self._integrals = np.zeros((mesh.owned, EQUATIONS, INTEGRAL_COUNT))
        self._storage_variation = np.zeros(mesh.owned)

    def integrate(self, result: StepResult) -> StepIntegrals:
        """The integrals of a solved step. The next call overwrites their arrays."""
        return self._run_pass(result, _NO_OUTFLOWS)

    def outflows(self, result: StepResult) -> Floats:
        """(cells, d + 1, 2d, 2): the flux of u out of each face of each piece, as `Estimator.outflows` describes."""
        corners = self._cells.vertices
        outflows = np.zeros((corners.size, 2 * self._dim, EQUATIONS))
        self._run_pass(result, outflows)
        return outflows.reshape(*corners.shape, 2 * self._dim, EQUATIONS)

    def corner_saturations(self, state: FlowState) -> Floats:
        """(cells, d + 1): the wetting saturation at each corner, in the cell's own rock type."""
        self._fill_nodal_values(state, self._old)
        return self._old[self._cells.subvolumes, NODAL_SATURATION]

    def _fill_nodal_values(self, state: FlowState, nodal: Floats) -> None:
        operator = self._operator
        by_phase = operator.graph.local_curves is not None
        fill_nodal_values(operator.law, operator.curves, by_phase, self._g_x, state.unknowns, nodal)

    def _run_pass(self, result: StepResult, outflows: Floats) -> StepIntegrals:
        self._fill_nodal_values(result.step.old, self._old)
        self._fill_nodal_values(result.state, self._new)
        fill_dual_fluxes = dual_flux_kernel(self._dim)
        scheme_fluxes = self._fluxes.flux_per_transmissibility(result)
        extra_drops = self._fluxes.extra_drops(result.state)
        fill_dual_fluxes(
            self._dual_faces, self._cells.subvolumes, scheme_fluxes, self._new, extra_drops, self._dual_fluxes
        )

        entering_at_given_pressure = result.boundary_rates()
        step = StepFields(
            new=self._new,
            old=self._old,
            new_extra_drops=extra_drops,
            old_extra_drops=self._fluxes.extra_drops(result.step.old),
            dual_fluxes=self._dual_fluxes,
            inflows=result.step.inflows.through_faces.reshape(-1, EQUATIONS),
            net_outflows=result.net_outflows() - entering_at_given_pressure,
        )
        residuals = result.balance - entering_at_given_pressure
        integrals = StepIntegrals(self._integrals, self._storage_variation, residuals)
        fill_integrals = _pass_kernel(self._dim)
        fill_integrals(self._cells, self._patches, self._factors, step, self._batch, integrals, outflows)
        return integrals


_PassKernel = Callable[[EstimatorCells, Patches, PatchFactors, StepFields, PieceBatch, StepIntegrals, Floats], None]


@cache
def _pass_kernel(dim: int) -> _PassKernel:
    """The kernel for one dimension. With d and the reference piece as constants, the small loops unroll."""
    reference = reference_piece(dim)

    @fastmath
    def fill_integrals(
        cells: EstimatorCells,
        patches: Patches,
        factors: PatchFactors,
        step: StepFields,
        batch: PieceBatch,
        integrals: StepIntegrals,
        outflows: Floats,
    ) -> None:
        """Equilibrate and integrate on every owned dual volume.

        batch       scratch space
        integrals   its `by_equation` and `storage_variation` are overwritten
        outflows    (cells × (d + 1), 2d, 2), in m³/s; gets the flux of u through each face, unless it has no rows
        """
        start = patches.start
        has_exact = len(cells.exact_tensors) > 0
        first_vertex = unsigned(0)
        while first_vertex < unsigned(len(integrals.by_equation)):
            end_vertex = _end_of_batch(start, first_vertex, len(batch.geometry.volume))
            first_piece = start[first_vertex]
            count = start[end_vertex] - first_piece

            for vertex in range(first_vertex, end_vertex):
                offset = start[vertex] - first_piece
                variation = load_patch(cells, patches, step, reference, vertex, batch, offset, dim)
                integrals.storage_variation[vertex] = variation
            for flow in batch.flows:
                _start_pieces(batch.geometry, flow, count, has_exact, dim)
            for vertex in range(first_vertex, end_vertex):
                equilibrate_patch(patches, factors, vertex, step.inflows, batch.flows, start[vertex] - first_piece)

            for equation, flow in enumerate(batch.flows):
                finish_integrals(batch.geometry, flow, count, reference, dim)
                for vertex in range(first_vertex, end_vertex):
                    offset = start[vertex] - first_piece
                    end = start[vertex + unsigned(1)] - first_piece
                    sum_over_patch(flow, offset, end, integrals.by_equation[vertex, equation])
                if len(outflows):
                    corners = patches.corners[first_piece : first_piece + count]
                    _copy_outflows(flow, corners, outflows[:, :, equation], dim)
            first_vertex = end_vertex

    return fill_integrals


@fastmath
def _end_of_batch(start: Ints, first_vertex: int, width: int) -> int:
    """The vertex after the last one whose pieces fit into a batch that begins with those of `first_vertex`."""
    vertex_count = unsigned(len(start) - 1)
    piece_limit = start[first_vertex] + unsigned(width)
    end = first_vertex
    while end < vertex_count and start[end + unsigned(1)] <= piece_limit:
        end += unsigned(1)
    return end


@fastmath
def _start_pieces(geometry: PieceGeometry, flow: PieceFlow, count: int, has_exact: bool, dim: int) -> None:
    """All that follows from V alone, for the first `count` pieces of a batch."""
    for piece in range(count):
        forces = piece_forces(geometry, flow, piece, dim)
        start_equilibration(flow, piece, forces, dim)
        start_integrals(flow, piece, forces, dim)
        if has_exact:
            set_model_error(geometry, flow, piece, forces, dim)


@fastmath
def _copy_outflows(flow: PieceFlow, corners: Ints, outflows: Floats, dim: int) -> None:
    """Write u = −K_eff Ṽ + δ on the faces of a batch's pieces to the rows `corners` of the (n, 2d) array `outflows`."""
    for piece in range(len(corners)):
        for k in range(dim):
            on_dual_face = flow.darcy_on_dual_faces[k, piece] + flow.correction_on_dual_faces[k, piece]
            on_cell_face = flow.darcy_on_cell_faces[k, piece] + flow.correction_on_cell_faces[k, piece]
            outflows[corners[piece], k] = on_dual_face
            outflows[corners[piece], dim + k] = on_cell_face
