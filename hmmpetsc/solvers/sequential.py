"""The two halves of a sequential implicit iteration: pressure with the mobilities frozen, then transport.

Every method is collective. Each takes (owned, 2) unknowns, leaves them as they are, and returns new ones.
"""

from dataclasses import replace

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.flow.assembler import Assembler
from hmmpetsc.flow.boundaries import INTERIOR
from hmmpetsc.flow.columns import PRESSURE, TOTAL
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.residual import rounding_of_balances
from hmmpetsc.flow.state import overwrite_state
from hmmpetsc.flow.step import TimeStep, with_given_pressures
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.solvers.pressure import PressureSolver
from hmmpetsc.solvers.transport import flow_order, transport_pass, transport_problem

_MOST_PRESSURE_ITERATIONS = 30
_RENEWED_ITERATIONS = 6
"""So many of the first iterations get a new preconditioner. By then the wells' controls have mostly settled."""
_PRESSURE_TOLERANCE = 0.1
"""The last relative change of the pressure, as a fraction of the solver's tolerance."""
_STILL = 10
"""The passes of transport end once no u has changed by more than this many times their tolerance."""


class SequentialSolver:
    def __init__(self, operator: FlowOperator, assembler: Assembler, pressure: PressureSolver) -> None:
        self._operator = operator
        self._assembler = assembler
        self._pressure = pressure

    def update_pressure(self, step: TimeStep, unknowns: Floats) -> Floats | None:
        """One Newton iteration on the total balances alone. None if the linear solver fails."""
        if step.has_pressure_conditions:
            unknowns = with_given_pressures(step.conditions, self._assembler.evaluate(step, unknowns).state)
        linearisation = self._assembler.linearise(step, unknowns)
        is_interior = step.conditions.kind == INTERIOR
        total_balance = np.where(is_interior, linearisation.evaluation.balance[:, TOTAL], 0)
        decrease = self._pressure.solve(linearisation.pressure_matrix, total_balance)
        if decrease is None:
            return None
        result = unknowns.copy()
        result[:, PRESSURE] -= decrease
        return result

    def solve_pressure(self, step: TimeStep, tolerance: float) -> Floats | None:
        """Iterate for the pressure that goes with the step's old saturation, however poor the old pressure is.

        None if the linear solver fails.
        """
        # The first pressure is only a guess, and must not close a perforation.
        unenforced = replace(step, well_controls=step.well_controls._replace(is_enforced=False))
        self._pressure.renew_preconditioner()
        unknowns = self.update_pressure(unenforced, step.first_guess)
        for iteration in range(1, _MOST_PRESSURE_ITERATIONS):
            if unknowns is None:
                break
            if iteration < _RENEWED_ITERATIONS:
                self._pressure.renew_preconditioner()
            before = unknowns[:, PRESSURE]
            unknowns = self.update_pressure(step, unknowns)
            if unknowns is not None and self._has_settled(before, unknowns[:, PRESSURE], tolerance):
                break
        return unknowns

    def balance_pressure(self, step: TimeStep, allowed: float) -> Floats | None:
        """Iterate from the step's old pressure until Σ |total balance| is at most `allowed`, in m³/s, or is rounding.

        None if that is not reached.
        """
        operator = self._operator
        is_interior = step.conditions.kind == INTERIOR
        self._pressure.renew_preconditioner()
        unknowns: Floats | None = step.first_guess
        for _ in range(_MOST_PRESSURE_ITERATIONS):
            if unknowns is None:
                break
            imbalance = np.abs(self._assembler.evaluate(step, unknowns).balance[:, TOTAL])
            excess = imbalance - rounding_of_balances(operator.scaling, unknowns)
            if reduced(operator.comm, excess.clip(0).sum(where=is_interior)) <= allowed:
                return unknowns
            unknowns = self.update_pressure(step, unknowns)
        return None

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

    def _has_settled(self, before: Floats, pressure: Floats, tolerance: float) -> bool:
        own = [np.abs(pressure - before).max(initial=0), np.abs(pressure).max(initial=0)]
        change, size = reduced(self._operator.comm, own, MPI.MAX)
        return bool(change <= _PRESSURE_TOLERANCE * tolerance * size)
