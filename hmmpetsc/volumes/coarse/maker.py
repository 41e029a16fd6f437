"""The coarse scale's graph of control volumes: one for each vertex of the mesh, and a connection for each edge."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.cell.pool import CellPool
from hmmpetsc.core.arrays import Ints
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.mesh.simplex import corner_pairs
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.volumes.builder import Geometry, Links, Pieces, build_graph
from hmmpetsc.volumes.coarse.boundary import MeshBoundary, lay_boundaries
from hmmpetsc.volumes.coarse.medium import Medium, build_medium
from hmmpetsc.volumes.coarse.rock_map import RockMap
from hmmpetsc.volumes.coarse.well_index import WellIndices
from hmmpetsc.volumes.graph import VolumeGraph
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
    """(local cells, edges): the connection that each edge is part of. −1 if it conducts nothing or joins two ghosts."""

    def shapes(self) -> Shapes:
        mesh = self.mesh
        return Shapes(
            template=simplex_template(mesh.dim),
            frames=lambda cells: mesh.points[mesh.cells[cells]],
            rock_type=mesh.rock_type_of_cells(),
            volume=mesh.cells,
            weight=self.medium.pore_volumes,
        )


class CoarseMaker:
    """Makes the graph of any refinement of the base mesh. It keeps the cell results and the wells' fine solutions.

    Every method is collective. `pool` is None if the rock has no windows.
    """

    def __init__(self, problem: Problem, comm: MPI.Comm, clock: Clock) -> None:
        self._problem = problem
        self._comm = comm
        self._clock = clock
        self.rocks = RockMap(comm, problem)
        self.pool = None
        permeabilities = self.rocks.permeabilities
        if problem.multiscale.enabled and not all(field.is_constant for field in permeabilities):
            base = problem.mesh
            estimated = problem.estimator.enabled
            self.pool = CellPool(comm, problem.multiscale, permeabilities, base.lower, base.upper, estimated)
        self._well_indices = WellIndices(problem, self.rocks, self.pool)

    def make(self, leaves: Leaves, window_levels: Ints) -> CoarseVolumes:
        """`window_levels` is the level of the cell meshes in each leaf. The caller closes the result's mesh."""
        problem = self._problem
        mesh = DualMesh(self._comm, problem.mesh, leaves, self.rocks.rock_types)
        with self._clock.stage("pool"):
            medium = build_medium(mesh, self.rocks, self.pool, problem.multiscale, window_levels)
        perforations = self._well_indices.perforations(mesh, medium)
        boundary = lay_boundaries(mesh, problem.boundaries)

        gravity = np.array(problem.fluids.gravity, dtype=np.float64)
        geometry = Geometry(mesh.points, mesh.dual_volumes, problem.mesh.spacing, gravity)
        corners = Pieces(
            mesh.cells.ravel(), mesh.rock_type_of_cells().repeat(mesh.dim + 1), medium.pore_volumes.ravel()
        )
        corner_numbers = np.arange(mesh.cells.size, dtype=np.uint32).reshape(mesh.cells.shape)
        first, second = corner_pairs(mesh.dim).T
        edges = Links(
            corner_numbers[:, first].ravel(), corner_numbers[:, second].ravel(), medium.transmissibilities.ravel()
        )
        built = build_graph(mesh.partition, geometry, corners, edges, perforations, boundary.faces)

        return CoarseVolumes(
            graph=built.graph,
            mesh=mesh,
            medium=medium,
            boundary=boundary,
            window_levels=window_levels,
            corner_subvolumes=built.subvolume_of_piece.reshape(mesh.cells.shape),
            edge_connections=built.connection_of_link.reshape(medium.transmissibilities.shape),
        )

    def close(self) -> None:
        if self.pool is not None:
            self.pool.close()
