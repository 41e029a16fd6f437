"""Finding the checkpoint that a restart goes on from, and checking that it fits the case. All here is collective."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from hmmpetsc.case import CheckedCase
from hmmpetsc.case.load import as_begun
from hmmpetsc.errors import InputError
from hmmpetsc.parallel.agree import collective_errors, on_first_rank
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results import layout
from hmmpetsc.results.checkpoint import CheckpointFile, CheckpointHeader, CheckpointSearch, search_checkpoints
from hmmpetsc.results.summary import Summary, read_summary
from hmmpetsc.tasks.changed_case import (
    REMEDY,
    LateChange,
    compare_with_checkpoint,
    keys_of_another_model,
    late_change_text,
    listed,
    refuse_what_cannot_apply,
)
from hmmpetsc.tasks.observer import Observer

_TIME_ROUNDING = 1e-14
"""The same end time, given in another unit, may differ by this fraction."""


@dataclass(frozen=True)
class Start:
    """Where a call of a run begins. By default that is time 0."""

    checkpoint: CheckpointFile | None = None
    late_changes: Sequence[LateChange] = ()
    """Those of this restart and of the earlier ones."""
    finished_summary: Summary | None = None
    """The folder's summary, if the run has nothing left to do."""

    @property
    def header(self) -> CheckpointHeader | None:
        return self.checkpoint.header if self.checkpoint else None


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


def case_as_begun(case: CheckedCase, path: Path | None, comm: MPI.Comm, observer: Observer) -> CheckedCase:
    """The case with its files read as they were for the checkpoint at this path, if there is one."""
    if path is None:
        return case
    with collective_errors(comm), closing(CheckpointFile(path)) as checkpoint:
        fingerprint = checkpoint.header.fingerprint
    begun = as_begun(case, fingerprint, path.parent.parent, comm)
    if begun is not case:
        observer.warning(begun.warnings[-1])
    return begun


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
            raise _another_model_error(path, keys_of_another_model(case, checkpoint, comm))
        if header.time > end and not _is_at_end(header, case):
            raise InputError(
                f"{path}: this checkpoint is at {header.time:g} s, after time.end = {end:g} s. "
                "Set a later time.end, or start afresh with --overwrite alone"
            )
        yield checkpoint


def choose_start(
    case: CheckedCase, folder: Path, comm: MPI.Comm, checkpoint: CheckpointFile | None, observer: Observer
) -> Start:
    """Compare the case with the checkpoint's, and tell what comes of each difference. `changed_case` has the rules."""
    if checkpoint is None:
        return Start()
    header = checkpoint.header
    changes = compare_with_checkpoint(case, checkpoint, comm)
    if changes.past and header.steps == 0:
        observer.notice(f"the case has changed in {listed(changes.past)} before the first step: starting at time 0")
        return Start()
    refuse_what_cannot_apply(changes, checkpoint, _is_at_end(header, case))

    late_changes = list(header.late_changes)
    if changes.past:
        late_changes.append({"time": header.time, "keys": changes.past})
    for change in late_changes:
        observer.warning(late_change_text(change))

    finished_summary = _summary_if_finished(case, folder, comm, header)
    keys_for_later = changes.method + changes.others
    if changes.method and _is_at_end(header, case):
        observer.warning(
            f"the run in {folder} has reached its end with other values of {listed(changes.method)}, "
            "and its results stay. To compute them again, use --overwrite alone or another --output"
        )
        keys_for_later = changes.others
    if keys_for_later:
        observer.notice(f"the case differs from the checkpoint's in {listed(keys_for_later)}, which is for later steps")
    return Start(checkpoint, late_changes, finished_summary)


def _summary_if_finished(case: CheckedCase, folder: Path, comm: MPI.Comm, header: CheckpointHeader) -> Summary | None:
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


def _another_model_error(path: Path, keys: Sequence[str] = ()) -> InputError:
    differing = f"The cases differ in {listed(keys)}. " if keys else ""
    return InputError(
        f"{path}: this belongs to another mesh or rock, or to other settings of multiscale, solver.scale, "
        "solver.scheme, estimator.enabled or adapt.refiner. At the fine scale, the boundaries' places count too. "
        f"{differing}{REMEDY}"
    )
