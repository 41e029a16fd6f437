"""From the estimate to the target generation at each vertex.

The targets spread the error evenly. A leaf of generation g with the squared error η² is refined until each of its parts
has the squared error θ. Each generation lowers that by the factor 2^rate, so

    target = score − threshold,      score = g + log₂ η² / rate,      threshold = log₂ θ / rate

The score belongs to the vertex, and the marking threshold to the mesh. Both are rounded, so that neither the solver's
tolerance nor the number of ranks changes the mesh.

The weighted indicator is an energy, which tight rock round a well dominates, while the fluids move through the
channels. So η² here is the space part times the root of the local permeability: halfway to the plain error in flux.
On rock that is rough on the scale of the mesh, the errors of `production_error` take its place.

Such rock is refined by whole levels. A mesh between two levels has its edges along the diagonals of the rock's cells,
and is less accurate than the coarser one. So are laminae, whose connections need a lattice.

A cell of the rock has one speed, so a level that is finer than those cells
gains little there, and comes last. A mesh that follows the layers has one score for each upright line of vertices.
"""

import math
from dataclasses import dataclass

import numpy as np

from hmmpetsc.adapt.ladder import Ladder
from hmmpetsc.adapt.production_error import ProductionErrors, production_errors
from hmmpetsc.adapt.traps import find_traps
from hmmpetsc.core.arrays import Flags, Floats, sum_by
from hmmpetsc.core.rows import distinct
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.estimate.indicators import Estimate
from hmmpetsc.flow.result import StepResult
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.coarse.maker import CoarseVolumes

_ORDER = 1.5
"""The whole η² falls as H² where the flow is smooth, and as H at a front."""
_DIVISIONS = 16
"""Scores and thresholds are multiples of 1 / _DIVISIONS."""
_LOWEST = -24
_HIGHEST = 24
THRESHOLDS = np.arange(_LOWEST * _DIVISIONS, _HIGHEST * _DIVISIONS + 1) / _DIVISIONS
"""All that can be chosen, from the one that gives the finest mesh to the one that gives the base mesh."""

_PAUSE_IN_LEVELS = 2
"""The pause of the `Ladder`, where the errors in production alone decide."""

_MARGIN_PER_BONUS = 10
"""A moving front scores one generation more for each so many cells of its margin."""
_HOPS_PER_MARGIN = 4
"""How far, in edges, its score is carried downstream for each cell of the margin."""
_MOVING_FRACTION = 0.1
"""A vertex is in a moving front if its saturation changed by this fraction of the largest change."""
_LEAST_CHANGE = 1e-4
_FLOWING_FRACTION = 1e-3
"""A connection carries a score if its flux is this fraction of the largest."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """What each of the `THRESHOLDS` would give."""

    scores: Floats
    """(local vertices,)."""
    ladder: Ladder
    is_overdue: Flags
    """(local cells,): those of `traps` that are not yet the finest."""
    vertices: Floats
    """(thresholds,): the size of the mesh."""
    errors: Floats
    """(thresholds,): the square of the space part, as a fraction of the square of the flow's norm."""

    @property
    def last_choice_with_traps(self) -> int:
        """The coarsest mesh in which the cells of `traps` are still the finest."""
        return int(np.flatnonzero(self.ladder.targets(_HIGHEST - THRESHOLDS) == self.ladder.highest)[-1])

    def targets(self, choice: int) -> Floats:
        """(local vertices,): the target generations for `THRESHOLDS[choice]`."""
        return self.ladder.targets(self.scores - THRESHOLDS[choice])


class Marker:
    """Scores the vertices of one mesh. Every method is collective.

    Ahead of a moving front, the target falls by one generation in every `margin` of the finest cells. The first
    `rock_levels` levels of refinement are coarser than the rock's cells.
    """

    def __init__(self, volumes: CoarseVolumes, levels: int, rock_levels: int, margin: int, end_time: float) -> None:
        self._end_time = end_time
        self.volumes = volumes
        self._levels = levels
        self._rock_levels = rock_levels
        self._margin = margin
        mesh = volumes.mesh
        cell_counts = mesh.cells_per_vertex()
        self._cell_generations = mesh.with_ghost_cells(mesh.leaves.generations(mesh.base))
        self._generation = mesh.sum_corners(self._cell_generations[:, None]) / cell_counts

        # How many vertices' worth of cells each dual volume holds. That is less at the boundary.
        self._weight = cell_counts / math.factorial(mesh.dim + 1)
        self._weight *= mesh.vertex_count / float(reduced(mesh.comm, self._weight.sum()))

        permeability = np.abs(volumes.medium.transmissibilities.sum(axis=1)) / mesh.cell_volumes ** (1 - 2 / mesh.dim)
        self._emphasis = np.sqrt(mesh.sum_corners(permeability[:, None]) / cell_counts)

        is_rough = mesh.comm.allreduce(bool(volumes.medium.is_calibrated or volumes.medium.speed_spread.any()))
        self._step = mesh.base.refined_axes if is_rough or volumes.graph.has_ports else 1
        self._column = distinct(mesh.points[: mesh.owned, :-1])[1] if isinstance(mesh.base, LayeredBox) else None

        i, j = volumes.graph.connections.volumes.T
        lengths_in_base_cells = np.linalg.norm(
            (volumes.graph.centres[i] - volumes.graph.centres[j]) / mesh.base.spacing, axis=1
        )
        self._decay = lengths_in_base_cells * 2**levels / margin

    def forecast(self, result: StepResult, estimate: Estimate) -> Forecast:
        mesh = self.volumes.mesh
        error_exponent = _ORDER / mesh.base.refined_axes

        production = production_errors(result, self.volumes.medium.speed_spread, self._end_time)
        ladder = self._ladder(production.relevance)
        space, front = self._errors(estimate, production)
        front_scores = self._scores(front) + self._margin / _MARGIN_PER_BONUS
        traps = find_traps(self.volumes, result, self._levels)
        ahead = np.where(traps.is_near, _HIGHEST, self._carried_downstream(result, front_scores))
        scores = np.maximum(self._scores(space), self._column_highest(ahead))
        bins = np.rint((np.clip(scores, _LOWEST, _HIGHEST) - _LOWEST) * _DIVISIONS).astype(np.int64)

        # For each score, the vertices and the error that its part of the mesh would have at generation 0.
        relative_errors = estimate.at_vertices("space") / max(estimate["flow"], TINY)
        terms = (
            self._weight * np.exp2(-self._generation),
            relative_errors * np.exp2(self._generation * error_exponent),
        )
        own_sums = [sum_by(bins, term, len(THRESHOLDS)) for term in terms]
        base_vertices, base_errors = reduced(mesh.comm, own_sums)

        # A target depends only on the distance of the score from the threshold, so the sums are correlations.
        distances = np.arange(1 - len(THRESHOLDS), len(THRESHOLDS)) / _DIVISIONS
        targets = ladder.built(distances)
        return Forecast(
            scores=mesh.partition.with_ghosts(THRESHOLDS[bins]),
            ladder=ladder,
            is_overdue=traps.is_close & (self._cell_generations < ladder.highest),
            vertices=np.correlate(np.exp2(targets), base_vertices)[::-1],
            errors=np.correlate(np.exp2(-error_exponent * targets), base_errors)[::-1],
        )

    def shortfall(self, forecast: Forecast, choice: int) -> float:
        """The vertices that are wanted where the mesh lacks them, as a fraction of those that it has."""
        mesh = self.volumes.mesh
        wanted = forecast.ladder.built(forecast.scores[: mesh.owned] - THRESHOLDS[choice])
        growth = np.exp2(wanted - self._generation)
        lacking = self._weight * np.maximum(growth - 1, 0)
        return float(reduced(mesh.comm, lacking.sum())) / mesh.vertex_count

    def misses_a_trap(self, forecast: Forecast, choice: int) -> bool:
        """Whether the mesh of this choice would refine a cell that is overdue."""
        mesh = self.volumes.mesh
        targets = forecast.targets(choice)[mesh.cells[forecast.is_overdue]]
        return bool(mesh.comm.allreduce(bool((targets == forecast.ladder.highest).all(axis=1).any())))

    def _errors(self, estimate: Estimate, production: ProductionErrors) -> tuple[Floats, Floats]:
        """(owned,): the η² of the whole flow and those of the front, as fractions of the flow's."""
        comm = self.volumes.mesh.comm
        flow, space, front = (estimate.at_vertices(part) * self._emphasis for part in ("flow", "space", "front"))
        total_flow, total_space = reduced(comm, [flow.sum(), space.sum()])
        shares, relevance = production
        scale = 1 / max(total_flow, TINY)
        return scale * ((1 - relevance) * space + relevance * total_space * shares), scale * (1 - relevance) * front

    def _ladder(self, relevance: float) -> Ladder:
        per_level = self.volumes.mesh.base.refined_axes
        pause = round(_DIVISIONS * relevance * _PAUSE_IN_LEVELS * per_level) / _DIVISIONS
        return Ladder(self._levels * per_level, self._step, self._rock_levels * per_level, pause)

    def _column_means(self, values: Floats) -> Floats:
        """(owned,). A rank owns whole lines of vertices."""
        if self._column is None:
            return values
        return (sum_by(self._column, values) / np.bincount(self._column))[self._column]

    def _column_highest(self, values: Floats) -> Floats:
        if self._column is None:
            return values
        highest = np.full(len(values), -np.inf)
        np.maximum.at(highest, self._column, values)
        return highest[self._column]

    def _scores(self, errors: Floats) -> Floats:
        """(owned,)."""
        mesh = self.volumes.mesh
        relative_errors = self._column_means(errors) / self._column_means(self._weight)
        # A generation halves a leaf, besides lowering the sum of the errors.
        rate = 1 + _ORDER / mesh.base.refined_axes
        return self._generation + np.log2(np.maximum(relative_errors, TINY)) / rate

    def _carried_downstream(self, result: StepResult, scores: Floats) -> Floats:
        """(owned,): the scores of the vertices whose saturation moves, carried along the wetting and the total flux."""
        partition = self.volumes.graph.partition
        ends = self.volumes.graph.connections.volumes.astype(np.int64)
        change = np.abs(result.saturation_change)
        fluxes = result.fluxes()
        own_largest = [change.max(initial=0), np.abs(fluxes).max(initial=0)]
        largest_change, largest_flux = reduced(partition.comm, own_largest, MPI.MAX)
        is_moving = change > max(_MOVING_FRACTION * largest_change, _LEAST_CHANGE)
        carried = partition.with_ghosts(np.where(is_moving, scores, -np.inf))

        forward = (fluxes > _FLOWING_FRACTION * largest_flux).any(axis=1)
        backward = (fluxes < -_FLOWING_FRACTION * largest_flux).any(axis=1)
        upstream, downstream = np.concatenate([ends[forward], ends[backward, ::-1]]).T.copy()
        decay = np.concatenate([self._decay[forward], self._decay[backward]])
        for _ in range(_HOPS_PER_MARGIN * self._margin):
            np.maximum.at(carried, downstream, carried[upstream] - decay)
            partition.update_ghosts(carried)
        return carried[: partition.owned]
