"""The linear solves of the cell problems: PETSc on one rank, with the options prefix `cell_`.

Cells of one shape share their pattern and their symbolic factorisation. Small cells are factorised many at a time, as
the blocks of one matrix, since a call of PETSc would cost more than the solve.
"""

from dataclasses import dataclass, replace

import numpy as np

from hmmpetsc.cell.layout import DIRICHLET, LinkLayout
from hmmpetsc.cell.sparsity import CellSparsity, make_sparsity
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.errors import InputError, SolverError
from hmmpetsc.parallel.runtime import PETSc

PREFIX = "cell_"
BATCH_UNKNOWNS = 8192
"""Small cells are factorised together in matrices of about this size."""
DIRECT_UP_TO = {2: 150_000, 3: 600}
"""By dimension, the most unknowns for which Cholesky is the default."""
ICC_UP_TO = 300_000
"""The most unknowns for which CG takes incomplete Cholesky by default. Beyond that it takes multigrid."""
_REORDER_ABOVE = 16
"""With no more unknowns than this, a factorisation gains nothing from their order."""
_FACTORISATIONS = ("cholesky", "lu")
_NEGLIGIBLE_RTOL = 1e-15
"""A relative tolerance so small that the absolute one decides."""


@dataclass(frozen=True)
class _SolverChoice:
    """The solver for cells of one shape, by default or from the user's options."""

    shape: tuple[int, ...]
    ksp_type: str
    pc_type: str
    has_user_tolerance: bool

    @property
    def factorises(self) -> bool:
        return self.pc_type in _FACTORISATIONS

    @property
    def is_direct(self) -> bool:
        return self.factorises and self.ksp_type == "preonly"


class BlockSolver:
    """A PETSc solver for a matrix with one block for each of `capacity` cells. `CellSystem` makes and closes it."""

    def __init__(self, choice: _SolverChoice, sparsity: CellSparsity, capacity: int, matrices: Floats) -> None:
        self._choice = choice
        self._sparsity = sparsity
        self._capacity = capacity
        operator = _block_matrix(sparsity, self._padded(matrices))
        self._ksp = _make_ksp(choice, operator)
        operator.destroy()

    def set_matrices(self, matrices: Floats) -> None:
        """Take the (cells, entries) values of other cells."""
        row_starts, columns = self._sparsity.block_diagonal(self._capacity)
        operator = self._ksp.getOperators()[0]
        operator.setValuesCSR(row_starts, columns, self._padded(matrices).ravel())
        operator.assemble()
        operator.destroy()

    def solve(self, loads: Floats, solutions: Floats, tolerance: float | None = None) -> None:
        """Solve each cell's system for one load, or raise SolverError.

        loads       (cells, unknowns)
        solutions   (cells, unknowns)   an iteration starts from these; overwritten
        tolerance                       for the energy norm of an iteration's error; None leaves PETSc's tolerances
        """
        if tolerance is not None:
            self._ksp.setTolerances(rtol=_NEGLIGIBLE_RTOL, atol=tolerance)
        cells = len(loads)
        padded_loads, padded_solutions = np.zeros((2, self._capacity, self._sparsity.unknowns))
        padded_loads[:cells] = loads
        padded_solutions[:cells] = solutions
        right_side = PETSc.Vec().createWithArray(padded_loads.ravel(), comm=PETSc.COMM_SELF)
        solution = PETSc.Vec().createWithArray(padded_solutions.ravel(), comm=PETSc.COMM_SELF)
        try:
            self._ksp.solve(right_side, solution)
        except PETSc.Error as error:
            raise self._failure(f"PETSc error {error.ierr}") from error
        finally:
            right_side.destroy()
            solution.destroy()

        reason = self._ksp.getConvergedReason()
        if reason < 0:
            raise self._failure(_reason_name(reason))
        if not np.isfinite(padded_solutions).all():
            raise self._failure("values that are not finite")
        solutions[...] = padded_solutions[:cells]

    def close(self) -> None:
        self._ksp.destroy()

    def _padded(self, matrices: Floats) -> Floats:
        """(capacity, entries): the blocks for which there is no cell are the identity."""
        padded = np.zeros((self._capacity, self._sparsity.entries))
        padded[: len(matrices)] = matrices
        padded[len(matrices) :, self._sparsity.diagonal] = 1.0
        return padded

    def _failure(self, reason: str) -> SolverError:
        choice = self._choice
        voxels = " × ".join(str(count) for count in choice.shape)
        return SolverError(
            f"a cell problem on {voxels} voxels failed: {reason} ({choice.ksp_type} with {choice.pc_type}). "
            "Check the -cell_ksp_ and -cell_pc_ options, or try -cell_pc_type cholesky"
        )


class CellSystem:
    """All that the linear systems of cells with one layout share. Close it after use."""

    def __init__(self, layout: LinkLayout, shape: tuple[int, ...]) -> None:
        self._choice = _choose_solver(layout.unknowns, shape)
        self._solvers: dict[int, BlockSolver] = {}
        self.is_direct = self._choice.is_direct
        self.needs_tolerance = not (self.is_direct or self._choice.has_user_tolerance)
        """Whether the solver iterates, and the user has not said how far."""
        self.batch_size = 1
        """The most cells in one matrix. In an iteration, each cell's result would depend on the others."""
        if self.is_direct:
            self.batch_size = max(1, BATCH_UNKNOWNS // max(layout.unknowns, 1))

        self.new_numbers = np.append(np.arange(layout.unknowns), DIRICHLET)
        """(unknowns + 1,): the number in `self.layout` of each unknown of the layout that was given."""
        if self._choice.factorises and layout.unknowns > _REORDER_ABOVE:
            self.new_numbers[_nested_dissection(layout)] = np.arange(layout.unknowns)
            layout = replace(layout, ends=self.new_numbers[layout.ends].astype(np.int32))
        self.layout = layout
        self.sparsity = make_sparsity(layout)

    @property
    def stored_entries(self) -> int:
        """The entries of the pattern and of all matrices, as a measure of the memory held."""
        capacities = self._solvers.keys()
        return self.sparsity.entries * (1 + sum(capacities))

    def solver_for(self, matrices: Floats) -> BlockSolver:
        """A solver for the (cells, entries) values of at most `batch_size` cells. The next call may reuse it."""
        # Rounding up to a power of two leaves few sizes to keep a solver for.
        capacity = min(self.batch_size, 1 << (len(matrices) - 1).bit_length())
        if capacity in self._solvers:
            self._solvers[capacity].set_matrices(matrices)
        else:
            self._solvers[capacity] = BlockSolver(self._choice, self.sparsity, capacity, matrices)
        return self._solvers[capacity]

    def close(self) -> None:
        for solver in self._solvers.values():
            solver.close()
        self._solvers.clear()


def _choose_solver(unknowns: int, shape: tuple[int, ...]) -> _SolverChoice:
    options = PETSc.Options(PREFIX)
    pc_type = options.getString("pc_type", _default_preconditioner(unknowns, shape))
    ksp_type = options.getString("ksp_type", "preonly" if pc_type in _FACTORISATIONS else "cg")
    has_user_tolerance = options.hasName("ksp_rtol") or options.hasName("ksp_atol")
    return _SolverChoice(shape, ksp_type, pc_type, has_user_tolerance)


def _default_preconditioner(unknowns: int, shape: tuple[int, ...]) -> str:
    # The factor of a slab that is one or two voxels thick fills in like that of a plane.
    dim = len(shape) if min(shape) > 2 else 2
    if unknowns <= DIRECT_UP_TO[dim]:
        return "cholesky"
    return "icc" if unknowns <= ICC_UP_TO else "gamg"


def _nested_dissection(layout: LinkLayout) -> Ints:
    """The unknowns in an order that keeps a factor sparse.

    One cell is ordered, and not the whole batch, so that a cell is eliminated alike wherever in a batch it stands.
    """
    sparsity = make_sparsity(layout)
    matrix = _block_matrix(sparsity, np.ones((1, sparsity.entries)))
    row_order, column_order = matrix.getOrdering("nd")
    order = row_order.getIndices().copy()
    for petsc_object in (row_order, column_order, matrix):
        petsc_object.destroy()
    return order


def _block_matrix(sparsity: CellSparsity, blocks: Floats) -> PETSc.Mat:
    """The block-diagonal matrix with these (cells, entries) values."""
    size = len(blocks) * sparsity.unknowns
    row_starts, columns = sparsity.block_diagonal(len(blocks))
    matrix = PETSc.Mat().create(PETSc.COMM_SELF)
    matrix.setOptionsPrefix(PREFIX)
    matrix.setSizes((size, size))
    matrix.setType("seqaij")
    matrix.setOption(PETSc.Mat.Option.USE_INODES, False)
    matrix.setPreallocationCSR((row_starts, columns, blocks.ravel()))
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix


def _make_ksp(choice: _SolverChoice, operator: PETSc.Mat) -> PETSc.KSP:
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOptionsPrefix(PREFIX)
    ksp.setOperators(operator)
    preconditioner = ksp.getPC()
    try:
        ksp.setType(choice.ksp_type)
        preconditioner.setType(choice.pc_type)
        if choice.factorises or choice.pc_type == "icc":
            # The unknowns are in order already, and tight rock has pivots that PETSc would take for zero.
            preconditioner.setFactorOrdering("natural")
            preconditioner.setFactorPivot(zeropivot=TINY)
        if choice.ksp_type == "cg":
            # This norm of the residual is close to the energy norm of the error.
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setInitialGuessNonzero(choice.ksp_type != "preonly")
        ksp.setFromOptions()
    except PETSc.Error as error:
        ksp.destroy()
        raise InputError(
            f"PETSc refuses the cell solver ({choice.ksp_type} with {choice.pc_type}) or one of its options. "
            "Check the spelling and the values of the -cell_ksp_ and -cell_pc_ options"
        ) from error
    finally:
        preconditioner.destroy()
    return ksp


def _reason_name(reason: int) -> str:
    """PETSc's name for the reason why a solve diverged."""
    constants = vars(PETSc.KSP.ConvergedReason)
    names = {value: name for name, value in constants.items() if name.startswith("DIVERGED_")}
    return names[reason]
