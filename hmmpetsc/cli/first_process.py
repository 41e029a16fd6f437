"""Letting only one of a launcher's processes print, while MPI is not yet there to tell their ranks."""

import io
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout

from hmmpetsc.parallel.launcher import launcher

_SECONDS_FOR_A_MESSAGE = 1.5


def is_first() -> bool:
    """Whether this process is the launcher's first, or was started without a launcher."""
    found = launcher()
    return found is None or found.rank == 0


def give_first_time_to_print() -> None:
    """Call this before a failing exit. A launcher kills all its processes as soon as one fails, the first too."""
    if not is_first():
        time.sleep(_SECONDS_FOR_A_MESSAGE)


@contextmanager
def silencing_the_others() -> Iterator[None]:
    """Within the block, what any process but the first prints is dropped."""
    if is_first():
        yield
        return
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            yield
    except SystemExit:
        give_first_time_to_print()
        raise
