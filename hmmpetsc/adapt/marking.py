"""From the estimate to the generation wished for at each vertex.

The wish spreads the error evenly: a leaf of generation g with the squared error η² is brought to one threshold θ. So
wish = score − cut, where score = g + log₂ η² / rate belongs to the vertex, and the cut, log₂ θ / rate, to the mesh.
Scores and cuts are rounded, so that neither the solver's tolerance nor the number of ranks changes the mesh.

The weighted indicator is an energy, which tight rock round a well dominates, while the fluids move through the
channels. So η² here is the space part times the root of the local permeability: halfway to the plain error in flux.
"""

import math
from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.estimate.indicators import Estimate
from hmmpetsc.flow.system import System
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI

_ORDER = 1.5  # η² falls as H² where the flow is smooth, and as H at a front.
_STEPS = 16  # Scores and cuts are multiples of 1 / _STEPS.
_FLOOR, _CEILING = -24, 24
CUTS = np.arange(_FLOOR * _STEPS, _CEILING * _STEPS + 1) / _STEPS


@dataclass(frozen=True, eq=False)
class Forecast:
    """What each of `CUTS` would give."""

    scores: Floats
    """At the local vertices."""
    top: int
    vertices: Floats
    errors: Floats
    """The square of the space part, as a share of the flow's."""

    def wishes(self, cut: int) -> Floats:
        return np.clip(self.scores - CUTS[cut], 0, self.top)


class Marker:
    """Scores on one mesh. A moving front gets a lead, and ahead of it the wish falls by one generation in `margin` of
    the finest cells."""

    def __init__(self, system: System, levels: int, margin: int) -> None:
        self.system, self._levels, self._hops = system, levels, 4 * margin
        self._lead = margin / 10
        mesh = system.mesh
        count = mesh.sum_corners(np.ones((1, 1)))
        self._generation = mesh.sum_corners(mesh.with_ghost_cells(mesh.leaves.generations(mesh.base))[:, None]) / count
        # How many vertices' worth of cells each dual volume holds.
        self._weight = count / math.factorial(mesh.dim + 1)
        self._weight *= mesh.vertex_count / float(reduced(mesh.comm, self._weight.sum()))
        permeability = np.abs(system.medium.conductances.sum(axis=1)) / mesh.volumes ** (1 - 2 / mesh.dim)
        self._emphasis = np.sqrt(mesh.sum_corners(permeability[:, None]) / count)
        graph = system.network.connections
        lengths = np.linalg.norm(np.subtract(*mesh.points[graph.ends.T]) / mesh.base.spacing, axis=1)
        self._fall = lengths * 2**levels / margin

    def forecast(self, estimate: Estimate) -> Forecast:
        mesh, generation = self.system.mesh, self._generation
        top, gain = self._levels * mesh.dim, _ORDER / mesh.dim
        flow = max(float(reduced(mesh.comm, (estimate.at_vertices("flow") * self._emphasis).sum())), 1e-300)

        def scores(name: str) -> Floats:
            share = estimate.at_vertices(name) * self._emphasis / (self._weight * flow)
            return generation + np.log2(np.maximum(share, 1e-300)) / (1 + gain)

        score = np.maximum(scores("space"), self._ahead(scores("front") + self._lead))
        bins = np.rint((np.clip(score, _FLOOR, _CEILING) - _FLOOR) * _STEPS).astype(np.int64)
        error = estimate.at_vertices("space") / max(estimate["flow"], 1e-300)
        terms = self._weight * np.exp2(-generation), error * np.exp2(generation * gain)
        at_base = reduced(mesh.comm, [np.bincount(bins, term, len(CUTS)).astype(np.float64) for term in terms])
        # What a score gives depends only on its distance from the cut.
        wish = np.clip(np.arange(1 - len(CUTS), len(CUTS)) / _STEPS, 0, top)
        vertices, errors = (
            np.correlate(np.exp2(k * wish), row)[::-1] for k, row in zip((1, -gain), at_base, strict=True)
        )
        return Forecast(mesh.with_ghosts(CUTS[bins]), top, vertices, errors)

    def shortfall(self, outlook: Forecast, cut: int) -> float:
        """The vertices that are wished for where the mesh lacks them, as a share of those that it has."""
        mesh = self.system.mesh
        lack = self._weight * np.maximum(np.exp2(outlook.wishes(cut)[: mesh.owned] - self._generation) - 1, 0)
        return float(reduced(mesh.comm, lack.sum())) / mesh.vertex_count

    def _ahead(self, scores: Floats) -> Floats:
        """The scores of the vertices whose saturation moves, carried along the wetting and the total flux."""
        system, mesh, graph = self.system, self.system.mesh, self.system.network.connections
        change = np.abs(system.saturation - system.storage.old_saturation)
        flux = graph.conductance * system.drive.T
        most_change, most_flux = reduced(mesh.comm, [change.max(initial=0), np.abs(flux).max(initial=0)], MPI.MAX)
        carried = mesh.with_ghosts(np.where(change > max(0.1 * most_change, 1e-4), scores, -np.inf))
        forward, backward = (flux > 1e-3 * most_flux).any(axis=0), (flux < -1e-3 * most_flux).any(axis=0)
        source, target = np.concatenate([graph.ends[forward], graph.ends[backward, ::-1]]).T.astype(np.int64)
        fall = np.concatenate([self._fall[forward], self._fall[backward]])
        for _ in range(self._hops):
            np.maximum.at(carried, target, carried[source] - fall)
            mesh.update_ghosts(carried)
        return carried[: mesh.owned]
