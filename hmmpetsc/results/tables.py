"""Writing and reading the CSV tables of a run. Each has a column `time`, and grows by some rows with each step.

Numbers are written in the shortest form that reads back to the same bits.
"""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from hmmpetsc.core.files import errors_naming, replace_text
from hmmpetsc.errors import InputError

TextRow = dict[str, str]
"""A row as the file holds it: the text of each cell, by its column."""

_ESCAPE = "'"
_STARTS_TO_ESCAPE = ("=", "+", "-", "@", "\t", "\r", _ESCAPE)
"""What a spreadsheet may take for the start of a formula, and the escape itself."""


@dataclass(frozen=True)
class CsvTable:
    """A table whose file exists and has its header. `create_table` makes one."""

    path: Path
    columns: tuple[str, ...]

    def append(self, rows: Iterable[Mapping[str, float | str]]) -> None:
        """Add rows, which are in the file when the call returns. A cell that a row lacks stays empty."""
        text = _csv_text(self.columns, [_text_row(row) for row in rows])
        with errors_naming(self.path), self.path.open("ab") as file:
            file.write(text.encode())


def create_table(path: Path, columns: Iterable[str], kept_rows: Sequence[TextRow] = ()) -> CsvTable:
    """Replace the file by a header and the rows that a restart keeps.

    Another release may have written those rows, with other columns. The table then has the columns of both.
    """
    kept_columns = list(kept_rows[0]) if kept_rows else []
    all_columns = tuple(dict.fromkeys([*kept_columns, *columns]))
    header = {name: name for name in all_columns}
    text = _csv_text(all_columns, [header, *kept_rows])
    # The kept rows cannot be computed again, so they must be on the disk before the old file goes.
    replace_text(path, text, flush=bool(kept_rows))
    return CsvTable(path, all_columns)


def read_rows(path: Path) -> list[TextRow]:
    """The whole rows of a table. A killed run may have left half of the last one, which is passed over."""
    # A spreadsheet that has saved the file may have put a byte order mark before it.
    text = path.read_bytes().decode("utf-8-sig", errors="replace")
    end_of_last_line = text.rfind("\n") + 1
    reader = csv.DictReader(io.StringIO(text[:end_of_last_line], newline=""))
    try:
        rows = [row for row in reader if _fits_the_header(row)]
        _check_times(reader.fieldnames, rows)
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}: another program has changed this table ({error}). Restore or remove it") from error
    return rows


def rows_until(path: Path, time: float) -> list[TextRow]:
    """The rows up to and including this time, in s. A table that is missing has none."""
    if not path.exists():
        return []
    return [row for row in read_rows(path) if float(row["time"]) <= time]


def escape_formula(text: str) -> str:
    """Put an apostrophe before a text, such as a well's name, that a spreadsheet would take for a formula."""
    if text.lstrip(" ").startswith(_STARTS_TO_ESCAPE):
        return _ESCAPE + text
    return text


def unescape_formula(text: str) -> str:
    """The inverse of `escape_formula`."""
    return text.removeprefix(_ESCAPE)


def _fits_the_header(row: TextRow) -> bool:
    """`csv.DictReader` puts surplus cells under the key None, and gives a missing cell the value None."""
    return None not in row and None not in row.values()


def _check_times(columns: Sequence[str] | None, rows: Iterable[TextRow]) -> None:
    """Raise ValueError unless each row has a number for its time. An empty file has no columns, and passes."""
    if columns is not None and "time" not in columns:
        raise ValueError("it has no column `time`")
    for row in rows:
        float(row["time"])


def _csv_text(columns: Sequence[str], rows: Iterable[TextRow]) -> str:
    text = io.StringIO()
    csv.DictWriter(text, columns, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _text_row(row: Mapping[str, float | str]) -> TextRow:
    return {column: _cell_text(value) for column, value in row.items()}


def _cell_text(value: float | str) -> str:
    if isinstance(value, str):
        # Not every version of `csv` quotes a carriage return, and a reader would end the row there.
        return escape_formula(value.replace("\r", " "))
    if isinstance(value, Integral):
        return str(int(value))
    return repr(float(value))
