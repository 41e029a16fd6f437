"""The two solvers between which lagged steps take turns."""

from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.solvers.lagged.saturation import SaturationSolver
from hmmpetsc.solvers.newton import StepSolver
from hmmpetsc.solvers.pressure import is_large


class SolverPair:
    """Each is made when it is first asked for, which is collective. Ask again for each use.

    On a large graph each holds a quarter of all memory, and is quick to make beside the time that it then works. So
    asking for one closes the other there.
    """

    def __init__(self, operator: FlowOperator, tolerance: float, longest_step: float, clock: Clock) -> None:
        self._operator = operator
        self._tolerance = tolerance
        self._longest_step = longest_step
        self._clock = clock
        self._implicit: StepSolver | None = None
        self._saturation: SaturationSolver | None = None
        self._nonlinear_of_closed = 0
        self._linear_of_closed = 0

    @property
    def implicit(self) -> StepSolver:
        """It solves the pressure, and fully implicit steps."""
        if self._implicit is None:
            self._make_room()
            self._implicit = StepSolver(self._operator, self._tolerance, self._longest_step, self._clock)
        return self._implicit

    @property
    def saturation(self) -> SaturationSolver:
        if self._saturation is None:
            self._make_room()
            self._saturation = SaturationSolver(self._operator, self._tolerance, self._longest_step)
        return self._saturation

    def iterations(self) -> tuple[int, int]:
        """The nonlinear ones of the saturation so far, and the linear ones of it and of the pressure."""
        nonlinear = self._nonlinear_of_closed
        linear = self._linear_of_closed
        if self._saturation is not None:
            nonlinear += self._saturation.nonlinear_iterations
            linear += self._saturation.linear_iterations
        if self._implicit is not None:
            linear += self._implicit.pressure_iterations
        return nonlinear, linear

    def close(self) -> None:
        self._nonlinear_of_closed, self._linear_of_closed = self.iterations()
        for solver in (self._saturation, self._implicit):
            if solver is not None:
                solver.close()
        self._saturation = None
        self._implicit = None

    def _make_room(self) -> None:
        if is_large(self._operator):
            self.close()
