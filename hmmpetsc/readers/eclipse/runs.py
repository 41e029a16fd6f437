"""Parsing a list of numbers in which `3*1.5` repeats a value, and `3*` leaves three values at their default.

The repeats are not carried out here, so a list can be counted, and refused, before it takes any memory.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints

_SEPARATING_COMMA = re.compile(r",(?=\s|$)")
"""A comma within a word may be a decimal mark, so it separates nothing."""
_MOST_REPEATS = 2**40
"""Far more than any grid has cells, and small enough that the sum of the counts cannot overflow."""


class RepeatedValues(NamedTuple):
    """A list of numbers, as values and the number of times that each is repeated."""

    values: Floats
    """NaN stands for a default. A NaN that was written out is stored as infinity, to tell the two apart."""
    repeats: Ints | None
    """None if no value is repeated."""

    def length(self) -> int:
        """Return the length of the list with its repeats carried out."""
        if self.repeats is None:
            return len(self.values)
        return int(self.repeats.sum())

    def expanded(self) -> Floats:
        """Return the list with its repeats carried out."""
        if self.repeats is None:
            return self.values
        return self.values.repeat(self.repeats)


def parse_runs(text: str) -> RepeatedValues:
    """Parse a list. Raise ValueError for a word that is no number, and OverflowError for too many repeats."""
    text = in_python_spelling(without_commas(text))
    if "*" not in text:
        return RepeatedValues(_parse_floats(text), None)

    words = text.split()
    starred = [position for position, word in enumerate(words) if "*" in word]
    counts = []
    defaulted = []
    for position in starred:
        count, _, value = words[position].partition("*")
        is_lone_star = not count and not value
        counts.append(1 if is_lone_star else int(count))
        if not value:
            defaulted.append(position)
            value = "0"
        words[position] = value
    if min(counts) < 1:
        raise ValueError("a repeat count is below 1")
    if max(counts) > _MOST_REPEATS:
        raise OverflowError("a repeat count is too large")

    values = _parse_floats(" ".join(words))
    values[defaulted] = np.nan
    repeats = np.ones(len(words), np.int64)
    repeats[starred] = counts
    return RepeatedValues(values, repeats)


def concatenate_runs(pieces: Sequence[RepeatedValues]) -> Floats:
    """Return one array of all the pieces, with their repeats carried out."""
    arrays = [piece.expanded() for piece in pieces]
    if not arrays:
        return np.empty(0)
    if len(arrays) == 1:
        return arrays[0]  # Concatenating would copy it.
    return np.concatenate(arrays)


def without_commas(text: str) -> str:
    """Return the text with a space for each comma that separates values."""
    if "," not in text:  # Much quicker than the search below.
        return text
    return _SEPARATING_COMMA.sub(" ", text)


def in_python_spelling(text: str) -> str:
    """Return numbers with Fortran's 1D3 as 1e3. An underscore is made unreadable, or Python would take 1_0 for 10."""
    return text.replace("D", "e").replace("d", "e").replace("_", "?")


def _parse_floats(text: str) -> Floats:
    if not text.strip():
        return np.empty(0)
    on_one_line = text.replace("\n", " ")
    values = np.loadtxt([on_one_line], comments=None, ndmin=1)
    values[np.isnan(values)] = np.inf
    return values
