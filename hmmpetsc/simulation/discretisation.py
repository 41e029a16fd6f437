"""Everything that belongs to one mesh, and the state's way onto it: from the case, an older mesh, or a checkpoint."""

from functools import cached_property

import numpy as np

from hmmpetsc.adapt.transfer import conserve, interpolate
from hmmpetsc.cell.pool import CellPool
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError, SolverError
from hmmpetsc.estimate.cell_fluxes import CellFluxes
from hmmpetsc.estimate.indicators import Estimator
from hmmpetsc.flow.network import unknown_for
from hmmpetsc.flow.system import System
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.mesh.leaves import Leaves, balancing_route
from hmmpetsc.model import curve_tables as tables
from hmmpetsc.model.problem import Equilibrium, Problem
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.solvers.newton import StepSolver
from hmmpetsc.volumes.coarse.medium import build_medium
from hmmpetsc.volumes.coarse.rock_map import RockMap
from hmmpetsc.volumes.coarse.well_index import WellModels


class Context:
    """What outlives every mesh of a run."""

    def __init__(self, problem: Problem, comm: MPI.Comm, clock: Clock) -> None:
        self.problem, self.comm, self.clock = problem, comm, clock
        self.rocks = RockMap(comm, problem)
        self.types = _curve_tables(problem, self.rocks)
        self.pool = None
        if problem.multiscale.enabled and not all(tensor.is_constant for tensor in self.rocks.permeabilities):
            box = problem.mesh.lower, problem.mesh.upper
            self.pool = CellPool(comm, problem.multiscale, self.rocks.permeabilities, *box, problem.estimator.enabled)
        self.wells = WellModels(problem, self.rocks, self.pool)
        self.reference: float | None = None
        """Pressures are stored less this one, so that their differences keep their digits."""

    def reference_pressure(self, mesh: DualMesh) -> float:
        if self.reference is None:
            given = [well.pressure.at(0) for well in self.problem.wells if well.pressure and not well.rate]
            point = next(each for each in mesh.comm.allgather(mesh.points[:1]) if len(each))
            for boundary in self.problem.boundaries:
                try:
                    given += [float(boundary.pressure.at(0).at(point)[0])] if boundary.pressure else []
                except InputError:  # A formula need only hold on its own part of the boundary.
                    continue
            self.reference = next((pressure for pressure in given if pressure is not None), 0.0)
        return self.reference


def _curve_tables(problem: Problem, rocks: RockMap) -> list[Floats]:
    scheme, types = problem.solver.scheme, [tables.sampled(curves, problem.fluids) for curves in rocks.types]
    if scheme != "upwind" and len(types) > 1:
        raise InputError(f'solver.scheme: "{scheme}" needs one rock type, and the case has {len(types)}. Use "upwind"')
    if scheme != "kirchhoff_upsilon":
        return types
    if not (np.diff(types[0][:, tables.CAPILLARY]) < 0).all():
        raise InputError(f'solver.scheme: "{scheme}" needs a strictly falling capillary pressure. Use "upwind"')
    return [tables.over_upsilon(types[0])]


class Discretisation:
    """`refinement` is the level of the cell meshes in each own leaf."""

    def __init__(self, context: Context, leaves: Leaves, refinement: Ints) -> None:
        self._context, self.refinement = context, refinement
        problem, clock = context.problem, context.clock
        self.mesh = mesh = DualMesh(context.comm, problem.mesh, leaves)
        with clock.stage("pool"):
            medium = build_medium(mesh, context.rocks, context.pool, problem.multiscale, refinement)
        perforations = context.wells.perforate(mesh, medium)
        self.system = System(
            problem, mesh, medium, context.types, perforations, context.reference_pressure(mesh), clock
        )

    @classmethod
    def balanced(cls, context: Context, leaves: Leaves, refinement: Ints) -> "Discretisation":
        route = balancing_route(context.comm, leaves)
        return cls(context, Leaves(route.send(leaves.base), route.send(leaves.corners)), route.send(refinement))

    @cached_property
    def solver(self) -> StepSolver:
        return StepSolver(self.system, self._context.problem.solver.tolerance)

    @cached_property
    def fluxes(self) -> CellFluxes:
        return CellFluxes(self.system)

    @cached_property
    def vertex_tensors(self) -> Floats:
        return self.mesh.dual_means(self.system.medium.values.tensor, self.system.medium.slots)

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.system, self.fluxes, self._context.problem.estimator.exact_permeability)

    def set_initial_saturation(self) -> None:
        problem, system = self._context.problem, self.system
        points = self.mesh.points[: self.mesh.owned]
        if isinstance(problem.initial, Equilibrium):
            level = np.append((problem.mesh.lower + problem.mesh.upper)[:-1] / 2, problem.initial.level)
            buoyancy = (system.model.density_n - system.model.density_w) * system.gravity
            self._set(problem.initial.capillary_pressure + (points - level) @ buoyancy, 0.0, tables.CAPILLARY)
        else:
            with collective_errors(self.mesh.comm):
                saturation = problem.initial.at(points)
            self._set(saturation, 0.0)

    def settle_pressure(self, time: float) -> None:
        """Solve for the pressure that goes with the present saturation and the conditions from `time` on."""
        self.system.begin_step(time, time)
        with self._context.clock.stage("solve"):
            if not self.solver.sweep.settle_pressure():
                raise SolverError(f"the pressure equation at t = {time:g} s failed. See the -pressure_ksp_… options")

    def moved_to(self, leaves: Leaves, refinement: Ints) -> "Discretisation":
        """The present state on other leaves of the same base cells. `refinement` is given on the present ones."""
        context, system, old, own = self._context, self.system, self.mesh.leaves, slice(self.mesh.own_cells)
        state = system.state[self.mesh.cells[own]]
        table = system.network.sides.table[system.network.corner_sides[own]]
        state[..., 1] = tables.saturation(system.network.tables, table.ravel(), state[..., 1].ravel()).reshape(
            table.shape
        )
        moved = interpolate(old, state, leaves)
        pores = context.rocks.pore_volumes(leaves)
        moved[..., 1] = conserve(old, state[..., 1], system.medium.pore_volumes[own], leaves, moved[..., 1], pores)

        new = Discretisation.balanced(context, leaves, refinement[np.searchsorted(old.base, leaves.base)])
        mesh = new.mesh
        moved = mesh.with_ghost_cells(balancing_route(context.comm, leaves).send(moved))
        weights = new.system.medium.pore_volumes + 1e-30 * mesh.volumes[:, None]
        pressure, saturation = (mesh.sum_corners(weights * moved[..., k]) / mesh.sum_corners(weights) for k in (0, 1))
        new._set(saturation, pressure)
        return new

    def _set(self, targets: Floats, pressure: Floats | float, column: int = tables.EXCESS) -> None:
        unknowns = np.empty((self.mesh.owned, 2))
        unknowns[:, 0] = pressure
        unknowns[:, 1] = unknown_for(self.system.network, np.arange(self.mesh.owned), targets, column)
        self.system.load(unknowns)

    def close(self) -> None:
        if "solver" in vars(self):
            self.solver.close()
        self.mesh.close()
