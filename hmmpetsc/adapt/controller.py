"""When to change the mesh or the cell meshes, and to what."""

import itertools
from dataclasses import dataclass

import numpy as np

from hmmpetsc.adapt.marking import CUTS, Forecast, Marker
from hmmpetsc.adapt.refine import REFINERS, refine_towards
from hmmpetsc.core.arrays import Ints
from hmmpetsc.core.tags import Tagged
from hmmpetsc.estimate.indicators import Estimate
from hmmpetsc.flow.system import System
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.plex import number_vertices
from hmmpetsc.model.settings import AdaptSettings

DEFAULT_TOLERANCE = 0.05
_NEAR_FINEST = 1.05  # No vertex is spent on coming closer than this to the squared error of the finest mesh.
_MARGIN, _TIGHT_MARGIN = 10, 1  # A wide margin saves changes of mesh, but not where every vertex counts.
# A mesh is renewed when one of these has grown so much since it was new.
_WORSE = 1.2  # The factor by which a new mesh would lower the squared error.
_SHORT = 0.04  # The share of vertices that it lacks where they are wished for.
_WASTEFUL = 1.5  # The factor by which a new mesh would lower the vertex count.


@dataclass
class Memory(Tagged):
    """How the present mesh stood when it was new, and how the last forecast came out. A restart needs both."""

    promise: float = 1.0
    shortfall: float = 0.0
    saving: float = 1.0
    surplus: float = 1.15
    """Vertices built per vertex forecast."""

    TAGS = {"promise": "promise", "shortfall": "shortfall", "saving": "saving", "surplus": "surplus"}


class MeshController:
    """With a vertex budget and no tolerance, the budget is spent."""

    def __init__(self, settings: AdaptSettings, memory: Memory) -> None:
        self._settings, self.memory = settings, memory
        self._budget = settings.max_vertices or np.inf
        self.tolerance = settings.tolerance or (0.0 if settings.max_vertices else DEFAULT_TOLERANCE)
        self.active = settings.levels > 0 or settings.tolerance is not None
        self._marker: Marker | None = None

    def new_leaves(self, system: System, estimate: Estimate, fresh: bool, force: bool = False) -> Leaves | None:
        """A better mesh for the step just solved, or None if this one will do. A `fresh` one always does."""
        memory = self.memory
        if self._settings.levels == 0:
            return None
        if self._marker is None or self._marker.system is not system:
            self._marker = Marker(system, self._settings.levels, _MARGIN if self.tolerance else _TIGHT_MARGIN)
        outlook = self._marker.forecast(estimate)
        cut, error = self._cut(outlook), estimate["space"] / max(estimate["flow"], 1e-300)
        promise = _rounded((error + 1e-12) / (outlook.errors[cut] + 1e-12))
        shortfall = _rounded(self._marker.shortfall(outlook, cut) + 1e-3)
        saving = _rounded(system.mesh.vertex_count / outlook.vertices[cut])
        if fresh:
            memory.promise, memory.shortfall, memory.saving = promise, shortfall, saving
            return None
        worse = promise > _WORSE * memory.promise or (self.tolerance == 0 and shortfall > memory.shortfall + _SHORT)
        poor = worse and error > max(self._goal, 1e-12)
        if force or poor or saving > _WASTEFUL * max(memory.saving, 1.0) or system.mesh.vertex_count > self._budget:
            self._marker = None
            return self._build(system, outlook)
        memory.promise, memory.shortfall = min(memory.promise, max(promise, 1.0)), min(memory.shortfall, shortfall)
        return None

    @property
    def _goal(self) -> float:
        """The space part's share of the squared tolerance, with room to grow until the next change."""
        return 0.5 * self.tolerance**2

    def _cut(self, outlook: Forecast) -> int:
        finest = outlook.errors[0] * (_NEAR_FINEST if self.tolerance else 1.001)
        enough = outlook.errors <= max(self._goal, finest, 1e-12)
        affordable = outlook.vertices * self.memory.surplus <= 0.98 * self._budget
        return int(max(np.flatnonzero(enough)[-1], np.argmax(affordable) if affordable.any() else len(CUTS) - 1))

    def _build(self, system: System, outlook: Forecast) -> Leaves:
        """Conformity adds vertices that no forecast knows, so a mesh is built again until it fits the budget."""
        mesh, cut, refiner = system.mesh, self._cut(outlook), REFINERS[self._settings.refiner]
        for attempt in itertools.count():
            wishes = outlook.wishes(cut)[mesh.cells[: mesh.own_cells]]
            leaves = refine_towards(mesh.comm, mesh.base, mesh.leaves, wishes, refiner)
            count = int(number_vertices(mesh.comm, leaves.corners).ranges[-1])
            self.memory.surplus = _rounded(count / outlook.vertices[cut])
            better = self._cut(outlook)
            if count > max(self._budget, mesh.base.vertex_count):
                better = min(max(better, cut + 1 + attempt**2), len(CUTS) - 1)
            elif attempt or count > 0.85 * self._budget or better >= cut:
                break
            cut = better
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
