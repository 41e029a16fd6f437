"""Steady flow on the edges of the mesh, solved on all ranks under the options prefix `calibration_`."""

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints, sum_by
from hmmpetsc.parallel.partition import Partition
from hmmpetsc.parallel.runtime import MPI, PETSc
from hmmpetsc.parallel.single_solve import solve_once
from hmmpetsc.solvers.pressure import LARGEST_ENTRY, preconditioner_options

_PREFIX = "calibration_"
_KRYLOV = {"ksp_type": "cg", "ksp_rtol": 1e-10, "ksp_max_it": 1000}
_LEAK = 1e-11
"""Each vertex leaks this fraction of its transmissibility, so that closed rock has a solution too."""


class Network:
    """Every method is collective. `ends` is (edges, 2) as in `Edges`, and `is_held` is (local vertices,)."""

    def __init__(self, partition: Partition, ends: Ints, is_held: Flags, dim: int) -> None:
        self._partition = partition
        self._ends = ends
        self._is_held = is_held
        self._options = preconditioner_options(partition, dim, has_negative_transmissibility=False) | _KRYLOV
        own = partition.numbers[: partition.owned]
        i, j = partition.numbers[ends].T
        rows = np.concatenate([own, i, j]).astype(PETSc.IntType)
        columns = np.concatenate([own, j, i]).astype(PETSc.IntType)
        size = (partition.owned, partition.total)
        self._matrix = PETSc.Mat().createAIJ((size, size), comm=partition.comm)
        self._matrix.setPreallocationCOO(rows, columns)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)

    def drops(self, potential: Floats) -> Floats:
        """(edges,): from the first end to the second."""
        return potential[self._ends[:, 0]] - potential[self._ends[:, 1]]

    def outflows(self, flux: Floats) -> Floats:
        """(owned,): what these fluxes of the edges take from each vertex."""
        return self._sum_at_ends(flux, -flux)

    def response(self, transmissibility: Floats, to_wells: Floats, inflow: Floats) -> Floats:
        """(local vertices,): the ψ that is 0 where it is held, and elsewhere has

            Σ_j T_ij (ψ_i − ψ_j) + to_wells_i ψ_i = inflow_i

        `transmissibility` is (edges,), and the other two are (owned,).
        """
        partition = self._partition
        diagonal = (self._sum_at_ends(transmissibility, transmissibility) + to_wells) * (1 + _LEAK)
        largest = partition.comm.allreduce(diagonal.max(initial=0), MPI.MAX)
        if largest == 0:
            return np.zeros(partition.local)
        is_free = ~self._is_held[: partition.owned] & (diagonal > 0)
        off_diagonal = np.where(self._is_held[self._ends].any(axis=1), 0.0, -transmissibility)
        values = np.concatenate([np.where(diagonal > 0, diagonal, largest), off_diagonal, off_diagonal])
        scale = LARGEST_ENTRY / largest
        self._matrix.setValuesCOO(scale * values)
        solution = solve_once(self._matrix, scale * inflow * is_free, self._options, _PREFIX, "a solve on the mesh")
        return partition.with_ghosts(solution)

    def close(self) -> None:
        self._matrix.destroy()

    def _sum_at_ends(self, at_first: Floats, at_second: Floats) -> Floats:
        partition = self._partition
        sums = sum_by(self._ends.T.ravel(), np.append(at_first, at_second), partition.local)
        return partition.added_to_owners(sums)
