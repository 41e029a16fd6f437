"""The tables that get rows with each step: `history.csv` one, and `wells.csv` one for each well."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hmmpetsc.core.files import flush_to_disk
from hmmpetsc.results import layout
from hmmpetsc.results.tables import CsvTable, TextRow, create_table
from hmmpetsc.simulation.records import StepRecord, WellRecord

_WELL_COLUMNS = ("time", "well", "pressure", "wetting_rate", "nonwetting_rate", "control")


@dataclass(frozen=True)
class StepTables:
    """The two tables of a results folder. Only rank 0 writes to them."""

    history: CsvTable
    wells: CsvTable

    def append(self, record: StepRecord) -> None:
        """Add the rows of one step, or those of time 0."""
        self.history.append([record.history])
        time = record.history["time"]
        self.wells.append([_well_row(time, well) for well in record.wells])

    def flush_to_disk(self) -> None:
        """Wait until the rows so far would survive the loss of the node."""
        flush_to_disk(self.history.path)
        flush_to_disk(self.wells.path)


def create_step_tables(
    folder: Path,
    record: StepRecord,
    kept_history: Sequence[TextRow] = (),
    kept_wells: Sequence[TextRow] = (),
) -> StepTables:
    """Replace both files by their headers and the rows that a restart keeps. `record` gives only the columns."""
    history = create_table(folder / layout.HISTORY, record.history.keys(), kept_history)
    wells = create_table(folder / layout.WELLS, _WELL_COLUMNS, kept_wells)
    return StepTables(history, wells)


def _well_row(time: float, well: WellRecord) -> dict[str, float | str]:
    row = well.to_record()
    row["well"] = row.pop("name")
    row["time"] = time
    return row
