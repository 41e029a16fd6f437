"""Starting MPI and PETSc inside someone else's program."""

from typing import TYPE_CHECKING

from hmmpetsc.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


def started(comm: "Comm | None") -> "Comm":
    """The communicator to work on. PETSc gets neither the program's arguments nor its signals.

    If the program has started PETSc itself, that stands.
    """
    import petsc4py
    from mpi4py import MPI

    comm = MPI.COMM_WORLD if comm is None else comm
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError("comm: give an mpi4py communicator that this rank is part of")
    # PETSc's start is collective, and the ranks outside a sub-communicator may never come here.
    world = MPI.COMM_WORLD if comm.size == MPI.COMM_WORLD.size else MPI.COMM_SELF
    petsc4py.init(["hmmpetsc", "-no_signal_handler"], comm=world)
    return comm
