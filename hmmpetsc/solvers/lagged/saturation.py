"""The saturation at the end of a step that holds its total fluxes. Gravity and capillarity are implicit in it.

The equations are those of `solvers.transport`, and its passes in flow order solve them. Where the phases flow against
each other, passes alone may creep. Newton's method on all saturations at once then helps, with a KSP under the options
prefix `transport_`.

What a well with cross-flow injects depends on the saturations where fluid enters it. That is brought up to date after
each pass and each iteration.
"""

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.compiled import inline
from hmmpetsc.flow.boundaries import DIRICHLET
from hmmpetsc.flow.columns import D_SATURATION, PRESSURE, SATURATION, SATURATION_UNKNOWN, TOTAL, WETTING
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.pattern import BACKWARD, FORWARD, OTHER_COLUMNS, OWN_COLUMNS, Pattern
from hmmpetsc.flow.residual import LEAST_STORAGE, MASS_TOLERANCE
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import FlowState, fractional_flow, overwrite_state
from hmmpetsc.flow.step import TimeStep
from hmmpetsc.flow.well_layout import PRODUCER
from hmmpetsc.flow.wellbore import WellFlows
from hmmpetsc.flow.wells import with_fractions_of
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.options import DefaultOptions
from hmmpetsc.parallel.runtime import MPI, PETSc
from hmmpetsc.solvers.cpr import smoother_options
from hmmpetsc.solvers.flow_order import flow_order
from hmmpetsc.solvers.held_fluxes import TransportProblem, known_inflows, transport_problem, upwind_flux, upwind_outflow
from hmmpetsc.solvers.lagged.held_flow import HeldFlow
from hmmpetsc.solvers.matrices import PatternMatrix
from hmmpetsc.solvers.transport import exchange_ghosts, transport_pass
from hmmpetsc.solvers.update_limit import limit_update

PREFIX = "transport_"
_KRYLOV = {"ksp_type": "bcgs", "ksp_rtol": 1e-4, "ksp_max_it": 200}
_MOST_ROUNDS = 30
"""A round is some passes, and then an iteration of Newton's method if they have not converged."""
_VISITS_PER_ROUND = 5
"""The passes of a round end once they have visited each volume this often on average."""
_MOST_PASSES = 300
_NO_MATRIX: Floats = np.zeros(0)


class SaturationSolver:
    """Every method is collective, and no result depends on an earlier call."""

    def __init__(self, operator: FlowOperator, tolerance: float, longest_step: float) -> None:
        self._operator = operator
        self._tolerance = tolerance
        self._mass_tolerance = min(tolerance, MASS_TOLERANCE)
        self._ksp = PETSc.KSP().create(operator.comm)
        self._ksp.setOptionsPrefix(PREFIX)
        self._defaults = DefaultOptions(_KRYLOV | smoother_options(operator, longest_step), PREFIX)
        self._ksp.setFromOptions()
        self._matrix = PatternMatrix(operator.graph.partition, operator.pattern, 1, PREFIX)
        self._ksp.setOperators(self._matrix.mat)
        self.nonlinear_iterations = 0
        """The rounds of all solves so far."""
        self.linear_iterations = 0

    def solve(self, step: TimeStep, flow: HeldFlow) -> StepResult | None:
        """None if it does not converge."""
        operator = self._operator
        graph = operator.graph
        state = self._first_state(step, flow)
        problem = transport_problem(operator, step, flow.total_flux, flow.wells.rates)
        order = flow_order(graph.connections, graph.adjacency, flow.total_flux)
        balance = np.empty((graph.partition.owned, 2))
        residual = np.empty(graph.partition.owned)
        fluxes = np.empty((len(flow.total_flux), 2))
        is_due = np.ones(graph.partition.local, dtype=bool)
        has_crossflow = _has_crossflow(operator, flow.wells)

        def evaluate() -> bool:
            """Tells whether the state is the solution."""
            if has_crossflow:
                wells = with_fractions_of(operator, flow.wells, state)
                problem.inflow[:] = known_inflows(operator, step, flow.total_flux, wells.rates)
            _evaluate(problem, state, balance, residual, fluxes)
            return self._has_converged(residual)

        for _ in range(_MOST_ROUNDS):
            self.nonlinear_iterations += 1
            self._pass(problem, order, state, is_due)
            if evaluate():
                return self._result(step, flow, problem, state, balance, fluxes)
            is_only_mixture_off = has_crossflow and not reduced(operator.comm, is_due[: len(residual)].any(), MPI.LOR)
            if not is_only_mixture_off:
                if not self._newton_iteration(problem, state, balance, residual):
                    return None
                if evaluate():
                    return self._result(step, flow, problem, state, balance, fluxes)
            is_due[: len(residual)] = np.abs(residual) > (self._mass_tolerance if has_crossflow else self._tolerance)
        return None

    def close(self) -> None:
        self._ksp.destroy()
        self._defaults.close()
        self._matrix.close()

    def _first_state(self, step: TimeStep, flow: HeldFlow) -> FlowState:
        """The old one at the held pressure. Copying it is quicker than evaluating its curves, if no u is given."""
        operator = self._operator
        state = operator.state(step.first_guess) if operator.model.boundaries else step.old.copy()
        state.unknowns[:, PRESSURE] = operator.graph.partition.with_ghosts(flow.pressure)
        return state

    def _pass(self, problem: TransportProblem, order: Ints, state: FlowState, is_due: Flags) -> None:
        """Pass over the volumes that are due until none is, or until Newton's method is the cheaper way on."""
        operator = self._operator
        partition = operator.graph.partition
        visits = 0
        for _ in range(_MOST_PASSES):
            _, own_visits = transport_pass(problem, order, self._mass_tolerance, state, is_due)
            if operator.comm.size > 1:
                exchange_ghosts(problem, partition, state, is_due)
            new_visits, due = reduced(operator.comm, [own_visits, int(is_due[: partition.owned].any())])
            visits += new_visits
            if not due or visits >= _VISITS_PER_ROUND * partition.total:
                break
        overwrite_state(state, state.owned_unknowns, partition, operator.curves)

    def _has_converged(self, residual: Floats) -> bool:
        """As a fully implicit step: by the largest scaled residual, and by the volume that is lost."""
        operator = self._operator
        is_too_large = not np.abs(residual).max(initial=0) <= self._tolerance
        failures, lost = reduced(operator.comm, [is_too_large, (residual * operator.scaling.pore_volume).sum()])
        return bool(not failures and abs(lost) <= self._mass_tolerance * operator.total_pore_volume)

    def _newton_iteration(self, problem: TransportProblem, state: FlowState, balance: Floats, residual: Floats) -> bool:
        """Change `state`. Tells whether the linear solver has converged."""
        operator = self._operator
        partition = operator.graph.partition
        entries = np.zeros(len(operator.pattern.columns))
        _differentiate(problem, operator.pattern, state, balance, entries)
        self._matrix.fill(entries)

        solution, right_side = self._matrix.mat.createVecs()
        right_side.array[:] = residual
        self._ksp.solve(right_side, solution)
        self.linear_iterations += self._ksp.getIterationNumber()
        update = np.zeros_like(state.owned_unknowns)
        update[:, SATURATION_UNKNOWN] = solution.array_r
        solution.destroy()
        right_side.destroy()
        if self._ksp.getConvergedReason() < 0:
            return False
        limit_update(operator.curves, problem.kind, problem.old, False, state.owned_unknowns, update)
        overwrite_state(state, state.owned_unknowns - update, partition, operator.curves)
        return True

    def _result(
        self,
        step: TimeStep,
        flow: HeldFlow,
        problem: TransportProblem,
        state: FlowState,
        balance: Floats,
        fluxes: Floats,
    ) -> StepResult:
        """The balances are given all wells' rates, and lose what has entered from outside."""
        layout = self._operator.wells
        wells = with_fractions_of(self._operator, flow.wells, state)
        balance += problem.inflow
        balance -= step.inflows.by_volume
        np.subtract.at(balance, layout.local_volume[layout.is_owned], wells.rates[layout.is_owned])
        return StepResult(self._operator, step, state, balance, fluxes, wells)


def _has_crossflow(operator: FlowOperator, flows: WellFlows) -> bool:
    """Whether some perforation flows against its well."""
    is_producer = (operator.wells.role == PRODUCER)[operator.graph.perforations.well]
    rates = flows.rates[:, TOTAL]
    return bool(np.where(is_producer, rates > 0, rates < 0).any())


@inline
def _evaluate(
    problem: TransportProblem, state: FlowState, balance: Floats, residual: Floats, flux_per_transmissibility: Floats
) -> None:
    """Overwrite the last three arguments.

    balance                     (owned, 2)         [TOTAL, WETTING], in m³/s, without what producers take
    residual                    (owned,)           of `solvers.transport`'s balance, as a change of saturation
    flux_per_transmissibility   (connections, 2)   [TOTAL, WETTING], in 1/s
    """
    connections = problem.connections
    owned = len(balance)
    for volume in range(owned):
        change = state.volume_properties[volume, SATURATION] - problem.old.volume_properties[volume, SATURATION]
        balance[volume, TOTAL] = -problem.inflow[volume, TOTAL]
        balance[volume, WETTING] = problem.pore_volume[volume] / problem.dt * change - problem.inflow[volume, WETTING]

    for connection in range(len(connections.volumes)):
        total = problem.total_flux[connection]
        wetting = upwind_flux(problem, connection, state.subvolume_properties)
        flux_per_transmissibility[connection, TOTAL] = total / connections.transmissibility[connection]
        flux_per_transmissibility[connection, WETTING] = wetting / connections.transmissibility[connection]
        i = connections.volumes[connection, 0]
        j = connections.volumes[connection, 1]
        balance[i, TOTAL] += total
        balance[i, WETTING] += wetting
        if j < owned:
            balance[j, TOTAL] -= total
            balance[j, WETTING] -= wetting

    for volume in range(owned):
        fraction, _ = fractional_flow(state.volume_properties, volume)
        scale = 0.0 if problem.kind[volume] == DIRICHLET else problem.dt / problem.scaling_pore_volume[volume]
        residual[volume] = scale * (balance[volume, WETTING] - fraction * balance[volume, TOTAL])


@inline
def _differentiate(
    problem: TransportProblem, pattern: Pattern, state: FlowState, balance: Floats, entries: Floats
) -> None:
    """Add the derivatives of the residual by u to the (entries,) of a matrix, which are zero."""
    connections = problem.connections
    owned = len(balance)
    for connection in range(len(connections.volumes)):
        _, by_u_i = upwind_outflow(problem, connection, 0, state.subvolume_properties)
        _, by_u_j = upwind_outflow(problem, connection, 1, state.subvolume_properties)
        entries[pattern.diagonal[connections.volumes[connection, 0]]] += by_u_i
        entries[pattern.of_connections[connection, FORWARD]] -= by_u_j
        if connections.volumes[connection, 1] < owned:
            entries[pattern.diagonal[connections.volumes[connection, 1]]] += by_u_j
            entries[pattern.of_connections[connection, BACKWARD]] -= by_u_i

    for volume in range(owned):
        scale = 0.0 if problem.kind[volume] == DIRICHLET else problem.dt / problem.scaling_pore_volume[volume]
        for part in (OWN_COLUMNS, OTHER_COLUMNS):
            for entry in range(pattern.row_start[part, volume], pattern.row_start[part, volume + 1]):
                entries[entry] *= scale
        _, d_fraction = fractional_flow(state.volume_properties, volume)
        storage = problem.pore_volume[volume] / problem.dt * state.volume_properties[volume, D_SATURATION]
        diagonal = pattern.diagonal[volume]
        entries[diagonal] += scale * (storage - d_fraction * balance[volume, TOTAL])
        entries[diagonal] = max(entries[diagonal], LEAST_STORAGE)
