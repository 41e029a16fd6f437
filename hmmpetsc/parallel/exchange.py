"""Moving rows of arrays between ranks. Everything here is collective: all ranks of the communicator must call it."""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hmmpetsc.core.arrays import Ints
from hmmpetsc.parallel.runtime import MPI


class Route:
    """Takes each row of an array to a chosen rank, and can bring an answer to each row back.

    One route serves any number of arrays with the same rows. The rows arrive sorted by sender, and those of one sender
    in their own order. On a single rank, `send` and `reply` return their argument, and not a copy.
    """

    def __init__(self, comm: MPI.Comm, destination: Ints) -> None:
        """`destination` is (rows,): the rank to which each of this rank's rows goes."""
        self._comm = comm
        self._by_destination = np.argsort(destination, kind="stable")
        self._sent_counts = np.bincount(destination, minlength=comm.size).astype(np.int64)
        self._received_counts = np.empty_like(self._sent_counts)
        comm.Alltoall(self._sent_counts, self._received_counts)

    @property
    def senders(self) -> Ints:
        """(arriving rows,): the rank that each came from. This needs no communication."""
        return np.repeat(np.arange(self._comm.size), self._received_counts)

    def send(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Send this rank's (rows, ...) to their destinations, and return the rows that arrive here."""
        if self._comm.size == 1:
            return rows
        return self._exchange(rows[self._by_destination], self._sent_counts, self._received_counts)

    def reply(self, answers: NDArray[Any]) -> NDArray[Any]:
        """Send back one answer for each row that arrived, and return those to this rank's rows, in their order."""
        if self._comm.size == 1:
            return answers
        arrived = self._exchange(np.ascontiguousarray(answers), self._received_counts, self._sent_counts)
        in_order = np.empty_like(arrived)
        in_order[self._by_destination] = arrived
        return in_order

    def _exchange(self, rows: NDArray[Any], outgoing_counts: Ints, incoming_counts: Ints) -> NDArray[Any]:
        """`rows` are sorted by the rank that gets them. The counts give the rows for each rank, and from each."""
        row_shape = rows.shape[1:]
        arrived = np.empty((incoming_counts.sum(), *row_shape), rows.dtype)
        row_size = math.prod(row_shape)
        outgoing = [rows.reshape(-1), outgoing_counts * row_size]
        incoming = [arrived.reshape(-1), incoming_counts * row_size]
        self._comm.Alltoallv(outgoing, incoming)
        return arrived


def gather_rows(comm: MPI.Comm, rows: NDArray[Any]) -> NDArray[Any]:
    """The rows of all ranks, in rank order, on every rank. It is only for data that stay small."""
    if comm.size == 1:
        return rows
    return np.concatenate(comm.allgather(rows))


def reduced(comm: MPI.Comm, values: ArrayLike, operation: MPI.Op = MPI.SUM) -> NDArray[Any]:
    """The sum, or another reduction, of a number or a small array over the ranks. It is a new array on every rank."""
    result = np.array(values)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result


def rows_before(comm: MPI.Comm, count: int) -> int:
    """The sum of `count` over the lower ranks: where this rank's rows start among those of all."""
    total_before = cast(MPI.Intracomm, comm).exscan(count)
    return 0 if total_before is None else int(total_before)
