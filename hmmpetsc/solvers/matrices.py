"""PETSc matrices with the Jacobian's pattern, which take their values from the kernels' arrays."""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.flow.pattern import OTHER_COLUMNS, Pattern
from hmmpetsc.parallel import native
from hmmpetsc.parallel.partition import Partition
from hmmpetsc.parallel.runtime import PETSc


class PatternMatrix:
    """`mat` has a block of `block_size` × `block_size` at each entry of the pattern."""

    def __init__(self, partition: Partition, pattern: Pattern, block_size: int, prefix: str | None) -> None:
        """Collective."""
        self._pattern = pattern
        self._block_size = block_size
        self._native_type = "baij" if block_size > 1 else "aij"
        self.mat = PETSc.Mat().create(partition.comm)
        size = (block_size * partition.owned, None)
        self.mat.setSizes((size, size), block_size)
        self.mat.setType(self._native_type)
        self.mat.setOptionsPrefix(prefix)
        self.mat.setFromOptions()
        self._is_allocated = False

    def allocate(self) -> None:
        """Collective. Give the matrix its entries, as zeros, unless it has them. Until then it takes no memory."""
        if self._is_allocated:
            return
        self._is_allocated = True
        if self._is_native:
            self.mat.setPreallocationCSR(self._rows_and_columns(self._entries_by_row()))
            return
        # A user may choose a type without blocks, which counts its rows and entries one by one.
        rows_per_block = 1 if "baij" in self.mat.getType() else self._block_size
        counts = np.diff(self._pattern.row_start).astype(PETSc.IntType).repeat(rows_per_block, axis=1) * rows_per_block
        self.mat.setPreallocationNNZ(tuple(counts) if counts.size else (1, 1))
        self._insert(np.zeros((len(self._pattern.columns), self._block_size**2)))

    def fill(self, values: Floats) -> None:
        """Collective. Replace all values with those of an array over the entries. A block is stored by column."""
        self.allocate()
        if self._is_native:
            own_entries = self._pattern.row_start[OTHER_COLUMNS, 0]
            native.overwrite_values(self.mat, values[:own_entries], values[own_entries:])
        else:
            self._insert(values)

    def _insert(self, values: Floats) -> None:
        """The slow way, which suits any type of matrix."""
        order = self._entries_by_row()
        blocks = values[order].reshape(-1, self._block_size, self._block_size).transpose(0, 2, 1)
        self.mat.setValuesBlockedCSR(*self._rows_and_columns(order), blocks.ravel())
        self.mat.assemble()

    @property
    def _is_native(self) -> bool:
        return self.mat.getType() in (f"seq{self._native_type}", f"mpi{self._native_type}")

    def _rows_and_columns(self, entries_by_row: Ints) -> tuple[Ints, Ints]:
        """Where each row starts among those entries, and their columns."""
        pattern = self._pattern
        row_start = pattern.row_start.sum(axis=0) - pattern.row_start[OTHER_COLUMNS, 0]
        return row_start.astype(PETSc.IntType), pattern.columns[entries_by_row].astype(PETSc.IntType)

    def _entries_by_row(self) -> Ints:
        """The entries, with those in other ranks' columns moved to the ends of their own rows."""
        counts = np.diff(self._pattern.row_start)
        rows = np.tile(np.arange(counts.shape[1]), len(counts)).repeat(counts.ravel())
        return np.argsort(rows, kind="stable")

    def close(self) -> None:
        self.mat.destroy()
