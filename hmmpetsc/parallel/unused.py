"""Finding the PETSc options that nothing has read."""

from collections.abc import Iterable

from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI, PETSc

_READ_AT_EXIT = ("options_left", "options_view", "log_view", "memory_view", "malloc_", "objects_dump", "citations")


def unused_options(comm: MPI.Comm, names: Iterable[str]) -> list[str]:
    """Collective. Those of the options, named without their dash, that no rank has used so far."""
    database = PETSc.Options()
    asked = [name for name in comm.bcast(list(names)) if not name.startswith(_READ_AT_EXIT)]
    used = reduced(comm, [int(database.used(name)) for name in asked], MPI.MAX)
    return [name for name, is_used in zip(asked, used, strict=True) if not is_used]
