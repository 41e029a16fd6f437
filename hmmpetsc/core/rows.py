"""Finding equal rows by hashing: vertices by their coordinates, edges and faces by their vertices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Ints
from hmmpetsc.core.compiled import inline, kernel


@inline
def mix(state: Any, word: Any) -> Any:
    """Fold a 64-bit word into a hash."""
    state = (np.uint64(state) ^ np.uint64(word)) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return state ^ (state >> np.uint64(32))


@kernel
def _hashes(rows: Ints) -> NDArray[np.uint64]:
    result = np.ones(len(rows), np.uint64)
    for n in range(len(rows)):
        for k in range(rows.shape[1]):
            result[n] = mix(result[n], rows[n, k])
    return result


@kernel
def _distinct(rows: Ints, hashes: NDArray[np.uint64], table: Ints) -> tuple[Ints, Ints]:
    first, number = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    mask, count = len(table) - 1, 0
    for n in range(len(rows)):
        slot = np.int64(hashes[n] >> np.uint64(1)) & mask
        while table[slot] >= 0:
            same = True
            for k in range(rows.shape[1]):
                same &= rows[table[slot], k] == rows[n, k]
            if same:
                break
            slot = (slot + 1) & mask
        if table[slot] < 0:
            table[slot], first[count], number[n] = n, n, count
            count += 1
        else:
            number[n] = number[table[slot]]
    return first[:count], number


def _words(rows: NDArray[Any]) -> Ints:
    if rows.dtype.kind == "f":
        return np.ascontiguousarray(rows + 0.0).view(np.int64)  # Adding zero turns −0.0 into 0.0.
    return np.ascontiguousarray(rows, dtype=np.int64)


def hashes(rows: NDArray[Any]) -> NDArray[np.uint64]:
    return _hashes(_words(rows))


def distinct(rows: NDArray[Any]) -> tuple[Ints, Ints]:
    """Where each distinct row first stands, and for each row its number among those."""
    words = _words(rows)
    table = np.full(1 << (3 * len(rows) // 2).bit_length(), -1, np.int32)
    first, number = _distinct(words, _hashes(words), table)
    return first.copy(), number


def find(rows: NDArray[Any], among: NDArray[Any]) -> Ints:
    """The first place of each row in `among`, or −1."""
    first, number = distinct(np.concatenate([among, rows]))
    place = first[number[len(among) :]]
    return np.where(place < len(among), place, -1)
