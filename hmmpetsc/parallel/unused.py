"""Finding the PETSc options that nothing has read. Such an option is most often misspelt, and PETSc ignores it."""

from collections.abc import Iterable

from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI, PETSc

_READ_AT_EXIT = ("options_left", "options_view", "log_view", "memory_view", "malloc_", "objects_dump", "citations")
"""PETSc reads the options that begin like these only as it shuts down, so they are never reported."""


def unused_options(comm: MPI.Comm, names: Iterable[str]) -> list[str]:
    """Collective. Those of the options that no rank has used so far. The first rank names them, without their dash."""
    database = PETSc.Options()
    first_ranks_names = comm.bcast(list(names))
    candidates = [name for name in first_ranks_names if not name.startswith(_READ_AT_EXIT)]
    used_here = [int(database.used(name)) for name in candidates]
    used_anywhere = reduced(comm, used_here, MPI.MAX)
    return [name for name, is_used in zip(candidates, used_anywhere, strict=True) if not is_used]


def unused_option_warnings(comm: MPI.Comm, names: Iterable[str]) -> list[str]:
    """Collective. A warning for each option of a case's `solver.petsc` that no rank has used so far."""
    unused_names = unused_options(comm, names)
    return [f"solver.petsc: PETSc did not use the option {name}. Check its spelling" for name in unused_names]
