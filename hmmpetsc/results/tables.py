"""`history.csv` and `wells.csv`. Numbers are written in the shortest form that reads back to the same bits."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path

from hmmpetsc.core.files import naming, write_text
from hmmpetsc.errors import InputError

WELL_COLUMNS = ("time", "well", "pressure", "wetting_rate", "nonwetting_rate")
Row = Mapping[str, float | str]
_FORMULA_STARTS = tuple("=+-@\t\r'")


def protect(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from taking text for a formula."""
    return "'" + text if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def unprotect(text: str) -> str:
    return text.removeprefix("'")


def read_rows(path: Path) -> list[dict[str, str]]:
    """The whole rows of a table. A killed run may have left half of the last one."""
    text = path.read_bytes().decode("utf-8-sig", errors="replace")
    try:
        reader = csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1], newline=""))
        rows = [row for row in reader if None not in row and None not in row.values()]
        if reader.fieldnames is not None and "time" not in reader.fieldnames:
            raise ValueError("it has no column `time`")
        for row in rows:
            float(row["time"])
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}: another program has changed this table ({error}). Restore or remove it") from error
    return rows


def rows_until(path: Path, time: float) -> list[dict[str, str]]:
    return [row for row in read_rows(path) if float(row["time"]) <= time] if path.exists() else []


class Table:
    """A table that starts with the rows kept from an earlier call. Each row is in the file as soon as it is added."""

    def __init__(self, path: Path, columns: Iterable[str], kept: Sequence[Mapping[str, str]] = ()) -> None:
        self.path = path
        # A later release may go on with other columns. Cells that one part of the run lacks stay empty.
        self._columns = list(dict.fromkeys([*(kept[0] if kept else ()), *columns]))
        write_text(path, self._lines([{name: name for name in self._columns}, *kept]), flush=bool(kept))

    def add(self, rows: Iterable[Row]) -> None:
        lines = self._lines({name: _cell(value) for name, value in row.items()} for row in rows)
        with naming(self.path), self.path.open("ab") as file:
            file.write(lines.encode())

    def _lines(self, rows: Iterable[Mapping[str, str]]) -> str:
        text = io.StringIO()
        csv.DictWriter(text, self._columns, lineterminator="\n").writerows(rows)
        return text.getvalue()


def _cell(value: float | str) -> str:
    if isinstance(value, str):
        return protect(value.replace("\r", " "))
    return str(int(value)) if isinstance(value, Integral) else repr(float(value))
