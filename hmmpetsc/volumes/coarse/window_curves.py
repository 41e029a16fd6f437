"""The curves of each dual volume, on a mesh in whose cells they vary. Everything here is collective.

Each sub-volume of a facies has a window. In the capillary limit it takes that window's effective curves. In the
viscous limit it needs them only if the window holds several rock types, and else takes its type's own, with the mean of
Leverett's factor. Without windows it takes those too, with the mean factor of its cells.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hmmpetsc.cell.two_phase.pool import CurvePool, Windows
from hmmpetsc.core.arrays import Flags, Floats, Ints, sum_by
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.mesh.box import Box
from hmmpetsc.model.curves import RockCurves
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.coarse.capillary_numbers import CHANGE_OF_LIMIT, capillary_numbers
from hmmpetsc.volumes.coarse.directions.bricks import find_bricks
from hmmpetsc.volumes.coarse.directions.connect import Ways, with_ghosts_at, with_ports
from hmmpetsc.volumes.coarse.directions.edges import conducts_by_tensors, ends_of_edges, on_dipping_laminae
from hmmpetsc.volumes.coarse.directions.ends import NO_TABLE, SubvolumeTables
from hmmpetsc.volumes.coarse.directions.lattice import ends_of_links, links_of_bricks
from hmmpetsc.volumes.coarse.maker import CoarseVolumes
from hmmpetsc.volumes.coarse.medium import window_boxes
from hmmpetsc.volumes.coarse.rock_map import RockMap
from hmmpetsc.volumes.graph import VolumeGraph
from hmmpetsc.volumes.local_curves import LocalCurves


class Directions(NamedTuple):
    """What the estimate needs of a graph with ports."""

    tables: SubvolumeTables
    by_tensors: Flags
    """As `conducts_by_tensors` gives it."""
    is_on_lattice: Flags
    """(local cells,): whether each is part of a brick."""
    ways: Ways


@dataclass(frozen=True, eq=False)
class LaidCurves:
    """How the curves of a mesh came about. Close it after use."""

    plain_volumes: CoarseVolumes
    """Those of one fluid, on which other curves can be laid."""
    graph: VolumeGraph
    """Theirs, with any further ghosts that the phases' connections reach."""
    subvolumes: Ints
    """The local ones that have a window. The next two have a row for each."""
    windows: Windows
    is_capillary: Flags
    gradients: Floats | None
    """(own cells, d): the `flow_gradients` by which the limits were chosen. None if no flow was known."""
    directions: Directions | None = None
    """None, on all ranks, if no window needs a table."""

    def close(self) -> None:
        if self.graph.partition is not self.plain_volumes.graph.partition:
            self.graph.partition.close()


class WindowCurves:
    """Lays curves on the meshes of one run. Close it after use."""

    def __init__(self, problem: Problem, comm: MPI.Comm, rocks: RockMap) -> None:
        self._problem = problem
        self._comm = comm
        self._rocks = rocks
        self._has_window = np.array([facies is not None for facies in (*rocks.facies, None)])
        """By rock type. The last is that of the seals."""
        self.pool = CurvePool(comm, problem.multiscale, rocks.rules, rocks.facies)

    def lay(self, volumes: CoarseVolumes, gradients: Floats | None) -> tuple[CoarseVolumes, LaidCurves]:
        """`gradients` are as in `LaidCurves`. While a limit needs them and they lack, no window gets a table."""
        laid = self._with_limits(volumes, volumes.graph, gradients)
        own = self._tables(laid)
        if own is None:
            return replace(volumes, graph=replace(volumes.graph, local_curves=self._own_types(laid))), laid

        mesh = volumes.mesh
        volumes, follows_dips = on_dipping_laminae(volumes, own)
        by_tensors = conducts_by_tensors(volumes, own)
        is_on_lattice = np.zeros(len(mesh.cells), dtype=bool)
        parts = []
        if isinstance(mesh.base, Box):
            bricks = find_bricks(volumes, own, follows_dips | (by_tensors & ~volumes.medium.acts_by_edges))
            is_on_lattice = bricks.holds_cell
            links = links_of_bricks(mesh, volumes.graph, bricks, own)
            if self._comm.size > 1:
                wider = with_ghosts_at(laid.graph, links.vertices, len(self._has_window))
                laid = self._with_limits(laid.plain_volumes, wider, gradients)
                own = self._tables(laid) or own
            parts.append(ends_of_links(laid.graph, links, own, mesh.base.spacing))
        parts.append(ends_of_edges(volumes, own, by_tensors, ~is_on_lattice))
        graph, ports, ways = with_ports(mesh, laid.graph, parts)

        curves = self._own_types(laid)
        source = np.where(own.number == NO_TABLE, curves.source, len(curves.rock_curves) + own.number)
        graph = replace(graph, local_curves=replace(curves, source=source, tables=own.tables, ports=ports))
        return replace(volumes, graph=graph), replace(laid, directions=Directions(own, by_tensors, is_on_lattice, ways))

    def numbers(self, laid: LaidCurves, gradients: Floats) -> Floats:
        """The capillary number of each window, for the (own cells, d) `flow_gradients`."""
        mesh, medium = laid.plain_volumes.mesh, laid.plain_volumes.medium
        at_vertices = [
            mesh.dual_means(mesh.with_ghost_cells(gradients), np.arange(len(mesh.cells))[:, None]),
            mesh.dual_means(np.einsum("nkk->nk", medium.values.tensor), medium.tensor_index),
        ]
        vertices = laid.graph.volume_of_subvolumes()[laid.subvolumes]
        at_windows = (laid.graph.partition.with_ghosts(values)[vertices] for values in at_vertices)
        return capillary_numbers(self._problem, laid.windows.survey, *at_windows)

    def close(self) -> None:
        self.pool.close()

    def _with_limits(self, volumes: CoarseVolumes, graph: VolumeGraph, gradients: Floats | None) -> LaidCurves:
        subvolumes = np.flatnonzero(self._has_window[graph.subvolumes.rock_type])
        vertices = graph.volume_of_subvolumes()[subvolumes]
        owned = np.arange(volumes.mesh.owned)
        boxes = (graph.partition.with_ghosts(values)[vertices] for values in window_boxes(volumes.mesh, owned, owned))
        windows = self.pool.survey(graph.subvolumes.rock_type[subvolumes], *boxes)
        is_capillary = (windows.survey.contrast > 0) & (self._problem.multiscale.limit == "capillary")
        laid = LaidCurves(volumes, graph, subvolumes, windows, is_capillary, gradients)
        if gradients is None:
            return laid
        return replace(laid, is_capillary=self.numbers(laid, gradients) < CHANGE_OF_LIMIT)

    def _own_types(self, laid: LaidCurves) -> LocalCurves:
        """Each window has the main rock type that it holds."""
        survey = laid.windows.survey
        codes, of_window = np.unique(survey.main_code, return_inverse=True)
        rock_curves: list[RockCurves] = [*self._rocks.types, *map(self._rocks.rules.regions.curves, codes.tolist())]
        source = laid.graph.subvolumes.rock_type.astype(np.int64)
        source[laid.subvolumes] = len(self._rocks.types) + of_window
        factors = np.ones(len(source))
        factors[laid.subvolumes] = survey.pressure_factor
        curves = LocalCurves(rock_curves, source, factors)
        seals = laid.plain_volumes.seals
        return seals.added_to(curves, laid.graph) if seals else curves

    def _tables(self, laid: LaidCurves) -> SubvolumeTables | None:
        """None if no window of any rank needs one."""
        knows_limits = laid.gradients is not None or self._problem.multiscale.limit != "auto"
        rows = np.flatnonzero((laid.is_capillary | laid.windows.survey.has_several_types) & knows_limits)
        if self._comm.allreduce(len(rows)) == 0:
            return None
        tables, numbers = self.pool.tables(laid.windows, rows, laid.is_capillary[rows])
        count = len(laid.graph.subvolumes.rock_type)
        is_of_dips = np.isin(np.arange(len(tables.count)), numbers[laid.windows.is_on_dips[rows]])
        own = SubvolumeTables(tables, np.full(count, NO_TABLE), np.zeros(count), is_of_dips)
        own.number[laid.subvolumes[rows]] = numbers
        own.permeability[laid.subvolumes[rows]] = laid.windows.survey.permeability[rows]
        return own


def with_mean_factors(volumes: CoarseVolumes, rocks: RockMap) -> tuple[CoarseVolumes, float]:
    """For a run without windows. Also returns the greatest ratio of a cell's factor to that of one of its vertices."""
    mesh, graph, medium = volumes.mesh, volumes.graph, volumes.medium
    rock_type = graph.subvolumes.rock_type
    type_at_corners = rock_type[volumes.corner_subvolumes]
    permeability = np.einsum("nkk->nk", medium.values.tensor)[medium.tensor_index]
    porosity = (medium.pore_volumes.sum(axis=1) / mesh.cell_volumes)[:, None].repeat(mesh.dim + 1, axis=1)
    at_corners = np.ones(mesh.cells.shape)
    for number, curves in enumerate(rocks.types):
        if curves.leverett:
            has_it = type_at_corners == number
            at_corners[has_it] = curves.leverett.factors(permeability[has_it], porosity[has_it])

    is_live = permeability.max(axis=2) > 0
    weights = mesh.cell_volumes[:, None] * np.where(is_live, 1.0, 1e-12)
    sums, totals = (
        sum_by(volumes.corner_subvolumes.ravel(), each.ravel(), len(rock_type))
        for each in (weights * at_corners, weights)
    )
    by_type = np.ones((graph.partition.local, len(rocks.types)))
    by_type[graph.volume_of_subvolumes(), rock_type] = sums / (totals + TINY)
    graph.partition.update_ghosts(by_type)
    factors = by_type[graph.volume_of_subvolumes(), rock_type]
    spread = np.abs(np.log(at_corners / factors[volumes.corner_subvolumes]))[is_live].max(initial=0)
    graph = replace(graph, local_curves=LocalCurves(rocks.types, rock_type, factors))
    return replace(volumes, graph=graph), float(np.exp(mesh.comm.allreduce(spread, MPI.MAX)))
