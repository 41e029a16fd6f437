"""Everything that belongs to one mesh: its graph, the equations on it, their solver and their estimator.

A mesh is a value. A change of mesh makes a new `Discretisation` and closes the old one, and only the `Discretiser`
outlives it. Everything here is collective.
"""

from contextlib import ExitStack
from functools import cached_property, partial

import numpy as np

from hmmpetsc.calibration.calibrator import Calibrator
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.estimate.cell_fluxes import CellFluxes
from hmmpetsc.estimate.directional import DirectionalFluxes
from hmmpetsc.estimate.indicators import Estimator
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.mesh.balance import balanced_ranks, own_base_cells
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.exchange import Route
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.simulation.starting_state import flow_model, make_operator
from hmmpetsc.solvers.newton import StepSolver
from hmmpetsc.volumes.coarse.maker import CoarseMaker, CoarseVolumes
from hmmpetsc.volumes.coarse.window_curves import LaidCurves, WindowCurves, with_mean_factors


class Discretisation:
    """Its costly parts are made when they are first needed, because a trial mesh may need none."""

    def __init__(
        self,
        problem: Problem,
        volumes: CoarseVolumes,
        operator: FlowOperator,
        clock: Clock,
        laid: LaidCurves | None = None,
    ) -> None:
        self.laid = laid
        """None unless windows give the curves."""
        self.volumes = volumes
        self.mesh = volumes.mesh
        self.operator = operator
        self._problem = problem
        self._clock = clock

    @property
    def gradients(self) -> Floats | None:
        """As in `LaidCurves`."""
        return self.laid.gradients if self.laid else None

    @cached_property
    def solver(self) -> StepSolver:
        return StepSolver(self.operator, self._problem.solver.tolerance, self._problem.time.step, self._clock)

    @cached_property
    def cell_fluxes(self) -> CellFluxes:
        if self.laid and self.laid.directions:
            return DirectionalFluxes(self.volumes, self.operator, self.laid.directions)
        return CellFluxes(self.volumes)

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.volumes, self.operator, self.cell_fluxes, self._problem.estimator.exact_permeability)

    @cached_property
    def vertex_tensors(self) -> Floats:
        """(owned, d, d): the mean effective permeability of each dual volume, in m².

        It is for output. On gridded rock the edges conduct by windows of their own: see `Medium.acting_tensors`.
        """
        medium = self.volumes.medium
        return self.mesh.dual_means(medium.values.tensor, medium.tensor_index)

    def close_solver(self) -> None:
        """It is made again if it is needed again."""
        if "solver" in vars(self):
            self.solver.close()
            del self.solver

    def close(self, but_for: "Discretisation | None" = None) -> None:
        """A mesh that it shares with another stays open."""
        self.close_solver()
        if self.laid:
            self.laid.close()
        if but_for is None or but_for.mesh is not self.mesh:
            self.mesh.close()


class Discretiser:
    """Makes the discretisations of one run."""

    def __init__(
        self,
        problem: Problem,
        comm: MPI.Comm,
        clock: Clock,
        reference_pressure: float = 0.0,
        has_wells_of_0_1_0: bool = False,
        has_method_of_0_1_0: bool = False,
        windows_see_grids: bool = True,
    ) -> None:
        self._problem = problem
        self._comm = comm
        self._clock = clock
        self.maker = CoarseMaker(problem, comm, clock, has_method_of_0_1_0, windows_see_grids)
        self._curves_vary = any(self.maker.rocks.facies)
        has_windows = self._curves_vary and problem.multiscale.enabled
        self.window_curves = WindowCurves(problem, comm, self.maker.rocks) if has_windows else None
        self.mixed_factors = 1.0
        """Without windows: the greatest ratio so far between Leverett's factor of a cell and that of its vertex."""
        self.calibrator: Calibrator | None = None
        """While there is one, it completes each mesh."""
        self.model = flow_model(problem, self.maker.rocks.types, reference_pressure, has_wells_of_0_1_0)

    def on_base_mesh(self) -> Discretisation:
        base = self._problem.mesh
        cells = own_base_cells(self._comm, base)
        return self.on_leaves(Leaves.unrefined(base, cells), np.zeros_like(cells))

    def on_leaves(
        self, leaves: Leaves, window_levels: Ints, pore_volumes: Floats | None = None, gradients: Floats | None = None
    ) -> Discretisation:
        """As `on_balanced_leaves`, but the leaves are first spread evenly over the ranks."""
        route = Route(self._comm, balanced_ranks(self._comm, self._problem.mesh, leaves))
        pore_volumes, gradients = (None if each is None else route.send(each) for each in (pore_volumes, gradients))
        return self.on_balanced_leaves(leaves.sent(route), route.send(window_levels), pore_volumes, gradients)

    def on_balanced_leaves(
        self, leaves: Leaves, window_levels: Ints, pore_volumes: Floats | None = None, gradients: Floats | None = None
    ) -> Discretisation:
        """`window_levels` is the level of the leaves' cell meshes. A calibration keeps the `pore_volumes`, if any.

        `gradients` are as in `LaidCurves`.
        """
        complete = partial(self.calibrator.complete, kept_pore_volumes=pore_volumes) if self.calibrator else None
        volumes = self.maker.make(leaves, window_levels, complete)
        with ExitStack() as on_failure:
            on_failure.callback(volumes.mesh.close)
            discretisation = self.with_curves(volumes, gradients)
            on_failure.pop_all()
        return discretisation

    def with_curves(self, volumes: CoarseVolumes, gradients: Floats | None) -> Discretisation:
        """On the volumes of one fluid, whose mesh it shares."""
        laid = None
        if self.window_curves:
            with self._clock.stage("pool"):
                volumes, laid = self.window_curves.lay(volumes, gradients)
        elif self._curves_vary:
            volumes, ratio = with_mean_factors(volumes, self.maker.rocks)
            self.mixed_factors = max(self.mixed_factors, ratio)
        operator = make_operator(self._problem, self.model, volumes.graph, volumes.shapes)
        return Discretisation(self._problem, volumes, operator, self._clock, laid)

    def close(self) -> None:
        self.maker.close()
        if self.window_curves:
            self.window_curves.close()
