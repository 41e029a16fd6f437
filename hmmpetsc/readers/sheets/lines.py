"""Telling the lines of a CSV file apart: the head, the rows of numbers, and comments."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers.sheets.cells import NUMBER_IN_ANY_SPELLING, Separator, is_float, split_cells
from hmmpetsc.readers.text import excerpt, read_text

_SEPARATOR_DECLARATION = re.compile(r'"?sep=(?P<separator>.)"?\n', re.IGNORECASE)
_ONLY_SEPARATORS = re.compile(r"[ \t]*+[,;|][\s,;|]*+")

# The quantifiers *+ and ++ never give back what they have matched, which keeps a long line from taking long.
_STARTS_WITH_NUMBER = re.compile(
    r"""
    [\s,;|"']*+                             # empty cells, blanks and quotes
    [-+]?
    (?: (?: \d[\d.,]*+ | [.,]\d++ )         # digits, with either decimal mark
        (?: [ed][-+]?\d++ )? %?             # an exponent, perhaps Fortran's, and a percent sign
      | nan | inf )
    (?: (?<=,) | (?![^\s,;|"']) )           # the cell ends here
    """,
    re.IGNORECASE | re.VERBOSE,
)
_START_OF_WORD = re.compile(
    r"""
    (?<![\w#/.])                            # not within a number, as the e of 1e5 is, or within #N/A
    (?!nan\b|inf\b)
    [^\W\d_]                                # a letter
    """,
    re.IGNORECASE | re.VERBOSE,
)
_HAS_CONTENT = re.compile(
    r"""
    [\s,;|"]*+                              # empty cells, blanks and quotes
    (?! -- | //                             # no comment follows,
      | \#(?!N/A|DIV|NUM|REF|VALUE|NAME) )  # though a spreadsheet's error value, such as #N/A, may
    \S
    """,
    re.VERBOSE,
)


@dataclass(frozen=True, eq=False)
class SheetLines:
    """The lines of a CSV file, parted at the first row of numbers."""

    path: Path
    declared_separator: str | None
    """What a first line such as `sep=;` gives."""
    lines_above: list[str]
    """Every line above the first row, from the file's first line on."""
    rows: list[str]
    """The lines from the first row on, without comment lines and empty ones. There is at least one."""
    row_line_numbers: Ints
    """(rows,): where each stands in the file, counted from 1."""
    has_row_of_empty_cells: bool
    """Whether a line of nothing but separators stands between two rows."""

    @property
    def head(self) -> list[str]:
        """The lines above the first row that may hold a title, names or units."""
        lines = self.lines_above[1:] if self.declared_separator else self.lines_above
        return [line for line in lines if line.strip(' \t,;|"')]


def read_lines(path: Path) -> SheetLines:
    """Read a CSV file, and find where its rows of numbers begin."""
    text = read_text(path)
    declared_separator = _declared_separator(text)
    lines = text.split("\n")
    del text  # The file may be large.
    first_row = _index_of_first_row(path, lines)
    indices = [index for index in range(first_row, len(lines)) if _HAS_CONTENT.match(lines[index])]
    if not indices:
        raise no_rows_error(path)
    rows = [lines[index] for index in indices]
    skipped = np.setdiff1d(np.arange(indices[0], indices[-1]), indices, assume_unique=True)
    has_row_of_empty_cells = any(_ONLY_SEPARATORS.fullmatch(lines[index]) for index in skipped)
    return SheetLines(path, declared_separator, lines[:first_row], rows, np.array(indices) + 1, has_row_of_empty_cells)


def no_rows_error(path: Path) -> InputError:
    """The refusal of a file that holds no table."""
    return InputError(f"{path}: there is no row of numbers. Give a table, with one number in each cell.")


def check_no_row_in_head(lines: SheetLines, separator: Separator, column_count: int) -> None:
    """Refuse a row of numbers that has passed for a title, because it has a typing error or a note in it."""
    for line_number, line in enumerate(lines.lines_above, start=1):
        if not _HAS_CONTENT.match(line):
            continue
        cells = [cell for cell in split_cells(line, separator) if cell]
        words = [cell for cell in cells if not is_float(cell.replace(",", "."))]
        number_count = len(cells) - len(words)
        is_mostly_numbers = number_count >= len(words) or all(word[0].isdigit() for word in words)
        has_typing_error = len(cells) == column_count and is_mostly_numbers
        # One number before words is rather a title, such as "2019 survey".
        has_note = number_count >= max(column_count, 2) and cells[0] not in words
        if has_typing_error or has_note:
            culprit = words[0] if words else cells[0]
            raise InputError(f"{lines.path}, line {line_number}: {excerpt(culprit)} is not a number. Correct it.")


def _declared_separator(text: str) -> str | None:
    declaration = _SEPARATOR_DECLARATION.match(text)
    return declaration["separator"] if declaration else None


def _index_of_first_row(path: Path, lines: list[str]) -> int:
    line_above = ""
    for index, line in enumerate(lines):
        if _is_row_of_numbers(line) or _is_row_with_labels(line, line_above):
            return index
        line_above = line
    raise no_rows_error(path)


def _is_row_of_numbers(line: str) -> bool:
    before_comment = line.partition("#")[0]
    return bool(_STARTS_WITH_NUMBER.match(line)) and not _START_OF_WORD.search(before_comment)


def _is_row_with_labels(line: str, line_above: str) -> bool:
    """Whether the line has two or more numbers beside text, such as a sample's name, under a header that fits it."""
    for separator in ";\t,":
        cells = split_cells(line, separator)
        names = split_cells(line_above, separator)
        if len(cells) == len(names) > 2 and _count_numbers(names) == 0:
            return _count_numbers(cells) >= 2
    return False


def _count_numbers(cells: list[str]) -> int:
    return sum(1 for cell in cells if NUMBER_IN_ANY_SPELLING.fullmatch(cell))
