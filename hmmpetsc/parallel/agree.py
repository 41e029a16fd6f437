"""Making an error that one rank meets an error on all of them.

A rank that raised by itself would leave the others waiting for it at their next exchange.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from hmmpetsc.errors import InputError, SolverError
from hmmpetsc.parallel.runtime import MPI

Value = TypeVar("Value")


@contextmanager
def collective_errors(comm: MPI.Comm) -> Iterator[None]:
    """Collective. If the block fails on any rank, every rank raises the error of the lowest one that failed.

    The block must not communicate, since a rank that fails skips the rest of it. Only the errors that a user can cause
    are passed on: `InputError`, `SolverError` and `OSError`.
    """
    if comm.size == 1:
        yield
        return

    error: Exception | None = None
    try:
        yield
    except (InputError, SolverError, OSError) as caught:
        error = caught
    no_rank = comm.size
    first_failed = comm.allreduce(no_rank if error is None else comm.rank, MPI.MIN)
    if first_failed != no_rank:
        raise comm.bcast(error, root=first_failed)


def on_first_rank(comm: MPI.Comm, action: Callable[[], Value]) -> Value:
    """Collective. Rank 0 alone calls `action`, and every rank gets its result or raises its error."""
    with collective_errors(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)
