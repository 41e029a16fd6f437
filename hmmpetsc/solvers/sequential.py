"""The two halves of a sequential implicit iteration: pressure with the mobilities frozen, then transport.

Every method is collective. Each takes (owned, 2) unknowns, leaves them as they are, and returns new ones.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.flow.assembler import Assembler
from hmmpetsc.flow.boundaries import INTERIOR
from hmmpetsc.flow.columns import PRESSURE, TOTAL
from hmmpetsc.flow.datums import levelled
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.residual import rounding_of_balances
from hmmpetsc.flow.state import overwrite_state
from hmmpetsc.flow.step import TimeStep, with_given_pressures
from hmmpetsc.flow.wellbore import WellFlows, have_same_controls
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.solvers.flow_order import flow_order
from hmmpetsc.solvers.held_fluxes import transport_problem
from hmmpetsc.solvers.pressure import PressureSolver
from hmmpetsc.solvers.transport import transport_pass

_MOST_PRESSURE_ITERATIONS = 100
_MOST_ITERATIONS_FOR_CONTROLS = 10
_FLAT_SLOPE = 0.1
"""The search along an update of the pressure ends where the slope is below this fraction of its first size."""
_MOST_TRIALS = 60
_PRESSURE_TOLERANCE = 0.1
"""The last relative change of the pressure, as a fraction of the solver's tolerance."""
_LEAST_PRESSURE_CHANGE = 1e-11
"""A relative change that is all that the linear solvers can resolve."""
_STILL = 10
"""The passes of transport end once no u has changed by more than this many times their tolerance."""


class _Update(NamedTuple):
    """One of Newton's method, of the pressure alone."""

    start: Floats
    end: Floats
    descent: float
    """−Σ total balance × change of pressure, with the balances of its start."""


class SequentialSolver:
    def __init__(self, operator: FlowOperator, assembler: Assembler, pressure: PressureSolver) -> None:
        self._operator = operator
        self._assembler = assembler
        self._pressure = pressure

    def update_pressure(self, step: TimeStep, unknowns: Floats) -> Floats | None:
        """One Newton iteration on the total balances alone. None if the linear solver fails.

        It is shortened only if it changes a well's control.
        """
        unknowns = self._start_of_update(step, unknowns)
        flows = self._well_flows(step, unknowns)
        update = self._newton_update(step, unknowns)
        if update is None:
            return None
        if have_same_controls(flows, self._well_flows(step, update.end)):
            return self.levelled(step, update.end)
        return self._without_overshoot(step, update)

    def solve_pressure(self, step: TimeStep, tolerance: float) -> tuple[Floats, bool]:
        """Iterate for the pressure that goes with the step's old saturation, however poor the old pressure is.

        Returns the last iterate, and whether it is the solution.
        """
        self._pressure.renew_preconditioner()
        unknowns = self._start_of_update(step, step.first_guess)
        for _ in range(_MOST_PRESSURE_ITERATIONS):
            update = self._newton_update(step, unknowns)
            if update is None:
                break
            if self._has_settled(step, unknowns, update.end, tolerance) or self._imbalance(step, update.end) == 0:
                return self.levelled(step, update.end), True
            unknowns = self._next_iterate(step, update)
        return unknowns, False

    def balance_pressure(self, step: TimeStep, allowed: float) -> Floats | None:
        """Iterate from the step's old pressure until Σ |total balance| is at most `allowed`, in m³/s, or is rounding.

        None if that is not reached.
        """
        self._pressure.renew_preconditioner()
        unknowns = step.first_guess
        for iteration in range(_MOST_PRESSURE_ITERATIONS):
            if self._imbalance(step, unknowns) <= allowed:
                return unknowns
            if iteration == 0:
                unknowns = self._start_of_update(step, unknowns)
            update = self._newton_update(step, unknowns)
            if update is None:
                break
            unknowns = self._next_iterate(step, update)
        return None

    def levelled(self, step: TimeStep, unknowns: Floats) -> Floats:
        """With the pressure of closed rock at its level. It is the argument itself if there is nothing to move."""
        if step.budgets.has_pressure.all():
            return unknowns
        evaluation = self._assembler.evaluate(step, unknowns)
        moved = levelled(self._operator, step, evaluation.state, evaluation.well_flows)
        return unknowns if moved is None else moved

    def with_settled_controls(self, step: TimeStep, unknowns: Floats, assumed: WellFlows) -> Floats:
        """An iterate of Newton's method, made to agree with the wells. It is the argument itself if it does.

        `assumed` are the flows for which its update was linearised. A well on rate, or a stopped one, shows the
        Jacobian nothing of its limit, so an update may carry it from the one control to the other and back for ever.
        Solving for the pressure alone finds the controls that go with the iterate's saturation.
        """
        unknowns = self.levelled(step, unknowns)
        for _ in range(_MOST_ITERATIONS_FOR_CONTROLS):
            flows = self._well_flows(step, unknowns)
            if have_same_controls(assumed, flows):
                break
            assumed = flows
            self._pressure.renew_preconditioner()
            updated = self.update_pressure(step, unknowns)
            if updated is None:
                break
            unknowns = updated
        return unknowns

    def update_saturation(self, step: TimeStep, unknowns: Floats, passes: int, tolerance: float) -> Floats:
        """Up to so many passes of transport, with the total fluxes that these unknowns give."""
        operator = self._operator
        graph = operator.graph
        evaluation = self._assembler.evaluate(step, unknowns)
        total_flux = graph.connections.transmissibility * evaluation.flux_per_transmissibility[:, TOTAL]
        problem = transport_problem(operator, step, total_flux, evaluation.well_flows.rates)
        order = flow_order(graph.connections, graph.adjacency, problem.total_flux)

        state = evaluation.state.copy()
        for number in range(passes):
            if number > 0 and operator.comm.size > 1:
                overwrite_state(state, state.owned_unknowns, graph.partition, operator.curves)
            change, _ = transport_pass(problem, order, tolerance, state, np.ones(graph.partition.local, dtype=bool))
            if reduced(operator.comm, change, MPI.MAX) <= _STILL * tolerance:
                break
        return state.owned_unknowns

    def _start_of_update(self, step: TimeStep, unknowns: Floats) -> Floats:
        if step.has_pressure_conditions:
            unknowns = with_given_pressures(step.conditions, self._assembler.evaluate(step, unknowns).state)
        return self.levelled(step, unknowns)

    def _newton_update(self, step: TimeStep, unknowns: Floats) -> _Update | None:
        """It is levelled, unless that would turn it away from the solution."""
        matrix = self._assembler.pressure_matrix(step, unknowns)
        balance = self._total_balance(step, unknowns)
        decrease = self._pressure.solve(matrix, balance)
        if decrease is None:
            return None
        # Multigrid leaves a little of its error at the volumes whose pressure is given.
        decrease[step.conditions.kind != INTERIOR] = 0
        result = unknowns.copy()
        result[:, PRESSURE] -= decrease
        moved = self.levelled(step, result)
        own = [balance @ decrease, balance @ (unknowns - moved)[:, PRESSURE]]
        descent, moved_descent = reduced(self._operator.comm, own)
        if moved_descent >= descent / 2:
            return _Update(unknowns, moved, moved_descent)
        return _Update(unknowns, result, descent)

    def _next_iterate(self, step: TimeStep, update: _Update) -> Floats:
        if self._pressure.was_slow:
            self._pressure.renew_preconditioner()
        return self._without_overshoot(step, update)

    def _well_flows(self, step: TimeStep, unknowns: Floats) -> WellFlows:
        return self._assembler.evaluate(step, unknowns).well_flows

    def _imbalance(self, step: TimeStep, unknowns: Floats) -> float:
        """Σ |total balance| in m³/s, less what rounding explains."""
        operator = self._operator
        excess = np.abs(self._total_balance(step, unknowns)) - rounding_of_balances(operator.scaling, unknowns)
        return float(reduced(operator.comm, excess.clip(0).sum()))

    def _total_balance(self, step: TimeStep, unknowns: Floats) -> Floats:
        """(owned,), in m³/s. It is 0 where the pressure is given."""
        balance = self._assembler.evaluate(step, unknowns).balance
        return np.where(step.conditions.kind == INTERIOR, balance[:, TOTAL], 0)

    def _without_overshoot(self, step: TimeStep, update: _Update) -> Floats:
        """An update of the pressure, shortened if need be.

        Every flux rises with its pressure difference, so the total balances are the gradient of a convex function of
        the pressure. Whole updates can circle its minimum for ever, as perforations open and close, or a limit binds.
        Updates that stop at the least value on their way cannot.
        """
        change = update.end - update.start

        def slope_at(trial: Floats) -> float:
            return float(reduced(self._operator.comm, self._total_balance(step, trial) @ change[:, PRESSURE]))

        flat = _FLAT_SLOPE * abs(update.descent)
        updated = update.end
        low = 0.0
        high = fraction = 1.0
        for _ in range(_MOST_TRIALS):
            slope = slope_at(updated)
            if slope <= flat and (fraction == 1 or slope >= -flat):
                break
            low, high = (low, fraction) if slope > 0 else (fraction, high)
            fraction = (low + high) / 2
            updated = update.start + fraction * change
        return self.levelled(step, updated)

    def _has_settled(self, step: TimeStep, before: Floats, after: Floats, tolerance: float) -> bool:
        """The first guess counts for the pressure's size too, because the answer may be 0 everywhere."""
        largest = max(np.abs(unknowns[:, PRESSURE]).max(initial=0) for unknowns in (after, step.first_guess))
        own = [np.abs(after - before)[:, PRESSURE].max(initial=0), largest]
        change, size = reduced(self._operator.comm, own, MPI.MAX)
        return bool(change <= max(_PRESSURE_TOLERANCE * tolerance, _LEAST_PRESSURE_CHANGE) * size)
