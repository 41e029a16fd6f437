"""Which rank holds which cells."""

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.parallel.exchange import rows_before
from hmmpetsc.parallel.runtime import MPI


def even_share(comm: MPI.Comm, count: int) -> tuple[int, int]:
    """The start and the stop of this rank's range of `count` rows."""
    return count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size


def own_base_cells(comm: MPI.Comm, mesh: BaseMesh) -> Ints:
    """This rank's even share of the base cells."""
    start, stop = even_share(comm, mesh.cell_count // mesh.cells_kept_together)
    return np.arange(start * mesh.cells_kept_together, stop * mesh.cells_kept_together)


def balanced_ranks(comm: MPI.Comm, mesh: BaseMesh, leaves: Leaves) -> Ints:
    """Collective. (leaves,): where whole families go so that every rank gets about as many leaves."""
    _, kept_together = np.unique(leaves.base // mesh.cells_kept_together, return_inverse=True)
    sizes = np.bincount(kept_together)
    middle_leaf = rows_before(comm, len(leaves)) + sizes.cumsum() - sizes / 2
    return (middle_leaf * comm.size / comm.allreduce(len(leaves))).astype(np.int64)[kept_together]
