"""A table of sums by key that is spread over the ranks. Everything here is collective."""

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints, sum_by
from hmmpetsc.core.rows import distinct, find
from hmmpetsc.parallel.exchange import Route
from hmmpetsc.parallel.runtime import MPI


class SumTable:
    """Any rank may add to any key, and ask for any. A key is an integer that is not negative."""

    def __init__(self, comm: MPI.Comm, keys: Ints, values: Floats) -> None:
        """`keys` is (n,) and may repeat. `values` is (n, columns)."""
        self._comm = comm
        keys, values = _summed(keys, values)
        if comm.size > 1:
            route = Route(comm, keys % comm.size)
            keys, values = _summed(route.send(keys), route.send(values))
        self._keys = keys
        # The last row answers for a key that nothing was added to.
        self._sums = np.concatenate([values, np.zeros((1, values.shape[1]))])

    def at(self, keys: Ints) -> Floats:
        """(n, columns): the sums of all ranks at these keys."""
        first, number = distinct(keys[:, None])
        asked = keys[first]
        route = Route(self._comm, asked % self._comm.size)
        rows = find(route.send(asked)[:, None], self._keys[:, None])
        return route.reply(self._sums[rows])[number]


def _summed(keys: Ints, values: Floats) -> tuple[Ints, Floats]:
    first, number = distinct(keys[:, None])
    if len(first) == len(keys):
        return keys, values
    return keys[first], np.column_stack([sum_by(number, column, len(first)) for column in values.T])
