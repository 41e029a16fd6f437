"""Watching a run from outside, and killing it at a chosen moment."""

import signal
import time
from contextlib import suppress

from hmmpetsc.core.files import PARTIAL
from hmmpetsc.results import layout
from run.testbed.processes import started, wait_until

_STEP_SECONDS = 0.02
"""About what one step of the small flood takes."""
_PAUSE_SECONDS = 0.0003
"""Short enough to catch a small file while it is being written."""


def rows_written(folder):
    """How many rows `history.csv` has under its header."""
    with suppress(FileNotFoundError):
        return (folder / layout.HISTORY).read_bytes().count(b"\n") - 1
    return 0


def kill_once(case, folder, *arguments, after_rows, in_write):
    """Restart a run, and SIGKILL it once it has written `after_rows` more rows of its history.

    With `in_write` the kill waits for the next write of a file. Without it, the fractional part of `after_rows` says
    how far into the next step it falls. Returns whether the kill left a half-written file, or None if the run finished
    first.
    """
    earlier_change = _last_change(folder)
    with started("run", case, "--output", folder, "--restart", "--quiet", *arguments) as process:

        def wait_for(condition):
            wait_until(lambda: process.poll() is not None or condition(), pause=_PAUSE_SECONDS)

        wait_for(lambda: rows_written(folder) and _last_change(folder) not in (None, earlier_change))
        wanted_rows = rows_written(folder) + int(after_rows)
        wait_for(lambda: rows_written(folder) >= wanted_rows)
        if in_write:
            wait_for(lambda: any(folder.glob(f"*/*{PARTIAL}")))
        else:
            time.sleep(_STEP_SECONDS * (after_rows % 1))
        process.kill()
        output, _ = process.communicate()
    assert process.returncode in (0, -signal.SIGKILL), output
    if process.returncode == 0:
        return None
    return bool(layout.partial_files(folder))


def _last_change(folder):
    with suppress(FileNotFoundError):
        return (folder / layout.HISTORY).stat().st_mtime_ns
    return None
