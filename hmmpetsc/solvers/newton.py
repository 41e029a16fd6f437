"""SNES on one system: Newton with the analytic Jacobian, right-preconditioned by the fixed-point sweep."""

import numpy as np

from hmmpetsc.flow.equations import limit_update
from hmmpetsc.flow.system import System
from hmmpetsc.parallel.exchange import gather_rows
from hmmpetsc.parallel.options import DefaultOptions
from hmmpetsc.parallel.runtime import PETSc
from hmmpetsc.solvers.linear import PressureSolver, TwoStage, linear_options
from hmmpetsc.solvers.sweep import FixedPointSweep

# The share of the pore volume that one step may lose: a thousand steps that all err alike stay within 1e-6.
_MASS_TOLERANCE = 1e-9
_NEWTON = {"snes_max_it": 25, "snes_linesearch_type": "basic", "snes_rtol": 0, "snes_atol": 0, "npc_snes_max_it": 1}
_SWEEP_ALONE = {"snes_max_it": 500, "snes_npc_side": "left", "snes_function_type": "unpreconditioned"}
_NOT_FINITE = -4  # The name of this reason changed between releases of PETSc.
_Reason = PETSc.SNES.ConvergedReason


def _name(reasons: type, code: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == code), str(code))


class StepSolver:
    """`-snes_type nrichardson` makes the sweep the solver, and `-npc_snes_max_it 0` leaves Newton without it."""

    def __init__(self, system: System, tolerance: float) -> None:
        self._system, self._tolerance = system, tolerance
        alone = PETSc.Options().getString("snes_type", "") == "nrichardson"
        self._defaults = DefaultOptions(_NEWTON | (_SWEEP_ALONE if alone else {}) | linear_options(system))
        self._unknowns = system.mesh.vector(2)
        self._residual = self._unknowns.duplicate()
        self._jacobian = system.pattern.matrix(2, None)
        self._pressure = PressureSolver(system)
        self._two_stage = TwoStage(system, self._pressure, self._jacobian)
        self.sweep = FixedPointSweep(system, self._pressure, tolerance)
        self.sweep.alone = alone
        self.nonlinear_iterations = self.linear_iterations = 0
        self._first_norm = 0.0

        self.snes = snes = PETSc.SNES().create(system.mesh.comm)
        snes.setFunction(self._function, self._residual)
        snes.setJacobian(self._derivative, self._jacobian)
        snes.setConvergenceTest(self._test)
        inner = snes.getNPC()
        inner.setType("python")
        inner.setPythonContext(self.sweep)
        pc = snes.getKSP().getPC()
        pc.setType("python")
        pc.setPythonContext(self._two_stage)
        snes.setFromOptions()
        if not alone:
            snes.setLineSearchPreCheck(self._limit)

    def solve(self) -> bool:
        """Solve the step that the system poses. On success the system is left evaluated at the solution."""
        system = self._system
        system.impose()
        self._unknowns.array[:] = system.unknowns.ravel()
        self._pressure.stale = self.sweep.first = True
        self.sweep.linear_iterations = 0
        self.snes.solve(None, self._unknowns)
        self.nonlinear_iterations = self.snes.getIterationNumber()
        self.linear_iterations = self.snes.getLinearSolveIterations() + self.sweep.linear_iterations
        # A solver type that skips the convergence test must not pass an unsolved step.
        return (
            self.snes.getConvergedReason() > 0 and self._verdict(self.nonlinear_iterations, self._residual.norm()) > 0
        )

    def failure(self) -> str:
        """Why and where the last solve failed."""
        system = self._system
        reason = _name(_Reason, self.snes.getConvergedReason())
        if (linear := self.snes.getKSP().getConvergedReason()) < 0:
            reason += f" (KSP: {_name(PETSc.KSP.ConvergedReason, linear)})"
        worst = (
            np.append(system.measures[0], system.mesh.points[int(system.measures[1])]) if system.mesh.owned else None
        )
        rows = np.array([row for row in system.mesh.comm.allgather(worst) if row is not None])
        size, *place = rows[rows[:, 0].argmax()]
        return f"{reason}; the largest scaled residual, {size:.2g}, is at {np.round(place, 6).tolist()} m"

    @property
    def linear_failure(self) -> bool:
        return bool(self.snes.getConvergedReason() == _Reason.DIVERGED_LINEAR_SOLVE)

    def _function(self, snes: PETSc.SNES, unknowns: PETSc.Vec, residual: PETSc.Vec) -> None:
        self._system.follow(unknowns.array_r)
        self._system.evaluate()
        residual.array[:] = self._system.residual.ravel()

    def _derivative(self, snes: PETSc.SNES, unknowns: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat) -> None:
        self._system.follow(unknowns.array_r)
        self._system.evaluate(jacobian=True)
        self._system.pattern.fill(matrix, self._system.blocks)
        self._pressure.stale |= snes.getIterationNumber() > 0 and snes.getKSP().getIterationNumber() > 12
        if operator != matrix:
            operator.assemble()

    def _limit(self, unknowns: PETSc.Vec, update: PETSc.Vec) -> bool:
        system = self._system
        posed = system.network.tables, system.network.sides, system.conditions.kind, system.storage.old_unknown
        limit_update(*posed, system.model.centred, unknowns.array_r.reshape(-1, 2), update.array.reshape(-1, 2))
        return True

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        if iteration == 0:
            self._first_norm = norms[2]
        return self._verdict(iteration, norms[2])

    def _verdict(self, iteration: int, norm: float) -> int:
        system = self._system
        if system.follow(self._unknowns.array_r):
            system.evaluate()
        if not np.isfinite(norm):
            return _NOT_FINITE
        measures = gather_rows(system.mesh.comm, system.measures[None])
        total, wetting, rounding = measures[:, 2:].sum(axis=0)
        allowed = min(self._tolerance, _MASS_TOLERANCE) * system.total_pore_volume + rounding
        if measures[:, 0].max() <= self._tolerance and max(abs(wetting), abs(total - wetting)) <= allowed:
            return _Reason.CONVERGED_FNORM_ABS
        relative, absolute, _, _ = self.snes.getTolerances()
        if iteration and norm < max(absolute, relative * self._first_norm):
            return _Reason.CONVERGED_FNORM_RELATIVE
        return _Reason.CONVERGED_ITERATING

    def close(self) -> None:
        for each in (self.snes, self._jacobian, self._unknowns, self._residual):
            each.destroy()
        self._two_stage.close()
        self._pressure.close()
        self._defaults.close()
