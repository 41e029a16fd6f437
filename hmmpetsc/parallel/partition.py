"""Which rank owns each control volume, and the exchange of values with the ghosts.

A rank owns one range of the global numbers. Its ghosts are copies of volumes that other ranks own. Local arrays hold
the owned volumes first, in their global order, and then the ghosts.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.parallel.runtime import MPI, PETSc


@dataclass(frozen=True, eq=False)
class Partition:
    comm: MPI.Comm
    ranges: Ints
    """(ranks + 1,): rank r owns the numbers from ranges[r] up to ranges[r + 1]."""
    numbers: Ints
    """(local,): the global number of each local volume."""
    ghost_exchange: PETSc.SF
    """Its roots are the owned volumes, and its leaves the ghosts."""

    @classmethod
    def from_ghosts(cls, comm: MPI.Comm, owned: int, ghosts: Ints) -> "Partition":
        """Collective. Each rank gives how many volumes it owns, and the global numbers of its ghosts."""
        ranges = np.cumsum([0, *comm.allgather(owned)])
        numbers = np.concatenate([np.arange(ranges[comm.rank], ranges[comm.rank + 1]), ghosts]).astype(np.int64)
        owners = owner_of(ranges, ghosts)
        exchange = star_forest(comm, len(numbers), np.arange(owned, len(numbers)), owners, ghosts - ranges[owners])
        return cls(comm, ranges, numbers, exchange)

    @property
    def first(self) -> int:
        """The global number of the first owned volume."""
        return int(self.ranges[self.comm.rank])

    @property
    def owned(self) -> int:
        return int(self.ranges[self.comm.rank + 1]) - self.first

    @property
    def local(self) -> int:
        """The owned volumes and the ghosts."""
        return len(self.numbers)

    @property
    def total(self) -> int:
        """The volumes of all ranks."""
        return int(self.ranges[-1])

    def update_ghosts(self, values: NDArray[Any]) -> None:
        """Collective. Fill the ghosts' rows of a contiguous array of 8-byte numbers over the local volumes."""
        if self.comm.size == 1:
            return
        row = MPI.INT64_T.Create_contiguous(math.prod(values.shape[1:])).Commit()
        self.ghost_exchange.bcastBegin(row, values, values, MPI.REPLACE)
        self.ghost_exchange.bcastEnd(row, values, values, MPI.REPLACE)
        row.Free()

    def with_ghosts(self, values: NDArray[Any]) -> NDArray[Any]:
        """Collective. An array over the owned volumes, extended to all local ones."""
        result = np.empty((self.local, *values.shape[1:]), values.dtype)
        result[: self.owned] = values
        self.update_ghosts(result)
        return result

    def added_to_owners(self, values: Floats) -> Floats:
        """Collective. (owned,): a (local,) array, with what the ghosts hold added to their originals."""
        result = values[: self.owned].copy()
        if self.comm.size > 1:
            self.ghost_exchange.reduceBegin(MPI.DOUBLE, values, result, MPI.SUM)
            self.ghost_exchange.reduceEnd(MPI.DOUBLE, values, result, MPI.SUM)
        return result

    def close(self) -> None:
        self.ghost_exchange.destroy()


def owner_of(ranges: Ints, numbers: Ints) -> Ints:
    """The rank that owns each global number."""
    return np.searchsorted(ranges, numbers, "right") - 1


def star_forest(comm: MPI.Comm, size: int, copies: Ints, owners: Ints, originals: Ints) -> PETSc.SF:
    """A map among arrays of `size` entries: entry `copies[k]` here is entry `originals[k]` of rank `owners[k]`."""
    forest = PETSc.SF().create(comm)
    remote = np.column_stack([owners, originals]).astype(PETSc.IntType)
    forest.setGraph(size, copies.astype(PETSc.IntType), remote.ravel())
    return forest
