"""The time loop at the coarse scale: solve, estimate, adapt, and repeat the step if it was too poor."""

from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.adapt.controller import MeshController, MeshMemory
from hmmpetsc.calibration.calibrator import CalibrationMemory, Calibrator
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError, SolverError
from hmmpetsc.estimate.indicators import Estimate
from hmmpetsc.estimate.names import INDICATORS
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.state import FlowState
from hmmpetsc.model.effective_curves import EffectiveCurves
from hmmpetsc.model.problem import Equilibrium
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.simulation.coarse.discretisation import Discretisation, Discretiser
from hmmpetsc.simulation.coarse.limits import LimitMemory, LimitWatch
from hmmpetsc.simulation.coarse.mesh_change import move_to_leaves
from hmmpetsc.simulation.coarse.output import snapshot, typical_curves
from hmmpetsc.simulation.coarse.remarks import (
    capillary_warnings,
    dead_pores_warning,
    mixed_factors_warning,
    overrun_seals_warning,
    sealed_off_remarks,
    seepage_warning,
)
from hmmpetsc.simulation.coarse.stored import CoarseScalars, restore_discretisation, restore_state, stored_arrays
from hmmpetsc.simulation.loop import TimeLoop
from hmmpetsc.simulation.records import Snapshot, StoredState
from hmmpetsc.simulation.starting_state import initial_state, with_saturation_of
from hmmpetsc.simulation.totals import GridSize
from hmmpetsc.solvers.newton import Attempt
from hmmpetsc.volumes.coarse.rock_map import pore_volume_warning

_EXTRA_TRIALS = 2
"""The first mesh is adapted to one trial step for each level, and to so many more."""


@dataclass(frozen=True, eq=False)
class _SolvedStep:
    """A step from the present state, which has not been accepted yet."""

    end: float
    result: StepResult
    estimate: Estimate | None


class CoarseLoop(TimeLoop):
    """`discretisation` is the present mesh with all that belongs to it."""

    discretisation: Discretisation

    def snapshot(self) -> Snapshot:
        indicators = self._indicators_or_zeros() if self.problem.estimator.enabled else None
        return snapshot(self.discretisation, self.present, self.time, indicators)

    def typical_curves(self) -> EffectiveCurves | None:
        return typical_curves(self.discretisation)

    def _set_up(self, stored: StoredState | None, cleanup: ExitStack) -> None:
        scalars = CoarseScalars.from_record(stored.scalars) if stored else CoarseScalars(MeshMemory(), cell_solves=0)
        self._meshes = MeshController(self.problem, scalars.mesh_memory)
        self._indicators: Floats | None = None
        """(owned, names): their squares, integrated over the last step. None where there was none on this mesh."""
        self._discretiser = Discretiser(
            self.problem,
            self.comm,
            self.clock,
            self._reference_pressure,
            self._has_wells_of_0_1_0,
            self._has_method_of_0_1_0,
            windows_see_grids=stored is None or scalars.limits is not None,
        )
        self._earlier_cell_solves = scalars.cell_solves
        curves = self._discretiser.window_curves
        self._limits = LimitWatch(self.problem, curves, scalars.limits or LimitMemory()) if curves else None
        cleanup.enter_context(closing(self._discretiser))
        cleanup.callback(self._close_discretisation)
        if stored:
            self._resume(stored, scalars)
        else:
            self._start()
        self._free_fine_flow()

    def _advance(self) -> None:
        """A solved step is taken again if it asked for another mesh, which it may do once, or if it was too long."""
        if self._limits and self._choose_limits():
            self._limits.memory.changes += 1
        has_new_mesh = False
        while True:
            solved = self._solve_and_estimate()
            excess = self._step_excess(solved)
            if has_new_mesh:
                self._accept_new_mesh(solved)
            elif self._adapt(solved):
                has_new_mesh = True
                self._totals.repeated_steps += 1
                continue
            if self._accept_unless_too_long(solved.end, solved.result, excess):
                break

        self._totals.record_step(solved.result, self._size(), solved.end)
        self._indicators = None
        if solved.estimate is not None:
            length = solved.result.step.length
            self._totals.record_estimate(length * solved.estimate.totals)
            self._indicators = length * solved.estimate.local
        volumes, laid = self.discretisation.volumes, self.discretisation.laid
        if "seals" not in self._warned_topics and (warning := overrun_seals_warning(volumes, solved.result)):
            self._warn_once("seals", warning)
        if self._limits:
            self._limits.record(self.discretisation, solved.result)
            if self.finished and (warning := self._limits.warning()):
                self._warn_once("limits", warning)
        if self.finished and (warning := seepage_warning(volumes, laid, solved.result)):
            self._warn_once("seepage", warning)

    def _attempt(self, end: float, closed: Ints | None) -> Attempt:
        return self.discretisation.solver.solve(self.present.state, self.time, end, closed)

    def _estimate_columns(self) -> dict[str, float]:
        return self._totals.estimate_columns() if self.problem.estimator.enabled else {}

    def _summary_of_scale(self) -> dict[str, Any]:
        calibrator = self._discretiser.calibrator
        medium = self.discretisation.volumes.medium
        is_subsampled = medium.values.subsampled[medium.tensor_index]
        subsampled_vertices = np.count_nonzero(self.discretisation.mesh.sum_corners(is_subsampled.astype(np.float64)))
        return {
            "estimator": self._totals.estimate_summary() if self.problem.estimator.enabled else None,
            "cell_solves": self._cell_solves(),
            "calibrations": calibrator.memory.solves if calibrator else 0,
            "capillary_limits": self._limits.memory.summary() if self._limits else None,
            "subsampled_windows": int(reduced(self.comm, subsampled_vertices)),
            "pressure_solves": self.steps + self._totals.failed_steps + self._totals.repeated_steps,
        }

    def _stored_scalars(self) -> dict[str, Any]:
        calibrator = self._discretiser.calibrator
        return CoarseScalars(
            self._meshes.memory,
            self._cell_solves(),
            calibrator.memory if calibrator else None,
            self._limits.memory if self._limits else None,
        ).to_record()

    def _stored_arrays(self) -> dict[str, NDArray[Any]]:
        return stored_arrays(self._discretiser, self.discretisation, self.present.state, self._indicators_or_zeros())

    def _size(self) -> GridSize:
        mesh = self.discretisation.mesh
        return GridSize(mesh.vertex_count, load=mesh.own_cell_count)

    def _start(self) -> None:
        problem = self.problem
        self.discretisation = self._first_discretisation()
        self._start_from(initial_state(problem, self.discretisation.operator, self.discretisation.volumes.shapes))
        self._choose_limits(is_trial=True)
        if self._meshes.is_active:
            self._adapt_to_trial_steps()
        if problem.estimator.enabled and not isinstance(problem.initial, Equilibrium):
            with self.clock.stage("estimator"):
                estimator = self.discretisation.estimator
                self._totals.initial_term = estimator.initial_term(self.present.state, problem.initial)
        self._totals.record_start(self.present, self._size())
        if self._discretiser.calibrator:
            self._discretiser.calibrator.note_rates(self.present)
        if warning := pore_volume_warning(problem, self._totals.pore_volume):
            self.warnings.append(warning)
        for topic, text in sealed_off_remarks(self.discretisation.volumes, self._totals.pore_volume):
            self._warn_once(topic, text)
        if warning := mixed_factors_warning(self._discretiser.mixed_factors):
            self.warnings.append(warning)
        volumes, laid = self.discretisation.volumes, self.discretisation.laid
        self.warnings.extend(capillary_warnings(volumes, self._discretiser.maker.rocks, laid, problem.adapt.levels))
        if warning := dead_pores_warning(volumes, self._discretiser.maker.rocks):
            self.warnings.append(warning)

    def _choose_limits(self, is_trial: bool = False) -> bool:
        """If the windows have the wrong limits for the present flow, give them others. The fluids stay in place."""
        old = self.discretisation
        gradients = self._limits.better_gradients(old, self.present) if self._limits else None
        if old.laid is None or gradients is None:
            return False
        new = self._discretiser.with_curves(old.laid.plain_volumes, gradients)
        if is_trial:
            self._change_mesh(new, initial_state(self.problem, new.operator, new.volumes.shapes))
        else:
            self._change_mesh(new, with_saturation_of(self.present.state, new.operator))
        return True

    def _first_discretisation(self) -> Discretisation:
        """A calibration that the case has not asked for may fail without ending the run."""
        if self.problem.is_calibrated:
            try:
                self._calibrate(None)
                return self._discretiser.on_base_mesh()
            except (InputError, SolverError) as error:
                if self.problem.multiscale.calibrate:
                    raise
                self._discretiser.calibrator = None
                self.warnings.append(
                    f"multiscale.calibrate: this run is not calibrated, and may be much less accurate. {error}"
                )
        return self._discretiser.on_base_mesh()

    def _calibrate(self, memory: CalibrationMemory | None) -> None:
        self._discretiser.calibrator = Calibrator(self.problem, self.comm, self.clock, self._reference_pressure, memory)

    def _follow_schedules(self) -> None:
        """If the flow has become another one, the same mesh is calibrated to that. The fluids stay where they are."""
        super()._follow_schedules()
        calibrator = self._discretiser.calibrator
        if calibrator is None or not calibrator.is_outdated(self.present):
            return
        old = self.discretisation
        old.close_solver()
        try:
            calibrator.renew(self.time)
        except (InputError, SolverError) as error:
            text = f"multiscale.calibrate: from t = {self.time:g} s the calibration is that of an earlier flow. {error}"
            self._warn_once("outdated calibration", text)
            return
        pore_volumes = old.volumes.medium.pore_volumes[: old.mesh.own_cell_count]
        new = self._discretiser.on_balanced_leaves(
            old.mesh.leaves, old.volumes.window_levels, pore_volumes, old.gradients
        )
        self._change_mesh(new, new.operator.state(self.present.state.owned_unknowns))
        calibrator.note_rates(self.present)
        self._free_fine_flow()

    def _free_fine_flow(self) -> None:
        if self._discretiser.calibrator and not self._meshes.is_active:
            self._discretiser.calibrator.forget_flow()

    def _adapt_to_trial_steps(self) -> None:
        """Time does not advance, though the work is counted. Each new mesh takes the case's initial saturation."""
        for _ in range(self.problem.adapt.levels + _EXTRA_TRIALS - 1):
            if not self._adapt(self._solve_and_estimate(), is_trial=True):
                break
        else:
            self._accept_new_mesh(self._solve_and_estimate())
        self._start_from(self.present.state)

    def _resume(self, stored: StoredState, scalars: CoarseScalars) -> None:
        problem = self.problem
        was_calibrated = scalars.calibration is not None
        if problem.multiscale.calibrate is not None and problem.is_calibrated != was_calibrated:
            raise InputError(
                f"multiscale.calibrate: this run began {'with' if was_calibrated else 'without'} calibration, and a "
                "restart cannot change that. Leave the key out, or start afresh with --overwrite alone"
            )
        if was_calibrated:
            self._calibrate(scalars.calibration)
        self.discretisation = restore_discretisation(self._discretiser, self.comm, stored, problem)
        state, self._indicators = restore_state(self.discretisation, stored)
        self.present = self.discretisation.solver.flow_of(state, self.time)

    def _start_from(self, state: FlowState) -> None:
        self.present = self._solve_pressure(self.discretisation.solver, state)

    def _solve_and_estimate(self) -> _SolvedStep:
        end, result = self._solve_step()
        if not self.problem.estimator.enabled:
            return _SolvedStep(end, result, estimate=None)
        with self.clock.stage("estimator"):
            return _SolvedStep(end, result, self.discretisation.estimator.estimate(result))

    def _step_excess(self, solved: _SolvedStep) -> float:
        """The step's length over the one that its error would allow."""
        if solved.estimate is not None and self._meshes.is_active:
            return self._meshes.step_excess(solved.estimate)
        return self._excess_by_displacement(solved.result)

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
                state = initial_state(self.problem, new.operator, new.volumes.shapes)
            self._change_mesh(new, state)
            self._totals.adaptations += 1
        return True

    def _change_mesh(self, new: Discretisation, state: FlowState) -> None:
        """The old mesh stays the present one until the new one has a whole state."""
        old = self.discretisation
        # A solver's default options last as long as it does, and the new one must have its own.
        old.close_solver()
        try:
            self.present = self._solve_pressure(new.solver, state)
        except (InputError, SolverError):
            new.close(but_for=old)
            raise
        self.discretisation = new
        old.close(but_for=new)
        self._indicators = None

    def _accept_new_mesh(self, solved: _SolvedStep) -> None:
        """Tell the controller what the new mesh achieved."""
        if solved.estimate is not None:
            with self.clock.stage("adaptation"):
                self._meshes.accept_new_mesh(self.discretisation.volumes, solved.result, solved.estimate)

    def _indicators_or_zeros(self) -> Floats:
        if self._indicators is None:
            return np.zeros((self.discretisation.mesh.owned, len(INDICATORS)))
        return self._indicators

    def _cell_solves(self) -> int:
        pool, curves = self._discretiser.maker.pool, self._discretiser.window_curves
        return self._earlier_cell_solves + (pool.solves if pool else 0) + (curves.pool.solves if curves else 0)

    def _close_discretisation(self) -> None:
        if hasattr(self, "discretisation"):
            self.discretisation.close()
