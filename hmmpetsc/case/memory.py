"""What memory a run needs, and what its ranks can get. Whatever takes a communicator is collective.

Without a communicator the case may be meant for another machine, so nothing is too large for the memory.
"""

import os
import resource
import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from hmmpetsc.case import limits
from hmmpetsc.errors import InputError

if TYPE_CHECKING:
    from hmmpetsc.parallel.runtime import MPI

LEAST_BYTES_PER_VERTEX = 1000
"""No coarse run needs less, so a mesh that fails by this measure cannot fit in the memory."""
_BYTES_PER_CELL = 2200
"""At the fine scale in 3D, with BoomerAMG, while the pressure lags."""
_MOST_GROWTH = 2
"""Fully implicit steps, or a PETSc without BoomerAMG, need up to so many times that."""
_BYTES_PER_RANK = 200_000_000
"""Of Python and the libraries."""
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def bytes_for_cells(cell_count: float, ranks: int = 1) -> float:
    """About what a run at the fine scale needs, over all its ranks."""
    return _BYTES_PER_CELL * cell_count + _BYTES_PER_RANK * ranks


def size_text(byte_count: float) -> str:
    gigabytes = byte_count / 1e9
    return f"{gigabytes:,.0f} GB" if gigabytes >= 10 else f"{gigabytes:.1f} GB"


def shortage(needed_bytes: float, comm: "MPI.Comm | None") -> str | None:
    """None if so many bytes fit. Else a text such as "30 GB of memory, and this run can get 8.0 GB"."""
    if comm is None:
        return None
    available = _available_bytes(comm)
    if needed_bytes <= available:
        return None
    return f"{size_text(needed_bytes)} of memory, and this run can get {size_text(available)}"


def require_room_for_cells(cell_count: int, comm: "MPI.Comm | None") -> None:
    """Raise InputError, with the size that is needed, unless so many active cells fit at the fine scale."""
    needed = bytes_for_cells(cell_count, comm.size if comm else 1)
    need = f"the {cell_count:,} cells of the fine scale need about"
    if cell_count > limits.VERTICES:
        raise InputError(f"{need} {size_text(needed)} of memory, and are past the limit of {limits.VERTICES:,}")
    if text := shortage(needed, comm):
        raise InputError(f'{need} {text}. Use more nodes, or solver.scale = "coarse"')


def warning_of_cells(cell_count: int, comm: "MPI.Comm | None") -> str | None:
    """For so many active cells that they fit only as long as all goes well. Else None."""
    text = shortage(bytes_for_cells(_MOST_GROWTH * cell_count, comm.size if comm else 1), comm)
    return text and f"if steps have to be fully implicit, or if PETSc lacks hypre, the run needs up to {text}"


def _available_bytes(comm: "MPI.Comm") -> float:
    """The ranks on one node share its memory. Each may also have a limit of its own."""
    soft_limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    own_limit = float("inf") if soft_limit == resource.RLIM_INFINITY else soft_limit
    node_bytes = min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_limits_of_control_groups()])

    of_node: dict[str, float] = {}
    for node, shared, own in comm.allgather((socket.gethostname(), node_bytes, own_limit)):
        of_node[node] = min(shared, of_node.get(node, 0.0) + own)
    return sum(of_node.values())


def _limits_of_control_groups() -> Iterator[int]:
    """Those that Slurm or a container has put on this process, by either version of Linux's control groups."""
    try:
        memberships = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        file_name = "memory.limit_in_bytes" if controllers else "memory.max"
        path = Path(group.lstrip("/"))
        for ancestor in (path, *path.parents):
            # A group without a limit has no such file, or one that says "max".
            with suppress(OSError, ValueError):
                yield int((_CONTROL_GROUPS / controllers / ancestor / file_name).read_text())
