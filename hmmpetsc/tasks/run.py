"""Running a case into a folder: the result files, checkpoints, restarts and early stops round the time loop.

A run may take several calls of `run_case`. Each call after the first goes on from the checkpoint of the one before.
"""

import errno
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from hmmpetsc import __version__
from hmmpetsc.case import CheckedCase
from hmmpetsc.core.files import replacing
from hmmpetsc.errors import InputError, SolverError
from hmmpetsc.model.effective_curves import EffectiveCurves
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.agree import on_first_rank
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.unused import unused_option_warnings
from hmmpetsc.report import write_report
from hmmpetsc.results import layout
from hmmpetsc.results.checkpoint import CheckpointFile, CheckpointHeader, CheckpointSearch
from hmmpetsc.results.curve_files import curve_columns, write_csv
from hmmpetsc.results.folder import FolderLock
from hmmpetsc.results.prepare import PreparedFolder, clear_results, cut_back_results
from hmmpetsc.results.summary import Summary, write_summary
from hmmpetsc.results.writer import ResultWriter
from hmmpetsc.simulation.loop import TimeLoop
from hmmpetsc.simulation.records import StepRecord
from hmmpetsc.simulation.start import start_loop
from hmmpetsc.tasks.changed_case import late_change_text
from hmmpetsc.tasks.observer import Observer
from hmmpetsc.tasks.restart import Start, case_as_begun, choose_start, find_checkpoint, open_checkpoint
from hmmpetsc.tasks.stopping import StopPolicy, StopSignals, catching_stop_signals

Status = Literal["finished", "stopped", "failed"]

_DISK_FULL_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(frozen=True)
class RunOptions:
    """What the flags of `hmmpetsc run` ask of one call."""

    overwrite: bool = False
    """Replace the results that the folder holds."""
    restart: bool = False
    """Go on from the newest whole checkpoint, or start at time 0 if there is none."""
    max_steps: int | None = None
    """Stop after so many steps of this call."""
    walltime: float | None = None
    """Stop within so many seconds from `started`."""
    started: float = field(default_factory=time.monotonic)
    """When the call began, on the clock of `time.monotonic`."""
    signals: StopSignals | None = None
    """Given by a caller that is catching the stop signals already."""


def run_case(
    case: CheckedCase,
    folder: Path,
    comm: MPI.Comm,
    options: RunOptions | None = None,
    observer: Observer | None = None,
) -> Summary:
    """Collective. Simulate the case into the folder, and return the summary, whose status is `finished` or `stopped`.

    Raises InputError for bad input and for a folder that cannot be written, and SolverError once the last good state
    is in a checkpoint. Nothing in the folder changes until the simulation has been set up.
    """
    options = options or RunOptions()
    observer = observer or Observer()
    lock = FolderLock(folder, options.overwrite, options.restart)
    with ExitStack() as cleanup:
        signals = options.signals or cleanup.enter_context(catching_stop_signals())
        cleanup.enter_context(explaining_file_errors(folder))
        cleanup.callback(lock.release)
        on_first_rank(comm, lock.check_folder)

        search = CheckpointSearch()
        if options.restart:
            search = find_checkpoint(case, folder, comm, options.overwrite, observer)
            case = case_as_begun(case, search.newest_whole, comm, observer)
        with open_checkpoint(search.newest_whole, case, comm) as checkpoint:
            start = choose_start(case, folder, comm, checkpoint, observer)
            if start.finished_summary is not None:
                observer.notice(f"the run in {folder} is finished: there is nothing to do")
                return start.finished_summary
            loop = cleanup.enter_context(_time_loop(case, comm, start.checkpoint))

        is_locked = on_first_rank(comm, lock.acquire)
        if not is_locked:
            observer.warning(f"{folder}: this file system has no locks, so nothing keeps a second run out")
        with loop.clock.stage("output"):
            prepared = _prepare_folder(folder, loop, search, start.header, observer)
            case_text = on_first_rank(comm, lambda: _write_case(case, folder))
        writer = cleanup.enter_context(closing(ResultWriter(comm, prepared, case.fingerprint)))
        run = _Run(case, case_text, options, observer, loop, writer, start)
        return run.step_to_the_end(signals)


@contextmanager
def explaining_file_errors(folder: Path) -> Iterator[None]:
    """Turn an OSError into an InputError that names the file and the remedy."""
    try:
        yield
    except OSError as error:
        if error.errno in _DISK_FULL_ERRORS:
            remedy = "The disk or your quota is full. Free some space"
        else:
            remedy = "Mend that or choose another --output"
        if layout.numbered_files(folder / layout.CHECKPOINTS):
            remedy += ", and go on with --restart: the last checkpoint is whole"
        place = error.filename or folder
        raise InputError(f"{place}: {error.strerror or error}. {remedy}") from error


@contextmanager
def _time_loop(case: CheckedCase, comm: MPI.Comm, checkpoint: CheckpointFile | None) -> Iterator[TimeLoop]:
    """Set up the simulation, and close it at the end of the block."""
    loop = start_loop(case.problem, comm, checkpoint)
    try:
        yield loop
    except BaseException as error:
        # Closing is collective. A rank that may have failed alone must not wait in it for the others.
        is_raised_on_all_ranks = isinstance(error, InputError | SolverError | OSError)
        if comm.size == 1 or is_raised_on_all_ranks:
            loop.close()
        raise
    loop.close()


def _prepare_folder(
    folder: Path, loop: TimeLoop, search: CheckpointSearch, header: CheckpointHeader | None, observer: Observer
) -> PreparedFolder:
    """Collective. Cut the results back to the checkpoint with this header, or clear them if there is none."""
    record = loop.record()
    if header is None:
        return on_first_rank(loop.comm, lambda: clear_results(folder, record))
    observer.notice(f"going on from {search.newest_whole} (step {header.steps})")
    prepared = on_first_rank(loop.comm, lambda: cut_back_results(folder, record, header, search.damaged))
    for warning in prepared.warnings:
        observer.warning(warning)
    return prepared


def _write_case(case: CheckedCase, folder: Path) -> str:
    """Write the folder's copy of the case, and return its text, which each checkpoint holds too."""
    case.write(folder)
    text = (folder / layout.CASE).read_text(encoding="utf-8")
    if layout.CASE_ARRAYS not in text:
        # Such a file can only be left from an earlier run.
        (folder / layout.CASE_ARRAYS).unlink(missing_ok=True)
    return text


class _Run:
    """The steps of one call with all that they write, up to the summary. Its methods are collective, unless stated."""

    def __init__(
        self,
        case: CheckedCase,
        case_text: str,
        options: RunOptions,
        observer: Observer,
        loop: TimeLoop,
        writer: ResultWriter,
        start: Start,
    ) -> None:
        restarted_from = start.header
        self._case = case
        self._problem = case.problem
        self._case_text = case_text
        self._options = options
        self._observer = observer
        self._loop = loop
        self._comm = loop.comm
        self._writer = writer
        self._folder = writer.folder
        self._restarted_from = restarted_from
        self._late_changes = start.late_changes
        self._steps_before_call = loop.steps
        self._steps_at_last_checkpoint = restarted_from.steps if restarted_from else None
        self._warnings_passed_on = 0

    def step_to_the_end(self, signals: StopSignals) -> Summary:
        """Step until the end time, a reason to stop, or a step that fails. Each of them ends with a checkpoint."""
        loop = self._loop
        if self._restarted_from is None:
            self._write_fields()
        self._observer.run_starts(self._problem)
        self._report_progress(loop.record())

        policy = StopPolicy(
            self._comm,
            signals,
            self._problem.checkpoint,
            started=self._options.started,
            max_steps=self._options.max_steps,
            walltime=self._options.walltime,
        )
        while not loop.finished:
            decision = policy.decide(loop.steps, self._steps_of_call)
            if decision.stop_reason is not None:
                return self._end("stopped", decision.stop_reason)
            if decision.checkpoint_is_due:
                self._write_checkpoint()
            self._take_step()
            self._write_step()
        return self._end("finished", reason=None)

    @property
    def _steps_of_call(self) -> int:
        return self._loop.steps - self._steps_before_call

    def _take_step(self) -> None:
        try:
            self._loop.step()
        except SolverError as error:
            self._end("failed", str(error))
            path = layout.checkpoint_path(self._folder, self._loop.steps)
            advice = "Once you have changed something, --restart goes on from it. Unchanged, it would fail again"
            raise SolverError(f"{error}\nThe last good state is in {path}. {advice}") from error

    def _write_step(self) -> None:
        record = self._loop.record()
        with self._loop.clock.stage("output"):
            self._writer.add_record(record)
        if self._loop.at_output_time:
            self._write_fields()
        self._report_progress(record)

    def _write_fields(self) -> None:
        with self._loop.clock.stage("output"):
            self._writer.add_snapshot(self._loop.snapshot())

    def _write_checkpoint(self) -> None:
        """Does nothing if the present state has one already."""
        loop = self._loop
        if loop.steps == self._steps_at_last_checkpoint:
            return
        with loop.clock.stage("output"):
            header = CheckpointHeader(
                time=loop.time,
                steps=loop.steps,
                field_file_count=self._writer.field_file_count,
                fingerprint=self._case.fingerprint,
                wall_seconds=self._wall_seconds(),
                grid_digests=self._case.grid_digests,
                late_changes=self._late_changes,
                warnings=self._warnings_of_steps(),
            )
            self._writer.add_checkpoint(loop.state(), header, self._case_text)
        self._steps_at_last_checkpoint = loop.steps

    def _report_progress(self, record: StepRecord) -> None:
        self._pass_on_new_warnings()
        self._observer.progress(self._loop.steps, record)

    def _pass_on_new_warnings(self) -> None:
        for warning in self._loop.warnings[self._warnings_passed_on :]:
            self._observer.warning(warning)
        self._warnings_passed_on = len(self._loop.warnings)

    def _end(self, status: Status, reason: str | None) -> Summary:
        """Write the last checkpoint, the last fields, the summary and the report. Returns rank 0's summary."""
        self._write_checkpoint()
        with self._loop.clock.stage("output"):
            self._writer.wait_for_disk()
        # After an early end this is one more field file. The checkpoint does not count it, so a restart removes it.
        if self._writer.last_field_time != self._loop.time:
            self._write_fields()
        self._pass_on_new_warnings()
        # Some of PETSc's solvers read their options only in the first step.
        if self._steps_of_call > 0:
            self._warn_of_unused_options()

        summary = self._summary(status, reason)
        curves = self._loop.typical_curves()
        on_first_rank(self._comm, lambda: self._write_summary_and_report(summary, curves))
        return self._comm.bcast(summary)

    def _warn_of_unused_options(self) -> None:
        for warning in unused_option_warnings(self._comm, self._problem.solver.petsc):
            self._observer.warning(warning)

    def _summary(self, status: Status, reason: str | None) -> Summary:
        return {
            "status": status,
            "reason": reason,
            "name": self._case.name,
            **self._loop.summary(),
            "wall_seconds": self._wall_seconds(),
            "warnings": [*self._case.warnings, *map(late_change_text, self._late_changes), *self._warnings_of_steps()],
            "notices": list(self._case.notices),
            "late_changes": list(self._late_changes),
            "fingerprint": self._case.fingerprint,
            "version": __version__,
        }

    def _warnings_of_steps(self) -> list[str]:
        """Those of this call and of the calls that led up to its checkpoint, each once."""
        earlier = self._restarted_from.warnings if self._restarted_from else ()
        return list(dict.fromkeys([*earlier, *self._loop.warnings]))

    def _wall_seconds(self) -> dict[str, float]:
        """The total and each stage's part, over this call and those that led up to its checkpoint."""
        total = time.monotonic() - self._options.started
        of_this_call = {"total": total, **self._loop.clock.seconds}
        earlier = self._restarted_from.wall_seconds if self._restarted_from else {}
        return {name: seconds + earlier.get(name, 0.0) for name, seconds in of_this_call.items()}

    def _write_summary_and_report(self, summary: Summary, curves: EffectiveCurves | None) -> None:
        """Rank 0 alone does this, when every other file is whole."""
        if curves is not None:
            with replacing(self._folder / layout.CURVES) as temporary:
                write_csv(temporary, curve_columns(curves))
        write_summary(self._folder, summary)
        if self._problem.output.report:
            write_report_or_warn(self._folder, self._problem, self._observer)


def write_report_or_warn(folder: Path, problem: Problem, observer: Observer) -> None:
    """Call it on one rank. Whatever goes wrong with the pictures, the results are whole."""
    try:
        write_report(folder, problem)
    except Exception as error:
        observer.warning(
            f"{folder / layout.REPORT} was not written ({type(error).__name__}: {error}). "
            "The results are whole; `hmmpetsc report` tries again"
        )
