"""What checkpoints hold of the pool. The numbers are those of format version 1, and must never change."""

import numpy as np
from numpy.testing import assert_array_equal

from hmmpetsc.cell.keys import stable_hashes
from tests.cell.rocks import ask, isotropic, make_pool, rough


def test_the_hashes_of_keys():
    assert stable_hashes(np.array([[1, 2, 3], [3, 2, 1]])).tolist() == [1570803917246491830, 5600622159769321801]


def test_the_keys_and_their_order():
    with make_pool(isotropic(rough((4, 2)))) as pool:
        ask(pool, [[0.25, 0.5], [0.75, 0.5], [0.5, 0.25], [0.125, 0.125]], [0.5, 1.0])
        keys, _ = pool.export()
    assert keys.tolist() == [
        [2434774403, 0, 1, 16, 16, 48, 48, 0, 0, 24, 24],
        [2434774403, 0, 1, 32, 32, 64, 64, 0, 0, 32, 32],
        [2434774403, 0, 1, 0, 0, 24, 24, 0, 0, 20, 20],
        [2434774403, 0, 1, 0, 0, 32, 32, 0, 0, 32, 32],
    ]


def test_the_columns_of_the_values():
    requests = 3
    with make_pool(isotropic(rough((4, 3)))) as pool:
        for _ in range(requests):
            found = ask(pool, [0.5, 0.5], 1.0)
        _, (stored,) = pool.export()
    assert_array_equal(stored[:12], np.ravel([found.tensor, found.lower, found.upper]))
    assert_array_equal(stored[12:16], np.ravel([found.k_min, found.k_max, found.flux_jump, found.sampling_error]))
    # Column 16 is the norm of the flux, which callers do not see.
    assert_array_equal(stored[17:], [found.gap[0], False, True, requests])
