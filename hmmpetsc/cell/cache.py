"""A table from keys to values, spread over the ranks by a hash of the key."""

from collections.abc import Callable

import numpy as np

from hmmpetsc.cell.keys import hashed, owners, sortable
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.parallel.exchange import Route, reduced
from hmmpetsc.parallel.runtime import MPI


class Cache:
    """Keeps the `limit` rows that were asked for last. Its content does not depend on the number of ranks."""

    def __init__(self, comm: MPI.Comm, limit: int, key_width: int, value_width: int) -> None:
        self._comm, self._limit = comm, limit
        self._keys: Ints = np.empty((0, 1 + key_width), np.int64)
        """Sorted, each after its hash."""
        self._values = np.empty((0, value_width + 1))
        """Each before the number of the call that last used it."""
        self._calls = 0

    def get(self, keys: Ints, compute: Callable[[Ints], Floats]) -> Floats:
        """Collective. `compute` is called once on every rank, with its share of the distinct keys that are missing."""
        route, arrived = self._to_owners(keys)
        names, first, inverse = np.unique(sortable(arrived), return_index=True, return_inverse=True)
        known = sortable(self._keys)
        places = np.searchsorted(known, names)
        found = places < len(known)
        found[found] = known[places[found]] == names[found]
        missing = arrived[first[~found]]
        values = np.empty((len(names), self._values.shape[1]))
        values[~found, :-1] = compute(missing[:, 1:])
        values[found] = self._values[places[found]]
        self._calls += 1
        values[:, -1] = self._values[places[found], -1] = self._calls
        if len(missing):
            self._keys = np.insert(self._keys, places[~found], missing, axis=0)
            self._values = np.insert(self._values, places[~found], values[~found], axis=0)
        self._trim()
        return route.reply(values[inverse, :-1])

    def export(self) -> tuple[Ints, Floats]:
        return self._keys[:, 1:].copy(), self._values.copy()

    def restore(self, keys: Ints, values: Floats) -> None:
        """Collective: replace the content by exported rows, spread over the ranks in any way."""
        route, arrived = self._to_owners(np.asarray(keys, np.int64).reshape(len(keys), self._keys.shape[1] - 1))
        first = np.unique(sortable(arrived), return_index=True)[1]
        values = np.asarray(values, float).reshape(len(keys), self._values.shape[1])
        self._keys, self._values = arrived[first], route.send(values)[first]
        self._calls = int(reduced(self._comm, self._values[:, -1].max(initial=0), MPI.MAX))
        self._trim()

    def _to_owners(self, keys: Ints) -> tuple[Route, Ints]:
        hashes = hashed(keys)
        route = Route(self._comm, owners(hashes, self._comm.size))
        return route, route.send(np.column_stack([hashes, keys]))

    def _trim(self) -> None:
        """Bisect for the oldest row to keep; the hash orders rows of one age."""
        if reduced(self._comm, len(self._keys)) <= self._limit:
            return
        youth = self._values[:, -1].astype(np.int64) << 32 | self._keys[:, 0] >> 31
        low, high = 0, (self._calls + 1) << 32
        while high - low > 1:
            middle = (low + high) // 2
            fits = reduced(self._comm, np.count_nonzero(youth >= middle)) <= self._limit
            low, high = (low, middle) if fits else (middle, high)
        self._keys, self._values = self._keys[youth >= high], self._values[youth >= high]
