"""The time loop: solve, estimate, adapt, and repeat the step if it was too poor."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from hmmpetsc.adapt.controller import Memory, MeshController
from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import SolverError
from hmmpetsc.estimate.indicators import NAMES, Estimate
from hmmpetsc.mesh.leaves import Leaves, even_share
from hmmpetsc.model.problem import Equilibrium, Problem
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.options import DefaultOptions
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.simulation.advice import advice, peclet_warning
from hmmpetsc.simulation.discretisation import Context, Discretisation
from hmmpetsc.simulation.records import RestartState, Snapshot, StepRecord, StoredState, WellRecord
from hmmpetsc.simulation.step_control import Pace, StepControl
from hmmpetsc.simulation.stored import restore, snapshot_of, stored_arrays, well_records
from hmmpetsc.simulation.totals import Ledger

# On a fixed mesh, a step may change this share of the pore volume from one phase to the other.
_DISPLACED = 0.02


class TimeLoop:
    """Every method is collective. After a SolverError the object still holds the last good state."""

    _now: Discretisation
    _warned: bool

    def __init__(
        self, problem: Problem, comm: MPI.Comm, stored: StoredState | None = None, clock: Clock | None = None
    ) -> None:
        self.problem, self.comm, self.clock = problem, comm, clock or Clock()
        self.warnings: list[str] = []
        self._wells: tuple[WellRecord, ...] = ()
        with ExitStack() as cleanup, self.clock.stage("setup"):
            cleanup.enter_context(DefaultOptions(problem.solver.petsc))
            self._context = Context(problem, comm, self.clock)
            cleanup.callback(self._release)
            if stored is None:
                self._start()
            else:
                self._resume(stored)
            self._cleanup = cleanup.pop_all()

    @property
    def time(self) -> float:
        return self._ledger.time

    @property
    def steps(self) -> int:
        return self._ledger.steps

    @property
    def finished(self) -> bool:
        return self.time >= self.problem.time.end

    @property
    def at_output_time(self) -> bool:
        return self._steps.is_output_time(self.time)

    def step(self) -> None:
        if self.time in self._steps.changes:
            self._now.settle_pressure(self.time)
        adapted = False
        while True:
            start = self._now.system.unknowns.copy()
            end, estimate = self._solve(start)
            if self._adapt(estimate, start, fresh=adapted):
                adapted = True
            elif self._steps.refuse(end - self.time, excess := self._time_error(estimate)):
                self._now.system.load(start)
            else:
                break
            self._ledger.repeated_steps += 1
        self._steps.accept(end - self.time, excess, end)
        self._ledger.book_step(self._now.system, end, estimate)
        self._observe(estimate)

    def _solve(self, start: Floats) -> tuple[float, Estimate | None]:
        """Solve one step from the present state, cutting it until that succeeds, and estimate its error."""
        now, ledger, estimated = self._now, self._ledger, self.problem.estimator.enabled
        if estimated:
            with self.clock.stage("estimator"):
                now.estimator.remember()
        while True:
            end = self._steps.end_of_step(self.time)
            with self.clock.stage("solve"):
                now.system.begin_step(self.time, end)
                solved = now.solver.solve()
            ledger.newton_iterations += now.solver.nonlinear_iterations
            ledger.linear_iterations += now.solver.linear_iterations
            if solved:
                with self.clock.stage("estimator"):
                    return end, now.estimator.estimate() if estimated else None
            ledger.failed_steps += 1
            reason = now.solver.failure()
            now.system.load(start)
            if not self._steps.fail(end - self.time, now.solver.linear_failure):
                raise SolverError(
                    f"the step from t = {self.time:g} s failed, even when cut to {end - self.time:.3g} s: {reason}"
                )

    def _adapt(self, estimate: Estimate | None, start: Floats, fresh: bool, force: bool = False) -> bool:
        """If the mesh or the cell meshes were too poor for the step, carry its start over to better ones."""
        if estimate is None or not self._meshes.active:
            return False
        with self.clock.stage("adaptation"):
            old = self._now
            leaves = self._meshes.new_leaves(old.system, estimate, fresh, force)
            refinement = None if fresh else self._meshes.new_refinement(old.system, estimate, old.refinement)
            if leaves is None and refinement is None:
                return False
            old.system.load(start)
            leaves = old.mesh.leaves if leaves is None else leaves
            self._now = old.moved_to(leaves, old.refinement if refinement is None else refinement)
            old.close()
            self._indicators = np.zeros((self._now.mesh.owned, len(NAMES)))
            self._ledger.adaptations += 1
            if self._ledger.vertices == 0:
                self._now.set_initial_saturation()
            self._now.settle_pressure(self.time)
        return True

    def _time_error(self, estimate: Estimate | None) -> float:
        """The step's length over the one that its error would allow."""
        system = self._now.system
        if estimate is not None and self._meshes.active:
            allowed = max(estimate["space"], (0.25 * self._meshes.tolerance**2 + 1e-10) * estimate["flow"], 1e-300)
            return float(np.sqrt(estimate["time"] / allowed))
        moved = (system.network.pore_volume * np.abs(system.saturation - system.storage.old_saturation)).sum()
        return float(reduced(self.comm, moved)) / (_DISPLACED * system.total_pore_volume)

    def _start(self) -> None:
        """The first mesh is adapted to trial steps, none of which counts."""
        problem = self.problem
        self._ledger, self._steps = Ledger(), StepControl(problem)
        self._meshes = MeshController(problem.adapt, Memory())
        cells = np.arange(*even_share(self.comm, problem.mesh.cell_count))
        self._now = Discretisation.balanced(self._context, Leaves.unrefined(problem.mesh, cells), 0 * cells)
        self._now.set_initial_saturation()
        self._now.settle_pressure(0.0)
        trials = problem.adapt.levels + 2 if self._meshes.active else 0
        for trial in range(trials):
            start = self._now.system.unknowns.copy()
            if not self._adapt(self._solve(start)[1], start, fresh=trial == trials - 1, force=True):
                self._now.system.load(start)
                self._now.settle_pressure(0.0)
                break
        if problem.estimator.enabled and not isinstance(problem.initial, Equilibrium):
            with self.clock.stage("estimator"):
                self._ledger.initial_term = self._now.estimator.initial_term(problem.initial)
        self._ledger.book_state(self._now.system)
        self._observe(None)

    def _resume(self, stored: StoredState) -> None:
        scalars = stored.scalars
        self._ledger, self._steps = (
            Ledger.from_record(scalars["ledger"]),
            StepControl(self.problem, Pace.from_record(scalars["pace"])),
        )
        self._meshes = MeshController(self.problem.adapt, Memory.from_record(scalars["memory"]))
        self._now, self._indicators = restore(self._context, stored)
        self._wells = tuple(WellRecord.from_record(well) for well in scalars["wells"])
        self._warned = scalars["warned"]

    def _observe(self, estimate: Estimate | None) -> None:
        system = self._now.system
        self._wells = well_records(self.problem, system)
        self._indicators = (
            np.zeros((system.mesh.owned, len(NAMES))) if estimate is None else estimate.local * system.step
        )
        self._warned = self.steps > 0 and self._warned
        if system.model.centred and not self._warned and (warning := peclet_warning(system)):
            self._warned = True
            self.warnings.append(warning)

    def record(self) -> StepRecord:
        return StepRecord(self._ledger.history(self.problem.estimator.enabled), self._wells)

    def snapshot(self) -> Snapshot:
        return snapshot_of(self._now, self.time, self._indicators if self.problem.estimator.enabled else None)

    def state(self) -> RestartState:
        pool = self._context.pool
        scalars = {
            "ledger": self._ledger.to_record(),
            "pace": self._steps.pace.to_record(),
            "memory": self._meshes.memory.to_record(),
            "wells": [well.to_record() for well in self._wells],
            "warned": self._warned,
            "reference_pressure": self._context.reference,
            "cell_solves": pool.solves if pool else 0,
        }
        return RestartState(scalars, stored_arrays(self._context, self._now, self._indicators))

    def summary(self) -> dict[str, Any]:
        pool, mesh, medium = self._context.pool, self._now.mesh, self._now.system.medium
        subsampled = (mesh.sum_corners(medium.values.subsampled[medium.slots].astype(np.float64)) > 0).sum()
        result = self._ledger.summary(self.problem.estimator.enabled) | {"ranks": self.comm.size}
        result |= {"cell_solves": pool.solves if pool else 0, "subsampled_windows": int(reduced(self.comm, subsampled))}
        return result | {"advice": advice(self.problem, result)}

    def close(self) -> None:
        self._cleanup.close()

    def _release(self) -> None:
        if hasattr(self, "_now"):
            self._now.close()
        if self._context.pool:
            self._context.pool.close()
