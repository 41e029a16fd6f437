"""The linear solves: PETSc on COMM_SELF under the prefix `cell_`, with all that equal shapes can share."""

# petsc4py's stubs know neither NumPy arrays nor that its enumerations are plain numbers and strings.
# mypy: disable-error-code="arg-type, attr-defined, operator"

from dataclasses import replace

import numpy as np

from hmmpetsc.cell.layout import HELD, Layout
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError, SolverError
from hmmpetsc.parallel.runtime import PETSc

PREFIX = "cell_"
BATCH_UNKNOWNS = 8192
"""Small cells are factorised together, as one block-diagonal matrix of about this size."""
DIRECT_UP_TO = {2: 150_000, 3: 600}
ICC_UP_TO = 300_000


class System:
    """The sparsity pattern of one layout, and a matrix and a solver for each size of batch."""

    def __init__(self, layout: Layout, shape: tuple[int, ...]) -> None:
        options = PETSc.Options(PREFIX)
        self._shape = shape
        self._preconditioner = options.getString("pc_type", _preconditioner(layout.size, shape))
        self._factorises = self._preconditioner in ("cholesky", "lu")
        self._krylov = options.getString("ksp_type", "preonly" if self._factorises else "cg")
        self.is_direct = self._factorises and self._krylov == "preonly"
        self.sets_tolerance = not (self.is_direct or options.hasName("ksp_rtol") or options.hasName("ksp_atol"))
        # An iteration over a batch would make each cell's result depend on the others.
        self.batch = max(1, BATCH_UNKNOWNS // max(layout.size, 1)) if self.is_direct else 1
        self._solvers: dict[int, PETSc.KSP] = {}
        self.numbers = np.append(np.arange(layout.size), HELD)
        """The place in the matrix of each unknown of the layout given."""
        self._index(layout)
        if self._factorises and layout.size > 16:
            self.numbers[self._dissection()] = np.arange(layout.size)
            self._index(replace(layout, ends=self.numbers[layout.ends].astype(np.int32)))

    @property
    def entries(self) -> int:
        return len(self._columns)

    @property
    def footprint(self) -> int:
        """A measure of the memory held."""
        return self.entries * (1 + sum(self._solvers))

    def load(self, matrix: Floats) -> None:
        """Take the entries of a batch, as (cells, entries)."""
        count = min(self.batch, 1 << (len(matrix) - 1).bit_length())
        padded = np.zeros((count, self.entries))
        padded[: len(matrix)] = matrix
        padded[len(matrix) :, self.diagonal] = 1.0
        if count in self._solvers:
            operator = self._solvers[count].getOperators()[0]
            operator.setValuesCSR(*self._blocks(count), padded.ravel())
            operator.assemble()
        else:
            operator = self._matrix(padded)
            self._solvers[count] = self._solver(operator)
        operator.destroy()
        self._count = count

    def solve(self, load: Floats, solution: Floats, tolerance: float) -> None:
        """Improve `solution` (cells, unknowns) until the residual's energy norm is about `tolerance`."""
        solver = self._solvers[self._count]
        if self.sets_tolerance:
            solver.setTolerances(rtol=1e-15, atol=tolerance)
        arrays = np.zeros((2, self._count, self.layout.size))
        arrays[0, : len(load)], arrays[1, : len(load)] = load, solution
        right, left = (PETSc.Vec().createWithArray(array.ravel(), comm=PETSc.COMM_SELF) for array in arrays)
        try:
            solver.solve(right, left)
        except PETSc.Error as error:
            raise self._failure(f"PETSc error {error.ierr}") from error
        finally:
            right.destroy()
            left.destroy()
        reason = solver.getConvergedReason()
        if reason < 0 or not np.isfinite(arrays[1]).all():
            names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if "VERGED_" in name}
            raise self._failure(names[reason] if reason < 0 else "values that are not finite")
        solution[...] = arrays[1, : len(load)]

    def close(self) -> None:
        for solver in self._solvers.values():
            solver.destroy()
        self._solvers.clear()

    def _failure(self, reason: str) -> SolverError:
        return SolverError(
            f"a cell problem on {' × '.join(map(str, self._shape))} voxels failed: {reason} ({self._krylov} with "
            f"{self._preconditioner}). Check the -cell_ksp_ and -cell_pc_ options, or try -cell_pc_type cholesky"
        )

    def _index(self, layout: Layout) -> None:
        """Find the pattern, and each link pair's four places in it. Those of held unknowns point past its end."""
        size, ends = layout.size, layout.ends.astype(np.int64)
        rows, columns = np.broadcast_arrays(ends[:, :, None, :, None], ends[:, None, :, None, :])
        names = np.where((rows == HELD) | (columns == HELD), size * size, rows * size + columns)
        names = names.reshape(*names.shape[:3], 4)
        entries = np.sort(np.concatenate([names[names < size * size], np.arange(size) * (size + 1)]))
        entries = entries[np.diff(entries, prepend=-1) > 0]
        self.layout = layout
        self.slots = np.searchsorted(entries, names).astype(np.int32)
        self.diagonal = np.searchsorted(entries, np.arange(size) * (size + 1))
        self._starts = np.searchsorted(entries, np.arange(size + 1) * size).astype(PETSc.IntType)
        self._columns = (entries % max(size, 1)).astype(PETSc.IntType)

    def _dissection(self) -> Ints:
        """Order one cell, not the batch, so that it is eliminated alike wherever it stands."""
        matrix = self._matrix(np.ones((1, self.entries)))
        rows, columns = matrix.getOrdering("nd")
        order = rows.getIndices().copy()
        for made in (rows, columns, matrix):
            made.destroy()
        return order

    def _blocks(self, count: int) -> tuple[Ints, Ints]:
        block = np.arange(count, dtype=PETSc.IntType)[:, None]
        starts = np.concatenate([self._starts[:1], (self._starts[1:] + block * self.entries).ravel()])
        return starts, (self._columns + block * self.layout.size).ravel()

    def _matrix(self, values: Floats) -> PETSc.Mat:
        size, blocks = len(values) * self.layout.size, self._blocks(len(values))
        matrix = PETSc.Mat().create(PETSc.COMM_SELF)
        matrix.setOptionsPrefix(PREFIX)
        matrix.setSizes((size, size))
        matrix.setType("seqaij")
        matrix.setOption(PETSc.Mat.Option.USE_INODES, False)
        matrix.setPreallocationCSR((*blocks, values.ravel()))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix

    def _solver(self, matrix: PETSc.Mat) -> PETSc.KSP:
        solver = PETSc.KSP().create(PETSc.COMM_SELF)
        solver.setOptionsPrefix(PREFIX)
        solver.setOperators(matrix)
        preconditioner = solver.getPC()
        try:
            solver.setType(self._krylov)
            preconditioner.setType(self._preconditioner)
            if self._factorises or self._preconditioner == "icc":
                preconditioner.setFactorOrdering("natural")
                preconditioner.setFactorPivot(zeropivot=1e-300)
            if self._krylov == "cg":
                solver.setNormType(PETSc.KSP.NormType.NATURAL)
            solver.setInitialGuessNonzero(self._krylov != "preonly")
            solver.setFromOptions()
        except PETSc.Error as error:
            solver.destroy()
            raise InputError(
                f"PETSc refuses the cell solver ({self._krylov} with {self._preconditioner}) or one of its options. "
                "Check the spelling and the values of the -cell_ksp_ and -cell_pc_ options"
            ) from error
        finally:
            preconditioner.destroy()
        return solver


def _preconditioner(size: int, shape: tuple[int, ...]) -> str:
    """A slab one or two voxels thick fills in like a plane."""
    if size <= DIRECT_UP_TO[3 if sum(count > 2 for count in shape) == 3 else 2]:
        return "cholesky"
    return "icc" if size <= ICC_UP_TO else "gamg"
