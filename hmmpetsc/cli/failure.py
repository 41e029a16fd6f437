"""Ending a command that has failed: with one message, one exit status, and no rank left waiting."""

import sys
import time
import traceback
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from hmmpetsc.cli import exit_status, first_process
from hmmpetsc.cli.printing import discard_output
from hmmpetsc.errors import InputError, SolverError

if TYPE_CHECKING:
    from mpi4py.MPI import Comm, Request

_SECONDS_TO_WAIT_FOR_OTHERS = 3.0
"""How long rank 0 waits for the other ranks to fail too, before it ends them."""
_POLL_SECONDS = 0.002
_SECONDS_BEFORE_ABORT = 0.2
"""On an abort, the launcher drops the output that it has not yet passed on."""
_FAILURE_TAG = 32_000
"""Marks the messages by which ranks say that they have failed. Every MPI allows tags up to 32,767."""

_PETSC_OPTION_ERRORS = {56, 62, 63, 65, 66, 75, 79, 83, 86, 92, 95}
"""PETSc's error codes for a wrong, unknown or unsupported choice, and for a file that it cannot open or read."""


class _Failure(NamedTuple):
    status: int
    message: str


def report_failure(error: BaseException) -> int:
    """Print the error's message once, and return the exit status.

    If some ranks have not failed, they would wait for this one for ever. Then this ends them all with that status, and
    does not return.
    """
    status, message = _describe(error)
    world = _world_of_several_ranks()
    if world is None:
        if first_process.is_first():
            _print_error(message)
        first_process.give_first_time_to_print()
    elif _have_all_ranks_failed(world):
        if world.rank == 0:
            _print_error(message)
    else:
        _print_error(f"{message}\n(rank {world.rank} of {world.size} met this, and ends the others)")
        time.sleep(_SECONDS_BEFORE_ABORT)
        world.Abort(status)
    return status


def _describe(error: BaseException) -> _Failure:
    """Only a fault of the program itself gets a traceback."""
    if isinstance(error, InputError):
        lines = [f"error: {problem}" for problem in error.problems]
        return _Failure(exit_status.BAD_INPUT, "\n".join(lines))
    if isinstance(error, SolverError):
        return _Failure(exit_status.SOLVER_FAILED, f"error: the solver failed: {error}")
    if isinstance(error, KeyboardInterrupt):
        return _Failure(exit_status.INTERRUPTED, "interrupted")
    if isinstance(error, MemoryError):
        message = "error: out of memory. Use a coarser mesh, a lower adapt.max_vertices, or more nodes"
        return _Failure(exit_status.OTHER_FAILURE, message)
    if isinstance(error, BrokenPipeError):
        # Python flushes stdout as it exits, and would meet the same error again.
        discard_output(sys.stdout)
        return _Failure(exit_status.OTHER_FAILURE, "error: the output was closed")
    if isinstance(error, OSError) and error.filename:
        message = f"error: {error.filename}: {error.strerror}. Mend that, or name another path"
        return _Failure(exit_status.BAD_INPUT, message)
    if getattr(error, "ierr", None) in _PETSC_OPTION_ERRORS:
        message = f"error: PETSc refused: {_petsc_reason(error)}\nCheck the PETSc options, solver.petsc too"
        return _Failure(exit_status.BAD_INPUT, message)
    trace = "".join(traceback.format_exception(error))
    return _Failure(exit_status.OTHER_FAILURE, f"{trace}error: this is a fault in hmmpetsc. Please report it")


def _petsc_reason(error: BaseException) -> str:
    """PETSc's text without its call stack. Each line starts with "[rank] ", and one of the stack has "f() at"."""
    reasons = []
    for line in str(error).splitlines():
        _, _, text = line.partition("] ")
        if text and "() at " not in text:
            reasons.append(text)
    return " ".join(reasons) or str(error)


def _world_of_several_ranks() -> "Comm | None":
    """MPI's world if MPI runs on more than one rank, else None. Asking must not load or start MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.COMM_WORLD.size == 1:
        return None
    return mpi.COMM_WORLD


def _have_all_ranks_failed(comm: "Comm") -> bool:
    """A barrier with a time limit: every other rank reports to rank 0, which answers once it has heard from all.

    It is made of messages, because a collective call could pair with one that a healthy rank is waiting in.
    """
    # Higher ranks wait up to twice as long, so that only one prints and aborts where several have failed.
    deadline = time.monotonic() + _SECONDS_TO_WAIT_FOR_OTHERS * (1 + comm.rank / comm.size)
    if comm.rank == 0:
        others = range(1, comm.size)
        if not _hears_from_all(comm, others, deadline):
            return False
        sends = _notify(comm, others)
    else:
        sends = _notify(comm, [0])
        if not _hears_from_all(comm, [0], deadline):
            return False
    for request in sends:
        request.Wait()
    return True


def _notify(comm: "Comm", ranks: Iterable[int]) -> "list[Request]":
    return [comm.Isend(b"", rank, _FAILURE_TAG) for rank in ranks]


def _hears_from_all(comm: "Comm", ranks: Iterable[int], deadline: float) -> bool:
    receives = [comm.Irecv(bytearray(), rank, _FAILURE_TAG) for rank in ranks]
    for request in receives:
        while not request.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(_POLL_SECONDS)
    return True


def _print_error(message: str) -> None:
    with suppress(OSError):
        sys.stderr.write(message + "\n")
        sys.stderr.flush()
