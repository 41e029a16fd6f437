"""Cutting the lines of a CSV file into cells, and finding the character that separates them."""

import csv
import re
from pathlib import Path

from hmmpetsc.errors import InputError
from hmmpetsc.readers.text import excerpt

Separator = str | None
"""The character between two cells, or BLANKS."""
BLANKS = None
"""The separator that is any run of spaces and tabs. NumPy spells it this way too."""

NUMBER_IN_ANY_SPELLING = re.compile(r"[-+]?[.,]?\d[\d.,'’ ]*+(?:[eEdD][-+]?\d+)?%?")
"""Matches a number with any decimal mark and any marks between thousands, such as 1.200,5 or 1'200 or 2D3 or 15%."""

_SAMPLE_ROWS = 1000
"""The separator is found from this many rows."""

_QUOTED = re.compile(r'"[^"\n]*"')
_QUOTED_OR_UNBROKEN = re.compile(r'"[^"]*"|\S+')
_COMMA_BESIDE_TAB = re.compile(r",\t|\t,\s")
_SPACES_BETWEEN_NUMBERS = re.compile(r"\d +[-\d]")
_TABS_BETWEEN_NUMBERS = re.compile(r"\d\t\t+[-\d]")
_ONE_NUMBER_WITH_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?")
"""Matches 1,5 and 1,5e3, and also a whole number."""


def split_cells(line: str, separator: Separator) -> list[str]:
    """The cells of a line, without their quotes and the blanks round them."""
    if separator is BLANKS:
        return [cell.strip("\"'") for cell in _QUOTED_OR_UNBROKEN.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except (csv.Error, ValueError):
        return [line]
    return [cell.strip() for cell in cells]


def is_float(cell: str) -> bool:
    """Whether Python reads the cell as a number."""
    try:
        float(cell)
    except ValueError:
        return False
    return True


def find_separator(path: Path, head: list[str], rows: list[str], first_line_number: int) -> Separator:
    """What separates the cells of `rows`. The comma is tried last, because it may be a decimal mark.

    head                the lines above the rows that are not empty
    rows                the lines of numbers
    first_line_number   where the first row stands in the file, for a message
    """
    sample = [_without_comment_and_quotes(row) for row in rows[:_SAMPLE_ROWS]]
    text = "\n".join(sample)
    for separator in ";|":
        if separator in text:
            return separator
    has_spaces = _SPACES_BETWEEN_NUMBERS.search(text)
    if "\t" in text and not _COMMA_BESIDE_TAB.search(text):
        # Spaces, or several tabs in a row, show that the columns were lined up for the eye.
        is_lined_up = has_spaces or _TABS_BETWEEN_NUMBERS.search(text)
        return BLANKS if is_lined_up else "\t"
    if "," not in text:
        return BLANKS
    if has_spaces and ", " not in text:
        return BLANKS
    if all(_ONE_NUMBER_WITH_DECIMAL_COMMA.fullmatch(row) for row in sample):
        return _separator_of_one_or_two_columns(path, head, sample, first_line_number)
    return ","


def _without_comment_and_quotes(row: str) -> str:
    """The row with a 0 for each quoted cell, so that a comma or a semicolon within quotes is not seen."""
    before_comment = row.partition("#")[0]
    return _QUOTED.sub("0", before_comment).strip(" ")


def _separator_of_one_or_two_columns(path: Path, head: list[str], sample: list[str], first_line_number: int) -> str:
    """Rows such as `1,5` hold one number with a decimal comma, or two whole numbers."""
    if not all("," in row for row in sample):
        # A row without a comma has one cell, so they all have. Under the semicolon, a comma is a decimal mark.
        return ";"
    if head and "," in head[-1]:
        return ","
    raise InputError(
        f"{path}, line {first_line_number}: {excerpt(sample[0])} is ambiguous: one number with a decimal comma, "
        "or two. Add a first line sep=; for the former or sep=, for the latter."
    )
