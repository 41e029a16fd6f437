"""The saturation tables of a deck, or of a file of tables alone. A slash closes each, and they count from 1."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.eclipse import keywords
from hmmpetsc.readers.eclipse.curve_families import COLUMN_NAMES, PHASES, UNREAD_TABLES, choose_family
from hmmpetsc.readers.eclipse.curve_options import refuse_changes_to_curves
from hmmpetsc.readers.eclipse.deck import read_deck
from hmmpetsc.readers.eclipse.edits import arrays_set_by
from hmmpetsc.readers.eclipse.grdecl import agreed_shape
from hmmpetsc.readers.eclipse.j_function import read_j_function
from hmmpetsc.readers.eclipse.properties import collect_arrays
from hmmpetsc.readers.eclipse.records import Record
from hmmpetsc.readers.eclipse.units import METRIC, stated_unit_system


class CurveDeck:
    """Opening it finds the family of tables that suits the deck's phases, and refuses whatever would change them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._deck = read_deck(path)
        self._names = {keyword.name for keyword in self._deck}
        family = choose_family(self._names)
        if family is None:
            raise self._missing_error("there is no saturation table")
        self.family = family
        refuse_changes_to_curves(self._deck)
        self.j_function = read_j_function(self._deck, family)

    @property
    def pressure_unit(self) -> float | None:
        """In Pa. A whole deck that names no units is metric. A file of tables alone may be meant for any deck."""
        system = stated_unit_system(self._deck)
        if system is not None:
            return system.pressure
        return METRIC.pressure if "RUNSPEC" in self._names else None

    @property
    def states_its_phases(self) -> bool:
        """Whether it names them, or has all the tables of its family. SWFN alone may go with oil or with gas."""
        family = self.family
        return {family.wetting, family.nonwetting} <= self._names or set(family.keywords) <= self._names

    @property
    def doubts(self) -> list[str]:
        """Each reason why these may not be the curves that the deck means."""
        family = self.family
        doubts = []
        phases = [phase for phase in PHASES if phase in self._names]
        if len(phases) > 1 and set(phases) != {family.wetting, family.nonwetting}:
            doubts.append(
                f"{self._path}: the deck's phases are {', '.join(phases)}. The curves are those of {family.wetting} "
                f"and {family.nonwetting} alone, from {' and '.join(family.keywords)}"
            )
        if error := self._include_error("PROPS"):
            doubts.append(f"{error} Whatever that file does to the curves is left out")
        return doubts

    def table_count(self, keyword: str) -> int:
        """Return how many tables one of the family's keywords has."""
        return len(self._records(keyword))

    def rows(self, keyword: str, table: int) -> tuple[Floats, Ints]:
        """Return a table as (rows, columns), with NaN for each `1*`, and the line on which each row begins."""
        records = self._records(keyword)
        if not 1 <= table <= len(records):
            message = f"there is no table {table}. The file has {len(records)}, numbered from 1."
            raise records[0].keyword_error(message)
        # A table that is only a slash repeats the one before it.
        for record in reversed(records[:table]):
            if not record.is_empty:
                return _read_rows(record)
        raise records[0].error(f"the first table is empty. Give rows of {_columns_in_words(keyword)}.")

    def satnum_values(self, table_count: int) -> list[int] | None:
        """Return the distinct numbers above 0 that SATNUM has where ACTNUM is not 0, or None if it is not set.

        This needs no geometry. If there is only one table, a SATNUM that cannot be read is taken as not set.
        """
        try:
            return self._satnum_values()
        except InputError:
            if table_count == 1:
                return None
            raise

    def _satnum_values(self) -> list[int] | None:
        if error := self._include_error("REGIONS"):
            raise error
        if not any("SATNUM" in arrays_set_by(keyword) for keyword in self._deck):
            return None
        shape = agreed_shape(self._deck)
        if shape is None:
            raise InputError(f"{self._path}: SATNUM needs the grid's size. Add SPECGRID or DIMENS.")
        arrays = collect_arrays(self._deck, shape, refuses_unknown=False)
        values = np.unique(arrays.evaluate("SATNUM")[arrays.evaluate("ACTNUM") != 0])
        values = values[values > 0]
        if values.size == 0 or not np.all(np.isfinite(values) & (values == np.round(values))):
            raise InputError(f"{self._path}: SATNUM must number the tables, from 1. Give whole numbers.")
        return [int(value) for value in values]

    def _records(self, name: str) -> list[Record]:
        records = [record for keyword in self._deck if keyword.name == name for record in keyword.records]
        if not records:
            others = " and ".join(keyword for keyword in self.family.keywords if keyword != name)
            raise self._missing_error(f"there is no {name} to go with {others}" if others else f"{name} is empty")
        return records

    def _missing_error(self, fault: str) -> InputError:
        """The likely cause: an included file that could not be read, or curves in another form."""
        if error := self._include_error("PROPS"):
            return error
        unread = sorted(UNREAD_TABLES & self._names)
        not_read = f", and {', '.join(unread)} is not read" if unread else ""
        return InputError(
            f"{self._path}: {fault}{not_read}. Give the curves of both phases, as SWOF, SGOF, SGWFN, "
            "two of SWFN, SGFN and SOF2, or CSV."
        )

    def _include_error(self, section: str) -> InputError | None:
        """Why a file that may belong to this section could not be included."""
        for keyword in self._deck:
            if keyword.include_error and keyword.section in (keywords.NO_SECTION, section):
                return keyword.include_error
        return None


def _read_rows(record: Record) -> tuple[Floats, Ints]:
    """The rows and the line of each. A row may be spread over several lines, and a line may hold several rows."""
    width = len(COLUMN_NAMES[record.keyword])
    count = record.count_numbers()
    if count > width * limits.TABLE_ROWS:
        raise record.error(f"{count // width:,} rows are past the limit of {limits.TABLE_ROWS:,}. Thin them.")

    lines, values_per_line = _count_values_by_line(record)
    fills_whole_rows = count > 0 and count % width == 0
    # Four lines of SWOF without Pc would otherwise pass for three whole rows.
    is_a_column_off = np.all(values_per_line == width - 1) or np.all(values_per_line == width + 1)
    if not fills_whole_rows or is_a_column_off:
        first_bad = np.argmax(values_per_line % width != 0)
        wanted = f"{width}: {_columns_in_words(record.keyword)}"
        raise record.error(f"this row has {values_per_line[first_bad]} values. Give {wanted}.", int(lines[first_bad]))

    rows = record.numbers([count], "the table").reshape(-1, width)
    line_of_value = lines.repeat(values_per_line)
    return rows, line_of_value[::width]


def _count_values_by_line(record: Record) -> tuple[Ints, Ints]:
    """The number of each line that is not blank, and how many values it holds."""
    lines = []
    counts = []
    for line, text in enumerate(record.text.split("\n"), start=record.line):
        if text.strip():
            lines.append(line)
            counts.append(replace(record, text=text, line=line).count_numbers())
    return np.array(lines), np.array(counts)


def _columns_in_words(keyword: str) -> str:
    *others, last = COLUMN_NAMES[keyword]
    return f"{', '.join(others)} and {last}"
