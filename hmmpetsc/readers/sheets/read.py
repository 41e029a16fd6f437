"""Reading a CSV file into a `Sheet`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.readers.sheets.cells import Separator, find_separator, split_cells
from hmmpetsc.readers.sheets.header import read_header
from hmmpetsc.readers.sheets.lines import check_no_row_in_head, no_rows_error, read_lines
from hmmpetsc.readers.sheets.values import read_values


@dataclass(frozen=True, eq=False)
class Sheet:
    """The numbers of a CSV file, and what its header says of them."""

    values: Floats
    """(rows, columns). An empty cell is NaN, and a cell in a column of text is infinite."""
    line_numbers: Ints
    """(rows,): where each row stands in the file, counted from 1."""
    names: tuple[str, ...] | None
    """The name of each column, in lower case and without its unit, or None if there is no header."""
    units: tuple[str, ...]
    """The unit of each column, from brackets behind its name or from a row of units. It may be empty."""
    is_ragged: bool
    """Whether some lines have fewer cells than others."""
    has_dropped_cells: bool = False
    """Whether an empty column was dropped, or a row of empty cells between others."""


def read_sheet(path: Path) -> Sheet:
    """The table in a CSV file. Empty columns are dropped, unless they stand between others and there is no header."""
    lines = read_lines(path)
    separator = lines.declared_separator or find_separator(path, lines.head, lines.rows, lines.row_line_numbers[0])
    values, is_ragged = read_values(lines, separator)

    columns = np.flatnonzero(~np.isnan(values).all(axis=0))
    if len(columns) == 0:
        raise no_rows_error(path)
    header = read_header(lines.head, separator, columns)
    check_no_row_in_head(lines, separator, len(columns))
    unit_of_column = dict(zip(columns, header.units, strict=True))
    if header.names is None:
        # Without names a column is known by its position alone, so an empty one between others keeps its place.
        # So does one that spells out NaN, which stands for values that are missing.
        filled = [*columns, *_columns_of_nan(lines.rows[0], separator)]
        columns = np.arange(min(filled), max(filled) + 1)
    units = tuple(unit_of_column.get(column, "") for column in columns)
    has_dropped_cells = len(columns) < values.shape[1] or lines.has_row_of_empty_cells
    return Sheet(values[:, columns], lines.row_line_numbers, header.names, units, is_ragged, has_dropped_cells)


def _columns_of_nan(row: str, separator: Separator) -> list[int]:
    cells = split_cells(row.partition("#")[0], separator)
    return [column for column, cell in enumerate(cells) if cell.lower() == "nan"]
