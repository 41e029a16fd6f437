"""The coarse scale's graph of control volumes: one for each vertex of the mesh, and a connection for each edge."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hmmpetsc.cell.pool import CellPool
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.regions import has_several_pressures
from hmmpetsc.model.rock_lines import RockLines
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.volumes.builder import Geometry, Links, Pieces, build_graph
from hmmpetsc.volumes.coarse.barriers import Barriers
from hmmpetsc.volumes.coarse.boundary import MeshBoundary, lay_boundaries
from hmmpetsc.volumes.coarse.layered_rock import layered_shapes
from hmmpetsc.volumes.coarse.medium import Medium, build_medium
from hmmpetsc.volumes.coarse.near_walls import pores_on_own_side, sealed_off_wells
from hmmpetsc.volumes.coarse.outlines import misplaced_rock
from hmmpetsc.volumes.coarse.rock_map import RockMap
from hmmpetsc.volumes.coarse.seals import Seals, find_seals
from hmmpetsc.volumes.coarse.well_index import WellIndices
from hmmpetsc.volumes.graph import Perforations, VolumeGraph
from hmmpetsc.volumes.local_curves import LocalCurves
from hmmpetsc.volumes.shapes import Shapes, simplex_template


@dataclass(frozen=True, eq=False)
class CoarseVolumes:
    """A graph with the mesh and the rock that it was made from, which the estimator and the adaptation need."""

    graph: VolumeGraph
    mesh: DualMesh
    medium: Medium
    boundary: MeshBoundary
    window_levels: Ints
    """(own cells,): the level of the cell meshes."""
    corner_subvolumes: Ints
    """(local cells, d + 1): the sub-volume that each corner is part of."""
    edge_connections: Ints
    """(local cells, edges): the connection that each edge is part of. −1 if it conducts nothing or joins two ghosts.
    It is of no use where the graph has ports."""
    shapes: Shapes
    misplaced_share: Floats
    """(local cells,), like the next: both are as `outlines.misplaced_rock` gives them."""
    is_cut_by_seal: Flags
    is_walled: Flags
    anchors: Floats
    """Both are as in `Barriers`."""
    is_parted: Flags
    """(local cells,): whether dead rock or a seal cuts one of its edges."""
    sealed_off_pore_volume: float
    """In m³, over all ranks: that which dead rock parts from the vertices that hold it."""
    sealed_off_wells: list[str]
    """The names of those of which a piece is so parted from its vertices."""
    has_method_of_0_1_0: bool
    """As `StoredScalars` has it."""
    seals: Seals | None

    def edge_subvolumes(self) -> Ints:
        """(local cells, edges, 2): the sub-volumes that each edge joins."""
        pairs = corner_pairs(self.mesh.dim)
        result = self.corner_subvolumes[:, pairs]
        if self.seals:
            # A seal's is the last of its vertex.
            vertices = self.mesh.cells[:, pairs][self.seals.is_sealed]
            result[self.seals.is_sealed] = self.graph.subvolumes.start[vertices + 1] - 1
        return result


class Draft(NamedTuple):
    """A mesh with the rock that its windows give, and the walls that they may have missed."""

    mesh: DualMesh
    medium: Medium
    barriers: Barriers
    boundary: MeshBoundary
    rock_types: Ints
    """(local cells, d + 1)."""
    type_count: int
    """Of the whole model."""
    sealed_off_wells: list[str]


class Completed(NamedTuple):
    """What is made of a `Draft`: by the wells' local problems, or by a calibration."""

    medium: Medium
    perforations: Perforations
    shapes: Shapes
    sealed_off_pore_volume: float
    """In this rank's own cells."""


class CoarseMaker:
    """Makes the graph of any refinement of the base mesh. It keeps the cell results and the wells' fine solutions.

    Every method is collective. `pool` is None if the rock has no windows.
    """

    def __init__(
        self,
        problem: Problem,
        comm: MPI.Comm,
        clock: Clock,
        has_method_of_0_1_0: bool = False,
        windows_see_grids: bool = True,
    ) -> None:
        self._has_method_of_0_1_0 = has_method_of_0_1_0
        self._problem = problem
        self._comm = comm
        self._clock = clock
        self.rocks = RockMap(comm, problem, not has_method_of_0_1_0, windows_see_grids)
        self.pool = None
        permeabilities = self.rocks.permeabilities
        if problem.multiscale.enabled and not all(field.is_constant for field in permeabilities):
            base = problem.mesh
            estimated = problem.estimator.enabled
            self.pool = CellPool(comm, problem.multiscale, permeabilities, base.lower, base.upper, estimated)
        self.lines = None if has_method_of_0_1_0 else RockLines(self.rocks.regions)
        self._walls_may_seal = has_several_pressures(problem.rocks)
        self._well_indices = WellIndices(problem, self.rocks, self.pool, self.lines)

    def make(
        self, leaves: Leaves, window_levels: Ints, complete: Callable[[Draft], Completed] | None = None
    ) -> CoarseVolumes:
        """`window_levels` is the level of the cell meshes in each leaf. The caller closes the result's mesh."""
        mesh = DualMesh(self._comm, self._problem.mesh, leaves, lambda cells: self.rocks.rock_types(cells)[:, 0])
        with ExitStack() as on_failure:
            on_failure.callback(mesh.close)
            draft = self._draft(mesh, window_levels)
            volumes = self._volumes(draft, (complete or self._complete)(draft), window_levels)
            on_failure.pop_all()
        return volumes

    def close(self) -> None:
        if self.pool is not None:
            self.pool.close()

    def _draft(self, mesh: DualMesh, window_levels: Ints) -> Draft:
        with self._clock.stage("pool"):
            medium = build_medium(mesh, self.rocks, self.pool, self._problem.multiscale, window_levels)
        barriers, sealed_off = self._barriers(mesh, medium)
        boundary = lay_boundaries(mesh, self._problem.boundaries, barriers)
        return Draft(mesh, medium, barriers, boundary, self._corner_rock_types(mesh), len(self.rocks.types), sealed_off)

    def _barriers(self, mesh: DualMesh, medium: Medium) -> tuple[Barriers, list[str]]:
        """A well that no vertex stands for gets the nearest. Also returns those that stay sealed off in part."""
        pins = np.zeros((0, mesh.dim))
        is_upscaled = self._problem.multiscale.enabled
        for _ in range(2):
            barriers = Barriers(mesh, self.lines, medium.transmissibilities, pins, is_upscaled, self._walls_may_seal)
            wells = sealed_off_wells(mesh, barriers, self._problem.wells)
            if not wells.wholly:
                return barriers, wells.in_part
            pins = wells.points
        raise InputError(
            f"well {wells.wholly[0]!r}: it shares its vertices with a well beyond a wall of dead rock. Raise "
            'mesh.cells, or set solver.scale = "fine"'
        )

    def _complete(self, draft: Draft) -> Completed:
        mesh = draft.mesh
        pore_volumes, sealed_off = pores_on_own_side(mesh, draft.barriers, draft.medium.pore_volumes)
        medium = replace(draft.barriers.limited(draft.medium), pore_volumes=pore_volumes)
        perforations = self._well_indices.perforations(mesh, medium, draft.barriers.sides)
        return Completed(medium, perforations, _shapes(mesh, draft.rock_types, pore_volumes), sealed_off)

    def _volumes(self, draft: Draft, completed: Completed, window_levels: Ints) -> CoarseVolumes:
        problem = self._problem
        mesh, boundary, rock_types = draft.mesh, draft.boundary, draft.rock_types
        medium, perforations, shapes, sealed_off = completed
        gravity = np.array(problem.fluids.gravity, dtype=np.float64)
        geometry = Geometry(mesh.points, mesh.dual_volumes, problem.mesh.spacing, gravity)
        corners = Pieces(mesh.cells.ravel(), rock_types.ravel(), medium.pore_volumes.ravel())
        corner_numbers = np.arange(mesh.cells.size, dtype=np.uint32).reshape(mesh.cells.shape)
        first, second = corner_pairs(mesh.dim).T
        edges = Links(
            corner_numbers[:, first].ravel(), corner_numbers[:, second].ravel(), medium.transmissibilities.ravel()
        )
        seals = None
        if self.lines and self._walls_may_seal:
            seals = find_seals(mesh, draft.barriers, self.lines, self.rocks.rules.regions, draft.type_count)
        pieces, links = seals.laid_on(mesh, corners, edges) if seals else (corners, edges)
        built = build_graph(mesh.partition, geometry, pieces, links, perforations, boundary.faces)
        graph = built.graph
        if seals:
            types = graph.subvolumes.rock_type.astype(np.int64)
            of_cells = LocalCurves(self.rocks.types, types, np.ones(len(types)))
            graph = replace(graph, local_curves=seals.added_to(of_cells, graph))

        misplaced_share, is_cut_by_seal = misplaced_rock(mesh, self.rocks)
        return CoarseVolumes(
            graph=graph,
            mesh=mesh,
            medium=medium,
            boundary=boundary,
            window_levels=window_levels,
            corner_subvolumes=built.subvolume_of_piece[: mesh.cells.size].reshape(mesh.cells.shape),
            edge_connections=built.connection_of_link.reshape(medium.transmissibilities.shape),
            shapes=shapes,
            misplaced_share=misplaced_share,
            is_cut_by_seal=is_cut_by_seal,
            is_walled=draft.barriers.is_walled,
            anchors=draft.barriers.anchors,
            is_parted=np.asarray(((draft.barriers.caps == 0) | (seals.is_sealed if seals else False)).any(axis=1)),
            sealed_off_pore_volume=self._comm.allreduce(sealed_off),
            sealed_off_wells=draft.sealed_off_wells,
            has_method_of_0_1_0=self._has_method_of_0_1_0,
            seals=seals,
        )

    def _corner_rock_types(self, mesh: DualMesh) -> Ints:
        """The DMPlex's label has one type for a cell, which will not do for a cell between two groups of layers."""
        if isinstance(mesh.base, LayeredBox):
            return self.rocks.rock_types(mesh.local_leaves)
        return np.broadcast_to(mesh.rock_type_of_cells()[:, None], mesh.cells.shape)


def _shapes(mesh: DualMesh, rock_types: Ints, pore_volumes: Floats) -> Shapes:
    if isinstance(mesh.base, LayeredBox):
        return layered_shapes(mesh.base, mesh, rock_types, pore_volumes)
    return Shapes(
        template=simplex_template(mesh.dim),
        frames=lambda cells: mesh.points[mesh.cells[cells]],
        rock_type=rock_types[:, 0],
        volume=mesh.cells,
        weight=pore_volumes,
    )
