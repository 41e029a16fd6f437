"""Opening an HDF5 file for reading, also one that the calling program holds open."""

from contextlib import suppress
from pathlib import Path

import h5py


def open_for_reading(path: Path) -> h5py.File:
    """Open the file, without a lock if that can be done, since locks fail on many shared file systems.

    Within one process, HDF5 opens a file a second time only with the setting for locks that it had the first time.
    The two then share their data, so what the program has written is seen before it is flushed.
    """
    for locking in (False, "best-effort", True):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking)
    return h5py.File(path, "r")
