"""The time loop at the fine scale. Its graph never changes, and it has no error estimate.

A checkpoint holds the `LagMemory` as the scalar `lag`, the state's arrays, and one more with a row for each volume:

    interval_unknowns  (volumes, 2 or 0, 2): those at the two ends of the present interval, if there is one
"""

import math
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Ints
from hmmpetsc.flow.state import FlowState
from hmmpetsc.model.regions import has_several_pressures
from hmmpetsc.simulation.fine.output import snapshot
from hmmpetsc.simulation.loop import TimeLoop
from hmmpetsc.simulation.records import Snapshot, StoredState
from hmmpetsc.simulation.starting_state import flow_model, initial_state, make_operator
from hmmpetsc.simulation.stored import restored_state, state_arrays
from hmmpetsc.simulation.totals import GridSize
from hmmpetsc.solvers.lagged.solver_pair import SolverPair
from hmmpetsc.solvers.lagged.stepper import LaggingStepper, LagMemory, Outlook
from hmmpetsc.solvers.newton import Attempt
from hmmpetsc.volumes.fine.maker import FineVolumes, make_fine_volumes


class FineLoop(TimeLoop):
    """`volumes` is the graph with its cells."""

    volumes: FineVolumes

    def snapshot(self) -> Snapshot:
        return snapshot(self.volumes, self.present, self.time)

    def _set_up(self, stored: StoredState | None, cleanup: ExitStack) -> None:
        problem = self.problem
        assert problem.cell_grid is not None
        self.volumes = make_fine_volumes(problem, problem.cell_grid, self.comm, not self._has_method_of_0_1_0)
        partition = cleanup.enter_context(closing(self.volumes.graph.partition))
        self._size = GridSize(self.volumes.active_count, load=len(self.volumes.numbers))
        model = flow_model(problem, self.volumes.rock_types, self._reference_pressure, self._has_wells_of_0_1_0)
        operator = make_operator(problem, model, self.volumes.graph, self.volumes.shapes())

        self._solvers = SolverPair(operator, problem.solver.tolerance, problem.time.step, self.clock)
        cleanup.callback(self._solvers.close)
        memory = LagMemory.from_record(stored.scalars["lag"]) if stored else LagMemory()
        self._stepper = LaggingStepper(operator, self._solvers, problem.allowed_lag, memory)

        if stored is None:
            self._start_from(initial_state(problem, operator, self.volumes.shapes()))
            self._totals.record_start(self.present, self._size)
            if self.volumes.has_thin_walls and has_several_pressures(problem.rocks):
                self.warnings.append(
                    "rock: a wall lies between the centres of some cells. It acts by its permeability alone, and "
                    "holds no fluid back by its capillary pressure. Raise mesh.refine, or use the coarse scale"
                )
            return
        rows = (partition.first, partition.first + partition.owned)
        self.present = self._solvers.implicit.flow_of(restored_state(operator, stored), self.time)
        self._stepper.resume(list(stored.rows("interval_unknowns", *rows).swapaxes(0, 1)), self.time)

    def _start_from(self, state: FlowState) -> None:
        self._stepper.end_interval()
        self.present = self._solve_pressure(self._solvers.implicit, state)

    def _advance(self) -> None:
        while True:
            end, result = self._solve_step()
            if self._accept_unless_too_long(end, result, self._excess_by_displacement(result)):
                break
        self._totals.record_step(result, self._size, end)
        # The state before the step has been counted, and would only take memory.
        self.present = replace(result, step=replace(result.step, old=result.state))

    def _attempt(self, end: float, closed: Ints | None) -> Attempt:
        steps = self._steps
        outlook = Outlook(steps.planned_length, steps.last_change(self.time), steps.next_change(self.time))
        return self._stepper.solve(self.present.state, self.time, end, outlook, closed)

    def _estimate_columns(self) -> dict[str, float]:
        """The history has the same columns at both scales."""
        return dict.fromkeys(self._totals.estimate_columns(), math.nan) if self.problem.estimator.enabled else {}

    def _summary_of_scale(self) -> dict[str, Any]:
        memory = self._stepper.memory
        return {
            "estimator": None,
            "cell_solves": 0,
            "calibrations": 0,
            "capillary_limits": None,
            "subsampled_windows": 0,
            "pressure_solves": memory.pressure_solves,
        }

    def _stored_scalars(self) -> dict[str, Any]:
        return {"lag": self._stepper.memory.to_record()}

    def _stored_arrays(self) -> dict[str, NDArray[Any]]:
        unknowns = self.present.state.owned_unknowns
        at_ends = self._stepper.unknowns_at_ends
        by_end = np.reshape(at_ends, (len(at_ends), *unknowns.shape))
        return state_arrays(self.present.state) | {"interval_unknowns": by_end.swapaxes(0, 1)}
