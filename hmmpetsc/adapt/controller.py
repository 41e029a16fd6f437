"""When to change the mesh or the cell meshes, and to what."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.adapt.marking import CUTS, Forecast, forecast
from hmmpetsc.adapt.refine import REFINERS, refine_towards
from hmmpetsc.arrays import Ints
from hmmpetsc.estimate.indicators import Estimate
from hmmpetsc.flow.system import System
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.plex import number_vertices
from hmmpetsc.problem import Adapt

DEFAULT_TOLERANCE = 0.05
_NEAR_FINEST = 1.15  # No vertex is spent on coming closer than this to the squared error of the finest mesh.
_WORSE = 1.3  # The mesh is poor when a new one promises this much more than it did when the mesh was new.
_WASTEFUL = 1.5


@dataclass
class Memory:
    """What the controller has learnt, which a restart needs."""

    promise: float = 1.0
    """The gain in squared error that was still forecast right after the last change."""
    saving: float = 1.0
    """The same for the gain in vertices."""
    surplus: float = 1.15
    """Vertices built per vertex forecast."""
    limited: int = 0
    """Steps on which `levels` or `max_vertices` kept the estimate above the tolerance."""


class MeshController:
    def __init__(self, settings: Adapt, memory: Memory) -> None:
        self._settings, self.memory = settings, memory
        spend_budget = settings.tolerance is None and settings.max_vertices is not None
        self.tolerance = 0.0 if spend_budget else settings.tolerance or DEFAULT_TOLERANCE
        self.active = settings.levels > 0 or settings.tolerance is not None

    def new_leaves(self, system: System, estimate: Estimate, fresh: bool, force: bool = False) -> Leaves | None:
        """A better mesh for the step just solved, or None if this one will do. A `fresh` one always does."""
        if self._settings.levels == 0:
            return None
        outlook, memory = forecast(system, estimate, self._settings.levels, margin=True), self.memory
        cut = self._cut(outlook)
        error = estimate["space"] / max(estimate["flow"], 1e-300)
        promise = _rounded((error + 1e-12) / (max(outlook.errors[cut], self._goal) + 1e-12))
        saving = _rounded(system.mesh.vertex_count / outlook.vertices[cut])
        over_budget = system.mesh.vertex_count > (self._settings.max_vertices or np.inf)
        if fresh:
            memory.promise, memory.saving = min(promise, 2.0), saving
            return None
        poor = promise > max(_WORSE * memory.promise, 1.0)
        if not (poor or force or over_budget or saving > _WASTEFUL * max(memory.saving, 1.0)):
            memory.promise = min(memory.promise, promise)
            return None
        return self._build(system, outlook)

    @property
    def _goal(self) -> float:
        """The space part's share of the squared tolerance, with room to grow until the next change."""
        return 0.5 * self.tolerance**2

    def _cut(self, outlook: Forecast) -> int:
        enough = outlook.errors <= max(self._goal, _NEAR_FINEST * outlook.errors[0], 1e-12)
        affordable = outlook.vertices * self.memory.surplus <= 0.98 * (self._settings.max_vertices or np.inf)
        return int(max(np.flatnonzero(enough)[-1], np.argmax(affordable) if affordable.any() else len(CUTS) - 1))

    def _build(self, system: System, outlook: Forecast) -> Leaves:
        mesh, budget = system.mesh, self._settings.max_vertices or np.inf
        cut = self._cut(outlook)
        for attempt in range(len(CUTS)):
            wishes = outlook.wishes(cut)[mesh.cells[: mesh.own_cells]]
            leaves = refine_towards(mesh.comm, mesh.base, mesh.leaves, wishes, REFINERS[self._settings.refiner])
            count = int(number_vertices(mesh.comm, leaves.corners).ranges[-1])
            self.memory.surplus = _rounded(count / outlook.vertices[cut])
            if count <= mesh.base.vertex_count or (
                count <= budget and (attempt or count > 0.85 * budget or self._cut(outlook) >= cut)
            ):
                break
            cut = (
                self._cut(outlook)
                if count <= budget
                else min(max(self._cut(outlook), cut + 1 + attempt**2), len(CUTS) - 1)
            )
        return leaves

    def new_refinement(self, system: System, estimate: Estimate, refinement: Ints) -> Ints | None:
        """Where the cell part leads, the levels of the own cells' cell meshes, raised by one in whole families."""
        cell = estimate["cell"]
        if not self.active or cell <= max(estimate["space"], 0.25 * self.tolerance**2 * estimate["flow"]):
            return None
        mesh, medium = system.mesh, system.medium
        leads = mesh.with_ghosts((estimate.at_vertices("cell") > estimate.at_vertices("space")).astype(np.int64)) > 0
        own, family = slice(mesh.own_cells), mesh.leaves.families()[1]
        wanted = np.bincount(family, leads[mesh.cells[own]].any(axis=1)) > 0
        blocked = np.bincount(family, ~medium.values.refinable[medium.slots[own]].all(axis=1)) > 0
        raised = (wanted & ~blocked)[family]
        return refinement + raised if mesh.comm.allreduce(bool(raised.any())) else None


def _rounded(ratio: float) -> float:
    """To 1 %, so that the last digits of a sum over the ranks decide nothing."""
    return float(np.exp2(np.rint(64 * np.log2(ratio)) / 64))
