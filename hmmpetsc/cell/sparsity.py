"""Where the entries of a cell's matrix lie, in compressed sparse rows."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.cell.layout import DIRICHLET, LinkLayout
from hmmpetsc.core.arrays import Ints
from hmmpetsc.parallel.runtime import PETSc

SPARE_ENTRY = -1
"""An array over the entries has one more column at its end. It takes the terms of Dirichlet points, and is not used."""
ENTRIES = slice(None, SPARE_ENTRY)
"""The columns of such an array but for the spare one."""


@dataclass(frozen=True, eq=False)
class CellSparsity:
    """The entries are numbered row by row. Every unknown has a diagonal entry, even if it has no link."""

    row_starts: Ints
    """(unknowns + 1,): the first entry of each row."""
    columns: Ints
    """(entries,)."""
    diagonal: Ints
    """(unknowns,): the entry on the diagonal of each row."""
    of_links: Ints
    """(elements, m, m, 2, 2): at [e, p, q, a, b], the entry in the row of end a of link p of element e, and in the
    column of end b of its link q."""

    @property
    def unknowns(self) -> int:
        return len(self.diagonal)

    @property
    def entries(self) -> int:
        return len(self.columns)

    def block_diagonal(self, cells: int) -> tuple[Ints, Ints]:
        """The row starts and the columns of a matrix that has one block for each of so many cells."""
        blocks = np.arange(cells, dtype=PETSc.IntType)[:, None]
        row_ends = self.row_starts[1:] + blocks * self.entries
        row_starts = np.concatenate([self.row_starts[:1], row_ends.ravel()])
        return row_starts, (self.columns + blocks * self.unknowns).ravel()


def make_sparsity(layout: LinkLayout) -> CellSparsity:
    """The pattern in which any two ends of one element's links are coupled."""
    # A place in the matrix is written as one number, row × size + column, which sorts like the entries.
    size = layout.unknowns
    beyond_matrix = size * size
    ends = layout.ends.astype(np.int64)
    # These broadcast to the shape of `of_links`.
    rows = ends[:, :, None, :, None]
    columns = ends[:, None, :, None, :]
    link_places = rows * size + columns
    link_places[(rows == DIRICHLET) | (columns == DIRICHLET)] = beyond_matrix
    diagonal_step = size + 1

    places = np.concatenate([link_places[link_places < beyond_matrix], np.arange(size) * diagonal_step])
    places.sort()
    # Each place is kept once.
    places = places[np.diff(places, prepend=-1) > 0]
    return CellSparsity(
        of_links=np.searchsorted(places, link_places).astype(np.int32),
        diagonal=np.searchsorted(places, np.arange(size) * diagonal_step),
        row_starts=np.searchsorted(places, np.arange(size + 1) * size).astype(PETSc.IntType),
        columns=(places % max(size, 1)).astype(PETSc.IntType),
    )
