"""The transmissibilities and well indices with which the mesh carries the fluxes of the fine flow.

The plain choice is a flux over the difference of two mean potentials. But that difference may be tiny or have the wrong
sign, and a few such edges send the water to the wrong producer. So the plain choice is only the start. The flow is then
solved on the mesh, and each edge is scaled towards the flux F that it should have from the flux f that it has:

    T ← T (F f + s²) / (f² + s²)

s is the flux that is too small to tell anything. An edge that the fine flow does not use so keeps what its window gave.
A perforation is treated as an edge to the bore, whose potential is that of the fine flow. `limits` has the range within
which each may move. Everything here is collective.
"""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from hmmpetsc.calibration.fine_flow import RockFlow
from hmmpetsc.calibration.limits import Adjustable, edge_limits, well_limits
from hmmpetsc.calibration.network import Network
from hmmpetsc.calibration.samples import Samples
from hmmpetsc.calibration.targets import Targets, WellTargets, find_targets
from hmmpetsc.core.arrays import Floats, sum_by
from hmmpetsc.core.tolerances import TINY, TINY_TO_SQUARE
from hmmpetsc.mesh.edges import Edges
from hmmpetsc.model.cell_grid import SplitGrid
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.partition import Partition
from hmmpetsc.volumes.coarse.maker import Draft
from hmmpetsc.volumes.graph import Perforations, PressureBoundary

_ROUNDS = 4
"""On SPE10 they leave 1 to 3 % of the fluxes unmatched. More do not lower the error in oil."""
_LARGEST_CHANGE = 4
"""The factor by which one round may change a transmissibility."""
_UNTOLD = 0.03
"""s, as a fraction of what passes the edge in both directions together."""
_DOUBT_OF_MEANS = 0.3
"""At the start, s² also holds T² times this fraction of the variance of the potential within the two dual volumes."""


class _Perforated:
    """Moves values between the perforations, which every rank holds, and the owned vertices."""

    def __init__(self, partition: Partition, wells: WellTargets) -> None:
        self._partition = partition
        local = wells.vertex - partition.first
        self._is_owned = (local >= 0) & (local < partition.owned)
        self._vertices = local[self._is_owned]

    def into_vertices(self, values: Floats) -> Floats:
        return sum_by(self._vertices, values[self._is_owned], self._partition.owned)

    def from_vertices(self, values: Floats) -> Floats:
        own = np.zeros(len(self._is_owned))
        own[self._is_owned] = values[self._vertices]
        return reduced(self._partition.comm, own)


class Fitted(NamedTuple):
    transmissibilities: Floats
    """(local cells, edges)."""
    perforations: Perforations
    misfit: float
    """Σ |f − F| / Σ |F| over the edges, where F is what passes straight between the samples of an edge's ends."""


def fit_to_flow(problem: Problem, draft: Draft, split: SplitGrid, samples: Samples, flow: RockFlow) -> Fitted:
    mesh = draft.mesh
    edges = Edges(mesh)
    targets = find_targets(mesh, edges.ends, split, samples, flow.wells)
    held = _held_potentials(problem, draft, flow)
    perforated = _Perforated(mesh.partition, targets.wells)
    with closing(Network(mesh.partition, edges.ends, np.isfinite(held), mesh.dim)) as network:
        transmissibility, well_index, flux = _fit(
            network,
            perforated,
            targets,
            flow,
            edge_limits(problem, draft, edges, split.grid, targets.edges),
            well_limits(problem, flow.grid, targets.wells),
            np.where(np.isfinite(held), held, targets.potential),
        )

    gravity = np.array(problem.fluids.gravity, dtype=np.float64)
    tops = np.reshape([well.top for well in problem.wells], (-1, mesh.dim))
    wells = targets.wells
    g_dx = perforated.from_vertices(mesh.points @ gravity) - tops[wells.well] @ gravity
    # Where rock types meet, each keeps its share of an edge.
    by_cell = edges.shared(transmissibility, draft.medium.transmissibilities.clip(0) + TINY_TO_SQUARE)
    missed, total = reduced(mesh.comm, [np.abs(flux - targets.edges.flux).sum(), np.abs(targets.edges.flux).sum()])
    perforations = Perforations(wells.well, wells.vertex, well_index, g_dx, flow.wells.understated)
    return Fitted(by_cell, perforations, float(missed / (total + TINY)))


def _held_potentials(problem: Problem, draft: Draft, flow: RockFlow) -> Floats:
    """(local vertices,): the potential on a boundary with a pressure, and NaN elsewhere."""
    mesh = draft.mesh
    held = np.full(mesh.owned, np.nan)
    with collective_errors(mesh.comm):
        for boundary, part in zip(problem.boundaries, draft.boundary.faces.parts, strict=True):
            if isinstance(part, PressureBoundary) and boundary.pressure:
                points = mesh.points[part.volumes]
                held[part.volumes] = flow.potential_of(boundary.pressure.at(flow.time).at(points, flow.time), points)
    return mesh.partition.with_ghosts(held)


def _fit(
    network: Network,
    perforated: _Perforated,
    targets: Targets,
    flow: RockFlow,
    of_edges: Adjustable,
    of_wells: Adjustable,
    potential: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The transmissibilities, the well indices and the last fluxes. `potential` is a first guess."""
    if flow.is_at_rest:
        return of_edges.start, of_wells.start, targets.edges.flux
    # A perforation that does not flow tells nothing of its index. With no drop, it keeps that of the start.
    is_fitted = flow.wells.is_flowing[targets.wells.well] & (targets.wells.rate != 0)
    rates = targets.wells.rate * is_fitted
    from_boundaries_and_sources = targets.outflow - perforated.into_vertices(rates)
    # Samples that touch need not be neighbours by an edge. What passes between those takes the edges round them.
    direct = targets.edges.flux * (of_edges.start > 0)
    detoured = targets.outflow - network.outflows(direct)
    detours = network.response(of_edges.start, np.zeros(len(detoured)), detoured)
    flux = direct + of_edges.start * network.drops(detours)

    def well_drops() -> Floats:
        return (flow.wells.potential[targets.wells.well] - perforated.from_vertices(potential)) * is_fitted

    untold = (_UNTOLD * targets.edges.gross_flux) ** 2 + (flow.least_drop * of_edges.start) ** 2
    untold_of_wells = (flow.least_drop * of_wells.start) ** 2
    doubt = _DOUBT_OF_MEANS * of_edges.start**2 * targets.edges.variance
    transmissibility = _scaled(of_edges.start, of_edges, flux, network.drops(potential), untold + doubt)
    well_index = _scaled(of_wells.start, of_wells, rates, well_drops(), untold_of_wells)
    for _ in range(_ROUNDS):
        missing = from_boundaries_and_sources + perforated.into_vertices(well_index * well_drops())
        missing -= network.outflows(transmissibility * network.drops(potential))
        potential = potential + network.response(
            transmissibility, perforated.into_vertices(well_index * is_fitted), missing
        )
        transmissibility = _scaled(transmissibility, of_edges, flux, network.drops(potential), untold)
        well_index = _scaled(well_index, of_wells, rates, well_drops(), untold_of_wells)
    return transmissibility, well_index, transmissibility * network.drops(potential)


def _scaled(values: Floats, limits: Adjustable, wanted: Floats, drops: Floats, untold: Floats) -> Floats:
    """`untold` is s²."""
    flux = values * drops
    factor = (wanted * flux + untold + TINY) / (flux**2 + untold + TINY)
    return np.clip(values * factor.clip(1 / _LARGEST_CHANGE, _LARGEST_CHANGE), limits.least, limits.most)
