"""Making a results folder ready for the next step: clearing it for a new run, or cutting it back for a restart.

Only rank 0 does this, once it holds the folder's lock.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hmmpetsc.core.files import remove_files
from hmmpetsc.results import layout
from hmmpetsc.results.checkpoint import CheckpointHeader
from hmmpetsc.results.field_file import read_outline
from hmmpetsc.results.step_tables import StepTables, create_step_tables
from hmmpetsc.results.tables import rows_until
from hmmpetsc.results.xdmf import write_index
from hmmpetsc.simulation.records import StepRecord


@dataclass(frozen=True)
class PreparedFolder:
    """A folder whose tables and index end at the simulation's present state."""

    path: Path
    tables: StepTables
    field_file_count: int
    """How many field files the run has written so far, which is also the number of the next."""
    last_field_time: float | None
    """The time of the newest field file that is there, in s."""
    warnings: tuple[str, ...] = ()


def clear_results(folder: Path, first_record: StepRecord) -> PreparedFolder:
    """Replace whatever results the folder holds by the rows for time 0 and an empty index."""
    remove_files(layout.result_files(folder))
    tables = create_step_tables(folder, first_record)
    write_index(folder / layout.INDEX, outlines=())
    tables.append(first_record)
    return PreparedFolder(folder, tables, field_file_count=0, last_field_time=None)


def cut_back_results(
    folder: Path, record: StepRecord, header: CheckpointHeader, damaged_checkpoints: Sequence[Path]
) -> PreparedFolder:
    """Remove all that was written after a checkpoint, so that the restarted run can write it again.

    record                the state in the checkpoint, which gives the tables' columns
    header                the checkpoint's
    damaged_checkpoints   the newer ones, which are removed
    """
    # Everything is read first, so that a file which cannot be read leaves the folder as it was.
    history_rows = rows_until(folder / layout.HISTORY, header.time)
    well_rows = rows_until(folder / layout.WELLS, header.time)
    field_files = layout.numbered_files(folder / layout.FIELDS)
    kept_files = [path for path in field_files if layout.number_of(path) < header.field_file_count]
    later_files = field_files[len(kept_files) :]
    outlines = [read_outline(path) for path in kept_files]

    remove_files(damaged_checkpoints)
    remove_files(layout.derived_files(folder))
    # The index is cut first, so that it never names a file that is gone.
    write_index(folder / layout.INDEX, outlines)
    remove_files(later_files)
    tables = create_step_tables(folder, record, history_rows, well_rows)

    warnings = []
    # The history has a row for time 0 and one for each step.
    if len(history_rows) < header.steps + 1:
        warnings.append(_missing_results_warning(folder / layout.HISTORY))
    if len(kept_files) < header.field_file_count:
        warnings.append(_missing_results_warning(folder / layout.FIELDS))
    last_field_time = outlines[-1].time if outlines else None
    return PreparedFolder(folder, tables, header.field_file_count, last_field_time, tuple(warnings))


def _missing_results_warning(path: Path) -> str:
    return f"{path} lacks results from before the checkpoint, which a restart does not compute again"
