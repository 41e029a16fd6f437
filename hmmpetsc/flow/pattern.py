"""The sparsity pattern of the Jacobian, laid out as PETSc stores it, so that kernels fill it without a search."""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.parallel import native
from hmmpetsc.parallel.runtime import PETSc


class Pattern:
    """Entries in this rank's own columns come first, row by row, then those in other ranks' columns.

    `diagonal`, `connections` and `extra` give the places of the entries that the pattern was built from.
    """

    def __init__(self, mesh: DualMesh, ends: Ints, extra_rows: Ints, extra_columns: Ints) -> None:
        self._comm, self._owned, size = mesh.comm, mesh.owned, mesh.vertex_count
        own, inside = np.arange(mesh.owned), ends[:, 1] < mesh.owned
        rows = np.concatenate([own, ends[:, 0], ends[inside, 1], extra_rows])
        columns = np.concatenate([mesh.numbers[np.concatenate([own, ends[:, 1], ends[inside, 0]])], extra_columns])
        first = mesh.numbering.ranges[mesh.comm.rank]
        outer = (columns < first) | (columns >= first + mesh.owned)
        keys, place = np.unique((rows + outer * mesh.owned) * size + columns, return_inverse=True)
        line, self.columns = np.divmod(keys, size)
        starts = np.searchsorted(line, np.arange(2 * mesh.owned + 1))
        self.starts = np.stack([starts[: mesh.owned + 1], starts[mesh.owned :]])
        self.diagonal, forward, backward, self.extra = np.split(
            place.astype(np.uint32), np.cumsum([mesh.owned, len(ends), inside.sum()])
        )
        self.connections = np.column_stack([forward, forward])
        self.connections[inside, 1] = backward

        self._by_row = np.argsort(line % max(mesh.owned, 1) * size + self.columns, kind="stable").astype(np.int32)
        self._row_starts = (self.starts.sum(axis=0) - self.starts[1, 0]).astype(PETSc.IntType)

    def __len__(self) -> int:
        return len(self.columns)

    def matrix(self, block: int, prefix: str | None) -> PETSc.Mat:
        matrix = PETSc.Mat().create(self._comm)
        matrix.setSizes(((block * self._owned, None),) * 2, block)
        matrix.setType("baij" if block > 1 else "aij")
        matrix.setOptionsPrefix(prefix)
        matrix.setFromOptions()
        inner, outer = np.diff(self.starts).astype(PETSc.IntType)
        rows = 1 if "baij" in matrix.getType() else block
        matrix.setPreallocationNNZ((inner.repeat(rows) * rows, outer.repeat(rows) * rows) if self._owned else (1, 1))
        self._insert(matrix, np.zeros((len(self), block * block)))
        return matrix

    def fill(self, matrix: PETSc.Mat, values: Floats) -> None:
        """Replace all values. Blocks are stored by column."""
        if matrix.getType()[3:] == ("baij" if values.ndim > 1 else "aij"):
            native.write_blocks(matrix, *np.split(values, [self.starts[1, 0]]))
        else:
            self._insert(matrix, values)

    def _insert(self, matrix: PETSc.Mat, values: Floats) -> None:
        block = matrix.getBlockSize()
        blocks = values[self._by_row].reshape(-1, block, block).transpose(0, 2, 1).ravel()
        matrix.setValuesBlockedCSR(self._row_starts, self.columns[self._by_row].astype(PETSc.IntType), blocks)
        matrix.assemble()
