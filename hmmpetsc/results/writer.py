"""Adding to the results while a run goes on, so that a checkpoint is never on the disk before what leads up to it."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from hmmpetsc.core.files import flush_to_disk
from hmmpetsc.parallel.agree import collective_errors, on_first_rank
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results import layout
from hmmpetsc.results.checkpoint import CheckpointHeader, commit_checkpoint, write_checkpoint
from hmmpetsc.results.field_writer import write_field_file
from hmmpetsc.results.prepare import PreparedFolder
from hmmpetsc.results.xdmf import extend_index
from hmmpetsc.simulation.records import RestartState, Snapshot, StepRecord


class ResultWriter:
    """Adds rows, field files and checkpoints to a prepared folder. Every method but `close` is collective.

    Waiting for the disk can take longer than a time step, so a thread on rank 0 does that while the run goes on. If it
    fails, a later call raises the error.
    """

    def __init__(self, comm: MPI.Comm, prepared: PreparedFolder, fingerprint: str) -> None:
        self.folder = prepared.path
        self.field_file_count = prepared.field_file_count
        self.last_field_time = prepared.last_field_time
        self._comm = comm
        self._tables = prepared.tables
        self._fingerprint = fingerprint
        # One thread does its jobs in order, so a checkpoint is committed after the field files before it are flushed.
        self._disk_thread = ThreadPoolExecutor(max_workers=1)
        self._disk_jobs: deque[Future[None]] = deque()

    def add_record(self, record: StepRecord) -> None:
        """Add one step's rows to the tables."""
        with collective_errors(self._comm):
            if self._comm.rank == 0:
                self._check_finished_jobs()
                self._tables.append(record)

    def add_snapshot(self, snapshot: Snapshot) -> None:
        """Write the next field file, and add it to the index."""
        path = layout.field_path(self.folder, self.field_file_count)
        outline = write_field_file(self._comm, path, snapshot, self._fingerprint)
        self.field_file_count += 1
        self.last_field_time = snapshot.time
        with collective_errors(self._comm):
            if self._comm.rank == 0:
                extend_index(self.folder / layout.INDEX, outline)
                self._start_job(_flush_new_file, path)

    def add_checkpoint(self, state: RestartState, header: CheckpointHeader, case_text: str) -> None:
        """Write a checkpoint. It gets its name in the background, and surely has it after `wait_for_disk`."""
        path = layout.checkpoint_path(self.folder, header.steps)
        write_checkpoint(self._comm, path, state, header, case_text)
        self.wait_for_disk()
        if self._comm.rank == 0:
            self._start_job(self._flush_tables_and_commit, path)

    def wait_for_disk(self) -> None:
        """Wait until the field files and the checkpoints so far are on the disk."""
        on_first_rank(self._comm, self._wait_for_all_jobs)

    def close(self) -> None:
        """Let the thread finish its jobs, and end it."""
        self._disk_thread.shutdown()

    def _start_job(self, job: Callable[[Path], None], path: Path) -> None:
        self._disk_jobs.append(self._disk_thread.submit(job, path))

    def _check_finished_jobs(self) -> None:
        """Raise the error of a job that has failed, without waiting for any."""
        while self._disk_jobs and self._disk_jobs[0].done():
            self._disk_jobs.popleft().result()

    def _wait_for_all_jobs(self) -> None:
        while self._disk_jobs:
            self._disk_jobs.popleft().result()

    def _flush_tables_and_commit(self, checkpoint_path: Path) -> None:
        self._tables.flush_to_disk()
        commit_checkpoint(checkpoint_path)


def _flush_new_file(path: Path) -> None:
    """Flush the file's content, and its name in its folder."""
    flush_to_disk(path)
    flush_to_disk(path.parent)
