"""Steady flow of one phase on a small graph, solved on one rank under the options prefix `well_`."""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints, sum_by
from hmmpetsc.parallel.runtime import PETSc
from hmmpetsc.parallel.single_solve import solve_once

REGULARISATION = 1e-6
"""All volumes together leak this fraction of a typical transmissibility, so that a sealed box has a solution too."""
_PREFIX = "well_"
_MOST_DIRECT_UNKNOWNS = {2: 200_000, 3: 3_000}
_DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
_ITERATIVE = {"ksp_type": "cg", "ksp_rtol": 1e-9, "pc_type": "icc", "pc_factor_levels": 1}


def solve_steady_flow(ends: Ints, transmissibility: Floats, to_zero: Floats, inflow: Floats, dim: int) -> Floats:
    """The pressures p, for which  Σ_j T_ij (p_i − p_j) + to_zero_i p_i = inflow_i  at each volume i.

    ends               (connections, 2)
    transmissibility   (connections,)
    to_zero            (volumes,)   the transmissibility to a place at pressure 0
    inflow             (volumes,)
    """
    size = len(to_zero)
    diagonal = to_zero + sum_by(ends.ravel(), transmissibility.repeat(2), size)
    diagonal[diagonal <= 0] = 1
    # PETSc takes a pivot of the size of a permeability for zero, so the matrix is scaled to a unit diagonal.
    scale = 1 / np.sqrt(diagonal)
    i, j = ends.T
    off_diagonal = -(transmissibility * scale[i] * scale[j])

    own = np.arange(size)
    rows = np.concatenate([own, i, j]).astype(PETSc.IntType)
    columns = np.concatenate([own, j, i]).astype(PETSc.IntType)
    matrix = PETSc.Mat().createAIJ((size, size), comm=PETSc.COMM_SELF)
    matrix.setPreallocationCOO(rows, columns)
    matrix.setValuesCOO(np.concatenate([np.ones(size), off_diagonal, off_diagonal]))
    options = _DIRECT if size <= _MOST_DIRECT_UNKNOWNS[dim] else _ITERATIVE
    try:
        return scale * solve_once(matrix, inflow * scale, options, _PREFIX, "the local problem round a well")
    finally:
        matrix.destroy()
