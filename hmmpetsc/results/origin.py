"""The case that a results folder came from."""

from hmmpetsc.case import load_case
from hmmpetsc.errors import InputError
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results import layout
from hmmpetsc.results.reader import Results


def stored_problem(results: Results, comm: MPI.Comm | None = None) -> Problem:
    """Collective. The folder's `case.toml` names the user's files, which may have gone or changed since."""
    path = results.folder / layout.CASE
    case = load_case(path, comm=comm)
    if results.summary.get("fingerprint") != case.fingerprint:
        raise InputError(
            f"{path}: the mesh or the rock that it names has changed since the run. Restore those files, or run again"
        )
    return case.problem
