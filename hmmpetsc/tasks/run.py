"""Runs a case into a folder: the result files, checkpoints, restarts and early stops round the time loop."""

import errno
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from hmmpetsc import __version__
from hmmpetsc.case import CheckedCase
from hmmpetsc.errors import InputError, SolverError
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.parallel.unused import unused_options
from hmmpetsc.report import write_report
from hmmpetsc.results import layout
from hmmpetsc.results.checkpoint import CheckpointFile, CheckpointHeader, newest_whole
from hmmpetsc.results.folder import FolderLock
from hmmpetsc.results.summary import read_summary, write_summary
from hmmpetsc.results.writer import Writer, on_first_rank
from hmmpetsc.simulation.loop import TimeLoop
from hmmpetsc.simulation.records import StepRecord
from hmmpetsc.tasks.stopping import Signals, StopPolicy, listening

Status = Literal["finished", "stopped", "failed"]


@dataclass(frozen=True)
class RunOptions:
    overwrite: bool = False
    restart: bool = False
    max_steps: int | None = None
    walltime: float | None = None
    """Seconds from `started`."""
    started: float = field(default_factory=time.monotonic)


class Observer:
    """Hears of a run's progress, on every rank. This one does nothing with it."""

    def notice(self, text: str) -> None:
        pass

    def warning(self, text: str) -> None:
        pass

    def progress(self, steps: int, record: StepRecord) -> None:
        """Called for the first state and after each step."""


def run_case(
    case: CheckedCase, folder: Path, comm: MPI.Comm, options: RunOptions | None = None, observer: Observer | None = None
) -> dict[str, Any]:
    """Collective. Returns the summary, whose status is `finished` or `stopped`.

    Raises InputError for bad input and for a folder that cannot be written, and SolverError once the last good state
    is in a checkpoint. Nothing in the folder changes until the simulation has been set up.
    """
    options, observer = options or RunOptions(), observer or Observer()
    claim = FolderLock(folder, options.overwrite, options.restart)
    with ExitStack() as stack:
        signals = stack.enter_context(listening())
        stack.enter_context(_explaining_file_errors(folder))
        stack.callback(claim.release)
        on_first_rank(comm, claim.inspect)
        path, damaged = _find_checkpoint(case, folder, comm, options, observer)
        with _opened(path, case, comm) as stored:
            if stored is not None and (summary := _finished_summary(case, folder, comm, stored.mark)):
                observer.notice(f"the run in {folder} is finished: there is nothing to do")
                return summary
            simulation = stack.enter_context(_simulating(case, comm, stored))
        on_first_rank(comm, claim.take)
        if not comm.bcast(claim.can_lock):
            observer.warning(f"{folder}: this file system has no locks, so nothing keeps a second run out")
        writer = stack.enter_context(closing(Writer(comm, folder, case.fingerprint)))
        run = _Run(case, comm, options, observer, simulation, writer)
        if stored is None:
            run.start()
        else:
            observer.notice(f"going on from {stored.path} (step {stored.mark.steps})")
            run.resume(stored.mark, damaged)
        return run.to_the_end(signals)


@contextmanager
def _simulating(case: CheckedCase, comm: MPI.Comm, stored: CheckpointFile | None) -> Iterator[TimeLoop]:
    """Closing is collective. A rank that may have failed alone must not wait in it for the others."""
    simulation = TimeLoop(case.problem, comm, stored, Clock())
    try:
        yield simulation
    except BaseException as error:
        if comm.size == 1 or isinstance(error, InputError | SolverError | OSError):
            simulation.close()
        raise
    simulation.close()


@contextmanager
def _explaining_file_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "The disk or your quota is full. Free some space"
        else:
            remedy = "Mend that or choose another --output"
        again = ", and go on with --restart: the last checkpoint is whole"
        is_saved = bool(layout.numbered(folder / layout.CHECKPOINTS))
        raise InputError(
            f"{error.filename or folder}: {error.strerror or error}. {remedy}{again if is_saved else ''}"
        ) from error


def _find_checkpoint(
    case: CheckedCase, folder: Path, comm: MPI.Comm, options: RunOptions, observer: Observer
) -> tuple[Path | None, list[Path]]:
    if not options.restart:
        return None, []
    path, damaged = on_first_rank(comm, lambda: newest_whole(folder))
    for lost in damaged:
        fallback = f"falling back to {path.name}" if path else "no whole one is left, so the run starts afresh"
        observer.warning(f"the checkpoint {lost} is damaged (its checksum is wrong): {fallback}")
    if path is None:
        summary = on_first_rank(comm, lambda: read_summary(folder)) or {}
        if not options.overwrite and summary.get("fingerprint", case.fingerprint) != case.fingerprint:
            raise _another_model(folder / layout.SUMMARY)
        observer.notice(f"there is no checkpoint to go on from in {folder}: starting at time 0")
    return path, damaged


def _another_model(path: Path) -> InputError:
    return InputError(
        f"{path}: this belongs to another mesh or rock, or to other settings of multiscale, solver.scheme, "
        "estimator.enabled or adapt.refiner. "
        "Restart with the case that wrote it, start afresh with --overwrite alone, or choose another --output"
    )


@contextmanager
def _opened(path: Path | None, case: CheckedCase, comm: MPI.Comm) -> Iterator[CheckpointFile | None]:
    if path is None:
        yield None
        return
    with collective_errors(comm):
        stored = CheckpointFile(path)
    with closing(stored):
        if stored.mark.fingerprint != case.fingerprint:
            raise _another_model(path)
        if stored.mark.time > case.problem.time.end and not _is_at_end(stored.mark, case):
            raise InputError(
                f"{path}: this checkpoint is at {stored.mark.time:g} s, after time.end = {case.problem.time.end:g} s. "
                "Set a later time.end, or start afresh with --overwrite alone"
            )
        yield stored


def _is_at_end(mark: CheckpointHeader, case: CheckedCase) -> bool:
    return abs(mark.time - case.problem.time.end) <= 1e-14 * mark.time


def _finished_summary(case: CheckedCase, folder: Path, comm: MPI.Comm, mark: CheckpointHeader) -> dict[str, Any] | None:
    """The summary of a run that has nothing left to do."""
    summary = on_first_rank(comm, lambda: read_summary(folder)) or {}
    is_written = summary.get("status") == "finished" and summary.get("steps") == mark.steps
    return summary if is_written and _is_at_end(mark, case) else None


class _Run:
    """One call's share of a run, from its first state to its summary."""

    def __init__(
        self,
        case: CheckedCase,
        comm: MPI.Comm,
        options: RunOptions,
        observer: Observer,
        simulation: TimeLoop,
        writer: Writer,
    ) -> None:
        self._case, self._comm, self._options, self._observer = case, comm, options, observer
        self._simulation, self._writer, self._folder = simulation, writer, writer.folder
        self._earlier_seconds: Mapping[str, float] = {}
        self._first_step = simulation.steps
        self._saved_step: int | None = None
        self._warned = 0

    def start(self) -> None:
        record = self._simulation.record()
        with self._simulation.clock.stage("output"):
            self._writer.start(record)
            self._write_case()
            self._writer.add_snapshot(self._simulation.snapshot())
        self._tell(record)

    def resume(self, mark: CheckpointHeader, damaged: Sequence[Path]) -> None:
        record = self._simulation.record()
        self._earlier_seconds, self._saved_step = mark.wall_seconds, mark.steps
        with self._simulation.clock.stage("output"):
            for text in self._writer.resume(record, mark, damaged):
                self._observer.warning(text)
            self._write_case()
        self._tell(record)

    def to_the_end(self, signals: Signals) -> dict[str, Any]:
        simulation, options = self._simulation, self._options
        rule = self._case.problem.checkpoint
        policy = StopPolicy(self._comm, signals, rule, options.started, options.max_steps, options.walltime)
        while not simulation.finished:
            verdict = policy.decide(simulation.steps, simulation.steps - self._first_step)
            if verdict.stop:
                return self._end("stopped", verdict.stop)
            if verdict.checkpoint:
                self._save()
            try:
                simulation.step()
            except SolverError as error:
                self._end("failed", str(error))
                path = layout.checkpoint_path(self._folder, simulation.steps)
                raise SolverError(f"{error}\nThe last good state is in {path}; --restart goes on from it") from error
            self._write_step()
        return self._end("finished", None)

    def _write_case(self) -> None:
        def write() -> str:
            self._case.write(self._folder)
            text = (self._folder / layout.CASE).read_text(encoding="utf-8")
            if layout.CASE_ARRAYS not in text:
                (self._folder / layout.CASE_ARRAYS).unlink(missing_ok=True)
            return text

        self._case_text = on_first_rank(self._comm, write)

    def _write_step(self) -> None:
        record = self._simulation.record()
        with self._simulation.clock.stage("output"):
            self._writer.add_record(record)
            if self._simulation.at_output_time:
                self._writer.add_snapshot(self._simulation.snapshot())
        self._tell(record)

    def _tell(self, record: StepRecord) -> None:
        self._pass_on_warnings()
        self._observer.progress(self._simulation.steps, record)

    def _pass_on_warnings(self) -> None:
        for text in self._simulation.warnings[self._warned :]:
            self._observer.warning(text)
        self._warned = len(self._simulation.warnings)

    def _save(self) -> None:
        simulation = self._simulation
        if simulation.steps != self._saved_step:
            with simulation.clock.stage("output"):
                files, fingerprint = self._writer.field_files, self._case.fingerprint
                mark = CheckpointHeader(simulation.time, simulation.steps, files, fingerprint, self._wall_seconds())
                self._writer.add_checkpoint(simulation.state(), mark, self._case_text)
            self._saved_step = simulation.steps

    def _wall_seconds(self) -> dict[str, float]:
        """Of this call and of those that led up to its checkpoint."""
        own = {"total": time.monotonic() - self._options.started, **self._simulation.clock.seconds}
        return {name: seconds + self._earlier_seconds.get(name, 0.0) for name, seconds in own.items()}

    def _end(self, status: Status, reason: str | None) -> dict[str, Any]:
        self._save()
        with self._simulation.clock.stage("output"):
            self._writer.settle()
            self._show_last_state()
        self._pass_on_warnings()
        if self._simulation.steps > self._first_step:
            for name in unused_options(self._comm, self._case.problem.solver.petsc):
                self._observer.warning(f"solver.petsc: PETSc did not use the option {name}. Check its spelling")
        summary = {
            "status": status,
            "reason": reason,
            "name": self._case.name,
            **self._simulation.summary(),
            "wall_seconds": self._wall_seconds(),
            "warnings": [*self._case.warnings, *self._simulation.warnings],
            "fingerprint": self._case.fingerprint,
            "version": __version__,
        }
        on_first_rank(self._comm, lambda: self._write_closing_files(summary))
        return self._comm.bcast(summary)

    def _show_last_state(self) -> None:
        """After an early end, one more field file. The checkpoint does not count it, so a restart removes it."""
        if self._writer.last_field_time != self._simulation.time:
            self._writer.add_snapshot(self._simulation.snapshot())

    def _write_closing_files(self, summary: Mapping[str, Any]) -> None:
        """Rank 0's last act, when every other file is whole."""
        write_summary(self._folder, summary)
        if self._case.problem.output.report:
            try:
                write_report(self._folder, self._case.problem)
            except Exception as error:  # Whatever went wrong with the pictures, the results are whole.
                self._observer.warning(
                    f"{self._folder / layout.REPORT} was not written ({type(error).__name__}: {error}). "
                    "The results are whole; `hmmpetsc report` tries again"
                )
