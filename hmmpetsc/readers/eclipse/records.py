"""A record: the text up to a closing slash, and the two ways in which it is read.

    items     a few words and numbers, each with a meaning of its own, as in `PERMX 0.1 1 10 4* /`
    numbers   any number of values of one kind, as in an array or a table

In both, `3*1.5` repeats a value, and `3*` leaves three at their default. Nothing is parsed until it is asked for.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.eclipse.runs import (
    RepeatedValues,
    concatenate_runs,
    in_python_spelling,
    parse_runs,
    without_commas,
)
from hmmpetsc.readers.text import excerpt

Item = str | None
"""One entry of a record, without its quotes. None stands for the default."""

_WORD = re.compile(r"""'[^'\n]*'|"[^"\n]*"|[^\s'"]+""")
"""A text in quotes, or a run of characters up to a space or a quote."""
_QUOTE_STAR_OR_COMMA = re.compile(r"""['"*,]""")
_REPEAT = re.compile(r"(?P<count>\d{1,17})\*(?P<value>.*)")
"""The digits are limited because Python is slow to convert very long numbers, or refuses them."""
_MOST_ITEMS = 100
"""No keyword has more. A repeat is cut to this many, and so many surplus defaults are allowed."""
_LARGEST_INTEGER = 1e18
"""It still fits in 64 bits."""

_SPACE = re.compile(r"\s")
_PIECE_LENGTH = 2**19
"""Numbers are parsed so many characters at a time, since as words they take many times the memory of an array."""


@dataclass(frozen=True)
class Record:
    """The text of one record, without comments and without its slash, and where it stands."""

    keyword: str
    text: str
    path: Path
    line: int
    """The line on which the text begins."""
    keyword_line: int

    @property
    def is_empty(self) -> bool:
        """Whether the record is a lone slash."""
        return not self.text or self.text.isspace()

    def error(self, message: str, line: int | None = None) -> InputError:
        """Return an error that names the file, the keyword and a line, by default the record's first."""
        return InputError(f"{self.path}, line {line or self.line}: {self.keyword}: {message}")

    def keyword_error(self, message: str) -> InputError:
        """Return an error at the keyword's own line, for a fault of the values as a whole."""
        return self.error(message, self.keyword_line)

    def items(self, count: int) -> list[Item]:
        """Return exactly `count` items. A shorter record is filled up with defaults, and a longer one is refused."""
        items: list[Item] = []
        for repeated in self._items_by_word():
            items += repeated
            if any(items[count:]) or len(items) > count + _MOST_ITEMS:
                raise self.error(f"a record has more than {count} items. Close each record with a slash.")
        missing = count - len(items)
        return items[:count] + [None] * missing

    def _items_by_word(self) -> Iterator[list[Item]]:
        if not _QUOTE_STAR_OR_COMMA.search(self.text):  # The common case, and much quicker.
            yield list(self.text.split())
            return
        for word in _WORD.finditer(without_commas(self.text)):
            yield _items_of_word(word[0])

    def number(self, item: Item) -> float:
        """Return one of the record's items as a finite number."""
        try:
            value = float(in_python_spelling(item or ""))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            found = excerpt(item) if item else "a missing item"
            raise self.error(f"{found} stands where a number belongs. Give one.")
        return value

    def first_number(self, item_count: int, default: float) -> float:
        """Return the first of the record's `item_count` items as a number, or the default if it is left out."""
        item = self.items(item_count)[0]
        return self.number(item) if item else default

    def integer(self, item: Item) -> int:
        """Return one of the record's items as a whole number, which counts or numbers cells."""
        value = self.number(item)
        if not value.is_integer() or abs(value) > _LARGEST_INTEGER:
            raise self.error(f"{value:g} is no whole number of cells. Give one.")
        return int(value)

    def count_numbers(self) -> int:
        """Return how many values `numbers` would give, without taking the memory for their repeats."""
        return sum(piece.length() for piece in self._pieces())

    def numbers(self, allowed_counts: Sequence[int], needed_by: str) -> Floats:
        """Return the whole record as a flat array, with NaN for each default.

        allowed_counts   how many values there may be, rising
        needed_by        what fixes that count, for the message: "a grid of 2 × 3 × 4 cells"
        """
        pieces = list(self._pieces())
        count = sum(piece.length() for piece in pieces)
        if count not in allowed_counts:
            raise self._wrong_count_error(count, allowed_counts[-1], needed_by)
        return concatenate_runs(pieces)

    def _wrong_count_error(self, count: int, needed: int, needed_by: str) -> InputError:
        message = f"has {count:,} values, but {needed_by} needs {needed:,}."
        # ZCORN has eight values for each cell, so a count near the needed one says nothing of the limit on cells.
        if count > limits.VOXELS and count > 2 * needed:
            message += f" That is past the limit of {limits.VOXELS:,} cells."
        return self.keyword_error(f"{message} Correct one of them.")

    def _pieces(self) -> Iterator[RepeatedValues]:
        """The record's numbers, parsed in pieces that end between two words."""
        start = 0
        while start < len(self.text):
            space = _SPACE.search(self.text, start + _PIECE_LENGTH)
            end = space.end() if space else len(self.text)
            try:
                yield parse_runs(self.text[start:end])
            except (ValueError, OverflowError):
                raise self._bad_word_error(start, end) from None
            start = end

    def _bad_word_error(self, start: int, end: int) -> InputError:
        """Go through a piece that could not be parsed word by word, to name the first bad one and its line."""
        for word in re.finditer(r"\S+", self.text[start:end]):
            fault = _fault_of_word(word[0])
            if fault:
                line = self.line + self.text.count("\n", 0, start + word.start())
                return self.error(f"{excerpt(word[0])} {fault}", line)
        return self.error("the values cannot be read. Give numbers with spaces between them.")


def _items_of_word(word: str) -> list[Item]:
    if word.startswith(("'", '"')):
        return [word[1:-1].strip()]
    if word == "*":
        return [None]
    repeat = _REPEAT.fullmatch(word)
    if repeat:
        count = min(int(repeat["count"]), _MOST_ITEMS)
        return [repeat["value"] or None] * count
    return [word]


def _fault_of_word(word: str) -> str | None:
    """Why a word cannot stand in a list of numbers, with the remedy. None if it can."""
    try:
        parse_runs(word)
    except OverflowError:
        return f"repeats past the limit of {limits.VOXELS:,} cells. Correct the count."
    except ValueError:
        return f"is not a number. {_remedy_for_word(word)}"
    return None


def _remedy_for_word(word: str) -> str:
    if "," in word:
        return "A comma may be a decimal mark or a separator: write decimal points, and spaces between values."
    if word[0].isalpha():
        return "If it is a keyword, close the values before it with a slash."
    return "Write values such as 1.5, 2e-3 or 4*0.25."
