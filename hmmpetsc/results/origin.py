"""The case that a results folder came from."""

from hmmpetsc.case import CheckedCase, load_case
from hmmpetsc.case.builders.context import FileCache
from hmmpetsc.case.load import as_begun
from hmmpetsc.errors import InputError
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results import layout
from hmmpetsc.results.reader import Results


def stored_case(results: Results, comm: MPI.Comm | None = None, file_cache: FileCache | None = None) -> CheckedCase:
    """Load the case that gave these results, from the folder's `case.toml`. With `comm` the call is collective.

    That file names the user's own mesh and rock files. If they have gone or changed since the run, this raises
    InputError.
    """
    path = results.folder / layout.CASE
    case = load_case(path, comm=comm, file_cache=file_cache)
    case = as_begun(case, results.summary.get("fingerprint"), results.folder, comm)
    if results.summary.get("fingerprint") != case.fingerprint:
        raise InputError(
            f"{path}: the mesh or the rock that it names has changed since the run. Restore those files, or run again"
        )
    return case
