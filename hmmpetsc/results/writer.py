"""The files that grow during a run, kept in step with its checkpoints."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TypeVar

from hmmpetsc.parallel.agree import together
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.records import Record, Snapshot, State
from hmmpetsc.results import layout
from hmmpetsc.results.checkpoint import Mark, write_checkpoint
from hmmpetsc.results.fields import write_fields
from hmmpetsc.results.files import flush_to_disk
from hmmpetsc.results.folder import remove
from hmmpetsc.results.reader import read_time
from hmmpetsc.results.tables import WELL_COLUMNS, Table, rows_until
from hmmpetsc.results.xdmf import extend_index, write_index

Value = TypeVar("Value")


def on_first_rank(comm: MPI.Comm, action: Callable[[], Value]) -> Value:
    """Collective. Rank 0 acts, and every rank gets its result or its error."""
    with together(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


class Writer:
    """Every method is collective."""

    def __init__(self, comm: MPI.Comm, folder: Path, fingerprint: str) -> None:
        self._comm, self._folder, self._fingerprint = comm, folder, fingerprint
        self._unflushed: list[Path] = []
        self.field_files = 0

    def start(self, record: Record) -> None:
        """Replace whatever results the folder holds by the row for time 0."""

        def begin() -> None:
            remove(layout.result_files(self._folder))
            self._open(record)
            write_index(self._folder / layout.INDEX, ())

        on_first_rank(self._comm, begin)
        self.add_record(record)

    def resume(self, record: Record, mark: Mark, damaged: Sequence[Path]) -> list[str]:
        """Cut the results back to a checkpoint. Returns a warning for each file that lacks something before it."""
        self.field_files = mark.field_files
        return on_first_rank(self._comm, lambda: self._cut_back(record, mark, damaged))

    def add_record(self, record: Record) -> None:
        with together(self._comm):
            if self._comm.rank == 0:
                self._history.add([record.history])
                rows = [{"time": record.history["time"], **asdict(well)} for well in record.wells]
                self._wells.add({"well": row.pop("name"), **row} for row in rows)

    def add_snapshot(self, snapshot: Snapshot) -> None:
        path = layout.field_path(self._folder, self.field_files)
        write_fields(self._comm, path, snapshot, self._fingerprint)
        on_first_rank(self._comm, lambda: extend_index(self._folder / layout.INDEX, path))
        self._unflushed.append(path)
        self.field_files += 1

    def add_checkpoint(self, state: State, mark: Mark, case: str) -> None:
        on_first_rank(self._comm, self._flush)
        self._unflushed = []
        write_checkpoint(self._comm, self._folder, state, mark, case)

    def _flush(self) -> None:
        """A checkpoint must not be on the disk before the results that lead up to it."""
        fields = [*self._unflushed, self._folder / layout.FIELDS] if self._unflushed else []
        for path in (self._history.path, self._wells.path, *fields):
            flush_to_disk(path)

    def _open(
        self, record: Record, history: Sequence[dict[str, str]] = (), wells: Sequence[dict[str, str]] = ()
    ) -> None:
        self._history = Table(self._folder / layout.HISTORY, record.history, history)
        self._wells = Table(self._folder / layout.WELLS, WELL_COLUMNS, wells)

    def _cut_back(self, record: Record, mark: Mark, damaged: Sequence[Path]) -> list[str]:
        history, wells = (rows_until(self._folder / name, mark.time) for name in (layout.HISTORY, layout.WELLS))
        fields = layout.numbered(self._folder / layout.FIELDS)
        kept = [path for path in fields if int(path.stem) < mark.field_files]
        for path in kept:
            read_time(path)  # Refuses a damaged file while nothing has been removed yet.
        remove([*damaged, *layout.derived_files(self._folder)])
        write_index(self._folder / layout.INDEX, kept)
        remove(fields[len(kept) :])
        self._open(record, history, wells)
        lacking = {layout.HISTORY: len(history) <= mark.steps, layout.FIELDS: len(kept) < mark.field_files}
        return [
            f"{self._folder / name} lacks results from before the checkpoint, which a restart does not compute again"
            for name, lacks in lacking.items()
            if lacks
        ]
