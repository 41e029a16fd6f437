"""Reading once on each node, with one copy of the large arrays for all of the node's ranks.

The copy is a mapped file that has no name any more. An MPI window would have to be freed by all ranks together, while a
map goes away by itself when the last array on it is dropped, or when the ranks are killed.
"""

import mmap
import pickle
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar

from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.runtime import MPI

Result = TypeVar("Result")
_LARGE = 2**20


def once_per_node(comm: MPI.Comm, read: Callable[[], Result]) -> Result:
    """Collective. One rank of each node calls `read`; all get its result, or its error."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    try:
        large: list[memoryview] = []

        def in_band(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes >= _LARGE:
                large.append(buffer.raw())
            return buffer.raw().nbytes < _LARGE

        with collective_errors(comm):
            small = pickle.dumps(read(), 5, buffer_callback=in_band) if node.rank == 0 else b""
        small, count = node.bcast((small, len(large)))
        buffers = [_share(node, large.pop(0) if large else None) for _ in range(count)]
        return pickle.loads(small, buffers=buffers)
    finally:
        node.Free()


def _share(node: MPI.Comm, data: memoryview | None) -> Any:
    if node.size == 1:
        return data
    # Containers often have a small /dev/shm.
    for folder in ("/dev/shm", None):
        with ExitStack() as stack:
            mapped = _map(node.bcast(None if data is None else _write(data, folder, stack)))
            if node.allreduce(mapped is not None, MPI.LAND):
                return mapped
    size = node.bcast(None if data is None else data.nbytes)
    copy = memoryview(bytearray(size)) if data is None else data
    for start in range(0, size, 2**30):
        node.Bcast(copy[start : start + 2**30])
    return copy


def _write(data: memoryview, folder: str | None, stack: ExitStack) -> str | None:
    try:
        file = stack.enter_context(tempfile.NamedTemporaryFile(dir=folder, prefix="hmmpetsc-", buffering=0))
        while data:
            data = data[file.write(data) :]
    except OSError:
        return None
    return file.name


def _map(name: str | None) -> mmap.mmap | None:
    if name is None:
        return None
    try:
        # Copy-on-write keeps the arrays writable, so that numba needs no second, read-only version of a kernel.
        with open(name, "rb") as file:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    except OSError:
        return None
