"""The sparsity pattern of the Jacobian, laid out as PETSc stores it, so that kernels fill it without a search.

An entry is a 2 × 2 block. The entries in this rank's own columns come first, row by row. Those in other ranks' columns
follow, again row by row.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.flow.columns import BLOCK_SIZE
from hmmpetsc.parallel.partition import Partition

OWN_COLUMNS, OTHER_COLUMNS = range(2)
FORWARD, BACKWARD = range(2)
NO_JACOBIAN: Floats = np.zeros((0, BLOCK_SIZE))
"""Given to a kernel in the place of the blocks, when only the balances are wanted."""


class Pattern(NamedTuple):
    row_start: Ints
    """(2, owned + 1): where each row starts among the entries in OWN_COLUMNS, and among those in OTHER_COLUMNS."""
    columns: Ints
    """(entries,): a global number."""
    diagonal: Ints
    """(owned,): the entry (i, i)."""
    of_connections: Ints
    """(connections, 2): the FORWARD entry (i, j), and the BACKWARD entry (j, i) if this rank owns j."""
    of_wells: Ints
    """The entry of each coupling by a well."""


def build_pattern(partition: Partition, ends: Ints, well_rows: Ints, well_columns: Ints) -> Pattern:
    """`ends` holds the volumes of the connections. The wells couple local rows to global columns."""
    owned = partition.owned
    volumes = np.arange(owned)
    i, j = ends.T
    has_backward = j < owned
    rows = np.concatenate([volumes, i, j[has_backward], well_rows])
    local_columns = np.concatenate([volumes, j, i[has_backward]])
    columns = np.concatenate([partition.numbers[local_columns], well_columns])

    # Sorting these keys gives PETSc's order: the entries in other columns count as rows after the last.
    is_other = (columns < partition.first) | (columns >= partition.first + owned)
    keys, entries = np.unique((rows + is_other * owned) * partition.total + columns, return_inverse=True)
    stacked_rows, entry_columns = np.divmod(keys, partition.total)
    start = np.searchsorted(stacked_rows, np.arange(2 * owned + 1))

    counts = [owned, len(ends), has_backward.sum()]
    diagonal, forward, backward, of_wells = np.split(entries.astype(np.uint32), np.cumsum(counts))
    of_connections = np.column_stack([forward, forward])
    of_connections[has_backward, BACKWARD] = backward
    row_start = np.stack([start[: owned + 1], start[owned:]])
    return Pattern(row_start, entry_columns.astype(np.uint32), diagonal, of_connections, of_wells)
