"""The time loop, as far as it is the same at both scales: solve a step, and repeat it if it was too poor."""

from abc import ABC, abstractmethod
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Ints
from hmmpetsc.errors import SolverError
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import FlowState
from hmmpetsc.model.effective_curves import EffectiveCurves
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.options import DefaultOptions
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.simulation.advice import advice
from hmmpetsc.simulation.outlets import Outlets
from hmmpetsc.simulation.output import well_records
from hmmpetsc.simulation.peclet import peclet_warning
from hmmpetsc.simulation.records import RestartState, Snapshot, StepRecord, StoredState, WellRecord
from hmmpetsc.simulation.remarks import datum_places, remarks
from hmmpetsc.simulation.self_check import check_pressure, check_step
from hmmpetsc.simulation.starting_state import check_schedules, first_given_pressure
from hmmpetsc.simulation.step_control import StepControl
from hmmpetsc.simulation.stored import StoredScalars
from hmmpetsc.simulation.totals import Totals
from hmmpetsc.solvers.failure import StepFailure
from hmmpetsc.solvers.newton import Attempt, StepSolver

_LARGEST_DISPLACEMENT = 0.02
"""On a fixed mesh, a step may turn this fraction of the pore volume from one phase to the other."""


class TimeLoop(ABC):
    """Every method is collective. After a SolverError it still holds the last good state.

    `present` is that state with its fluxes. Each scale is a subclass, and `simulation.start` chooses one.
    """

    present: StepResult

    def __init__(self, problem: Problem, comm: MPI.Comm, stored: StoredState | None = None) -> None:
        self.problem = problem
        self.comm = comm
        self.clock = Clock()
        scalars = StoredScalars.from_record(stored.scalars) if stored else None
        self.warnings: list[str] = []
        self._warned_topics = scalars.warned_topics if scalars else []
        self._outlets = Outlets(problem.boundaries, problem.time.step, scalars.outlet_states if scalars else ())
        self._totals = scalars.totals if scalars else Totals()
        self._steps = StepControl(problem, scalars.step_memory if scalars else None)
        self._wells: tuple[WellRecord, ...] = scalars.wells if scalars else ()
        self._has_warned_of_peclet = scalars.has_warned_of_peclet if scalars else False
        self._reference_pressure = scalars.reference_pressure if scalars else first_given_pressure(problem)
        self._has_wells_of_0_1_0 = scalars.has_wells_of_0_1_0 if scalars else False
        self._has_method_of_0_1_0 = scalars.has_method_of_0_1_0 if scalars else False

        with ExitStack() as cleanup, self.clock.stage("setup"):
            cleanup.enter_context(DefaultOptions(problem.solver.petsc))
            self._set_up(stored, cleanup)
            later = [time for time in self._steps.change_times if self.time < time < problem.time.end]
            check_schedules(self.present.operator, self.present.state, later)
            if stored is None:
                self._observe()
            self._cleanup = cleanup.pop_all()

    @property
    def time(self) -> float:
        return self._totals.time

    @property
    def steps(self) -> int:
        return self._totals.steps

    @property
    def finished(self) -> bool:
        return self.time >= self.problem.time.end

    @property
    def at_output_time(self) -> bool:
        return self._steps.is_output_time(self.time)

    def step(self) -> None:
        """Advance by one accepted step."""
        if self.time in self._steps.change_times:
            self._outlets.forget_feeding()
            self._follow_schedules()
        self._advance()
        self._observe()

    def record(self) -> StepRecord:
        """The rows of the history and of the wells' table for the present state."""
        return StepRecord(self._totals.history_row() | self._estimate_columns(), self._wells)

    def state(self) -> RestartState:
        """All that a checkpoint needs to go on from here."""
        scalars = StoredScalars(
            totals=self._totals,
            step_memory=self._steps.memory,
            wells=self._wells,
            has_warned_of_peclet=self._has_warned_of_peclet,
            reference_pressure=self._reference_pressure,
            outlet_states=self._outlets.states,
            warned_topics=self._warned_topics,
            has_wells_of_0_1_0=self._has_wells_of_0_1_0,
            has_method_of_0_1_0=self._has_method_of_0_1_0,
        )
        return RestartState(scalars.to_record() | self._stored_scalars(), self._stored_arrays())

    def summary(self) -> dict[str, Any]:
        """The run's totals so far, under the keys of `summary.json`."""
        summary = (
            self._totals.summary()
            | {"scale": self.problem.solver.scale, "ranks": self.comm.size}
            | self._summary_of_scale()
        )
        summary["verification"] = None
        summary["advice"] = advice(self.problem, summary)
        return summary

    def typical_curves(self) -> EffectiveCurves | None:
        """The effective curves of a few windows, if there are any."""
        return None

    def close(self) -> None:
        self._cleanup.close()

    @abstractmethod
    def snapshot(self) -> Snapshot:
        """This rank's part of the present fields."""

    @abstractmethod
    def _set_up(self, stored: StoredState | None, cleanup: ExitStack) -> None:
        """Make the graph, its solvers and `present`. `cleanup` is given all that must be closed."""

    @abstractmethod
    def _start_from(self, state: FlowState) -> None:
        """Go on from this saturation, with the pressure that goes with it and with the schedules from now on."""

    @abstractmethod
    def _advance(self) -> None:
        """Solve steps from the present state until one will do, and accept that."""

    @abstractmethod
    def _attempt(self, end: float, closed: Ints | None) -> Attempt:
        """Try once to solve the step from the present state to this time, with these volumes of outlets closed."""

    @abstractmethod
    def _estimate_columns(self) -> dict[str, float]:
        """Those of the history for the present state."""

    @abstractmethod
    def _summary_of_scale(self) -> dict[str, Any]:
        """The keys of the summary that each scale fills in its own way."""

    @abstractmethod
    def _stored_scalars(self) -> dict[str, Any]:
        """What a checkpoint needs besides the `StoredScalars`."""

    @abstractmethod
    def _stored_arrays(self) -> dict[str, NDArray[Any]]:
        """This rank's rows of a checkpoint's arrays."""

    def _follow_schedules(self) -> None:
        """Go on from a time at which they change."""
        self._start_from(self.present.state)

    def _warn_once(self, topic: str, text: str) -> None:
        if topic not in self._warned_topics:
            self._warned_topics.append(topic)
            self.warnings.append(text)

    def _solve_pressure(self, solver: StepSolver, state: FlowState) -> StepResult:
        """The flow that goes with this saturation at the present time. Raises SolverError if there is none."""
        problem = self.problem
        with self.clock.stage("solve"):
            outcome = self._outlets.solve(partial(solver.solve_pressure, state, self.time))
        if isinstance(outcome, StepResult):
            outcome = check_pressure(outcome, problem.time.step, problem.solver.tolerance) or outcome
        if isinstance(outcome, StepFailure):
            raise SolverError(f"the pressure equation at t = {self.time:g} s failed: {outcome}")
        self._outlets.keep()
        return outcome

    def _solve_step(self) -> tuple[float, StepResult]:
        """Solve one step from the present state, cutting it until that succeeds. Returns its end and its result."""
        while True:
            end = self._steps.end_of_step(self.time)
            with self.clock.stage("solve"):
                outcome = self._checked_attempt(end)
            if isinstance(outcome, StepResult):
                return end, outcome
            self._totals.failed_steps += 1
            length = end - self.time
            if not self._steps.cut_after_failure(length, outcome.is_linear):
                raise SolverError(
                    f"the step from t = {self.time:g} s failed, even when cut to {length:.3g} s: {outcome}"
                )

    def _checked_attempt(self, end: float) -> StepResult | StepFailure:
        def solve(closed: Ints | None) -> StepResult | StepFailure:
            attempt = self._attempt(end, closed)
            self._totals.newton_iterations += attempt.nonlinear_iterations
            self._totals.linear_iterations += attempt.linear_iterations
            return attempt.outcome

        operator = self.present.operator
        outcome = self._outlets.solve(solve, self._outlets.closed_in(operator, self.present.state, self.time))
        if isinstance(outcome, StepFailure):
            return outcome
        # The volume that the last step has left also shows what a change of mesh or a restart would lose.
        volume = self._totals.wetting_volume if self._totals.saturation_range else self.present.wetting_volume()
        return check_step(outcome, volume, self.problem.solver.tolerance) or outcome

    def _excess_by_displacement(self, result: StepResult) -> float:
        """The step's length over the one that the volume which it displaces would allow."""
        operator = result.operator
        displaced = (operator.graph.pore_volume * np.abs(result.saturation_change)).sum()
        return float(reduced(self.comm, displaced)) / (_LARGEST_DISPLACEMENT * operator.total_pore_volume)

    def _accept_unless_too_long(self, end: float, result: StepResult, excess: float) -> bool:
        """Make a solved step's state the present one, or shorten the step if it must be taken again."""
        length = end - self.time
        if self._steps.cut_if_too_long(length, excess):
            self._totals.repeated_steps += 1
            return False
        self._steps.accept(length, excess, end)
        self._outlets.keep()
        self.present = result
        return True

    def _observe(self) -> None:
        """Note what the present state has to tell."""
        self._wells = well_records(self.present)
        self._totals.record_controls(self._wells, datum_places(self.present))
        for topic, text in remarks(self.present, self._totals):
            self._warn_once(topic, text)
        if self.present.operator.law.is_kirchhoff and not self._has_warned_of_peclet:
            if warning := peclet_warning(self.present):
                self._has_warned_of_peclet = True
                self.warnings.append(warning)
