"""A record is the text up to a closing slash. `3*1.5` repeats a value, and `3*` leaves three at their default."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.readers import limits
from hmmpetsc.readers.text import excerpt

_ITEM = re.compile(r"""'([^'\n]*)'|"([^"\n]*)"|([^\s'"]+)""")
_SPECIAL = re.compile(r"""['"*,]""")
_SPACE = re.compile(r"\s")
_SEPARATING_COMMA = re.compile(r",(?=\s|$)")
_MOST_ITEMS = 100
# Text is parsed a piece at a time, since its words take many times the room of their numbers.
_PIECE = 2**19


@dataclass(frozen=True)
class Record:
    keyword: str
    text: str
    path: Path
    line: int
    """Where the text begins."""
    keyword_line: int

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line or self.line}: {self.keyword}: {message}")

    def items(self, count: int) -> list[str | None]:
        """Exactly `count` items, with None for each that is left at its default."""
        items: list[str | None] = []
        if not _SPECIAL.search(self.text) and len(words := self.text.split()) <= count:
            return [*words, *[None] * (count - len(words))]
        for match in _ITEM.finditer(_SEPARATING_COMMA.sub(" ", self.text)):
            repeat, star, word = (match[3] or "").partition("*")
            if star and repeat.isdecimal() and len(repeat) < 18:
                items += [word or None] * min(int(repeat), _MOST_ITEMS)
            else:
                items.append(None if match[3] == "*" else match[match.lastindex or 0].strip())
            if any(items[count:]) or len(items) > _MOST_ITEMS + count:
                raise self.error(f"a record has more than {count} items. Close each record with a slash.")
        return (items + [None] * count)[:count]

    def number(self, item: str | None) -> float:
        try:
            value = float(_plain(item or ""))
        except ValueError:
            value = np.nan
        if not np.isfinite(value):
            raise self.error(f"{excerpt(item) if item else 'a missing item'} stands where a number belongs. Give one.")
        return value

    def integer(self, item: str | None) -> int:
        value = self.number(item)
        if value != int(value) or abs(value) > 1e18:
            raise self.error(f"{value:g} is no whole number of cells. Give one.")
        return int(value)

    def numbers(self, counts: Collection[int], reason: str) -> Floats:
        """The values, with NaN for a default. Their number must be one of `counts`, as `reason` explains."""
        runs = list(self.runs())
        total = _total(runs)
        if total not in counts:
            is_past = total > max(limits.VOXELS, 2 * max(counts))
            past = f" That is past the limit of {limits.VOXELS:,} cells." if is_past else ""
            raise self.error(
                f"has {total:,} values, but {reason} needs {max(counts):,}.{past} Correct one of them.",
                self.keyword_line,
            )
        return expand(runs)

    def count(self) -> int:
        return _total(list(self.runs()))

    def runs(self) -> Iterator[tuple[Floats, Ints | None]]:
        """Values and how often each is repeated, piece by piece. No repeat is carried out."""
        start = 0
        while start < len(self.text):
            space = _SPACE.search(self.text, start + _PIECE)
            end = space.end() if space else len(self.text)
            try:
                yield _parse(self.text[start:end])
            except (ValueError, OverflowError):
                raise self._first_fault(start, end) from None
            start = end

    def _first_fault(self, start: int, end: int) -> InputError:
        for match in re.finditer(r"\S+", self.text[start:end]):
            try:
                _parse(match[0])
            except (ValueError, OverflowError) as error:
                fault = f"is not a number. {_remedy(match[0])}"
                if isinstance(error, OverflowError):
                    fault = f"repeats past the limit of {limits.VOXELS:,} cells. Correct the count."
                line = self.line + self.text.count("\n", 0, start + match.start())
                return self.error(f"{excerpt(match[0])} {fault}", line)
        return self.error("the values cannot be read. Give numbers with spaces between them.")


def expand(runs: list[tuple[Floats, Ints | None]]) -> Floats:
    parts = [values if repeats is None else values.repeat(repeats) for values, repeats in runs]
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0), *parts])


def _total(runs: list[tuple[Floats, Ints | None]]) -> int:
    return sum(len(values) if repeats is None else int(repeats.sum()) for values, repeats in runs)


def _plain(text: str) -> str:
    """Fortran's exponents as Python's. Python would take 1_0 for a number."""
    return text.replace("D", "e").replace("d", "e").replace("_", "?")


def _parse(text: str) -> tuple[Floats, Ints | None]:
    text = _plain(_SEPARATING_COMMA.sub(" ", text) if "," in text else text)
    if "*" not in text:
        return _floats(text), None
    words = text.split()
    starred = [n for n, word in enumerate(words) if "*" in word]
    counts, defaults = [], []
    for n in starred:
        count, _, value = words[n].partition("*")
        counts.append(int(count or (0 if value else 1)))
        words[n] = value or "0"
        if not value:
            defaults.append(n)
    if min(counts) < 1:
        raise ValueError
    if max(counts) > 2**40:
        raise OverflowError
    repeats = np.ones(len(words), np.int64)
    repeats[starred] = counts
    values = _floats(" ".join(words))
    values[defaults] = np.nan
    return values, repeats


def _floats(text: str) -> Floats:
    """A written NaN becomes infinite, so that it is not taken for a default."""
    values = np.loadtxt([text.replace("\n", " ")], comments=None, ndmin=1) if text.strip() else np.empty(0)
    values[np.isnan(values)] = np.inf
    return values


def _remedy(word: str) -> str:
    if "," in word:
        return "A comma may be a decimal mark or a separator: write decimal points, and spaces between values."
    if word[0].isalpha():
        return "If it is a keyword, close the values before it with a slash."
    return "Write values such as 1.5, 2e-3 or 4*0.25."
