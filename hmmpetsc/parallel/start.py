"""Starting MPI and PETSc inside someone else's program, as the Python interface must. Importing this starts nothing."""

from typing import TYPE_CHECKING

from hmmpetsc.errors import InputError
from hmmpetsc.parallel.launcher import set_transport_environment

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


def start_mpi_and_petsc(comm: "Comm | None") -> "Comm":
    """Start MPI and PETSc, and return the communicator to work on: the given one, or else that of all ranks.

    PETSc gets neither the program's arguments nor its signals. If the program has started PETSc itself, that stands.
    """
    set_transport_environment()
    import petsc4py
    from mpi4py import MPI

    if comm is None:
        comm = MPI.COMM_WORLD
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError("comm: give an mpi4py communicator that this rank is part of")
    # Each rank starts PETSc alone: with sub-communicators, the others come here at another time, or never.
    petsc4py.init(["hmmpetsc", "-no_signal_handler"], comm=MPI.COMM_SELF)
    from hmmpetsc.parallel import runtime  # noqa: F401 (refuses a PETSc that will not do)

    return comm
