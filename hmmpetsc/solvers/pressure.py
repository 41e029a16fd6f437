"""The linear solver of the pressure matrix, under the options prefix `pressure_`. The sweep and CPR share it."""

import numpy as np

from hmmpetsc.core.arrays import Floats, sum_by
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.pattern import BACKWARD, FORWARD
from hmmpetsc.parallel.partition import Partition
from hmmpetsc.parallel.runtime import MPI, PETSc
from hmmpetsc.solvers.matrices import PatternMatrix
from hmmpetsc.solvers.multigrid import BOOMERAMG, default_multigrid

PREFIX = "pressure_"
SLOW_LINEAR_SOLVE = 12
"""After a linear solve with more iterations than this, the preconditioner is renewed."""
_MOST_DIRECT_VOLUMES = {2: 100_000, 3: 4_000}
"""By dimension. Up to this many, over the square of the number of ranks, a factorisation beats multigrid."""
_LEAST_BOOMERAMG_VOLUMES = 20_000
_LEAST_LARGE_VOLUMES = 300_000
_LEAN_BOOMERAMG = {"pc_hypre_boomeramg_agg_nl": 1, "pc_hypre_boomeramg_strong_threshold": 0.5, "ksp_type": "cg"}
"""On all of SPE10 these halve BoomerAMG's time, and save a third of its memory."""
_FACTORISATION = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
_KRYLOV = {"ksp_type": "gmres", "ksp_rtol": 1e-3, "ksp_max_it": 200}
LARGEST_ENTRY = 1e12
"""Transmissibilities in SI lie far below what PETSc takes for a zero pivot, so the matrix is scaled to this."""
_DIAGONAL_GAIN = 1 + 1e-9
"""Makes the matrix of the transmissibilities alone regular."""
_LEAST_DIAGONAL = 1e-200


def is_large(operator: FlowOperator) -> bool:
    """Whether the graph is large, and its preconditioner one that keeps nothing from one matrix to the next."""
    partition = operator.graph.partition
    return partition.total > _LEAST_LARGE_VOLUMES and _suits_boomeramg(
        partition, operator.has_negative_transmissibility
    )


def _suits_boomeramg(partition: Partition, has_negative_transmissibility: bool) -> bool:
    """Where no transmissibility is negative, it needs far less memory than GAMG, and less time."""
    is_large_enough = partition.total > _LEAST_BOOMERAMG_VOLUMES
    return is_large_enough and not has_negative_transmissibility and PETSc.Sys.hasExternalPackage("hypre")


def pressure_options(operator: FlowOperator) -> dict[str, object]:
    """The defaults, with their prefix."""
    graph = operator.graph
    chosen = preconditioner_options(graph.partition, graph.centres.shape[1], operator.has_negative_transmissibility)
    return {PREFIX + name: value for name, value in (_KRYLOV | chosen).items()}


def preconditioner_options(partition: Partition, dim: int, has_negative_transmissibility: bool) -> dict[str, object]:
    """Those that suit a pressure matrix on these volumes, without a prefix."""
    ranks = partition.comm.size
    needs_multigrid = partition.total * ranks**2 > _MOST_DIRECT_VOLUMES[dim]
    if needs_multigrid and _suits_boomeramg(partition, has_negative_transmissibility):
        return {**BOOMERAMG.options, **_LEAN_BOOMERAMG}
    if needs_multigrid:
        return dict(default_multigrid().options)
    if ranks == 1:
        return dict(_FACTORISATION)
    return {"pc_type": "redundant"} | {f"redundant_{name}": value for name, value in _FACTORISATION.items()}


class PressureSolver:
    """It keeps its preconditioner from matrix to matrix, until it is told to renew it. Every method is collective.

    A restart must repeat the unbroken run bit for bit. So nothing that depends on the state may outlive a step: the
    preconditioner is renewed at the start of each, and GAMG takes its interpolation from the transmissibilities alone.
    """

    def __init__(self, operator: FlowOperator) -> None:
        self.scale = LARGEST_ENTRY / operator.largest_stiffness
        """The factor on the matrix, and so on any right-hand side."""
        self._matrix = PatternMatrix(operator.graph.partition, operator.pattern, 1, PREFIX)
        self._matrix.allocate()
        self._matrix.mat.setOption(PETSc.Mat.Option.SPD, True)
        self._matrix.mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._solution, self._right_side = self._matrix.mat.createVecs()
        self._ksp = PETSc.KSP().create(operator.comm)
        self._ksp.setOptionsPrefix(PREFIX)
        self._ksp.setOperators(self._matrix.mat)
        self._ksp.setFromOptions()
        self.preconditioner = self._ksp.getPC()
        self._is_stale = True
        self.iterations = 0
        """Of all solves so far."""
        if self.preconditioner.getType() == "gamg":
            self._matrix.fill(_transmissibility_matrix(operator))
            self._ksp.setUp()

    @property
    def was_slow(self) -> bool:
        """Whether the last solve took many iterations."""
        return bool(self._ksp.getIterationNumber() > SLOW_LINEAR_SOLVE)

    def renew_preconditioner(self) -> None:
        """Build it anew for the next matrix."""
        self._is_stale = True

    def set_matrix(self, pressure_matrix: Floats) -> None:
        self._matrix.fill(self.scale * pressure_matrix)
        self.preconditioner.setReusePreconditioner(not self._is_stale)
        self._ksp.setUp()
        self._is_stale = False

    def solve(self, pressure_matrix: Floats, right_side: Floats) -> Floats | None:
        """The (owned,) solution in Pa for a right-hand side in m³/s, or None if the solver does not converge."""
        is_new_preconditioner = self._is_stale
        self.set_matrix(pressure_matrix)
        self._right_side.array[:] = self.scale * right_side
        self._ksp.solve(self._right_side, self._solution)
        self.iterations += self._ksp.getIterationNumber()
        if self._ksp.getConvergedReason() >= 0:
            return self._solution.array_r.copy()
        if is_new_preconditioner:
            return None
        self.renew_preconditioner()
        return self.solve(pressure_matrix, right_side)

    def new_vector(self) -> PETSc.Vec:
        return self._solution.duplicate()

    def close(self) -> None:
        for each in (self.preconditioner, self._ksp, self._solution, self._right_side):
            each.destroy()
        self._matrix.close()


def _transmissibility_matrix(operator: FlowOperator) -> Floats:
    """The entries of the pressure matrix at unit mobility, without wells and boundaries, scaled."""
    pattern = operator.pattern
    partition = operator.graph.partition
    ends = operator.graph.connections.volumes
    transmissibility = operator.graph.connections.transmissibility
    has_backward = ends[:, 1] < partition.owned

    values = np.zeros(len(pattern.columns))
    np.subtract.at(values, pattern.of_connections[:, FORWARD], transmissibility)
    np.subtract.at(values, pattern.of_connections[has_backward, BACKWARD], transmissibility[has_backward])
    row_sums = sum_by(ends.ravel(), transmissibility.repeat(2), partition.local)
    values[pattern.diagonal] = row_sums[: partition.owned] * _DIAGONAL_GAIN
    values *= LARGEST_ENTRY / operator.comm.allreduce(values.max(initial=_LEAST_DIAGONAL), MPI.MAX)
    isolated = pattern.diagonal[values[pattern.diagonal] == 0]
    values[isolated] = 1
    return values
