"""Evaluating the residual and the Jacobian of a step, in buffers that are made once for each graph."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.flow.boundaries import INTERIOR
from hmmpetsc.flow.columns import BLOCK_SIZE, SATURATION_UNKNOWN
from hmmpetsc.flow.datums import add_datums
from hmmpetsc.flow.fluxes import add_fluxes
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.pattern import NO_JACOBIAN
from hmmpetsc.flow.residual import ResidualNorms, fill_pressure_matrix, scale_jacobian, scale_residual, start_balances
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import FlowState, empty_state, overwrite_state
from hmmpetsc.flow.step import TimeStep
from hmmpetsc.flow.well_layout import at_perforations
from hmmpetsc.flow.wellbore import WellFlows
from hmmpetsc.flow.wells import add_wells
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A step's equations at some unknowns. Its arrays are the assembler's, which overwrites them at its next call."""

    step: TimeStep
    state: FlowState
    balance: Floats
    """(owned, 2), in m³/s."""
    residual: Floats
    """(owned, 2)."""
    norms: ResidualNorms
    flux_per_transmissibility: Floats
    """(connections, 2), in 1/s."""
    well_flows: WellFlows


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Its arrays too are the assembler's."""

    evaluation: Evaluation
    blocks: Floats
    """(entries, 4): the Jacobian of the residual."""
    pressure_matrix: Floats
    """(entries,), in m³ / (s Pa): the derivative of the total balance by the pressure."""


class Assembler:
    """What a method returns depends on its arguments alone. Asking for the last evaluation again costs nothing.

    Every method is collective. Unknowns are those of the owned volumes, as (owned, 2) or as one flat vector.
    """

    def __init__(self, operator: FlowOperator, clock: Clock) -> None:
        self._operator = operator
        self._clock = clock
        partition = operator.graph.partition
        entries = len(operator.pattern.columns)
        self._state = empty_state(partition, operator.curves)
        self._balance = np.zeros((partition.owned, 2))
        self._residual = np.zeros((partition.owned, 2))
        self._flux_per_transmissibility = np.zeros((len(operator.graph.connections.volumes), 2))
        self._pressure_matrix = np.zeros(entries)
        self._is_interior = np.ones(partition.owned, dtype=bool)
        self._is_interior_column = np.ones(entries, dtype=bool)
        self._last: Evaluation | None = None

    @cached_property
    def _blocks(self) -> Floats:
        """Only a fully implicit step needs them."""
        return np.zeros((len(self._operator.pattern.columns), BLOCK_SIZE))

    def evaluate(self, step: TimeStep, unknowns: Floats) -> Evaluation:
        is_new = self._load(unknowns)
        if is_new or self._last is None or self._last.step is not step:
            self._last = self._assemble(step, NO_JACOBIAN)
        return self._last

    def linearise(self, step: TimeStep, unknowns: Floats) -> Linearisation:
        self._load(unknowns)
        self._last = self._assemble(step, self._blocks)
        operator = self._operator
        with self._clock.stage("assembly"):
            self._fill_pressure_matrix(step, self._blocks)
            scale_jacobian(
                operator.scaling,
                step.conditions,
                operator.pattern,
                self._state,
                step.length,
                self._balance,
                self._blocks,
            )
        return Linearisation(self._last, self._blocks, self._pressure_matrix)

    def pressure_matrix(self, step: TimeStep, unknowns: Floats) -> Floats:
        """That of `linearise`, without the rest of the Jacobian. It is the assembler's array."""
        self._load(unknowns)
        first_column = self._pressure_matrix.reshape(-1, 1)
        self._last = self._assemble(step, first_column)
        with self._clock.stage("assembly"):
            self._fill_pressure_matrix(step, first_column)
        return self._pressure_matrix

    def result(self, step: TimeStep, unknowns: Floats) -> StepResult:
        """The evaluation at the step's solution, in arrays of its own."""
        evaluation = self.evaluate(step, unknowns)
        return StepResult(
            operator=self._operator,
            step=step,
            state=evaluation.state.copy(),
            balance=evaluation.balance.copy(),
            flux_per_transmissibility=evaluation.flux_per_transmissibility.copy(),
            well_flows=evaluation.well_flows,
        )

    def _load(self, unknowns: Floats) -> bool:
        """Make these the unknowns of the buffered state. Tells whether they differ from the last ones on any rank."""
        operator = self._operator
        partition = operator.graph.partition
        unknowns = unknowns.reshape(-1, 2)
        held = self._state.owned_unknowns
        # On a small mesh, bytes are compared several times as fast as arrays.
        is_new = held.tobytes() != unknowns.tobytes()
        is_new_u = is_new and held[:, SATURATION_UNKNOWN].tobytes() != unknowns[:, SATURATION_UNKNOWN].tobytes()
        if operator.comm.size > 1:
            is_new, is_new_u = reduced(operator.comm, [is_new, is_new_u], MPI.LOR).tolist()
        if is_new_u:
            overwrite_state(self._state, unknowns, partition, operator.curves)
        elif is_new:
            held[:] = unknowns
            partition.update_ghosts(self._state.unknowns)
        return is_new

    def _assemble(self, step: TimeStep, blocks: Floats) -> Evaluation:
        operator = self._operator
        graph = operator.graph
        state = self._state
        balance = self._balance
        with self._clock.stage("assembly"):
            start_balances(
                graph.pore_volume,
                operator.scaling,
                operator.pattern,
                step.old,
                state,
                step.inflows.by_volume,
                step.length,
                balance,
                blocks,
            )
            add_fluxes(
                operator.law,
                operator.curves.tables,
                graph.connections,
                operator.pattern,
                state,
                step.mobility_caps,
                balance,
                self._flux_per_transmissibility,
                blocks,
            )
            well_flows = add_wells(operator, step.well_controls, state, balance, blocks)
            if len(blocks):
                add_datums(operator, step, well_flows, blocks)
            norms = scale_residual(operator.scaling, step.conditions, state, step.length, balance, self._residual)
        return Evaluation(
            step, state, balance, self._residual, ResidualNorms(*norms), self._flux_per_transmissibility, well_flows
        )

    def _fill_pressure_matrix(self, step: TimeStep, blocks: Floats) -> None:
        operator = self._operator
        is_interior = self._interior_columns(step)
        fill_pressure_matrix(
            operator.scaling, step.conditions, operator.pattern, is_interior, blocks, self._pressure_matrix
        )

    def _interior_columns(self, step: TimeStep) -> Flags:
        """Whether each entry's column is an INTERIOR volume. That rarely changes from step to step."""
        operator = self._operator
        partition = operator.graph.partition
        is_interior = step.conditions.kind == INTERIOR
        if reduced(operator.comm, (is_interior != self._is_interior).any(), MPI.LOR):
            is_given = (~is_interior).astype(np.int64)
            # A well couples volumes that are not even ghosts of each other's ranks.
            nearby = partition.numbers[partition.with_ghosts(is_given) > 0]
            perforated = operator.graph.perforations.global_volume[
                at_perforations(operator.comm, operator.wells, is_given) > 0
            ]
            self._is_interior = is_interior
            self._is_interior_column = ~np.isin(operator.pattern.columns, np.concatenate([nearby, perforated]))
        return self._is_interior_column
