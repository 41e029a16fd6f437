"""The constrained-pressure-residual (CPR) preconditioner of the Jacobian.

Its first stage is the pressure solver's preconditioner, on the total balances. Its second is a smoother on all that is
left, under the options prefix `smoother_`. The fluids are incompressible, so the total balance has no storage term and
needs no further decoupling.
"""

from hmmpetsc.flow.assembler import Linearisation
from hmmpetsc.flow.columns import PRESSURE, TOTAL
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.parallel.runtime import PETSc
from hmmpetsc.solvers.pressure import PressureSolver

SMOOTHER_PREFIX = "smoother_"
_STIFF_CAPILLARITY = 1000
"""Above this square of the number of volumes that capillarity crosses in a step, ILU(0) is too weak."""
_MOST_VOLUMES_FOR_LU = 2000
"""On each rank. LU's cost for each volume grows with their number: on 30,000, ILU(2) ends four times sooner or more."""


def smoother_options(operator: FlowOperator, longest_step: float) -> dict[str, object]:
    """The defaults, without a prefix. ILU(0) suits transport, and strong capillarity needs more fill."""
    is_stiff = longest_step * operator.capillary_rate > _STIFF_CAPILLARITY
    options: dict[str, object]
    if not is_stiff:
        options = {"pc_type": "ilu"}
    elif operator.graph.centres.shape[1] == 3:
        options = {"pc_type": "ilu", "pc_factor_levels": 1}
    elif operator.graph.partition.total <= _MOST_VOLUMES_FOR_LU * operator.comm.size:
        options = {"pc_type": "lu", "pc_factor_mat_ordering_type": "nd"}
    else:
        options = {"pc_type": "ilu", "pc_factor_levels": 2}
    if operator.comm.size > 1:
        options = {f"sub_{name}": value for name, value in options.items()}
        options["pc_type"] = "asm" if is_stiff else "bjacobi"
    return options


class CPR:
    """The context of a PETSc preconditioner of the type `python`. PETSc calls `setUp`, `apply` and `view`."""

    def __init__(self, operator: FlowOperator, pressure: PressureSolver, jacobian: PETSc.Mat) -> None:
        self._operator = operator
        self._pressure = pressure
        self._jacobian = jacobian
        self._linearisation: Linearisation | None = None
        self._smoother = PETSc.PC().create(operator.comm)
        self._smoother.setOptionsPrefix(SMOOTHER_PREFIX)
        self._smoother.setOperators(jacobian)
        self._smoother.setFromOptions()
        self._first_stage, self._remainder = jacobian.createVecs()
        self._first_stage.set(0)
        self._total_balance = pressure.new_vector()
        self._pressure_change = pressure.new_vector()
        self._residual_to_balance = pressure.new_vector()
        self._residual_to_balance.set(0)

    def follow(self, linearisation: Linearisation) -> None:
        """Name the linearisation that the Jacobian has just been filled from."""
        self._linearisation = linearisation

    def setUp(self, pc: PETSc.PC) -> None:
        """A Jacobian by finite differences comes without a pressure matrix, and so has no first stage."""
        if self._linearisation is not None:
            self._pressure.set_matrix(self._linearisation.pressure_matrix)
            step_length = self._linearisation.evaluation.step.length
            self._residual_to_balance.array[:] = self._operator.scaling.pore_volume * (
                self._pressure.scale / step_length
            )
        self._smoother.setUp()

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, result: PETSc.Vec) -> None:
        if self._linearisation is not None:
            residual.strideGather(TOTAL, self._total_balance)
            self._total_balance.pointwiseMult(self._total_balance, self._residual_to_balance)
            self._pressure.preconditioner.apply(self._total_balance, self._pressure_change)
            self._pressure_change.strideScatter(PRESSURE, self._first_stage)

        self._jacobian.mult(self._first_stage, self._remainder)
        self._remainder.aypx(-1, residual)
        self._smoother.apply(self._remainder, result)
        result.axpy(1, self._first_stage)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("two-stage (CPR): the preconditioner of the pressure solver, then the smoother\n")
        self._pressure.preconditioner.view(viewer)
        self._smoother.view(viewer)

    def close(self) -> None:
        self._smoother.destroy()
        vectors = (self._total_balance, self._pressure_change, self._residual_to_balance)
        for vector in (self._first_stage, self._remainder, *vectors):
            vector.destroy()
