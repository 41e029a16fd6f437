"""The rows of integers that name a piece of work, and their hashes.

    window   [REFINEMENT_FACTOR, TICKS...]   one window of some permeability field; `windows` describes it
    job      [FIELD, WINDOW...]              a window, after the number of its field
    key      [SIGNATURE, JOB...]             a job, after a digest of the settings

Checkpoints hold the cache's keys, sorted by their hashes. So the keys, `settings_signature` and `stable_hashes` are
part of the checkpoint format, and must not change. `core.rows.hashes` gives other numbers, and cannot stand in.
"""

import zlib

import numpy as np

from hmmpetsc.cell.windows import window_width
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.rows import Hashes
from hmmpetsc.model.settings import MultiscaleSettings

# The columns of a job.
FIELD = 0
WINDOW = slice(1, None)

# The columns of a key.
SIGNATURE = 0
JOB = slice(1, None)

HASH_BITS = 63
"""A hash leaves the sign bit clear, so that it is an integer that is not negative."""
_OWNER_BITS = 31
"""So many of a hash's leading bits choose its rank. Their product with the number of ranks cannot overflow."""


def job_width(dim: int) -> int:
    """The number of columns of a job."""
    return 1 + window_width(dim)


def key_width(dim: int) -> int:
    """The number of columns of a key."""
    return 1 + job_width(dim)


def settings_signature(settings: MultiscaleSettings, with_indicators: bool) -> int:
    """A digest of the settings, which keeps records restored from a run with other settings from being used."""
    # The text is part of format version 1. It does not follow the names in the code.
    text = (
        f"(Multiscale(enabled={settings.enabled!r}, window={settings.window!r}, "
        f"oversampling={settings.oversampling!r}, resolution={settings.resolution!r}, "
        f"boundary={settings.boundary!r}, sampling={settings.sampling!r}, "
        f"two_sided={settings.two_sided!r}, cache=0), {bool(with_indicators)!r})"
    )
    return zlib.crc32(text.encode())


def stable_hashes(rows: Ints | Floats, seed: int = 0) -> Ints:
    """A hash of each row of 64-bit numbers. Each `seed` gives hashes that are independent of the others."""
    # Each column is mixed with a word of its own, so that the sum depends on the order of the entries.
    columns = np.arange(1, rows.shape[1] + 1, dtype=np.uint64)
    column_words = _scrambled(columns + np.uint64(seed << 32))
    words = _scrambled(np.ascontiguousarray(rows).view(np.uint64) ^ column_words)
    hashes = _scrambled(words.sum(axis=1, dtype=np.uint64))
    return (hashes >> np.uint64(64 - HASH_BITS)).astype(np.int64)


def leading_bits(hashes: Ints, count: int) -> Ints:
    """The first `count` bits of each hash, as a number."""
    return hashes >> (HASH_BITS - count)


def owning_ranks(hashes: Ints, ranks: int) -> Ints:
    """The rank that each hash belongs to. Each rank has one range of them, so that rank order is hash order."""
    return (leading_bits(hashes, _OWNER_BITS) * ranks) >> _OWNER_BITS


def _scrambled(words: Hashes) -> Hashes:
    """The finaliser of the SplitMix64 generator: each bit of a result depends on every bit of its word."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
