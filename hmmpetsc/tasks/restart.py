"""Finding the checkpoint that a restart goes on from, and checking that it fits the case. All here is collective."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from hmmpetsc.case import CheckedCase
from hmmpetsc.case.fingerprint import CORRECTED_READINGS
from hmmpetsc.errors import InputError
from hmmpetsc.parallel.agree import collective_errors, on_first_rank
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results import layout
from hmmpetsc.results.checkpoint import CheckpointFile, CheckpointHeader, CheckpointSearch, search_checkpoints
from hmmpetsc.results.summary import Summary, read_summary
from hmmpetsc.tasks.observer import Observer

_TIME_ROUNDING = 1e-14
"""The same end time, given in another unit, may differ by this fraction."""


def find_checkpoint(
    case: CheckedCase, folder: Path, comm: MPI.Comm, overwrite: bool, observer: Observer
) -> CheckpointSearch:
    """Look for the newest whole checkpoint, and warn of each damaged one on the way.

    If there is none, the run starts at time 0 and replaces the folder's results. Unless `overwrite` is set, that is
    refused where they belong to another model.
    """
    search = on_first_rank(comm, lambda: search_checkpoints(folder))
    if search.newest_whole is None:
        fallback = "no whole one is left, so the run starts afresh"
    else:
        fallback = f"falling back to {search.newest_whole.name}"
    for path in search.damaged:
        observer.warning(f"the checkpoint {path} is damaged (its checksum is wrong): {fallback}")

    if search.newest_whole is None:
        summary = _summary_or_empty(folder, comm)
        is_of_another_model = "fingerprint" in summary and summary["fingerprint"] != case.fingerprint
        if is_of_another_model and not overwrite:
            raise _another_model_error(folder / layout.SUMMARY)
        observer.notice(f"there is no checkpoint to go on from in {folder}: starting at time 0")
    return search


@contextmanager
def open_checkpoint(path: Path | None, case: CheckedCase, comm: MPI.Comm) -> Iterator[CheckpointFile | None]:
    """Hold the checkpoint open on every rank, or give None for no path. Raises InputError unless it fits the case."""
    if path is None:
        yield None
        return
    with collective_errors(comm):
        checkpoint = CheckpointFile(path)
    with closing(checkpoint):
        header = checkpoint.header
        end = case.problem.time.end
        if header.fingerprint != case.fingerprint:
            raise _another_model_error(path)
        if header.time > end and not _is_at_end(header, case):
            raise InputError(
                f"{path}: this checkpoint is at {header.time:g} s, after time.end = {end:g} s. "
                "Set a later time.end, or start afresh with --overwrite alone"
            )
        yield checkpoint


def summary_if_finished(case: CheckedCase, folder: Path, comm: MPI.Comm, header: CheckpointHeader) -> Summary | None:
    """The folder's summary if the run has nothing left to do, else None.

    A run that was killed between its last checkpoint and its summary still has that summary to write.
    """
    summary = _summary_or_empty(folder, comm)
    is_summary_written = summary.get("status") == "finished" and summary.get("steps") == header.steps
    if is_summary_written and _is_at_end(header, case):
        return summary
    return None


def _summary_or_empty(folder: Path, comm: MPI.Comm) -> Summary:
    return on_first_rank(comm, lambda: read_summary(folder)) or {}


def _is_at_end(header: CheckpointHeader, case: CheckedCase) -> bool:
    return abs(header.time - case.problem.time.end) <= _TIME_ROUNDING * header.time


def _another_model_error(path: Path) -> InputError:
    return InputError(
        f"{path}: this belongs to another mesh or rock, or to other settings of multiscale, solver.scale, "
        "solver.scheme, estimator.enabled or adapt.refiner. At the fine scale, the boundaries' places count too. "
        "Restart with the case that wrote it, start afresh with --overwrite alone, or choose another --output. "
        + CORRECTED_READINGS
    )
