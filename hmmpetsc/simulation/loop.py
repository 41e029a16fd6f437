"""The time loop: solve, estimate, adapt, and repeat the step if it was too poor."""

from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from hmmpetsc.adapt.controller import MeshController, MeshMemory
from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import SolverError
from hmmpetsc.estimate.indicators import INDICATORS, Estimate
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import FlowState
from hmmpetsc.model.problem import Equilibrium, Problem
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.options import DefaultOptions
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.simulation.advice import advice
from hmmpetsc.simulation.discretisation import Discretisation, Discretiser
from hmmpetsc.simulation.output import snapshot, well_records
from hmmpetsc.simulation.peclet import peclet_warning
from hmmpetsc.simulation.records import RestartState, Snapshot, StepRecord, StoredState, WellRecord
from hmmpetsc.simulation.starting_state import initial_state, move_to_leaves
from hmmpetsc.simulation.step_control import StepControl
from hmmpetsc.simulation.stored import StoredScalars, restore_discretisation, restore_state, stored_arrays
from hmmpetsc.simulation.totals import Totals

_LARGEST_DISPLACEMENT = 0.02
"""On a fixed mesh, a step may turn this fraction of the pore volume from one phase to the other."""
_EXTRA_TRIALS = 2
"""The first mesh is adapted to one trial step for each level, and to so many more."""


@dataclass(frozen=True, eq=False)
class _SolvedStep:
    """A step from the present state, which has not been accepted yet."""

    end: float
    result: StepResult
    estimate: Estimate | None


class TimeLoop:
    """Every method is collective. After a SolverError it still holds the last good state.

    `discretisation` is the present mesh with all that belongs to it, and `present` the state on it with its fluxes.
    """

    discretisation: Discretisation
    present: StepResult

    def __init__(
        self, problem: Problem, comm: MPI.Comm, stored: StoredState | None = None, clock: Clock | None = None
    ) -> None:
        self.problem = problem
        self.comm = comm
        self.clock = clock or Clock()
        self.warnings: list[str] = []
        scalars = StoredScalars.from_record(stored.scalars) if stored else None
        self._totals = scalars.totals if scalars else Totals()
        self._steps = StepControl(problem, scalars.step_memory if scalars else None)
        self._meshes = MeshController(problem.adapt, scalars.mesh_memory if scalars else MeshMemory())
        self._wells: tuple[WellRecord, ...] = scalars.wells if scalars else ()
        self._has_warned_of_peclet = scalars.has_warned_of_peclet if scalars else False
        self._indicators: Floats | None = None
        """(owned, names): their squares, integrated over the last step. None where there was none on this mesh."""

        with ExitStack() as cleanup, self.clock.stage("setup"):
            cleanup.enter_context(DefaultOptions(problem.solver.petsc))
            self._discretiser = Discretiser(problem, comm, self.clock, scalars.reference_pressure if scalars else None)
            cleanup.enter_context(closing(self._discretiser))
            cleanup.callback(self._close_discretisation)
            if stored and scalars:
                self._resume(stored, scalars.cell_solves)
            else:
                self._start()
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
        """Advance by one accepted step.

        A solved step is taken again if it asked for another mesh, which it may do once, or if it was far too long.
        """
        if self.time in self._steps.change_times:
            self._start_from(self.present.state)
        has_new_mesh = False
        while True:
            solved = self._solve_step()
            length = solved.end - self.time
            excess = self._step_excess(solved)
            if has_new_mesh:
                self._accept_new_mesh(solved)
            elif self._adapt(solved):
                has_new_mesh = True
                self._totals.repeated_steps += 1
                continue
            if not self._steps.cut_if_too_long(length, excess):
                break
            self._totals.repeated_steps += 1

        self._steps.accept(length, excess, solved.end)
        self.present = solved.result
        self._totals.record_step(solved.result, self.discretisation.mesh.own_cell_count, solved.end, solved.estimate)
        self._indicators = solved.estimate.local * solved.result.step.length if solved.estimate else None
        self._observe()

    def record(self) -> StepRecord:
        """The rows of the history and of the wells' table for the present state."""
        return StepRecord(self._totals.history_row(self.problem.estimator.enabled), self._wells)

    def snapshot(self) -> Snapshot:
        """This rank's part of the present fields."""
        indicators = self._indicators_or_zeros() if self.problem.estimator.enabled else None
        return snapshot(self.discretisation, self.present, self.time, indicators)

    def state(self) -> RestartState:
        """All that a checkpoint needs to go on from here."""
        scalars = StoredScalars(
            totals=self._totals,
            step_memory=self._steps.memory,
            mesh_memory=self._meshes.memory,
            wells=self._wells,
            has_warned_of_peclet=self._has_warned_of_peclet,
            reference_pressure=self._discretiser.model.reference_pressure,
            cell_solves=self._cell_solves(),
        )
        arrays = stored_arrays(self._discretiser, self.discretisation, self.present.state, self._indicators_or_zeros())
        return RestartState(scalars.to_record(), arrays)

    def summary(self) -> dict[str, Any]:
        """The run's totals so far, under the keys of `summary.json`."""
        medium = self.discretisation.volumes.medium
        is_subsampled = medium.values.subsampled[medium.tensor_index]
        subsampled_vertices = np.count_nonzero(self.discretisation.mesh.sum_corners(is_subsampled.astype(np.float64)))
        summary = self._totals.summary(self.problem.estimator.enabled)
        summary["ranks"] = self.comm.size
        summary["cell_solves"] = self._cell_solves()
        summary["subsampled_windows"] = int(reduced(self.comm, subsampled_vertices))
        summary["advice"] = advice(self.problem, summary)
        return summary

    def close(self) -> None:
        self._cleanup.close()

    def _start(self) -> None:
        problem = self.problem
        self.discretisation = self._discretiser.on_base_mesh()
        self._start_from(initial_state(problem, self.discretisation.operator))
        if self._meshes.is_active:
            self._adapt_to_trial_steps()
        if problem.estimator.enabled and not isinstance(problem.initial, Equilibrium):
            with self.clock.stage("estimator"):
                estimator = self.discretisation.estimator
                self._totals.initial_term = estimator.initial_term(self.present.state, problem.initial)
        self._totals.record_start(self.present, self.discretisation.mesh.own_cell_count)
        self._observe()

    def _adapt_to_trial_steps(self) -> None:
        """Time does not advance, though the work is counted. Each new mesh takes the case's initial saturation."""
        for _ in range(self.problem.adapt.levels + _EXTRA_TRIALS - 1):
            if not self._adapt(self._solve_step(), is_trial=True):
                break
        else:
            self._accept_new_mesh(self._solve_step())
        self._start_from(self.present.state)

    def _resume(self, stored: StoredState, cell_solves: int) -> None:
        cell_count = self.problem.mesh.cell_count
        self.discretisation = restore_discretisation(self._discretiser, self.comm, stored, cell_solves, cell_count)
        state, self._indicators = restore_state(self.discretisation, stored)
        self.present = self.discretisation.solver.flow_of(state, self.time)

    def _start_from(self, state: FlowState) -> None:
        """Go on from this saturation, with the pressure that goes with it and with the schedules from now on."""
        with self.clock.stage("solve"):
            self.present = self.discretisation.solver.solve_pressure(state, self.time)

    def _solve_step(self) -> _SolvedStep:
        """Solve one step from the present state, cutting it until that succeeds, and estimate its error."""
        while True:
            end = self._steps.end_of_step(self.time)
            with self.clock.stage("solve"):
                attempt = self.discretisation.solver.solve(self.present.state, self.time, end)
            self._totals.newton_iterations += attempt.nonlinear_iterations
            self._totals.linear_iterations += attempt.linear_iterations
            outcome = attempt.outcome
            if isinstance(outcome, StepResult):
                return _SolvedStep(end, outcome, self._estimate(outcome))
            self._totals.failed_steps += 1
            length = end - self.time
            if not self._steps.cut_after_failure(length, outcome.is_linear):
                raise SolverError(
                    f"the step from t = {self.time:g} s failed, even when cut to {length:.3g} s: {outcome.reason}"
                )

    def _estimate(self, result: StepResult) -> Estimate | None:
        if not self.problem.estimator.enabled:
            return None
        with self.clock.stage("estimator"):
            return self.discretisation.estimator.estimate(result)

    def _step_excess(self, solved: _SolvedStep) -> float:
        """The step's length over the one that its error would allow."""
        if solved.estimate is not None and self._meshes.is_active:
            return self._meshes.step_excess(solved.estimate)
        operator = self.discretisation.operator
        displaced = (operator.graph.pore_volume * np.abs(solved.result.saturation_change)).sum()
        return float(reduced(self.comm, displaced)) / (_LARGEST_DISPLACEMENT * operator.total_pore_volume)

    def _adapt(self, solved: _SolvedStep, is_trial: bool = False) -> bool:
        """If the mesh or the cell meshes were too poor for the step, carry its start over to better ones."""
        if solved.estimate is None or not self._meshes.is_active:
            return False
        with self.clock.stage("adaptation"):
            old = self.discretisation
            leaves = self._meshes.better_leaves(old.volumes, solved.result, solved.estimate, always=is_trial)
            window_levels = self._meshes.better_window_levels(old.volumes, solved.estimate)
            if leaves is None and window_levels is None:
                return False
            new, state = move_to_leaves(
                self._discretiser,
                old,
                self.present.state,
                old.mesh.leaves if leaves is None else leaves,
                old.volumes.window_levels if window_levels is None else window_levels,
            )
            if is_trial:
                state = initial_state(self.problem, new.operator)
            self._change_mesh(new, state)
        return True

    def _change_mesh(self, new: Discretisation, state: FlowState) -> None:
        """The old mesh stays the present one until the new one has a whole state."""
        old = self.discretisation
        # A solver's default options last as long as it does, and the new one must have its own.
        old.close_solver()
        try:
            with self.clock.stage("solve"):
                self.present = new.solver.solve_pressure(state, self.time)
        except SolverError:
            new.close()
            raise
        self.discretisation = new
        old.close()
        self._indicators = None
        self._totals.adaptations += 1

    def _accept_new_mesh(self, solved: _SolvedStep) -> None:
        """Tell the controller what the new mesh achieved."""
        if solved.estimate is not None:
            with self.clock.stage("adaptation"):
                self._meshes.accept_new_mesh(self.discretisation.volumes, solved.result, solved.estimate)

    def _observe(self) -> None:
        """Note what the present state has to tell."""
        self._wells = well_records(self.present)
        if self.discretisation.operator.law.is_kirchhoff and not self._has_warned_of_peclet:
            if warning := peclet_warning(self.present):
                self._has_warned_of_peclet = True
                self.warnings.append(warning)

    def _indicators_or_zeros(self) -> Floats:
        if self._indicators is None:
            return np.zeros((self.discretisation.mesh.owned, len(INDICATORS)))
        return self._indicators

    def _cell_solves(self) -> int:
        pool = self._discretiser.maker.pool
        return pool.solves if pool else 0

    def _close_discretisation(self) -> None:
        if hasattr(self, "discretisation"):
            self.discretisation.close()
