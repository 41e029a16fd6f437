"""Moving rows of arrays between ranks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Ints
from hmmpetsc.parallel.runtime import MPI


class Route:
    """Takes each row to a chosen rank, and answers back. Rows arrive by sender, each sender's in their order."""

    def __init__(self, comm: MPI.Comm, destination: Ints) -> None:
        self._comm = comm
        self._order = np.argsort(destination, kind="stable")
        self._sent = np.bincount(destination, minlength=comm.size).astype(np.int64)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    @property
    def senders(self) -> Ints:
        """The rank that each arriving row came from."""
        return np.repeat(np.arange(self._comm.size), self._received)

    def send(self, rows: NDArray[Any]) -> NDArray[Any]:
        return rows if self._comm.size == 1 else self._swap(rows[self._order], self._sent, self._received)

    def reply(self, answers: NDArray[Any]) -> NDArray[Any]:
        """Return one answer per row received, to the place that the row came from."""
        if self._comm.size == 1:
            return answers
        arrived = self._swap(np.ascontiguousarray(answers), self._received, self._sent)
        result = np.empty_like(arrived)
        result[self._order] = arrived
        return result

    def _swap(self, rows: NDArray[Any], sent: Ints, received: Ints) -> NDArray[Any]:
        result = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        width = int(np.prod(rows.shape[1:]))
        self._comm.Alltoallv([rows.reshape(-1), sent * width], [result.reshape(-1), received * width])
        return result


def gather_rows(comm: MPI.Comm, rows: NDArray[Any]) -> NDArray[Any]:
    """Every rank's rows, on every rank. Only for data that stay small."""
    return rows if comm.size == 1 else np.concatenate(comm.allgather(rows))


def reduced(comm: MPI.Comm, values: Any, operation: MPI.Op = MPI.SUM) -> NDArray[Any]:
    """The sum (or another reduction) of a small array over the ranks."""
    result = np.array(values)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result


def offset(comm: Any, count: int) -> int:
    """The sum of `count` over the lower ranks."""
    return int(comm.exscan(count) or 0)
