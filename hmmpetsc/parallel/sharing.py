"""Reading once on each node of a cluster, with one copy of the large arrays for all of that node's ranks.

The node's first rank reads, and pickles the result. The pickle is sent to the other ranks, but its large arrays are
left out of it: each is written to a temporary file, which every rank maps into memory and which is then deleted.

MPI's own shared memory would have to be freed by all ranks together. A map goes away by itself when the last array on
it is dropped, or when the ranks are killed.
"""

import mmap
import pickle
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from typing import TypeVar

from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.runtime import MPI

Result = TypeVar("Result")

_LEAST_SHARED_BYTES = 2**20
"""A smaller array is not worth a file, and travels within the pickle."""
_MOST_MESSAGE_BYTES = 2**30
"""MPI counts the length of a message in a 32-bit integer."""
_PICKLE_PROTOCOL = 5
"""The first that can leave the data of arrays out of a pickle."""
_FOLDERS = ("/dev/shm", None)
"""Tried in this order, because containers often have a small /dev/shm. None is the usual temporary folder."""


def once_per_node(comm: MPI.Comm, read: Callable[[], Result]) -> Result:
    """Collective. One rank of each node calls `read`, which must not communicate. All get its result, or its error."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    try:
        pickled = b""
        large_arrays: list[memoryview] = []
        with collective_errors(comm):
            if node.rank == 0:
                pickled, large_arrays = _pickle_apart(read())
        pickled, array_count = node.bcast((pickled, len(large_arrays)))

        buffers = []
        for _ in range(array_count):
            # Taking each array off the list frees the reader's own copy as soon as the shared one exists.
            buffers.append(_shared_copy(node, large_arrays.pop(0) if node.rank == 0 else None))
        return pickle.loads(pickled, buffers=buffers)
    finally:
        node.Free()


def _pickle_apart(value: object) -> tuple[bytes, list[memoryview]]:
    """The pickle of a value without its large arrays, and the bytes of those, which are not copied."""
    large_arrays = []

    def stays_in_pickle(buffer: pickle.PickleBuffer) -> bool:
        data = buffer.raw()
        if data.nbytes < _LEAST_SHARED_BYTES:
            return True
        large_arrays.append(data)
        return False

    pickled = pickle.dumps(value, _PICKLE_PROTOCOL, buffer_callback=stays_in_pickle)
    return pickled, large_arrays


def _shared_copy(node: MPI.Comm, data: memoryview | None) -> memoryview | mmap.mmap:
    """Collective. The bytes that the first rank gives, on every rank of the node. The others give None."""
    if data is not None and node.size == 1:
        return data
    for folder in _FOLDERS:
        with ExitStack() as cleanup:
            own_path = None if data is None else _write_temporary(data, folder, cleanup)
            path = node.bcast(own_path)
            mapped = None if path is None else _map(path)
            # This also keeps the file in place until every rank has tried to open it.
            all_have_mapped = node.allreduce(mapped is not None, MPI.LAND)
            if mapped is not None and all_have_mapped:
                return mapped
    return _private_copy(node, data)


def _private_copy(node: MPI.Comm, data: memoryview | None) -> memoryview:
    """Collective. The same as `_shared_copy` where no file can be shared: each rank gets a copy of its own."""
    size = node.bcast(None if data is None else data.nbytes)
    copy = memoryview(bytearray(size)) if data is None else data
    for start in range(0, size, _MOST_MESSAGE_BYTES):
        node.Bcast(copy[start : start + _MOST_MESSAGE_BYTES])
    return copy


def _write_temporary(data: memoryview, folder: str | None, cleanup: ExitStack) -> str | None:
    """The path of a new file with these bytes, which `cleanup` deletes. None if it cannot be written."""
    try:
        file = cleanup.enter_context(tempfile.NamedTemporaryFile(dir=folder, prefix="hmmpetsc-", buffering=0))
        remaining = data
        while remaining:
            written = file.write(remaining)
            remaining = remaining[written:]
    except OSError:
        return None
    return file.name


def _map(path: str) -> mmap.mmap | None:
    """The file, mapped into memory. None if that fails."""
    try:
        # Copy-on-write keeps the arrays writable, so that numba needs no second, read-only version of a kernel.
        with open(path, "rb") as file:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    except OSError:
        return None
