"""Making an error that one rank meets an error on all of them."""

from collections.abc import Iterator
from contextlib import contextmanager

from hmmpetsc.errors import InputError, SolverError
from hmmpetsc.parallel.runtime import MPI


@contextmanager
def collective_errors(comm: MPI.Comm) -> Iterator[None]:
    """Round a block without communication: if it fails on any rank, all raise the lowest such rank's error."""
    error: Exception | None = None
    try:
        yield
    except (InputError, SolverError, OSError) as caught:
        if comm.size == 1:
            raise
        error = caught
    if comm.size > 1:
        first = comm.allreduce(comm.size if error is None else comm.rank, MPI.MIN)
        if first < comm.size:
            raise comm.bcast(error, first)
