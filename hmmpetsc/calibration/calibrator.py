"""When the flow on the rock's own cells is solved, and what it makes of a mesh. Everything here is collective."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from hmmpetsc.calibration.fine_flow import RockFlow, solve_fine_flow
from hmmpetsc.calibration.fit import Fitted, fit_to_flow
from hmmpetsc.calibration.pore_volumes import (
    corner_pore_volumes,
    corner_shares,
    sample_shapes,
    with_pores_in_every_rock_type,
)
from hmmpetsc.calibration.samples import Samples, take_samples
from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.tags import Tagged
from hmmpetsc.flow.columns import TOTAL
from hmmpetsc.flow.result import StepResult
from hmmpetsc.mesh.box import Box
from hmmpetsc.model.calibration_grid import calibration_grids
from hmmpetsc.model.fields import Constant
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.volumes.coarse.maker import Completed, Draft

_LARGEST_DRIFT = 0.3
"""The flow is solved again when the wells' shares of the throughput have changed by so much, summed over the wells."""
_POOR_FIT = 0.06
"""The most of the fluxes that the walls may keep the mesh from matching."""
_LEAST_SHARE = 1e-6
"""A well with less does not flow."""


@dataclass
class CalibrationMemory(Tagged):
    """What a restart needs."""

    time: float = 0.0
    """In s: that whose schedules drove the last flow."""
    well_shares: dict[str, float] = field(default_factory=dict)
    """Each well's rate on the mesh just after that, over all that entered the model. It is empty if nothing did."""
    solves: int = 0

    TAGS = {"time": "time", "well_shares": "well_shares", "solves": "solves"}


class Calibrator:
    """While it solves a flow, no solver of steps may be open: each has PETSc's options to itself."""

    def __init__(
        self,
        problem: Problem,
        comm: MPI.Comm,
        clock: Clock,
        reference_pressure: float,
        memory: CalibrationMemory | None,
    ) -> None:
        """Solves the flow of the `memory`, or without one the first flow of the schedules."""
        assert isinstance(problem.mesh, Box)
        self._problem = problem
        self._comm = comm
        self._clock = clock
        self._reference_pressure = reference_pressure
        self._grid, self._split = calibration_grids(problem.mesh, problem.rocks, problem.adapt.levels)
        self._flow: RockFlow | None = None
        self.memory = memory or CalibrationMemory()
        if memory:
            self._solve([memory.time])
        else:
            self.renew(0.0)

    def renew(self, time: float) -> None:
        """Solve the flow of the first period of the schedules that has any, from this time on."""
        problem = self._problem
        starts = sorted({time} | {change for change in problem.change_times if time < change < problem.time.end})
        # A formula in t may be 0 at the start of its period.
        flow = self._solve([(start + end) / 2 for start, end in pairwise([*starts, problem.time.end])])
        self.memory = CalibrationMemory(flow.time, {}, self.memory.solves + 1)

    def note_rates(self, result: StepResult) -> None:
        """`result` is a flow on a mesh that has just been calibrated."""
        self.memory.well_shares = _well_shares(result)

    def is_outdated(self, result: StepResult) -> bool:
        """Whether the flow just after a change of the schedules is another one than that of the calibration."""
        if _entering(result) == 0:
            return False
        by_name = _well_shares(result)
        shares = np.array(list(by_name.values()))
        time = result.step.start
        if any(time in boundary.change_times for boundary in self._problem.boundaries):
            return True
        known = np.array([self.memory.well_shares.get(name, 0.0) for name in by_name])
        has_started = (np.abs(shares) > _LEAST_SHARE) & (np.abs(known) <= _LEAST_SHARE)
        return bool(has_started.any() or np.abs(shares - known).sum() > _LARGEST_DRIFT)

    def complete(self, draft: Draft, kept_pore_volumes: Floats | None) -> Completed:
        """`kept_pore_volumes` is (own cells, d + 1), for a mesh that already holds fluids."""
        assert self._flow is not None
        mesh = draft.mesh
        with self._clock.stage("calibration"):
            samples, fitted = self._fit(draft, self._flow)
            may_have_contact = not isinstance(self._problem.initial, Constant)
            gravity = np.array(self._problem.fluids.gravity, dtype=np.float64) * may_have_contact
            shares, speed_spread = corner_shares(mesh, samples, gravity, self._flow.is_at_rest)
            if kept_pore_volumes is not None:
                pore_volumes = mesh.with_ghost_cells(kept_pore_volumes)
            else:
                pore_volumes = corner_pore_volumes(mesh, samples, shares)
                if draft.type_count > 1:
                    pore_volumes = with_pores_in_every_rock_type(mesh, pore_volumes, draft.medium.pore_volumes)
        medium = replace(
            draft.medium,
            transmissibilities=fitted.transmissibilities,
            pore_volumes=pore_volumes,
            acts_by_edges=np.ones(len(mesh.cells), dtype=bool),
            speed_spread=speed_spread,
            is_calibrated=True,
        )
        shapes = sample_shapes(mesh, self._split.grid, samples, shares, draft.rock_types)
        sealed_off = samples.pore_volume[samples.is_sealed_off & (samples.cell < mesh.own_cell_count)]
        return Completed(medium, fitted.perforations, shapes, float(sealed_off.sum()))

    def forget_flow(self) -> None:
        """It saves memory where no other mesh will be made before the next `renew`."""
        self._flow = None

    def _fit(self, draft: Draft, flow: RockFlow) -> tuple[Samples, Fitted]:
        """Where two channels pass one vertex, keeping them apart breaks one. If the fit shows that, they are joined."""
        samples = take_samples(draft.mesh, draft.barriers, self._split, flow)
        fitted = fit_to_flow(self._problem, draft, self._split, samples, flow)
        if fitted.misfit > _POOR_FIT and self._comm.allreduce(bool(draft.barriers.is_walled.any())):
            draft = draft._replace(barriers=draft.barriers.between_compartments(flow.compartment_at))
            other_samples = take_samples(draft.mesh, draft.barriers, self._split, flow)
            other = fit_to_flow(self._problem, draft, self._split, other_samples, flow)
            if other.misfit < fitted.misfit - _POOR_FIT:
                return other_samples, other
        return samples, fitted

    def _solve(self, times: list[float]) -> RockFlow:
        with self._clock.stage("calibration"):
            self._flow = solve_fine_flow(self._problem, self._grid, times, self._reference_pressure, self._comm)
        return self._flow


def _entering(result: StepResult) -> float:
    exchange = result.exchange_rates()
    return exchange.wetting_in + exchange.nonwetting_in


def _well_shares(result: StepResult) -> dict[str, float]:
    entering = _entering(result)
    rates = zip(result.operator.model.wells, result.well_rates()[:, TOTAL].tolist(), strict=True)
    return {well.name: rate / entering for well, rate in rates} if entering > 0 else {}
