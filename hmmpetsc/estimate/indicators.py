"""The error indicators of one step.

    η_CR  = C_P H_D α^(−½) ‖Φ⁰ ∂t S + div u − q‖_D              η_DF  = α^(−½) ‖K⁰V + u‖_D
    η_CF  = α^(−½) (β_D / α_D) ‖V‖_D m_D                         η_APP = α^(−½) (β_D / α_D) ‖V‖_D a_D
    η_MOD = α^(−½) ‖(K⁰_exact − K⁰) V‖_D                         η² = Σ_D ∫ (η_CR + η_CF + η_DF + η_APP)² + η_MOD² dt

The weighted indicator ‖(K⁰)^(−½) (K⁰V + u)‖_D has no α or β, so it survives contrast. Its parts: space (at the end of
the step), time (the change of V over the step), cell (the uncertainty of K⁰) and linearisation (the solver's residual).
"""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import fastmath, inline
from hmmpetsc.core.tensors.packed import pack
from hmmpetsc.estimate import equilibration as rt
from hmmpetsc.estimate.cell_fluxes import CellFluxes
from hmmpetsc.estimate.patches import build_patches, circulations
from hmmpetsc.flow.fluxes import FluxLaw
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import FlowState
from hmmpetsc.flow.tables import VolumeCurves, find_row, value
from hmmpetsc.mesh.simplex import sample_points
from hmmpetsc.model import curve_tables as tables
from hmmpetsc.model.fields import Field, Tensor
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.coarse.maker import CoarseVolumes

PARTS = ("space", "time", "cell", "linearisation")
NAMES = ("pressure", "saturation", "CR", "CF", "DF", "APP", "MOD", *PARTS, "front", "flow")
"""`front` is the saturation equation's share of `space`, and `flow` the weighted norm of the flux itself."""
_CR, _CF, _DF, _APP, _MOD, _SPACE, _TIME, _CELL, _LINEARISATION, _FRONT, _FLOW = range(2, len(NAMES))
_ANISOTROPY = 16
_POINCARE = 1 / np.pi
_GAUSS = (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3))


@dataclass(frozen=True, eq=False)
class Estimate:
    """Squares of the indicators `NAMES`, as means over the step."""

    local: Floats
    """Of shape (owned vertices, names)."""
    totals: Floats

    def at_vertices(self, name: str) -> Floats:
        return self.local[:, NAMES.index(name)]

    def __getitem__(self, name: str) -> float:
        return float(self.totals[NAMES.index(name)])


@inline
def _side_values(model: FluxLaw, sides: VolumeCurves, depth: Floats, state: Floats, result: Floats) -> None:
    """`depth` is g · x at each vertex."""
    for i in range(len(state)):
        u = state[i, 1]
        for s in range(sides.start[i], sides.start[i + 1]):
            rows, row = sides.tables, find_row(sides.tables, sides.table[s], u)
            pressure = state[i, 0] + (0.0 if model.is_kirchhoff else value(rows, row, tables.GLOBAL_SHIFT, u))
            result[s, rt.MOBILITY_W] = value(rows, row, tables.MOBILITY_W, u)
            result[s, rt.MOBILITY_N] = value(rows, row, tables.MOBILITY_N, u)
            result[s, rt.POTENTIAL_W] = pressure - model.density_w * depth[i]
            result[s, rt.POTENTIAL_N] = pressure - model.density_n * depth[i]
            result[s, rt.UPSILON] = value(rows, row, tables.KIRCHHOFF, u)
            result[s, rt.SATURATION] = u + value(rows, row, tables.SATURATION_OFFSET, u)


@fastmath
def _combine(integrals: Floats, factors: Floats, residual: Floats, least: float, step: float, result: Floats) -> None:
    """`factors` holds, per vertex: C_P H_D, |D|, (β_D / α_D) m_D, (β_D / α_D) a_D, the gap, and the mean of K⁰."""
    for i in range(len(result)):
        for column in range(result.shape[1]):
            result[i, column] = 0.0
        for side in range(2):
            part = integrals[i, side]
            unbalanced = (factors[i, 0] * residual[i, side]) ** 2 / factors[i, 1]
            coarse = np.sqrt((factors[i, 0] / step) ** 2 * max(part[rt.STORAGE], 0.0) + unbalanced)
            for back in _GAUSS:
                flux = np.sqrt(max(part[rt.RR] + back * (2 * part[rt.RE] + back * part[rt.EE]), 0.0))
                size = (1 - back) ** 2 * part[rt.VV] + 2 * back * (1 - back) * part[rt.VO] + back**2 * part[rt.OO]
                size = np.sqrt(max(size, 0.0))
                fine, approximation = factors[i, 2] * size, factors[i, 3] * size
                result[i, side] += ((coarse + fine + flux + approximation) ** 2 + part[rt.MODEL]) / (2 * least)
                result[i, _CF] += fine**2 / (2 * least)
                result[i, _DF] += flux**2 / (2 * least)
                result[i, _APP] += approximation**2 / (2 * least)
            result[i, _CR] += coarse**2 / least
            result[i, _MOD] += part[rt.MODEL] / least
            result[i, _SPACE] += max(part[rt.WEIGHTED_DD], 0.0)
            result[i, _TIME] += part[rt.WEIGHTED_EE] / 3
            result[i, _CELL] += factors[i, 4] ** 2 * part[rt.ENERGY]
            result[i, _LINEARISATION] += unbalanced / factors[i, 5] if factors[i, 5] > 0 else 0.0
            result[i, _FLOW] += part[rt.ENERGY]
        result[i, _FRONT] = max(integrals[i, 1, rt.WEIGHTED_DD], 0.0)


class Estimator:
    """Estimates the error of any step on one mesh. Every method is collective."""

    def __init__(
        self, volumes: CoarseVolumes, operator: FlowOperator, fluxes: CellFluxes, exact: Tensor | None
    ) -> None:
        self._mesh, self._operator, self._fluxes = volumes.mesh, operator, fluxes
        mesh, medium, values = volumes.mesh, volumes.medium, volumes.medium.values
        tensors, slots = medium.acting_tensors(mesh)
        compact = pack(tensors)
        self._depth = ((mesh.points - mesh.base.upper) * np.array(operator.model.fluids.gravity, dtype=np.float64)).sum(
            axis=1
        )
        self._cells = rt.Cells(
            mesh.cells.astype(np.uint32),
            mesh.points,
            mesh.volumes,
            medium.pore_volumes,
            volumes.corner_subvolumes.astype(np.uint32),
            slots,
            compact,
            _resistances(mesh.dual_means(tensors, slots), mesh.base.spacing),
            fluxes.edges,
            fluxes.weights,
            circulations(mesh, compact, slots),
        )
        self._patches = build_patches(volumes, compact, slots)
        with collective_errors(mesh.comm):
            self._exact = pack(exact.at(mesh.points[: mesh.owned])) if exact else np.zeros((0, 6))

        used = values.k_min[medium.tensor_index]
        self._least = float(reduced(mesh.comm, used[used > 0].min(initial=np.inf), MPI.MIN))
        contrast = values.k_max / np.where(values.k_min > 0, values.k_min, np.inf)
        by_slot = contrast * values.flux_jump, contrast * values.sampling_error, values.gap
        means = mesh.dual_means(
            np.column_stack([*by_slot, np.einsum("nkk->n", values.tensor) / mesh.dim]), medium.tensor_index
        )
        self._factors = np.column_stack([_POINCARE * self._patches.diameter, mesh.dual_volumes, means])

        self._new, self._old = np.zeros((2, len(operator.curves.table), 6))
        self._width = rt.row_length(int(np.diff(self._patches.start).max(initial=0)))
        self._scratch = np.zeros(rt.SHARED_ROWS * self._width), tuple(np.zeros((2, rt.SIDE_ROWS * self._width)))
        self._dual = np.zeros((*medium.transmissibilities.shape, 2))
        self._integrals = np.zeros((mesh.owned, 2, rt.INTEGRALS))

    def estimate(self, result: StepResult) -> Estimate:
        residual = self._integrate(result, np.zeros((0, 1, 1)))
        local = np.empty((self._mesh.owned, len(NAMES)))
        _combine(self._integrals, self._factors, residual, min(self._least, 1e300), result.step.length, local)
        return Estimate(local, reduced(self._mesh.comm, np.einsum("ij->j", local)))

    def outflows(self, solved: StepResult) -> Floats:
        """The flux of u_p and u_s out of each slot of the owned vertices' pieces, of shape (cells, d + 1, 2d, 2)."""
        mesh = self._mesh
        result = np.zeros((mesh.cells.size, 2 * mesh.dim, 2))
        self._integrate(solved, result)
        return result.reshape(*mesh.cells.shape, 2 * mesh.dim, 2)

    def initial_term(self, state: FlowState, initial: Field) -> float:
        """|||S_h(0) − S₀|||², bounded through Friedrichs' inequality on the bounding box."""
        mesh = self._mesh
        self._sample(state, self._old)
        weights, own = sample_points(mesh.dim, 2), slice(mesh.own_cells)
        corners, nodal = mesh.points[mesh.cells[own]], self._old[self._cells.sides[own], rt.SATURATION]
        with collective_errors(mesh.comm):
            squares = sum((nodal @ w - initial.at(w @ corners)) ** 2 for w in weights)
        eigenvalue = np.pi**2 * ((mesh.base.upper - mesh.base.lower) ** -2.0).sum() * self._least
        return float(reduced(mesh.comm, (squares * mesh.volumes[own]).sum())) / len(weights) / eigenvalue

    def _sample(self, state: FlowState, into: Floats) -> None:
        _side_values(self._operator.law, self._operator.curves, self._depth, state.unknowns, into)

    def _integrate(self, result: StepResult, outflows: Floats) -> Floats:
        """Fill the integrals. Returns what the solver left of each balance."""
        dim = self._mesh.dim
        self._sample(result.step.old, self._old)
        self._sample(result.state, self._new)
        rt.dual_kernel(dim)(self._cells, self._fluxes.flux_per_transmissibility(result), self._new, self._dual)
        entering = result.boundary_rates()
        divergence = result.net_outflows() - entering
        inflow = result.step.inflows.through_faces.reshape(-1, 2)
        posed = self._cells, self._patches, self._new, self._old, self._dual, inflow, divergence, self._exact
        rt.patch_kernel(dim, self._width)(*posed, *self._scratch, self._integrals, outflows)
        return result.balance - entering


def _resistances(tensors: Floats, spacing: Floats) -> Floats:
    """The weights of the space part: the tensors' inverses, with their anisotropy capped in the mesh's units.

    A window that a barrier crosses has a tensor of enormous ratio. No field on one dual volume can avoid its tight
    direction, so a few such windows would outweigh all else.
    """
    units = np.outer(spacing, spacing)
    eigenvalues, axes = np.linalg.eigh(tensors / units)
    floored = np.maximum(eigenvalues, eigenvalues[:, -1:] / _ANISOTROPY)
    inverses = np.divide(1, floored, out=np.zeros_like(floored), where=floored > 0)
    return pack(np.einsum("nik,nk,njk->nij", axes, inverses, axes) / units)
