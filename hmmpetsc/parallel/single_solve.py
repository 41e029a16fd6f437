"""One linear solve, with a solver that is made for it and then destroyed."""

from collections.abc import Mapping

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import SolverError
from hmmpetsc.parallel.options import DefaultOptions
from hmmpetsc.parallel.runtime import PETSc


def solve_once(matrix: PETSc.Mat, right_side: Floats, options: Mapping[str, object], prefix: str, what: str) -> Floats:
    """Collective on the matrix. The right side and the result are this rank's rows.

    `options` are the defaults under the `prefix`. `what` names the solve in the SolverError of a failure.
    """
    solution, vector = matrix.createVecs()
    vector.array[:] = right_side
    solver = PETSc.KSP().create(matrix.comm)
    with DefaultOptions(options, prefix):
        solver.setOptionsPrefix(prefix)
        solver.setOperators(matrix)
        solver.setFromOptions()
        solver.solve(vector, solution)
    reason = solver.getConvergedReason()
    result = solution.array_r.copy()
    for each in (solver, solution, vector):
        each.destroy()
    if reason < 0:
        raise SolverError(f"{what} failed (KSP reason {reason}). See the -{prefix}ksp_… options")
    return result
