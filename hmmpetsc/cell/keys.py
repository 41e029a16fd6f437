"""Hashing and grouping rows of 64-bit words, without a loop over the rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Ints


def hashed(rows: NDArray[Any], seed: int = 0) -> Ints:
    """A 63-bit hash of each row."""
    salt = _mixed(np.arange(1, rows.shape[1] + 1, dtype=np.uint64) + np.uint64(seed << 32))
    words = _mixed(np.ascontiguousarray(rows).view(np.uint64) ^ salt)
    return (_mixed(words.sum(axis=1, dtype=np.uint64)) >> np.uint64(1)).astype(np.int64)


def owners(hashes: Ints, ranks: int) -> Ints:
    """Each rank takes one stretch of the hashes, so that rank order is hash order."""
    return ((hashes >> 32) * ranks) >> 31


def sortable(rows: Ints) -> NDArray[Any]:
    """Each row as one item that sorts like its numbers, if these are not negative."""
    return np.ascontiguousarray(rows, ">i8").view(f"V{8 * rows.shape[1]}")[:, 0]


def runs(rows: Ints, ties: Ints | None = None) -> tuple[Ints, Ints]:
    """An order that puts equal rows side by side, sorted by `ties` among themselves, and where each run starts."""
    order = np.lexsort([*([] if ties is None else [ties]), *rows.T[::-1]])
    ordered = rows[order]
    return order, np.flatnonzero(np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))[: len(rows)])


def groups(rows: Ints, ties: Ints | None = None) -> list[Ints]:
    """The indices of each set of equal rows."""
    order, starts = runs(rows, ties)
    return np.split(order, starts)[1:]


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
