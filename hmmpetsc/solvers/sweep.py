"""The fixed-point sweep as a PETSc nonlinear solver, under the options prefix `npc_`.

One iteration is one sweep: a pressure update, then transport in flow order. In front of Newton it has only to carry
the front to about the right place. So it starts a step with the fluxes that the last one left, and rests once the
residual is small. It also rests for good once a sweep has failed to lower the residual, or a sweep and Newton's
iteration together have: the two may undo each other's work for ever.
"""

import math
from dataclasses import dataclass

from hmmpetsc.core.arrays import Floats
from hmmpetsc.flow.assembler import Assembler
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.step import TimeStep
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI, PETSc
from hmmpetsc.solvers.sequential import SequentialSolver

HISTORY = "sweep history"
"""The name of the attribute of the SNES that holds the `SweepHistory` of the step being solved."""
_PASSES_ALONE = 200
_PASSES_BEFORE_NEWTON = 3
_REST_BELOW = 0.3
"""A scaled residual that Newton takes on well without help."""
_LEAST_GAIN = 0.9
_TRANSPORT_TOLERANCE_BEFORE_NEWTON = 1e-4
_TRANSPORT_TOLERANCE_ALONE = 1e-5
"""As a fraction of the solver's tolerance."""


@dataclass
class SweepHistory:
    """What the sweep remembers from one Newton iteration of a step to the next."""

    step: TimeStep
    has_swept: bool = False
    has_done_harm: bool = False
    last_residual: float = math.inf
    """The largest scaled one before the last sweep."""


class FixedPointSweep:
    """The context of a SNES of the type `python`. PETSc calls its public methods."""

    def __init__(
        self,
        operator: FlowOperator,
        assembler: Assembler,
        sequential: SequentialSolver,
        tolerance: float,
        is_alone: bool,
    ) -> None:
        """`is_alone` tells that the sweep is the whole solver, and not the preconditioner of Newton's method."""
        self._comm = operator.comm
        self._assembler = assembler
        self._sequential = sequential
        self._is_alone = is_alone
        if is_alone:
            self._passes = _PASSES_ALONE
            self._rest_below = 0.0
            self._transport_tolerance = _TRANSPORT_TOLERANCE_ALONE * tolerance
        else:
            self._passes = 1 if _is_one_way(operator) else _PASSES_BEFORE_NEWTON
            self._rest_below = _REST_BELOW
            self._transport_tolerance = _TRANSPORT_TOLERANCE_BEFORE_NEWTON

    def setFromOptions(self, snes: PETSc.SNES) -> None:
        options = PETSc.Options(snes.getOptionsPrefix())
        self._passes = options.getInt("snes_sweep_passes", self._passes)
        self._rest_below = options.getReal("snes_sweep_rest", self._rest_below)

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        text = f"fixed-point sweep: pressure, then up to {self._passes} passes of transport in flow order\n"
        viewer.printfASCII(text)

    def solve(self, snes: PETSc.SNES, right_side: PETSc.Vec | None, solution: PETSc.Vec) -> None:
        history: SweepHistory = snes.getAttr(HISTORY)
        step = history.step
        residual = snes.getFunction()[0]
        unknowns = solution.array_r.reshape(-1, 2).copy()
        *_, most_sweeps = snes.getTolerances()
        reason = PETSc.SNES.ConvergedReason.CONVERGED_ITS
        for number in range(1, most_sweeps + 1):
            is_optional = history.has_swept and not self._is_alone
            if is_optional and history.has_done_harm:
                break
            before = self._largest_residual(step, unknowns) if is_optional else math.inf
            if before < self._rest_below:
                break
            if number == 1 and before > _LEAST_GAIN * history.last_residual:
                history.has_done_harm = True
                break
            history.last_residual = before
            swept = self._sweep(history, unknowns)
            if is_optional and (swept is None or not self._largest_residual(step, swept) < before):
                history.has_done_harm = True
                break
            if swept is None:
                reason = PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE
                break
            unknowns = swept
            solution.array[:] = unknowns.ravel()
            residual.array[:] = self._assembler.evaluate(step, unknowns).residual.ravel()
            snes.setIterationNumber(number)
            snes.monitor(number, residual.norm())
        # Newton goes on from this residual without computing it again.
        residual.array[:] = self._assembler.evaluate(step, unknowns).residual.ravel()
        snes.setConvergedReason(reason)

    def _sweep(self, history: SweepHistory, unknowns: Floats) -> Floats | None:
        """None if the pressure solver fails."""
        if history.has_swept or self._is_alone:
            updated = self._sequential.update_pressure(history.step, unknowns)
            if updated is None:
                return None
            unknowns = updated
        history.has_swept = True
        return self._sequential.update_saturation(history.step, unknowns, self._passes, self._transport_tolerance)

    def _largest_residual(self, step: TimeStep, unknowns: Floats) -> float:
        return float(reduced(self._comm, self._assembler.evaluate(step, unknowns).norms.largest, MPI.MAX))


def _is_one_way(operator: FlowOperator) -> bool:
    """Whether both phases follow the total flux, on one rank. One pass in flow order is then exact."""
    return operator.comm.size == 1 and not operator.has_gravity_or_capillarity and not operator.law.is_kirchhoff
