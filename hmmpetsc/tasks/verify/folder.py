"""Verifying the results in a folder. The check is an ordinary run into a subfolder, and so can stop and go on."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from hmmpetsc.case import CheckedCase
from hmmpetsc.case.builders.context import FileCache
from hmmpetsc.errors import InputError, SolverError
from hmmpetsc.parallel.agree import on_first_rank
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results import layout
from hmmpetsc.results.checkpoint import search_checkpoints
from hmmpetsc.results.folder import FolderLock
from hmmpetsc.results.origin import stored_case
from hmmpetsc.results.reader import Results
from hmmpetsc.results.summary import Summary, write_summary
from hmmpetsc.simulation.advice import advice
from hmmpetsc.tasks.changed_case import compare_with_checkpoint, listed
from hmmpetsc.tasks.observer import Observer
from hmmpetsc.tasks.restart import open_checkpoint
from hmmpetsc.tasks.run import RunOptions, explaining_file_errors, run_case, write_report_or_warn
from hmmpetsc.tasks.stopping import catching_stop_signals
from hmmpetsc.tasks.verify.comparison import compare
from hmmpetsc.tasks.verify.plan import Check, choose_check

_NO_SINGLE_CASE = "a restart has changed the case, so that no one case describes the whole run"


class CheckStopped(Exception):
    """The check has stopped early, with a checkpoint. Its argument is the reason, as in a summary."""


def run_and_verify(case: CheckedCase, folder: Path, comm: MPI.Comm, options: RunOptions, observer: Observer) -> Summary:
    """Collective. `run_case`, and then `verify_folder` if the case asks for that and the run has finished."""
    with nullcontext(options.signals) if options.signals else catching_stop_signals() as signals:
        # A signal that comes too late to stop the run must still stop the check.
        options = replace(options, signals=signals)
        summary = run_case(case, folder, comm, options, observer)
        if case.problem.estimator.verify and summary["status"] == "finished" and not summary.get("verification"):
            if summary.get("late_changes"):
                observer.warning(f"estimator.verify: there is no check, since {_NO_SINGLE_CASE}")
                return summary
            return verify_folder(folder, comm, replace(options, max_steps=None), observer)
    return summary


def verify_folder(folder: Path, comm: MPI.Comm, options: RunOptions, observer: Observer) -> Summary:
    """Collective. Run the check, or go on with it. Returns the folder's summary, which has gained `verification`.

    Raises InputError unless the folder holds a finished run, SolverError if the check fails, and CheckStopped.
    """
    results = Results(folder)
    lock = FolderLock(folder, overwrite=False, restart=True)
    try:
        with explaining_file_errors(folder):
            on_first_rank(comm, lock.check_folder)
            summary = on_first_rank(comm, lambda: _summary_of_finished_run(results))
            case, check = _case_and_check(results, comm)
            better = _run_check(check, folder / layout.VERIFICATION, comm, options, observer)
            summary["verification"] = on_first_rank(comm, lambda: compare(case.problem, results, better, check))
            summary["advice"] = advice(case.problem, summary)
            on_first_rank(comm, lambda: write_summary(folder, summary))
            if (folder / layout.REPORT).exists():
                on_first_rank(comm, lambda: write_report_or_warn(folder, case.problem, observer))
    finally:
        lock.release()
    return summary


def _case_and_check(results: Results, comm: MPI.Comm) -> tuple[CheckedCase, Check]:
    file_cache: FileCache = {}
    case = stored_case(results, comm, file_cache)
    _require_case_of_run(case, results.folder, comm)
    return case, choose_check(case, results.folder, comm, file_cache)


def _require_case_of_run(case: CheckedCase, folder: Path, comm: MPI.Comm) -> None:
    """Collective. The folder's `case.toml`, or a file that it names, may have been edited since the run."""
    search = on_first_rank(comm, lambda: search_checkpoints(folder))
    with open_checkpoint(search.newest_whole, case, comm) as checkpoint:
        changed_keys = compare_with_checkpoint(case, checkpoint, comm).past if checkpoint else []
    if changed_keys:
        raise InputError(
            f"{folder / layout.CASE}: {listed(changed_keys)} has changed since the run. Restore that, or run again"
        )


def _summary_of_finished_run(results: Results) -> Summary:
    summary = dict(results.summary)
    if summary["status"] != "finished":
        raise InputError(f"{results.folder}: this run has {summary['status']} before its end. Go on with --restart")
    if summary.get("late_changes"):
        keys = list(dict.fromkeys(key for change in summary["late_changes"] for key in change["keys"]))
        raise InputError(
            f"{results.folder}: it cannot be checked, since {_NO_SINGLE_CASE} ({listed(keys)}). "
            "Run one case from time 0, with a schedule for what changes"
        )
    times = results.history.get("time", ())
    if len(times) != summary["steps"] + 1:
        raise InputError(f"{results.folder / layout.HISTORY}: some of its rows are gone. Restore it, or run again")
    return summary


def _run_check(check: Check, subfolder: Path, comm: MPI.Comm, options: RunOptions, observer: Observer) -> Results:
    """A check of another case, as before the run was extended, is replaced."""
    stored_path = subfolder / layout.CASE
    is_same = on_first_rank(comm, lambda: stored_path.exists() and stored_path.read_bytes() == check.case.text.encode())
    observer.check_starts(check.kind)
    try:
        summary = run_case(check.case, subfolder, comm, replace(options, overwrite=True, restart=is_same), observer)
    except SolverError as error:
        cause, _, _ = str(error).partition("\n")
        raise SolverError(f"the run is whole, but its check in {subfolder} has failed: {cause}") from error
    if summary["status"] != "finished":
        raise CheckStopped(summary["reason"])
    return Results(subfolder)
