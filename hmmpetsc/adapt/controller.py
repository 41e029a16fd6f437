"""When to change the mesh or the cell meshes, and to what.

Errors here are squares, as fractions of the square of the flow's norm. A `choice` is a place in `marking.THRESHOLDS`.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from hmmpetsc.adapt.marking import THRESHOLDS, Forecast, Marker
from hmmpetsc.adapt.refine import refine_towards
from hmmpetsc.core.arrays import Ints, sum_by
from hmmpetsc.core.tags import Tagged
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.estimate.indicators import Estimate
from hmmpetsc.flow.result import StepResult
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.numbering import number_vertices
from hmmpetsc.model.calibration_grid import levels_coarser_than_rock
from hmmpetsc.model.problem import Problem
from hmmpetsc.volumes.coarse.maker import CoarseVolumes

_SPACE_BUDGET = 0.5
"""The space part's fraction of the squared tolerance on a new mesh. It leaves room to grow until the next change."""
_OTHER_BUDGET = 0.25
"""That of the time part, and that of the cell part."""
_NO_ERROR = 1e-12
_LEAST_TIME_ERROR = 1e-10
"""A time part below this never shortens a step."""
_LEAST_SHORTFALL = 1e-3

# With a tolerance, and with a budget of vertices alone.
_MARGIN = 10
_MARGIN_ON_A_BUDGET = 1
"""A wide margin ahead of a front saves changes of mesh, but not where every vertex counts."""
_NEAR_FINEST = 1.05
_NEAR_FINEST_ON_A_BUDGET = 1.001
"""No vertex is spent on coming closer than this factor to the error of the finest mesh."""

# A mesh is renewed when one of its `MeshMemory` figures has grown so much since it was new.
_ERROR_RATIO_GROWTH = 1.2
_SHORTFALL_GROWTH = 0.04
_VERTEX_RATIO_GROWTH = 1.5

_PLANNED_USE = 0.98
"""The fraction of the budget of vertices that a new mesh aims at."""
_GOOD_USE = 0.85
"""A first attempt that uses less is built once more."""
_ROUNDING_STEPS = 64
"""Ratios are rounded to this many steps for each factor of 2."""


@dataclass
class MeshMemory(Tagged):
    """How the present mesh stood against the forecast when it was new. A restart needs it."""

    error_ratio: float = 1.0
    """Its error over that of the forecast mesh."""
    shortfall: float = 0.0
    """As `Marker.shortfall` gives it."""
    vertex_ratio: float = 1.0
    """Its vertices over those of the forecast mesh."""
    built_per_forecast: float = 1.15
    """The vertices of the last mesh that was built, over those forecast. Conformity adds some."""

    TAGS = {
        "error_ratio": "promise",
        "shortfall": "shortfall",
        "vertex_ratio": "saving",
        "built_per_forecast": "surplus",
    }


class MeshController:
    """With a budget of vertices and no tolerance, `tolerance` is 0 and the budget is spent. Methods are collective."""

    def __init__(self, problem: Problem, memory: MeshMemory) -> None:
        settings = problem.adapt
        self._end_time = problem.time.end
        self._rock_levels = levels_coarser_than_rock(problem.mesh, problem.rocks, settings.levels)
        self.memory = memory
        self.tolerance = settings.aimed_tolerance
        self.is_active = settings.levels > 0 or settings.tolerance is not None
        self._settings = settings
        self._budget = settings.max_vertices or np.inf
        self._space_goal = _SPACE_BUDGET * self.tolerance**2
        self._marker: Marker | None = None

    def accept_new_mesh(self, volumes: CoarseVolumes, result: StepResult, estimate: Estimate) -> None:
        """Note how a mesh that was built for this very step has come out. It is kept, however that is."""
        if self._settings.levels > 0:
            _, self.memory = self._assess(volumes, result, estimate)

    def better_leaves(
        self, volumes: CoarseVolumes, result: StepResult, estimate: Estimate, always: bool = False
    ) -> Leaves | None:
        """A better mesh for the step just solved, or None if this one will do."""
        if self._settings.levels == 0:
            return None
        forecast, now = self._assess(volumes, result, estimate)
        when_new = self.memory
        has_lost_accuracy = now.error_ratio > _ERROR_RATIO_GROWTH * when_new.error_ratio
        has_fallen_behind = self.tolerance == 0 and now.shortfall > when_new.shortfall + _SHORTFALL_GROWTH
        misses_goal = _space_error(estimate) > max(self._space_goal, _NO_ERROR)
        is_poor = (has_lost_accuracy or has_fallen_behind) and misses_goal
        is_wasteful = now.vertex_ratio > _VERTEX_RATIO_GROWTH * max(when_new.vertex_ratio, 1.0)
        assert self._marker is not None
        is_late = self._marker.misses_a_trap(forecast, self._choose(forecast))
        if always or is_poor or is_wasteful or is_late or volumes.mesh.vertex_count > self._budget:
            self._marker = None
            return self._build(volumes.mesh, forecast)
        # A mesh that has got better with time is held to its best.
        when_new.error_ratio = min(when_new.error_ratio, max(now.error_ratio, 1.0))
        when_new.shortfall = min(when_new.shortfall, now.shortfall)
        return None

    def better_window_levels(self, volumes: CoarseVolumes, estimate: Estimate) -> Ints | None:
        """The levels of the own cells' cell meshes, raised by one in the families where the cell part leads.

        None if the cell meshes will do. Those of effective curves stay as they are, since each takes a hundred solves.
        """
        if volumes.graph.has_ports:
            return None
        if estimate["cell"] <= max(estimate["space"], _OTHER_BUDGET * self.tolerance**2 * estimate["flow"]):
            return None
        mesh = volumes.mesh
        own = slice(mesh.own_cell_count)
        leads = estimate.at_vertices("cell") > estimate.at_vertices("space")
        leads_at_corners = mesh.partition.with_ghosts(leads.astype(np.int64))[mesh.cells[own]]
        is_refinable = volumes.medium.values.refinable[volumes.medium.tensor_index[own]]

        _, family = mesh.leaves.families()
        is_wanted = sum_by(family, leads_at_corners.any(axis=1)) > 0
        is_possible = sum_by(family, ~is_refinable.all(axis=1)) == 0
        is_raised = (is_wanted & is_possible)[family]
        return volumes.window_levels + is_raised if mesh.comm.allreduce(bool(is_raised.any())) else None

    def step_excess(self, estimate: Estimate) -> float:
        """The step's length over the one at which its time part would equal the space part, or use up its budget."""
        budget = (_OTHER_BUDGET * self.tolerance**2 + _LEAST_TIME_ERROR) * estimate["flow"]
        return float(np.sqrt(estimate["time"] / max(estimate["space"], budget, TINY)))

    def _assess(self, volumes: CoarseVolumes, result: StepResult, estimate: Estimate) -> tuple[Forecast, MeshMemory]:
        """The forecast, and how the mesh stands against the best mesh in it."""
        if self._marker is None or self._marker.volumes is not volumes:
            margin = _MARGIN if self.tolerance else _MARGIN_ON_A_BUDGET
            self._marker = Marker(volumes, self._settings.levels, self._rock_levels, margin, self._end_time)
        forecast = self._marker.forecast(result, estimate)
        choice = self._choose(forecast)
        return forecast, MeshMemory(
            error_ratio=_rounded((_space_error(estimate) + _NO_ERROR) / (forecast.errors[choice] + _NO_ERROR)),
            shortfall=_rounded(self._marker.shortfall(forecast, choice) + _LEAST_SHORTFALL),
            vertex_ratio=_rounded(volumes.mesh.vertex_count / forecast.vertices[choice]),
            built_per_forecast=self.memory.built_per_forecast,
        )

    def _choose(self, forecast: Forecast) -> int:
        """The coarsest mesh that meets the goal and keeps the traps, or else the finest within the budget."""
        near_finest = forecast.errors[0] * (_NEAR_FINEST if self.tolerance else _NEAR_FINEST_ON_A_BUDGET)
        is_enough = forecast.errors <= max(self._space_goal, near_finest, _NO_ERROR)
        is_affordable = forecast.vertices * self.memory.built_per_forecast <= _PLANNED_USE * self._budget
        finest_affordable = np.argmax(is_affordable) if is_affordable.any() else len(THRESHOLDS) - 1
        coarsest = min(np.flatnonzero(is_enough)[-1], forecast.last_choice_with_traps)
        return int(max(coarsest, finest_affordable))

    def _build(self, mesh: DualMesh, forecast: Forecast) -> Leaves:
        """Conformity adds vertices that no forecast knows, so a mesh is built again until it fits the budget."""
        choice = self._choose(forecast)
        for attempt in itertools.count():
            targets = forecast.targets(choice)[mesh.cells[: mesh.own_cell_count]]
            leaves = refine_towards(mesh, targets, self._settings.refiner, forecast.ladder.step)
            vertex_count = int(number_vertices(mesh.comm, leaves.corners).ranges[-1])
            self.memory.built_per_forecast = _rounded(vertex_count / forecast.vertices[choice])
            next_choice = self._choose(forecast)
            if vertex_count > max(self._budget, mesh.base.vertex_count):
                at_least = choice + 1 + attempt**2
                next_choice = min(max(next_choice, at_least), len(THRESHOLDS) - 1)
            elif attempt > 0 or vertex_count > _GOOD_USE * self._budget or next_choice >= choice:
                break
            choice = next_choice
        return leaves


def _space_error(estimate: Estimate) -> float:
    return estimate["space"] / max(estimate["flow"], TINY)


def _rounded(ratio: float) -> float:
    """To about 1 %, so that the last digits of a sum over the ranks decide nothing."""
    return float(np.exp2(np.rint(_ROUNDING_STEPS * np.log2(ratio)) / _ROUNDING_STEPS))
