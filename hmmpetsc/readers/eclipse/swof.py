"""The SWOF keyword: the curves of water and oil, as tables of Sw, krw, krow and Pc. A slash closes each table."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.eclipse import keywords
from hmmpetsc.readers.eclipse.deck import Keyword, read_deck
from hmmpetsc.readers.eclipse.records import Record
from hmmpetsc.readers.eclipse.units import METRIC, stated_unit_system

_COLUMNS = 4
_SCALING_KEYWORDS = ("SWL", "SWCR", "SWU", "SOWCR", "KRW", "KRWR", "KRO", "KRORW", "PCW", "SWATINIT", "JFUNC")
"""These rescale the tables from cell to cell."""
_OTHER_CURVE_KEYWORDS = frozenset({"SWFN", "SOF2", "SOF3", "SGOF", "SGFN", "SGWFN"})


class SwofTable(NamedTuple):
    """One table, as the file has it."""

    rows: Floats
    """(rows, 4): Sw, krw, krow and Pc, with NaN for each `1*`."""
    lines: Ints
    """(rows,): the line on which each row begins."""
    pressure_unit: float | None
    """The unit of Pc, in Pa. It is None for a bare table, which does not say."""


def read_swof(path: Path, table: int) -> SwofTable:
    """Read one table from a whole deck, or from a file of tables alone. The tables are numbered from 1."""
    deck = read_deck(path)
    swof_keywords = [keyword for keyword in deck if keyword.name == "SWOF"]
    if not swof_keywords:
        raise _no_swof_error(path, deck)
    for keyword in deck:
        if keyword.name in _SCALING_KEYWORDS:
            raise keyword.error(
                "scales the curves cell by cell, which is not supported. Copy SWOF to a file of its own."
            )

    record = _record_of_table(swof_keywords, table)
    pressure_unit = _pressure_unit(deck)
    rows, lines = _read_rows(record)
    return SwofTable(rows, lines, pressure_unit)


def _no_swof_error(path: Path, deck: list[Keyword]) -> InputError:
    """The likely cause: an included file that could not be read, or curves in another form."""
    for keyword in deck:
        if keyword.include_error and keyword.section in (keywords.NO_SECTION, "PROPS"):
            return keyword.include_error
    others = sorted(_OTHER_CURVE_KEYWORDS.intersection(keyword.name for keyword in deck))
    only_others = f", only {', '.join(others)}" if others else ""
    return InputError(f"{path}: there is no SWOF{only_others}. Give the curves as SWOF or CSV.")


def _record_of_table(swof_keywords: list[Keyword], table: int) -> Record:
    records = [record for keyword in swof_keywords for record in keyword.records]
    if not 1 <= table <= len(records):
        raise swof_keywords[0].error(f"there is no table {table}. The file has {len(records)}, numbered from 1.")
    # A table that is only a slash repeats the one before it.
    for record in reversed(records[:table]):
        if not record.is_empty:
            return record
    raise records[0].error("the first table is empty. Give rows of Sw, krw, krow and Pc.")


def _pressure_unit(deck: list[Keyword]) -> float | None:
    """A whole deck that names no units is metric. A file of tables alone may be meant for any deck."""
    system = stated_unit_system(deck)
    if system is not None:
        return system.pressure
    is_whole_deck = any(keyword.name == "RUNSPEC" for keyword in deck)
    return METRIC.pressure if is_whole_deck else None


def _read_rows(record: Record) -> tuple[Floats, Ints]:
    """The rows and the line of each. A row may be spread over several lines, and a line may hold several rows."""
    count = record.count_numbers()
    if count > _COLUMNS * limits.TABLE_ROWS:
        raise record.error(f"{count // _COLUMNS:,} rows are past the limit of {limits.TABLE_ROWS:,}. Thin them.")

    lines, values_per_line = _count_values_by_line(record)
    fills_whole_rows = count > 0 and count % _COLUMNS == 0
    # Four lines without Pc would otherwise pass for three whole rows.
    lacks_a_column = np.all(values_per_line == _COLUMNS - 1)
    if not fills_whole_rows or lacks_a_column:
        first_bad = np.argmax(values_per_line % _COLUMNS != 0)
        message = f"this row has {values_per_line[first_bad]} values. Give {_COLUMNS}: Sw, krw, krow and Pc."
        raise record.error(message, int(lines[first_bad]))

    rows = record.numbers([count], "the table").reshape(-1, _COLUMNS)
    line_of_value = lines.repeat(values_per_line)
    return rows, line_of_value[::_COLUMNS]


def _count_values_by_line(record: Record) -> tuple[Ints, Ints]:
    """The number of each line that is not blank, and how many values it holds."""
    lines = []
    counts = []
    for line, text in enumerate(record.text.split("\n"), start=record.line):
        if text.strip():
            lines.append(line)
            counts.append(replace(record, text=text, line=line).count_numbers())
    return np.array(lines), np.array(counts)
