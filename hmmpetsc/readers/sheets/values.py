"""The numbers in the rows of a CSV file, whatever their decimal mark and their marks between thousands."""

import re
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers.sheets.cells import NUMBER_IN_ANY_SPELLING, Separator, is_float, split_cells
from hmmpetsc.readers.sheets.lines import SheetLines
from hmmpetsc.readers.text import excerpt

_TRAILING_COMMENT = re.compile(r"\s#\s.*")
_GAP_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_WITH_DECIMAL_POINT = re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:,\d{3})+|\d*)(?:\.\d*)?(?:[eEdD][-+]?\d+)?")
"""Matches 1200.5 and 1,200.5."""
_WITH_DECIMAL_COMMA = re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d*)?(?:[eEdD][-+]?\d+)?")
"""Matches 1200,5 and 1.200,5."""

# Short rows are padded to the longest. So that one long row cannot take all the memory, the padded table may have only
# this many times the file's cells, and this many more.
_MAX_PADDING_FACTOR = 4
_FREE_PADDING_CELLS = 1000


def read_values(lines: SheetLines, separator: Separator) -> tuple[Floats, bool]:
    """The numbers, of shape (rows, columns), and whether some rows are shorter than others.

    An empty or missing cell is NaN. Under a head, a cell in a column of text is infinite. Other text is refused.
    """
    values = _read_plain_table(lines.rows, separator)
    if values is not None:
        return values, False

    cells, row_lengths = _all_cells(lines, separator)
    line_numbers = lines.row_line_numbers.repeat(row_lengths)
    numbers = _numbers_in_cells(lines.path, cells, line_numbers, separator)

    longest = row_lengths.max()
    values = np.full((len(row_lengths), longest), np.nan)
    is_given = np.arange(longest) < row_lengths[:, None]
    values[is_given] = numbers
    return values, bool(row_lengths.min() < longest)


def _read_plain_table(rows: list[str], separator: Separator) -> Floats | None:
    """The quick way, for a full table with decimal points. It gives None for any other."""
    if separator == ";":
        # Beside semicolons a point may stand between thousands, and NumPy would take it for a decimal one.
        return None
    try:
        return np.loadtxt(rows, delimiter=separator, comments=None, ndmin=2)
    except (ValueError, TypeError):
        return None


def _all_cells(lines: SheetLines, separator: Separator) -> tuple[list[str], Ints]:
    """The cells of all rows in one list, and how many each row has."""
    uncommented = (_TRAILING_COMMENT.sub("", line) if "#" in line else line for line in lines.rows)
    rows = [split_cells(line, separator) for line in uncommented]
    row_lengths = np.array([len(row) for row in rows])
    longest = int(row_lengths.max())
    if longest * len(rows) > _MAX_PADDING_FACTOR * row_lengths.sum() + _FREE_PADDING_CELLS:
        line_number = lines.row_line_numbers[row_lengths.argmax()]
        raise InputError(f"{lines.path}, line {line_number}: this row is far longer than the rest. Even them out.")
    if lines.head:
        _replace_columns_of_text(rows, longest)
    return [cell for row in rows for cell in row], row_lengths


def _replace_columns_of_text(rows: list[list[str]], column_count: int) -> None:
    """Write `inf` over the text in each column that has no number at all, such as one of notes.

    The column then keeps its place under the header, and is refused only by a reader that asks for it.
    """
    for column in range(column_count):
        cells = (row[column] for row in rows if len(row) > column)
        if any(NUMBER_IN_ANY_SPELLING.fullmatch(cell) for cell in cells):
            continue
        for row in rows:
            if len(row) > column and row[column]:
                row[column] = "inf"


def _numbers_in_cells(path: Path, cells: list[str], line_numbers: Ints, separator: Separator) -> Floats:
    """The number in each cell, or NaN if it is empty. `line_numbers` has an entry for each cell."""
    # Respelling the cells as one text, with a cell on each line, is far quicker than doing it cell by cell.
    text = "\n".join(cells)
    text = text.replace("D", "e").replace("d", "e")  # Fortran's exponent.
    text = text.replace("_", "?")  # Python would read 1_0 as 10.
    if any(gap in text for gap in " '’"):
        text = _GAP_BETWEEN_THOUSANDS.sub("", text)
    text = _with_decimal_points(path, text, line_numbers, separator)

    words = [word or "nan" for word in text.split("\n")]
    try:
        return np.array(words, dtype=np.float64)
    except ValueError:
        wrong = next(index for index, word in enumerate(words) if not is_float(word))
        cell = cells[wrong]
        remedy = "Write a fraction instead of percent." if "%" in cell else "Keep only numbers below the header."
        raise InputError(f"{path}, line {line_numbers[wrong]}: {excerpt(cell)} is not a number. {remedy}") from None


def _with_decimal_points(path: Path, text: str, line_numbers: Ints, separator: Separator) -> str:
    """The cells, one to a line, rewritten with a decimal point and with no comma or point between thousands.

    Semicolons come from countries that write a decimal comma. Beside them a comma alone is therefore a decimal mark,
    while a point is in doubt. Beside any other separator it is the other way round.
    """
    if separator == ";" and "." not in text:
        return text.replace(",", ".")
    if separator != ";" and "," not in text:
        return text

    cells = text.split("\n")
    marked = [index for index, cell in enumerate(cells) if "," in cell or "." in cell]
    against_point = _first_mismatch(_WITH_DECIMAL_POINT, cells, marked)
    against_comma = _first_mismatch(_WITH_DECIMAL_COMMA, cells, marked)
    if against_point is None and against_comma is None:
        first = marked[0]
        raise InputError(
            f"{path}, line {line_numbers[first]}: {excerpt(cells[first])} is ambiguous: its mark may be a decimal "
            "one or stand between thousands. Save the file with decimal points, and commas between the cells."
        )
    if against_point is None:
        return text.replace(",", "")
    if against_comma is None:
        return text.replace(".", "").replace(",", ".")
    if against_point == against_comma:
        # That cell is no number in either spelling, which the caller goes on to report.
        return text
    raise InputError(
        f"{path}, lines {line_numbers[against_comma]} and {line_numbers[against_point]}: "
        f"{excerpt(cells[against_comma])} and {excerpt(cells[against_point])} "
        "are not numbers with the same decimal mark. Use points throughout."
    )


def _first_mismatch(spelling: re.Pattern[str], cells: list[str], indices: list[int]) -> int | None:
    """The first of `indices` whose cell is not in that spelling, or None if they all are."""
    return next((index for index in indices if not spelling.fullmatch(cells[index])), None)
