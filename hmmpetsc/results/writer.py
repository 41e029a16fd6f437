"""The files that grow during a run, kept in step with its checkpoints."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from hmmpetsc.core.files import flush_to_disk
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results import layout
from hmmpetsc.results.checkpoint import CheckpointHeader, commit, write_checkpoint
from hmmpetsc.results.fields import write_fields
from hmmpetsc.results.folder import remove
from hmmpetsc.results.reader import read_entry
from hmmpetsc.results.tables import WELL_COLUMNS, Table, rows_until
from hmmpetsc.results.xdmf import extend_index, write_index
from hmmpetsc.simulation.records import RestartState, Snapshot, StepRecord

Value = TypeVar("Value")


def on_first_rank(comm: MPI.Comm, action: Callable[[], Value]) -> Value:
    """Collective. Rank 0 acts, and every rank gets its result or its error."""
    with collective_errors(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


class Writer:
    """Every method but `close` is collective.

    Waiting for the disk can take longer than a time step, so a thread on rank 0 does it while the run goes on.
    """

    def __init__(self, comm: MPI.Comm, folder: Path, fingerprint: str) -> None:
        self._comm, self.folder, self._fingerprint = comm, folder, fingerprint
        self._disk = ThreadPoolExecutor(1)
        self._pending: deque[Future[None]] = deque()
        self.field_files = 0
        self.last_field_time: float | None = None

    def start(self, record: StepRecord) -> None:
        """Replace whatever results the folder holds by the row for time 0."""

        def begin() -> None:
            remove(layout.result_files(self.folder))
            self._open(record)
            write_index(self.folder / layout.INDEX, ())

        on_first_rank(self._comm, begin)
        self.add_record(record)

    def resume(self, record: StepRecord, mark: CheckpointHeader, damaged: Sequence[Path]) -> list[str]:
        """Cut the results back to a checkpoint. Returns a warning for each file that lacks something before it."""
        self.field_files = mark.field_files
        warnings = on_first_rank(self._comm, lambda: self._cut_back(record, mark, damaged))
        self.last_field_time = self._comm.bcast(self.last_field_time)
        return warnings

    def add_record(self, record: StepRecord) -> None:
        with collective_errors(self._comm):
            if self._comm.rank == 0:
                self._collect(wait=False)
                self._history.add([record.history])
                rows = [{"time": record.history["time"], **well.to_record()} for well in record.wells]
                self._wells.add({"well": row.pop("name"), **row} for row in rows)

    def add_snapshot(self, snapshot: Snapshot) -> None:
        path = layout.field_path(self.folder, self.field_files)
        entry = write_fields(self._comm, path, snapshot, self._fingerprint)
        self.field_files, self.last_field_time = self.field_files + 1, snapshot.time
        with collective_errors(self._comm):
            if self._comm.rank == 0:
                extend_index(self.folder / layout.INDEX, entry)
                self._pending.append(self._disk.submit(_flush, path, path.parent))

    def add_checkpoint(self, state: RestartState, mark: CheckpointHeader, case: str) -> None:
        path = layout.checkpoint_path(self.folder, mark.steps)
        write_checkpoint(self._comm, path, state, mark, case)
        self.settle()
        if self._comm.rank == 0:
            self._pending.append(self._disk.submit(self._commit, path))

    def settle(self) -> None:
        """Wait until the field files and the checkpoints so far are on the disk."""
        on_first_rank(self._comm, lambda: self._collect(wait=True))

    def close(self) -> None:
        self._disk.shutdown()

    def _collect(self, wait: bool) -> None:
        """Raises the error of work that has failed."""
        while self._pending and (wait or self._pending[0].done()):
            self._pending.popleft().result()

    def _commit(self, path: Path) -> None:
        # A checkpoint must not be on the disk before the results that lead up to it.
        _flush(self._history.path, self._wells.path)
        commit(path)

    def _open(
        self, record: StepRecord, history: Sequence[dict[str, str]] = (), wells: Sequence[dict[str, str]] = ()
    ) -> None:
        self._history = Table(self.folder / layout.HISTORY, record.history, history)
        self._wells = Table(self.folder / layout.WELLS, WELL_COLUMNS, wells)

    def _cut_back(self, record: StepRecord, mark: CheckpointHeader, damaged: Sequence[Path]) -> list[str]:
        history, wells = (rows_until(self.folder / name, mark.time) for name in (layout.HISTORY, layout.WELLS))
        fields = layout.numbered(self.folder / layout.FIELDS)
        kept = [read_entry(path) for path in fields if int(path.stem) < mark.field_files]
        self.last_field_time = kept[-1].time if kept else None
        remove([*damaged, *layout.derived_files(self.folder)])
        write_index(self.folder / layout.INDEX, kept)
        remove(fields[len(kept) :])
        self._open(record, history, wells)
        lacking = {layout.HISTORY: len(history) <= mark.steps, layout.FIELDS: len(kept) < mark.field_files}
        return [
            f"{self.folder / name} lacks results from before the checkpoint, which a restart does not compute again"
            for name, lacks in lacking.items()
            if lacks
        ]


def _flush(*paths: Path) -> None:
    for path in paths:
        flush_to_disk(path)
