"""Finding the equal rows of a 2D array: vertices by their coordinates, edges and faces by their vertices.

`distinct` and `find` use a hash table, and keep the rows in the order in which they first occur. They take integers or
64-bit floats, and compare them exactly. `sort_into_runs` and `groups` sort instead, and take integers or flags.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Flags, Ints
from hmmpetsc.core.compiled import inline, kernel

Numbers = NDArray[np.number]
Hashes = NDArray[np.uint64]

_EMPTY = -1
"""A place of the hash table that holds no row."""


class Runs(NamedTuple):
    """Rows sorted by their first column, then by their second, and so on. Equal rows then form a run."""

    order: Ints
    """(rows,): the indices of the rows, in sorted order."""
    starts: Ints
    """(distinct rows,): where in `order` each run starts."""


def hashes(rows: Numbers) -> Hashes:
    """A 64-bit hash of each row. It starts as 1, and `mix` folds the bits of each entry into it in turn."""
    return _hash_words(_as_words(rows))


def distinct(rows: Numbers) -> tuple[Ints, Ints]:
    """Number the distinct rows in the order in which they first occur, and return `first` and `number`.

    first    (distinct rows,)   the index at which each first occurs
    number   (rows,)            the number of each row, so that rows[first][number] equals rows
    """
    words = _as_words(rows)
    # A power of two, and at most two thirds full, so that a search soon meets an empty place.
    table_size = 1 << (3 * len(rows) // 2).bit_length()
    table = np.full(table_size, _EMPTY, np.int32)
    first, number = _number_rows(words, _hash_words(words), table)
    # The copy frees the longer array that `first` is a view of.
    return first.copy(), number


def find(rows: Numbers, among: Numbers) -> Ints:
    """For each of `rows`, the index of the first equal row of `among`, or −1 if there is none."""
    first, number = distinct(np.concatenate([among, rows]))
    first_equal = first[number[len(among) :]]
    return np.where(first_equal < len(among), first_equal, -1)


def sort_into_runs(rows: Ints | Flags, tie_breaker: Ints | None = None) -> Runs:
    """Sort the rows. Equal ones are sorted by `tie_breaker`, of shape (rows,), and otherwise keep their order."""
    # NumPy sorts by the last key first.
    sort_keys = list(rows.T[::-1])
    if tie_breaker is not None:
        sort_keys.insert(0, tie_breaker)
    order = np.lexsort(sort_keys)
    ordered = rows[order]
    starts_run = np.ones(len(rows), bool)
    starts_run[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    return Runs(order, np.flatnonzero(starts_run))


def groups(rows: Ints | Flags, tie_breaker: Ints | None = None) -> list[Ints]:
    """The indices of each set of equal rows, in the order of `sort_into_runs`. It is meant for few, large sets."""
    runs = sort_into_runs(rows, tie_breaker)
    # The part before the first start is empty.
    return np.split(runs.order, runs.starts)[1:]


@inline
def mix(state: int | np.integer, word: int | np.integer) -> np.uint64:
    """Fold a 64-bit word into a hash. The products carry low bits upward, and the shifts bring high bits down."""
    mixed = np.uint64(state) ^ np.uint64(word)
    mixed = mixed * np.uint64(0x9E3779B97F4A7C15)
    mixed = mixed ^ (mixed >> np.uint64(32))
    mixed = mixed * np.uint64(0xD6E8FEB86659FD93)
    return mixed ^ (mixed >> np.uint64(32))


def _as_words(rows: Numbers) -> Ints:
    """The rows as 64-bit integers that are equal where the entries are."""
    if rows.dtype.kind == "f":
        # Adding zero turns −0.0 into 0.0, whose bits differ.
        return np.ascontiguousarray(rows + 0.0).view(np.int64)
    return np.ascontiguousarray(rows, dtype=np.int64)


@kernel
def _hash_words(words: Ints) -> Hashes:
    result = np.ones(len(words), np.uint64)
    for row in range(len(words)):
        for column in range(words.shape[1]):
            result[row] = mix(result[row], words[row, column])
    return result


@kernel
def _number_rows(words: Ints, row_hashes: Hashes, table: Ints) -> tuple[Ints, Ints]:
    """What `distinct` returns. `table` starts empty, and gets the index of the first row of each kind.

    A row's search starts at a place that its hash gives, and goes on until it meets an equal row or an empty place.
    """
    first = np.empty(len(words), np.int64)
    number = np.empty(len(words), np.int64)
    count = 0
    # The table's size is a power of two, so this mask takes the remainder of a division by it.
    mask = len(table) - 1
    for row in range(len(words)):
        place = np.int64(row_hashes[row] >> np.uint64(1)) & mask
        while table[place] != _EMPTY and not _are_equal(words, table[place], row):
            place = (place + 1) & mask
        if table[place] == _EMPTY:
            table[place] = row
            first[count] = row
            number[row] = count
            count += 1
        else:
            number[row] = number[table[place]]
    return first[:count], number


@inline
def _are_equal(words: Ints, first_row: int, second_row: int) -> bool:
    are_equal = True
    for column in range(words.shape[1]):
        are_equal &= words[first_row, column] == words[second_row, column]
    return are_equal
