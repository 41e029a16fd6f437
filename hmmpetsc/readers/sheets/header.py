"""The names and units of a CSV file's columns, from the lines above its numbers."""

import re
from typing import NamedTuple

from hmmpetsc.core.arrays import Ints
from hmmpetsc.readers.sheets.cells import BLANKS, Separator, split_cells

_MAX_HEADER_LINES = 3
"""The names are sought in this many lines above the numbers. What stands higher is a title."""
_COMMON_UNITS = {"-", "fraction", "frac", "md"}
"""A line with one of these in a cell is a row of units, even without brackets."""

_NAME_AND_UNIT = re.compile(r"(?P<name>.*?)\s*[(\[](?P<unit>[^()\[\]]*)[)\]]")
_MAX_CELL_LENGTH = 200
"""No more of a cell is searched for a unit, because the search slows with the square of the length."""
_SPACE_BEFORE_UNIT = re.compile(r"(?<=[^\s)\]]) (?=[(\[])")


class SheetHeader(NamedTuple):
    """One entry for each column that holds numbers."""

    names: tuple[str, ...] | None
    """In lower case and without their units, or None if no line names the columns."""
    units: tuple[str, ...]
    """Empty for a column that has none."""


def read_header(head: list[str], separator: Separator, columns: Ints) -> SheetHeader:
    """Go up from the numbers to the first line that names the columns, and collect the units on the way.

    head      the lines above the numbers that are not empty
    columns   the positions of the columns that hold numbers, rising
    """
    units = [""] * len(columns)
    for line in reversed(head[-_MAX_HEADER_LINES:]):
        cells = _header_cells(line, separator, len(columns))
        if len(cells) <= columns[-1]:
            continue
        words, bracketed = zip(*(split_off_unit(cells[column]) for column in columns), strict=True)
        units = [own or found_below for own, found_below in zip(bracketed, units, strict=True)]
        if _are_names(words):
            return SheetHeader(tuple(word.lower() for word in words), tuple(units))
        # A line of several cells that are no names is a row of units. A single cell is a title.
        if len(cells) - cells.count("") > 1:
            units = [unit or word for unit, word in zip(units, words, strict=True)]
    return SheetHeader(None, tuple(units))


def _header_cells(line: str, separator: Separator, column_count: int) -> list[str]:
    """The cells of a line of the head. Where blanks separate them, there are none unless they fit the columns."""
    line = line.lstrip("#/% ").removeprefix("--")  # A header may be written as a comment.
    if separator is not BLANKS:
        return split_cells(line, separator)
    if column_count == 1:
        return [line.strip('" ')]
    # `Pc (bar)` is one cell.
    cells = split_cells(_SPACE_BEFORE_UNIT.sub("", line), BLANKS)
    if len(cells) != column_count and "\t" in line:
        # Names that have spaces in them may stand between tabs.
        cells = [cell for cell in split_cells(line, "\t") if cell]
    return cells if len(cells) == column_count else []


def split_off_unit(cell: str) -> tuple[str, str]:
    """`Pc (bar)` and `Pc [bar]` give Pc and bar. A cell without brackets has an empty unit."""
    match = _NAME_AND_UNIT.fullmatch(cell[:_MAX_CELL_LENGTH])
    if match is None:
        return cell, ""
    return match["name"], match["unit"].strip()


def _are_names(words: tuple[str, ...]) -> bool:
    """Whether the words above the columns are their names, rather than their units or a title."""
    if any(word.lower() in _COMMON_UNITS for word in words):
        return False
    named_count = len(words) - words.count("")
    return named_count >= min(2, len(words))
