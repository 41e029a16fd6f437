"""Ending a command that failed: one message, one exit status, and no rank left waiting."""

import os
import sys
import time
import traceback
from contextlib import suppress
from typing import Any

from hmmpetsc.cli import launch
from hmmpetsc.errors import InputError, SolverError

BUG, BAD_INPUT, SOLVER_FAILED, STOPPED, INTERRUPTED = 1, 2, 3, 75, 130
_WAIT = 3.0
"""Seconds that a rank waits for the others to fail too, before it ends them."""
# PETSc's codes for a wrong, unknown or unsupported choice and for a file that it cannot open or read.
_OPTION_ERRORS = {56, 62, 63, 65, 66, 75, 79, 83, 86, 92, 95}
_TAG = 32_000


def report(error: BaseException) -> int:
    """Returns the exit status if every rank has failed. Else it ends all ranks with that status."""
    status, message = describe(error)
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.COMM_WORLD.size == 1:
        if launch.is_first():
            _say(message)
        launch.let_first_speak()
    elif _all_arrive(mpi.COMM_WORLD):
        if mpi.COMM_WORLD.rank == 0:
            _say(message)
    else:
        _say(f"{message}\n(rank {mpi.COMM_WORLD.rank} of {mpi.COMM_WORLD.size} met this, and ends the others)")
        time.sleep(0.2)  # The launcher drops what it has not yet passed on.
        mpi.COMM_WORLD.Abort(status)
    return status


def describe(error: BaseException) -> tuple[int, str]:
    if isinstance(error, InputError):
        return BAD_INPUT, "\n".join(f"error: {problem}" for problem in error.problems)
    if isinstance(error, SolverError):
        return SOLVER_FAILED, f"error: the solver failed: {error}"
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "interrupted"
    if isinstance(error, MemoryError):
        return BUG, "error: out of memory. Use a coarser mesh, a lower adapt.max_vertices, or more nodes"
    if isinstance(error, BrokenPipeError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BUG, "error: the output was closed"
    if isinstance(error, OSError) and error.filename:
        return BAD_INPUT, f"error: {error.filename}: {error.strerror}. Mend that, or name another path"
    if getattr(error, "ierr", None) in _OPTION_ERRORS:
        return BAD_INPUT, f"error: PETSc refused: {_petsc_reason(error)}\nCheck the PETSc options, solver.petsc too"
    return BUG, "".join(traceback.format_exception(error)) + "error: this is a fault in hmmpetsc. Please report it"


def _petsc_reason(error: BaseException) -> str:
    """PETSc's text without its call stack."""
    lines = (line.partition("] ")[2] for line in str(error).splitlines())
    return " ".join(line for line in lines if line and "() at " not in line) or str(error)


def _all_arrive(comm: Any) -> bool:
    """A barrier with a time limit, of messages: a collective could pair with one that a healthy rank is waiting in."""
    # Higher ranks wait longer, so that one speaks where several have failed.
    deadline = time.monotonic() + _WAIT * (1 + comm.rank / comm.size)
    others = range(1, comm.size) if comm.rank == 0 else [0]
    sent = [comm.Isend(b"", 0, _TAG)] if comm.rank else []
    for request in [comm.Irecv(bytearray(), rank, _TAG) for rank in others]:
        while not request.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.002)
    if comm.rank == 0:
        sent = [comm.Isend(b"", rank, _TAG) for rank in others]
    for request in sent:
        request.Wait()
    return True


def _say(message: str) -> None:
    with suppress(OSError):
        sys.stderr.write(message + "\n")
        sys.stderr.flush()
