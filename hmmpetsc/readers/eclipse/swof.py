"""The SWOF keyword: tables of Sw, krw, krow and Pc, each closed by a slash."""

from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.eclipse.deck import read_deck
from hmmpetsc.readers.eclipse.records import Record
from hmmpetsc.readers.eclipse.units import PRESSURE_UNITS, unit_system

# These rescale the tables from cell to cell.
_SCALING = ("SWL", "SWCR", "SWU", "SOWCR", "KRW", "KRWR", "KRO", "KRORW", "PCW", "SWATINIT", "JFUNC")


def read_swof(path: Path, table: int) -> tuple[Floats, Ints, float | None]:
    """The rows, with NaN for each `1*`; the line of each; and the factor from Pc to Pa if the deck has units."""
    deck = read_deck(path)
    found = [keyword for keyword in deck if keyword.name == "SWOF"]
    for keyword in deck:
        if keyword.fault and not found and keyword.section in ("", "PROPS"):
            raise keyword.fault
        if found and keyword.name in _SCALING:
            raise keyword.error(
                "scales the curves cell by cell, which is not supported. Copy SWOF to a file of its own."
            )
    if not found:
        others = ", ".join(
            sorted({keyword.name for keyword in deck} & {"SWFN", "SOF2", "SOF3", "SGOF", "SGFN", "SGWFN"})
        )
        raise InputError(f"{path}: there is no SWOF{others and f', only {others}'}. Give the curves as SWOF or CSV.")
    records = [record for keyword in found for record in keyword.records]
    if not 1 <= table <= len(records):
        raise found[0].error(f"there is no table {table}. The file has {len(records)}, numbered from 1.")
    # A table that is only a slash repeats the one before it.
    record = next((record for record in reversed(records[:table]) if record.text.strip()), None)
    if record is None:
        raise records[0].error("the first table is empty. Give rows of Sw, krw, krow and Pc.")
    system = unit_system(deck) or ("METRIC" if any(keyword.name == "RUNSPEC" for keyword in deck) else None)
    return *_rows(record), PRESSURE_UNITS[system] if system else None


def _rows(record: Record) -> tuple[Floats, Ints]:
    count = record.count()
    if count > 4 * limits.TABLE_ROWS:
        raise record.error(f"{count // 4:,} rows are past the limit of {limits.TABLE_ROWS:,}. Thin them.")
    texts = {record.line + n: text for n, text in enumerate(record.text.split("\n")) if text.strip()}
    counts = np.array([Record("SWOF", text, record.path, line, line).count() for line, text in texts.items()])
    lines = np.array(list(texts))
    if count % 4 or not count or np.all(counts == 3):
        odd = int(np.argmax(counts % 4 != 0))
        raise record.error(f"this row has {counts[odd]} values. Give 4: Sw, krw, krow and Pc.", int(lines[odd]))
    return record.numbers([count], "the table").reshape(-1, 4), lines.repeat(counts)[::4]
