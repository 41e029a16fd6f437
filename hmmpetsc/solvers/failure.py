"""Why a solve has failed, in words that a user can act on: the criterion that was missed, where, and what to try."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.flow.assembler import Evaluation
from hmmpetsc.flow.columns import TOTAL, WETTING
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.places import describe_place, find_peak
from hmmpetsc.flow.residual import MASS_TOLERANCE, ResidualNorms
from hmmpetsc.flow.state import fractional_flows
from hmmpetsc.parallel.runtime import PETSc

_HARD_TOLERANCE = 1e-9
"""A `solver.tolerance` below this may be more than rounding allows."""
_EXHAUSTED = 1e-6
"""A phase with less than this part of the flow has run out."""


@dataclass(frozen=True)
class StepFailure:
    """The texts are for the user, and the same on every rank."""

    reason: str
    remedy: str
    is_linear: bool = False
    """Whether the linear solver failed."""

    def __str__(self) -> str:
        return f"{self.reason}. {self.remedy}"


def newton_failure(
    operator: FlowOperator, snes: PETSc.SNES, last: Evaluation, norms: ResidualNorms, tolerance: float
) -> StepFailure:
    """Collective. `last` is the iterate at which SNES has ended, and `norms` are those of all ranks there."""
    reasons = PETSc.SNES.ConvergedReason
    is_linear = snes.getConvergedReason() == reasons.DIVERGED_LINEAR_SOLVE
    codes = _name_of(reasons, snes.getConvergedReason())
    ksp_reason = snes.getKSP().getConvergedReason()
    if ksp_reason < 0:
        codes += f" (KSP: {_name_of(PETSc.KSP.ConvergedReason, ksp_reason)})"
    solver = "the linear solver failed" if is_linear else "Newton's method did not converge"

    worst = find_peak(operator, np.abs(last.residual).max(axis=1))
    if not np.isfinite(worst.value):
        missed = f"the balance {describe_place(operator, worst.volume)} is not a finite number"
    elif norms.largest > tolerance:
        missed = (
            f"the volume {describe_place(operator, norms.worst_volume)} is out of balance by {norms.largest:.2g} of "
            f"its pores, where solver.tolerance allows {tolerance:g}"
        )
    else:
        missed = (
            f"the step would lose {norms.mass_error / operator.total_pore_volume:.2g} of the pore volume, where "
            f"{min(tolerance, MASS_TOLERANCE):g} is allowed, with the most {describe_place(operator, worst.volume)}"
        )
    remedy = _LINEAR_REMEDY if is_linear else _nonlinear_remedy(operator, last, tolerance)
    if _has_no_pores(operator, worst.volume):
        remedy = "That rock lets fluid pass but has no pores. Give it a little porosity, or no permeability"
    return StepFailure(f"{solver}, with {codes}: {missed}", remedy, is_linear)


def pressure_failure(operator: FlowOperator, last: Evaluation) -> StepFailure:
    """Collective. `last` is the iterate at which the solve for the pressure alone has ended."""
    imbalance = np.abs(last.residual[:, TOTAL]) * operator.scaling.pore_volume / last.step.length
    worst = find_peak(operator, imbalance)
    return StepFailure(
        f"the flow {describe_place(operator, worst.volume)} is still out of balance by {worst.value:.2g} m³/s",
        "Take away any -pressure_… options of your own, or try -pressure_ksp_max_it 2000 -pressure_ksp_rtol 1e-6",
    )


_LINEAR_REMEDY = (
    "Take away any -ksp_… and -pc_… options of your own, or try a stronger solver: -ksp_max_it 2000 "
    "-ksp_gmres_restart 200, or on a small model -ksp_type preonly -pc_type lu"
)


def _nonlinear_remedy(operator: FlowOperator, last: Evaluation, tolerance: float) -> str:
    if operator.comm.allreduce(_takes_what_is_not_there(last)):
        return "A negative source or inflow asks for a phase that has run out there. Lower it, or let a well produce"
    if operator.law.is_kirchhoff:
        return 'Try solver.scheme = "upwind", or a finer mesh'
    if tolerance < _HARD_TOLERANCE:
        return "Raise solver.tolerance"
    return (
        "Take away any -snes_… options of your own, or try -snes_max_it 100. Look at the curves of the rock there too: "
        "a relative permeability or a capillary pressure that is almost vertical is the usual cause"
    )


def _has_no_pores(operator: FlowOperator, volume: int) -> bool:
    """For the volume with this global number. One that stands for a face does not count."""
    graph = operator.graph
    is_poreless = (graph.pore_volume == 0) & (graph.bulk_volume > 0)
    return bool(operator.comm.allreduce(int(volume in graph.partition.first + np.flatnonzero(is_poreless))))


def _takes_what_is_not_there(last: Evaluation) -> bool:
    inflow = last.step.inflows.by_volume
    fraction = fractional_flows(last.state.volume_properties)
    lacks_wetting = (inflow[:, WETTING] < 0) & (fraction < _EXHAUSTED)
    lacks_nonwetting = (inflow[:, TOTAL] < inflow[:, WETTING]) & (fraction > 1 - _EXHAUSTED)
    return bool((lacks_wetting | lacks_nonwetting).any())


def _name_of(reasons: type, code: int) -> str:
    return next((name for name, value in vars(reasons).items() if value == code), str(code))
