"""The table from keys to records, spread over the ranks by a hash of the key."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.cell.keys import leading_bits, owning_ranks, stable_hashes
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.parallel.exchange import Route, reduced
from hmmpetsc.parallel.runtime import MPI

# The columns of a hashed key.
_HASH = 0
_KEY = slice(1, None)

# The columns of an exported row of values. They are part of the checkpoint format.
_RECORD = slice(None, -1)
_LAST_USE = -1

_TIE_BITS = 32
"""So many bits of the hash decide which to drop among records that were last used at the same time."""


class RecordCache:
    """Keeps the `limit` records, over all ranks, that were asked for last.

    A key is a row of integers that are not negative, and a record a row of floats. Each rank holds the keys of one
    range of hashes, in sorted order. So the ranks' tables, laid end to end, are the same on any number of ranks.
    """

    def __init__(self, comm: MPI.Comm, limit: int, key_width: int, record_width: int) -> None:
        self._comm = comm
        self._limit = limit
        self._key_width = key_width
        self._record_width = record_width
        self._requests = 0
        """The number of calls of `get`, which serves as the cache's clock."""
        self._hashed_keys: Ints = np.empty((0, 1 + key_width), np.int64)
        self._records: Floats = np.empty((0, record_width))
        self._last_use: Ints = np.empty(0, np.int64)

    def get(self, keys: Ints, compute: Callable[[Ints], Floats], hints: Ints | None = None) -> Floats:
        """Collective: the record of each key, as (keys, record width).

        `compute` returns the records of missing keys. It is called exactly once on every rank, with the distinct
        missing keys that the rank owns, so it may be collective too. With (keys, n) `hints`, each of those keys
        is followed by the hint of one of its requests.
        """
        route, arrived = self._send_to_owners(keys)
        wanted, first, inverse = np.unique(_sortable(arrived), return_index=True, return_inverse=True)
        known = _sortable(self._hashed_keys)
        places = np.searchsorted(known, wanted)
        is_known = places < len(known)
        is_known[is_known] = known[places[is_known]] == wanted[is_known]
        is_missing = ~is_known

        missing = arrived[first[is_missing]]
        records = np.empty((len(wanted), self._record_width))
        asked = missing[:, _KEY]
        if hints is not None:
            asked = np.column_stack([asked, route.send(hints)[first[is_missing]]])
        records[is_missing] = compute(asked)
        records[is_known] = self._records[places[is_known]]

        self._requests += 1
        self._last_use[places[is_known]] = self._requests
        if len(missing):
            self._insert(places[is_missing], missing, records[is_missing])
        self._drop_oldest()
        return route.reply(records[inverse])

    def export(self) -> tuple[Ints, Floats]:
        """Copies of this rank's keys and values. A row of values is a record, and then the time of its last use."""
        keys = self._hashed_keys[:, _KEY].copy()
        return keys, np.column_stack([self._records, self._last_use])

    def restore(self, keys: Ints, values: Floats) -> None:
        """Collective: replace the content by exported rows, which may be spread over the ranks in any way."""
        keys = np.asarray(keys, np.int64).reshape(len(keys), self._key_width)
        values = np.asarray(values, float).reshape(len(keys), self._record_width + 1)
        route, arrived = self._send_to_owners(keys)
        values = route.send(values)
        _, first = np.unique(_sortable(arrived), return_index=True)
        self._hashed_keys = arrived[first]
        self._records = values[first, _RECORD]
        self._last_use = values[first, _LAST_USE].astype(np.int64)
        self._requests = int(reduced(self._comm, self._last_use.max(initial=0), MPI.MAX))
        self._drop_oldest()

    def _send_to_owners(self, keys: Ints) -> tuple[Route, Ints]:
        """The route that takes each key to its rank, and the hashed keys that arrive here."""
        hashes = stable_hashes(keys)
        route = Route(self._comm, owning_ranks(hashes, self._comm.size))
        return route, route.send(np.column_stack([hashes, keys]))

    def _insert(self, places: Ints, hashed_keys: Ints, records: Floats) -> None:
        self._hashed_keys = np.insert(self._hashed_keys, places, hashed_keys, axis=0)
        self._records = np.insert(self._records, places, records, axis=0)
        self._last_use = np.insert(self._last_use, places, self._requests)

    def _drop_oldest(self) -> None:
        """Collective: keep within the limit. No rank sees all records, so the threshold is found by bisection."""
        if reduced(self._comm, len(self._records)) <= self._limit:
            return
        tie_breaker = leading_bits(self._hashed_keys[:, _HASH], _TIE_BITS)
        priority = (self._last_use << _TIE_BITS) | tie_breaker
        too_low = 0
        high_enough = (self._requests + 1) << _TIE_BITS
        while high_enough - too_low > 1:
            threshold = (too_low + high_enough) // 2
            if reduced(self._comm, np.count_nonzero(priority >= threshold)) <= self._limit:
                high_enough = threshold
            else:
                too_low = threshold
        is_kept = priority >= high_enough
        self._hashed_keys = self._hashed_keys[is_kept]
        self._records = self._records[is_kept]
        self._last_use = self._last_use[is_kept]


def _sortable(rows: Ints) -> NDArray[np.void]:
    """Each row as one string of bytes. With the high bytes first, these sort as the rows' numbers do."""
    big_endian = np.ascontiguousarray(rows, ">i8")
    bytes_per_row = big_endian.itemsize * rows.shape[1]
    return big_endian.view(f"V{bytes_per_row}")[:, 0]
