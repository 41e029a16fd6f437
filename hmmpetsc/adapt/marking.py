"""From the estimate to the generation wished for at each vertex.

The wish spreads the error evenly: a leaf of generation g with the squared error η² is brought to one threshold θ. So
wish = score − cut, where score = g + log₂ η² / rate belongs to the vertex and the cut, log₂ θ / rate, to the whole mesh.
Scores and cuts are rounded, so that neither the solver's tolerance nor the number of ranks changes the mesh.
"""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.arrays import Floats
from hmmpetsc.estimate.indicators import Estimate
from hmmpetsc.flow.system import System
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI

_ORDER = 1.5  # η² falls as H² where the flow is smooth, and as H at a front.
_STEPS = 16  # Scores and cuts are multiples of 1 / _STEPS.
_FLOOR = -24
_MARGIN = 3.0  # Ahead of a front the wish falls by one generation in this many of the finest cells.
CUTS = np.arange(_FLOOR * _STEPS, 24 * _STEPS) / _STEPS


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


def forecast(system: System, estimate: Estimate, levels: int, margin: bool) -> Forecast:
    mesh = system.mesh
    top, rate = levels * mesh.dim, 1 + _ORDER / mesh.dim
    generations = mesh.with_ghost_cells(mesh.leaves.generations(mesh.base))
    count = mesh.sum_corners(np.ones((1, 1)))
    generation = mesh.sum_corners(generations[:, None]) / count
    # How many vertices' worth of cells a dual volume holds.
    weight = count / np.prod(np.arange(1, mesh.dim + 2))

    def scores(name: str) -> Floats:
        share = estimate.at_vertices(name) / (weight * max(estimate["flow"], 1e-300))
        return generation + np.log2(np.maximum(share, 1e-300)) / rate

    score = scores("space")
    if margin:
        score = np.maximum(score, _ahead(system, scores("front"), levels))
    score = np.clip(np.rint(score * _STEPS), _FLOOR * _STEPS, 40 * _STEPS)
    bins = (score - _FLOOR * _STEPS).astype(np.int64)
    error = estimate.at_vertices("space") / max(estimate["flow"], 1e-300)
    terms = weight * np.exp2(-generation), error * np.exp2(generation * _ORDER / mesh.dim)
    size = (41 - _FLOOR) * _STEPS
    at_base = reduced(mesh.comm, [np.bincount(bins, term, size).astype(np.float64) for term in terms])
    used = np.flatnonzero(at_base[0])
    wish = np.clip(used / _STEPS + _FLOOR - CUTS[:, None], 0, top)
    vertices = np.exp2(wish) @ at_base[0, used] * mesh.vertex_count / float(reduced(mesh.comm, weight.sum()))
    return Forecast(
        mesh.with_ghosts(score / _STEPS), top, vertices, np.exp2(-wish * _ORDER / mesh.dim) @ at_base[1, used]
    )


def _ahead(system: System, scores: Floats, levels: int) -> Floats:
    """The scores of the vertices whose saturation moves, carried along the wetting and the total flux."""
    mesh, graph = system.mesh, system.network.connections
    change = np.abs(system.saturation - system.storage.old_saturation)
    moving = change > max(0.1 * float(reduced(mesh.comm, change.max(initial=0), MPI.MAX)), 1e-4)
    carried = mesh.with_ghosts(np.where(moving, scores, -np.inf))
    i, j = graph.ends.astype(np.int64).T
    distance = np.linalg.norm((mesh.points[i] - mesh.points[j]) / mesh.base.spacing, axis=1) * 2**levels / _MARGIN
    flux = graph.conductance[:, None] * system.drive
    small = 1e-3 * float(reduced(mesh.comm, np.abs(flux).max(initial=0), MPI.MAX))
    forward, backward = (flux > small).any(axis=1), (flux < -small).any(axis=1)
    source, target = np.concatenate([i[forward], j[backward]]), np.concatenate([j[forward], i[backward]])
    distance = np.concatenate([distance[forward], distance[backward]])
    for _ in range(16):
        np.maximum.at(carried, target, carried[source] - distance)
        mesh.update_ghosts(carried)
    return carried[: mesh.owned]
