"""The linear solvers: one for the pressure matrix, and the two-stage (CPR) preconditioner of the Jacobian."""

import numpy as np

from hmmpetsc.flow.system import System
from hmmpetsc.parallel.runtime import MPI, PETSc
from hmmpetsc.solvers.multigrid import default_multigrid

# Up to this many vertices a factorisation of the pressure matrix beats multigrid.
_DIRECT = {2: 100_000, 3: 4_000}
_STIFF = 1000
_FACTOR = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}


def linear_options(system: System) -> dict[str, object]:
    mesh = system.mesh
    pressure: dict[str, object] = dict(default_multigrid().options)
    if mesh.vertex_count * mesh.comm.size**2 <= _DIRECT[mesh.dim]:
        spread = {"pc_type": "redundant"} | {f"redundant_{name}": value for name, value in _FACTOR.items()}
        pressure = dict(_FACTOR if mesh.comm.size == 1 else spread)
    pressure |= {"ksp_type": "gmres", "ksp_rtol": 1e-3, "ksp_max_it": 200}
    options = {f"pressure_{name}": value for name, value in pressure.items()} | _smoother_options(system)
    # Each side suits only some Krylov methods, so a user's own choice keeps its default.
    if "ksp_type" not in PETSc.Options().getAll():
        options |= {"ksp_type": "gmres", "ksp_pc_side": "right"}
    return options | {"ksp_rtol": 1e-3, "ksp_max_it": 400, "pc_type": "python"}


def _smoother_options(system: System) -> dict[str, object]:
    """ILU(0) suits transport. Where capillarity spreads a change over many cells in one step, it needs more fill."""
    factor: dict[str, object] = {"pc_type": "ilu"}
    if system.diffusion_number > _STIFF:
        complete = {"pc_type": "lu", "pc_factor_mat_ordering_type": "nd"}
        factor |= complete if system.mesh.dim == 2 else {"pc_factor_levels": 1}
    if system.mesh.comm.size > 1:
        outer = "asm" if len(factor) > 1 else "bjacobi"
        factor = {"pc_type": outer} | {f"sub_{name}": value for name, value in factor.items()}
    return {f"smoother_{name}": value for name, value in factor.items()}


class PressureSolver:
    """Solves with the system's pressure matrix, and keeps its preconditioner until told that it is stale.

    A restart must repeat the unbroken run bit for bit. So nothing is kept from step to step that depends on the state:
    multigrid takes its interpolation from the conductances alone.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self.matrix = system.pattern.matrix(1, "pressure_")
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self.solution, self.right = self.matrix.createVecs()
        self.ksp = PETSc.KSP().create(system.mesh.comm)
        self.ksp.setOptionsPrefix("pressure_")
        self.ksp.setOperators(self.matrix)
        self.ksp.setFromOptions()
        self.pc = self.ksp.getPC()
        self.stale = True
        # Conductances in SI lie far below what PETSc takes for a zero pivot, so the matrix is scaled.
        self.scale = 1e12 / system.largest_stiffness
        if self.pc.getType() == "gamg":
            self._prime()

    def _prime(self) -> None:
        pattern, graph = self._system.pattern, self._system.network.connections
        values, inside = np.zeros(len(pattern)), graph.ends[:, 1] < self._system.mesh.owned
        np.subtract.at(values, pattern.connections[:, 0], graph.conductance)
        np.subtract.at(values, pattern.connections[inside, 1], graph.conductance[inside])
        sums = np.bincount(graph.ends.ravel(), graph.conductance.repeat(2), len(self._system.state))
        values[pattern.diagonal] = sums[: len(pattern.diagonal)] * (1 + 1e-9)
        values *= 1e12 / self._system.mesh.comm.allreduce(values.max(initial=1e-200), MPI.MAX)
        values[pattern.diagonal] += values[pattern.diagonal] == 0
        pattern.fill(self.matrix, values)
        self.ksp.setUp()

    def update(self) -> None:
        """Take the matrix of the last Jacobian."""
        self._system.pattern.fill(self.matrix, self.scale * self._system.pressure_matrix)
        self.pc.setReusePreconditioner(not self.stale)
        self.ksp.setUp()
        self.stale = False

    def close(self) -> None:
        for each in (self.pc, self.ksp, self.matrix, self.solution, self.right):
            each.destroy()


class TwoStage:
    """A PETSc preconditioner: the pressure solver on the total balances, then a smoother on all that is left.

    The fluids are incompressible, so the total balance has no storage term and needs no further decoupling.
    """

    def __init__(self, system: System, pressure: PressureSolver, jacobian: PETSc.Mat) -> None:
        self._system, self._pressure, self._jacobian = system, pressure, jacobian
        self._smoother = PETSc.PC().create(system.mesh.comm)
        self._smoother.setOptionsPrefix("smoother_")
        self._smoother.setOperators(jacobian)
        self._smoother.setFromOptions()
        self._first, self._rest = jacobian.createVecs()
        self._first.set(0)
        self._unscale = pressure.right.duplicate()

    def setUp(self, pc: PETSc.PC) -> None:
        self._pressure.update()
        self._unscale.array[:] = self._system.storage.scale_volume * (self._pressure.scale / self._system.step)
        self._smoother.setUp()

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, result: PETSc.Vec) -> None:
        pressure = self._pressure
        residual.strideGather(0, pressure.right)
        pressure.right.pointwiseMult(pressure.right, self._unscale)
        pressure.pc.apply(pressure.right, pressure.solution)
        pressure.solution.strideScatter(0, self._first)
        self._jacobian.mult(self._first, self._rest)
        self._rest.aypx(-1, residual)
        self._smoother.apply(self._rest, result)
        result.axpy(1, self._first)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("two-stage (CPR): the preconditioner of the pressure solver, then the smoother\n")
        self._pressure.pc.view(viewer)
        self._smoother.view(viewer)

    def close(self) -> None:
        for each in (self._smoother, self._first, self._rest, self._unscale):
            each.destroy()
