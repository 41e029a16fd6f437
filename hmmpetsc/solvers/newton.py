"""Solving a step with SNES: Newton with the analytic Jacobian, right-preconditioned by the fixed-point sweep.

A step has converged when its largest scaled residual is below the tolerance, and neither phase has lost volume.
`-snes_type nrichardson` makes the sweep the solver, and `-npc_snes_max_it 0` leaves Newton without it.

PETSc calls back in this order, once for each Newton iteration:

1. `FixedPointSweep.solve` moves the iterate, unless it rests.
2. `_compute_jacobian` fills the matrix. GMRES solves with it, and calls `CPR.apply` at each of its iterations.
3. `_limit_update` shortens the update, and settles the wells' controls if it changes any.
4. `_compute_residual` and `_test_convergence` judge the new iterate. They also run once before the first iteration.
"""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.flow.assembler import Assembler, Evaluation
from hmmpetsc.flow.columns import SATURATION_UNKNOWN
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.residual import LOOSEST_RESIDUAL, MASS_TOLERANCE, ResidualNorms
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import FlowState
from hmmpetsc.flow.step import TimeStep, pose_step
from hmmpetsc.flow.wellbore import WellFlows
from hmmpetsc.parallel.exchange import gather_rows, reduced
from hmmpetsc.parallel.options import DefaultOptions
from hmmpetsc.parallel.runtime import PETSc
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.solvers.cpr import CPR, SMOOTHER_PREFIX, smoother_options
from hmmpetsc.solvers.failure import StepFailure, newton_failure, pressure_failure
from hmmpetsc.solvers.matrices import PatternMatrix
from hmmpetsc.solvers.pressure import SLOW_LINEAR_SOLVE, PressureSolver, pressure_options
from hmmpetsc.solvers.sequential import SequentialSolver
from hmmpetsc.solvers.sweep import HISTORY, FixedPointSweep, SweepHistory
from hmmpetsc.solvers.update_limit import limit_update

_NEWTON = {"snes_max_it": 25, "snes_linesearch_type": "basic", "snes_rtol": 0, "snes_atol": 0, "npc_snes_max_it": 1}
_SWEEP_ALONE = {"snes_max_it": 500, "snes_npc_side": "left", "snes_function_type": "unpreconditioned"}
_LINEAR = {"ksp_rtol": 1e-3, "ksp_max_it": 400, "pc_type": "python"}
_KRYLOV = {"ksp_type": "gmres", "ksp_pc_side": "right"}
_FREE_ITERATIONS = 5
_UNDOING = 0.6
"""After those, an update that takes back more than this part of the last one is halved."""
_Reason = PETSc.SNES.ConvergedReason
_DIVERGED_NOT_FINITE = -4
"""The name of this reason differs between releases of PETSc."""


@dataclass(frozen=True)
class Attempt:
    outcome: StepResult | StepFailure
    nonlinear_iterations: int
    linear_iterations: int


class StepSolver:
    """The solvers of one operator. Every method is collective, and none depends on an earlier call."""

    def __init__(self, operator: FlowOperator, tolerance: float, longest_step: float, clock: Clock) -> None:
        """`longest_step` is that of the run, in s."""
        self._longest_step = longest_step
        self._operator = operator
        self._tolerance = tolerance
        self._is_sweep_alone = PETSc.Options().getString("snes_type", "") == "nrichardson"
        self._defaults = DefaultOptions(self._default_options(longest_step))
        self._assembler = Assembler(operator, clock)
        self._jacobian = PatternMatrix(operator.graph.partition, operator.pattern, 2, None)
        self._unknowns, self._residual = self._jacobian.mat.createVecs()
        self._pressure = PressureSolver(operator)
        self._sequential = SequentialSolver(operator, self._assembler, self._pressure)
        self._cpr = CPR(operator, self._pressure, self._jacobian.mat)
        self._first_norm = 0.0
        self._linearised_wells: WellFlows | None = None
        self._last_decrease = np.zeros(operator.graph.partition.owned)
        self._snes = self._create_snes()

    def solve(self, old: FlowState, start: float, end: float, closed: Ints | None = None) -> Attempt:
        """Try the step that `pose_step` makes of the arguments."""
        snes = self._snes
        self._jacobian.allocate()
        step = pose_step(self._operator, old, start, end, closed)
        snes.getNPC().setAttr(HISTORY, SweepHistory(step))
        self._pressure.renew_preconditioner()
        earlier_iterations = self._pressure.iterations
        self._unknowns.array[:] = step.first_guess.ravel()
        snes.solve(None, self._unknowns)

        iterations = snes.getIterationNumber()
        linear_iterations = snes.getLinearSolveIterations() + self._pressure.iterations - earlier_iterations
        # A type of solver that skips the convergence test must not pass an unsolved step.
        if snes.getConvergedReason() > 0 and self._convergence(iterations, self._residual.norm()) > 0:
            return Attempt(self._assembler.result(step, self._unknowns.array_r), iterations, linear_iterations)
        return Attempt(self._failure(), iterations, linear_iterations)

    def solve_pressure(self, state: FlowState, time: float, closed: Ints | None = None) -> StepResult | StepFailure:
        """The flow that goes with this state's saturation, and with what the schedules ask from this time on."""
        step = pose_step(self._operator, state, time, time, closed)
        unknowns, is_solved = self._sequential.solve_pressure(step, self._tolerance)
        if is_solved:
            return self._assembler.result(step, unknowns)
        return pressure_failure(self._operator, self._assembler.evaluate(step, unknowns))

    def balanced_flow(self, state: FlowState, time: float) -> Evaluation | None:
        """As `solve_pressure`, from a pressure that is about right, and for fluxes that steps are to hold.

        They balance so well that even the longest step loses no mass by them. None if that is not reached. The arrays
        last only until the next call of any method.
        """
        step = pose_step(self._operator, state, time, time)
        allowed = min(self._tolerance, MASS_TOLERANCE) * self._operator.total_pore_volume / self._longest_step
        unknowns = self._sequential.balance_pressure(step, allowed)
        return None if unknowns is None else self._assembler.evaluate(step, unknowns)

    @property
    def pressure_iterations(self) -> int:
        """Those of the linear pressure solver so far."""
        return self._pressure.iterations

    def flow_of(self, state: FlowState, time: float) -> StepResult:
        """The fluxes and the wells' rates of a state as it is, without solving anything."""
        return self._assembler.result(pose_step(self._operator, state, time, time), state.owned_unknowns)

    def close(self) -> None:
        for each in (self._snes, self._unknowns, self._residual):
            each.destroy()
        self._jacobian.close()
        self._cpr.close()
        self._pressure.close()
        self._defaults.close()

    def _default_options(self, longest_step: float) -> dict[str, object]:
        smoother = {
            SMOOTHER_PREFIX + name: value for name, value in smoother_options(self._operator, longest_step).items()
        }
        options = _NEWTON | _LINEAR | pressure_options(self._operator) | smoother
        if self._is_sweep_alone:
            options |= _SWEEP_ALONE
        # Each side of preconditioning suits only some Krylov methods, so a user's own choice keeps its default side.
        if "ksp_type" not in PETSc.Options().getAll():
            options |= _KRYLOV
        return options

    def _create_snes(self) -> PETSc.SNES:
        snes = PETSc.SNES().create(self._operator.comm)
        snes.setFunction(self._compute_residual, self._residual)
        snes.setJacobian(self._compute_jacobian, self._jacobian.mat)
        snes.setConvergenceTest(self._test_convergence)
        sweep = FixedPointSweep(
            self._operator, self._assembler, self._sequential, self._tolerance, self._is_sweep_alone
        )
        snes.getNPC().setType("python")
        snes.getNPC().setPythonContext(sweep)
        preconditioner = snes.getKSP().getPC()
        preconditioner.setType("python")
        preconditioner.setPythonContext(self._cpr)
        snes.setFromOptions()
        if not self._is_sweep_alone:
            snes.setLineSearchPreCheck(self._limit_update)
        return snes

    @property
    def _step(self) -> TimeStep:
        """The one that SNES is solving. It is kept on the sweep's SNES, where PETSc's callbacks of both can read it."""
        return self._snes.getNPC().getAttr(HISTORY).step

    def _compute_residual(self, snes: PETSc.SNES, unknowns: PETSc.Vec, residual: PETSc.Vec) -> None:
        residual.array[:] = self._assembler.evaluate(self._step, unknowns.array_r).residual.ravel()

    def _compute_jacobian(self, snes: PETSc.SNES, unknowns: PETSc.Vec, acting: PETSc.Mat, stored: PETSc.Mat) -> None:
        """The acting matrix differs from the stored one under `-snes_mf_operator`."""
        linearisation = self._assembler.linearise(self._step, unknowns.array_r)
        self._jacobian.fill(linearisation.blocks)
        self._cpr.follow(linearisation)
        self._linearised_wells = linearisation.evaluation.well_flows
        if snes.getIterationNumber() > 0 and snes.getKSP().getIterationNumber() > SLOW_LINEAR_SOLVE:
            self._pressure.renew_preconditioner()
        if acting != stored:
            acting.assemble()

    def _limit_update(self, unknowns: PETSc.Vec, update: PETSc.Vec) -> bool:
        operator = self._operator
        step = self._step
        present = unknowns.array_r.reshape(-1, 2)
        decrease = update.array.reshape(-1, 2)
        limit_update(operator.curves, step.conditions.kind, step.old, operator.law.is_kirchhoff, present, decrease)
        if self._turns_back(decrease):
            decrease /= 2
        self._last_decrease = decrease[:, SATURATION_UNKNOWN].copy()
        if self._linearised_wells is not None:
            trial = present - decrease
            settled = self._sequential.with_settled_controls(step, trial, self._linearised_wells)
            if settled is not trial:
                decrease[:] = present - settled
        return True

    def _turns_back(self, decrease: Floats) -> bool:
        """Whether an update undoes the last one. Newton's method can jump to and fro over a corner of a curve."""
        if self._snes.getIterationNumber() < _FREE_ITERATIONS:
            return False
        new = decrease[:, SATURATION_UNKNOWN]
        both, last = reduced(
            self._operator.comm, [new @ self._last_decrease, self._last_decrease @ self._last_decrease]
        )
        return bool(both < -_UNDOING * last)

    def _test_convergence(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        _, _, residual_norm = norms
        if iteration == 0:
            self._first_norm = residual_norm
        return self._convergence(iteration, residual_norm)

    def _convergence(self, iteration: int, residual_norm: float) -> int:
        """PETSc's reason: positive if converged, 0 to go on, and negative if diverged."""
        if not np.isfinite(residual_norm):
            return _DIVERGED_NOT_FINITE
        norms = self._norms_of_all_ranks()
        allowed = min(self._tolerance, MASS_TOLERANCE) * self._operator.total_pore_volume + norms.lost_by_rounding
        if norms.mass_error > allowed:
            return _Reason.CONVERGED_ITERATING
        if norms.largest <= self._tolerance:
            return _Reason.CONVERGED_FNORM_ABS
        # These two are 0 unless the user sets -snes_rtol or -snes_atol.
        relative, absolute, _, _ = self._snes.getTolerances()
        is_small = iteration > 0 and residual_norm < max(absolute, relative * self._first_norm)
        if is_small and norms.largest <= LOOSEST_RESIDUAL:
            return _Reason.CONVERGED_FNORM_RELATIVE
        return _Reason.CONVERGED_ITERATING

    def _norms_of_all_ranks(self) -> ResidualNorms:
        """At the present iterate. The worst volume is given by its global number."""
        own = self._assembler.evaluate(self._step, self._unknowns.array_r).norms
        if self._operator.comm.size == 1:
            return own
        own = own._replace(worst_volume=self._operator.graph.partition.first + own.worst_volume)
        largest, worst_volume, *losses = gather_rows(self._operator.comm, np.array([own])).T
        return ResidualNorms(largest.max(), int(worst_volume[largest.argmax()]), *(loss.sum() for loss in losses))

    def _failure(self) -> StepFailure:
        norms = self._norms_of_all_ranks()
        last = self._assembler.evaluate(self._step, self._unknowns.array_r)
        return newton_failure(self._operator, self._snes, last, norms, self._tolerance)
