"""The error indicators of one step. There are two estimates, and each sums over the dual volumes D and both equations.

u is the equilibrated flux, V the driving force and K_eff the effective permeability, as the package's docstring says.
‖·‖ is the L² norm over D.

The estimate η of Henning, Ohlberger and Schweizer bounds the error in saturation and pressure, up to a constant:

    η² = Σ_D ∫ (η_CR + η_CF + η_DF + η_APP)² + η_MOD² dt

    η_CR  = α^(−½) (H / π) ‖Φ ∂t S + div u − q‖    coarse residual: the mass that u fails to balance within D
    η_DF  = α^(−½) ‖u + K_eff V‖                   diffusive flux: how far u is from Darcy's law
    η_CF  = α^(−½) (β_D / α_D) m_D ‖V‖             fine residual: the error of the cell problem's solution
    η_APP = α^(−½) (β_D / α_D) a_D ‖V‖             approximation: the rock that the cell problem's voxels miss
    η_MOD = α^(−½) ‖(K_exact − K_eff) V‖           modelling: the error of the effective permeability itself

    α          the least permeability of the whole model that is not zero
    α_D, β_D   the least and the greatest permeability in the window of D
    H          a bound on the diameter of D. H / π is the constant of Poincaré's inequality on a convex set
    Φ, S, q    the porosity, the wetting saturation and the sources. The TOTAL equation has no Φ ∂t S
    m_D        the jumps of the cell problem's flux across the faces of its own mesh
    a_D        the difference between the rock and its samples in the cell problem, weighted by that problem's gradient
    K_exact    the true homogenised permeability. Where the case gives none, η_MOD is zero

u balances D as a whole, so two things make up η_CR: that ∂t S varies within D, and the solver's residual.

The weighted estimate measures the mismatch as ‖K_eff^(−½) (u + K_eff V)‖. It has no α or β, which differ by many orders
of magnitude in real rock, and so it is the one that steers the adaptation. It has four parts, in which V is
replaced by the Ṽ of `driving_force`:

    space           the mismatch at the step's end, and what `outline_error` adds for the rock that the cells misplace
    time            what the change of V over the step adds to it
    cell            the flux times the relative gap between the two bounds on K_eff
    linearisation   the solver's residual

The first three are scaled down at a contact between fluids that do not move, as `at_rest` explains.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import fastmath
from hmmpetsc.estimate.at_rest import moving_shares
from hmmpetsc.estimate.batch import EQUATIONS
from hmmpetsc.estimate.cell_fluxes import CellFluxes
from hmmpetsc.estimate.cells import dual_diameters
from hmmpetsc.estimate.integrals import (
    CHANGE_ENERGY,
    CHANGE_SQUARED,
    CORRECTION_ENERGY,
    FLOW_ENERGY,
    FORCE_BY_OLD,
    FORCE_SQUARED,
    MISMATCH_BY_CHANGE,
    MISMATCH_SQUARED,
    MODEL_ERROR,
    OLD_FORCE_SQUARED,
)
from hmmpetsc.estimate.integration import StepIntegrals, StepIntegrator
from hmmpetsc.estimate.names import INDICATORS
from hmmpetsc.estimate.outline_error import trapping_errors
from hmmpetsc.flow.columns import TOTAL, WETTING
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import FlowState
from hmmpetsc.mesh.simplex import sample_points
from hmmpetsc.model.fields import Field, Tensor
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.coarse.maker import CoarseVolumes

_PRESSURE = INDICATORS.index("pressure")
_SATURATION = INDICATORS.index("saturation")
_CR = INDICATORS.index("CR")
_CF = INDICATORS.index("CF")
_DF = INDICATORS.index("DF")
_APP = INDICATORS.index("APP")
_MOD = INDICATORS.index("MOD")
_SPACE = INDICATORS.index("space")
_TIME = INDICATORS.index("time")
_CELL = INDICATORS.index("cell")
_LINEARISATION = INDICATORS.index("linearisation")
_FRONT = INDICATORS.index("front")
_FLOW = INDICATORS.index("flow")

_GAUSS_POINTS = (0.5 - 0.5 / np.sqrt(3), 0.5 + 0.5 / np.sqrt(3))
"""Two fractions of a step. The mean of a cubic at these is its mean over the step."""
_SAMPLES_PER_EDGE = 2
"""The initial saturation is compared at this number to the power d of points in each cell."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The squares of the indicators `INDICATORS`, as means over one step."""

    local: Floats
    """(owned, names): on each dual volume."""
    totals: Floats
    """(names,): their sums over the whole mesh, which are the same on every rank."""

    def at_vertices(self, name: str) -> Floats:
        """(owned,): one column of `local`."""
        return self.local[:, INDICATORS.index(name)]

    def __getitem__(self, name: str) -> float:
        """One of the `totals`."""
        return float(self.totals[INDICATORS.index(name)])


class _Coefficients(NamedTuple):
    """The factors of the indicators that depend on the mesh and the rock alone. Arrays are (owned,)."""

    inverse_k_min: float
    """1 / α, in 1/m². It is zero if nothing conducts."""
    poincare_constant: Floats
    """H / π, in m."""
    dual_volume: Floats
    """In m³."""
    flux_jump: Floats
    """(β_D / α_D) m_D, in m²."""
    sampling_error: Floats
    """(β_D / α_D) a_D, in m²."""
    gap: Floats
    """(upper − lower) / (upper + lower) of the bounds on K_eff."""
    mean_permeability: Floats
    """The mean of the diagonal of K_eff, in m²."""


class Estimator:
    """Estimates the error of any step on one mesh. Every method is collective."""

    def __init__(
        self, volumes: CoarseVolumes, operator: FlowOperator, fluxes: CellFluxes, exact: Tensor | None
    ) -> None:
        """`exact` is the true homogenised permeability, if the case gives one. Only η_MOD needs it."""
        self._mesh = volumes.mesh
        self._integrator = StepIntegrator(volumes, operator, fluxes, exact)
        self._coefficients = _coefficients(volumes)
        self._misplaced_share = volumes.mesh.dual_means(
            volumes.misplaced_share, np.arange(len(volumes.mesh.cells))[:, None]
        )
        self._has_method_of_0_1_0 = volumes.has_method_of_0_1_0
        self._has_outlines = volumes.mesh.comm.allreduce(bool(self._misplaced_share.any()))

    def estimate(self, result: StepResult) -> Estimate:
        """The indicators of a solved step."""
        local = np.zeros((self._mesh.owned, len(INDICATORS)))
        _add_indicators(self._integrator.integrate(result), self._coefficients, result.step.length, local)
        if not self._has_method_of_0_1_0:
            self._correct_weighted_parts(result, local)
        # einsum sums down the rows of a narrow array faster than `sum` does.
        own_totals = np.einsum("ij->j", local)
        return Estimate(local, reduced(self._mesh.comm, own_totals))

    def _correct_weighted_parts(self, result: StepResult, local: Floats) -> None:
        """In place: for the outlines of regions, and for fluids at rest."""
        local[:, _SPACE] += self._misplaced_share * local[:, _FLOW]
        shares, local[:, _FLOW] = moving_shares(result, local[:, _FLOW])
        local[:, [_SPACE, _FRONT, _TIME, _CELL]] *= shares[:, None]
        if self._has_outlines and result.operator.has_gravity_or_capillarity:
            flow = reduced(self._mesh.comm, local[:, _FLOW].sum())
            local[:, [_SPACE, _FRONT]] += flow * trapping_errors(result, self._misplaced_share)[:, None]

    def outflows(self, result: StepResult) -> Floats:
        """The equilibrated flux u of a solved step, in m³/s, for checks. The estimate itself does not store it.

        The shape is (local cells, d + 1, 2d, 2): the cell, the piece's corner, its face as `reference` numbers them,
        and [TOTAL, WETTING]. It is positive out of the piece, and zero for the pieces of ghosts.
        """
        return self._integrator.outflows(result)

    def initial_term(self, state: FlowState, initial: Field) -> float:
        """The term of η² for the difference between the starting `state` and the case's `initial` saturation.

        That is the square of the difference in the dual of the energy norm. By Friedrichs' inequality it is at most
        the square in L², over α times the least eigenvalue of the Laplacian on the mesh's bounding box.
        """
        mesh = self._mesh
        own = slice(mesh.own_cell_count)
        corners = mesh.points[mesh.cells[own]]
        saturations = self._integrator.corner_saturations(state)[own]
        samples = sample_points(mesh.dim, _SAMPLES_PER_EDGE)
        squares = np.zeros(mesh.own_cell_count)
        with collective_errors(mesh.comm):
            for barycentric in samples:
                squares += (saturations @ barycentric - initial.at(barycentric @ corners)) ** 2
        l2_squared = float(reduced(mesh.comm, (squares * mesh.cell_volumes[own]).sum())) / len(samples)

        box_sides = mesh.base.upper - mesh.base.lower
        least_eigenvalue = ((np.pi / box_sides) ** 2).sum()
        return l2_squared * self._coefficients.inverse_k_min / least_eigenvalue


def _coefficients(volumes: CoarseVolumes) -> _Coefficients:
    """Collective. A dual volume takes the mean of its pieces' values, which may come from several cell problems."""
    mesh = volumes.mesh
    values = volumes.medium.values
    tensor_index = volumes.medium.tensor_index
    k_min_at_corners = values.k_min[tensor_index]
    own_k_min = k_min_at_corners[k_min_at_corners > 0].min(initial=np.inf)
    # A window in which nothing conducts gets the contrast 0.
    contrast = values.k_max / np.where(values.k_min > 0, values.k_min, np.inf)
    return _Coefficients(
        inverse_k_min=1 / float(reduced(mesh.comm, own_k_min, MPI.MIN)),
        poincare_constant=dual_diameters(mesh) / np.pi,
        dual_volume=mesh.dual_volumes,
        flux_jump=mesh.dual_means(contrast * values.flux_jump, tensor_index),
        sampling_error=mesh.dual_means(contrast * values.sampling_error, tensor_index),
        gap=mesh.dual_means(values.gap, tensor_index),
        mean_permeability=mesh.dual_means(np.einsum("nkk->n", values.tensor) / mesh.dim, tensor_index),
    )


@fastmath
def _add_indicators(integrals: StepIntegrals, coefficients: _Coefficients, step_length: float, local: Floats) -> None:
    """Add the squares of all indicators to `local`, of shape (owned, names). The step's length is in s."""
    for vertex in range(len(local)):
        poincare_constant = coefficients.poincare_constant[vertex]
        for equation in range(EQUATIONS):
            # The squares of the two terms of η_CR, without 1 / α. The residual is spread evenly over the dual volume.
            residual = integrals.residuals[vertex, equation]
            residual_term = (poincare_constant * residual) ** 2 / coefficients.dual_volume[vertex]
            storage_term = 0.0
            if equation == WETTING:
                storage_term = (poincare_constant / step_length) ** 2 * max(integrals.storage_variation[vertex], 0.0)

            sums = integrals.by_equation[vertex, equation]
            _add_eta(sums, coefficients, vertex, equation, np.sqrt(storage_term + residual_term), local[vertex])
            _add_weighted_parts(sums, coefficients, vertex, equation, residual_term, local[vertex])


@fastmath
def _add_eta(
    sums: Floats, coefficients: _Coefficients, vertex: int, equation: int, coarse_residual: float, squares: Floats
) -> None:
    """Add the terms of η² for one equation on one dual volume.

    sums              (integrals,)   over the dual volume
    coarse_residual                  η_CR. Here every term is without α^(−½) until it is added
    squares           (names,)       added to
    """
    inverse_k_min = coefficients.inverse_k_min
    gauss_weight = inverse_k_min / len(_GAUSS_POINTS)
    eta_column = _PRESSURE if equation == TOTAL else _SATURATION
    for back in _GAUSS_POINTS:
        diffusive_flux = _mismatch_norm(sums, back)
        force = _force_norm(sums, back)
        fine_residual = coefficients.flux_jump[vertex] * force
        approximation = coefficients.sampling_error[vertex] * force
        squares[eta_column] += gauss_weight * (coarse_residual + fine_residual + diffusive_flux + approximation) ** 2
        squares[_CF] += gauss_weight * fine_residual**2
        squares[_DF] += gauss_weight * diffusive_flux**2
        squares[_APP] += gauss_weight * approximation**2
    squares[_CR] += inverse_k_min * coarse_residual**2
    squares[_MOD] += inverse_k_min * sums[MODEL_ERROR]
    squares[eta_column] += inverse_k_min * sums[MODEL_ERROR]


@fastmath
def _mismatch_norm(sums: Floats, back: float) -> float:
    """‖u + K_eff V‖ at the fraction `back` of the step before its end. Rounding can make its square negative."""
    square = sums[MISMATCH_SQUARED] + 2 * back * sums[MISMATCH_BY_CHANGE] + back**2 * sums[CHANGE_SQUARED]
    return np.sqrt(max(square, 0.0))


@fastmath
def _force_norm(sums: Floats, back: float) -> float:
    """‖V‖ at the same time."""
    forth = 1 - back
    square = forth**2 * sums[FORCE_SQUARED] + 2 * forth * back * sums[FORCE_BY_OLD] + back**2 * sums[OLD_FORCE_SQUARED]
    return np.sqrt(max(square, 0.0))


@fastmath
def _add_weighted_parts(
    sums: Floats, coefficients: _Coefficients, vertex: int, equation: int, residual_term: float, squares: Floats
) -> None:
    """The same as `_add_eta` for the weighted estimate. `residual_term` is (H / π)² ‖the solver's residual‖²."""
    space = max(sums[CORRECTION_ENERGY], 0.0)
    squares[_SPACE] += space
    if equation == WETTING:
        squares[_FRONT] += space
    # The change grows linearly back from the step's end, so its mean square is a third of its last one.
    squares[_TIME] += sums[CHANGE_ENERGY] / 3
    squares[_CELL] += coefficients.gap[vertex] ** 2 * sums[FLOW_ENERGY]
    if coefficients.mean_permeability[vertex] > 0:
        squares[_LINEARISATION] += residual_term / coefficients.mean_permeability[vertex]
    squares[_FLOW] += sums[FLOW_ENERGY]
