"""What the tests of runs and restarts need: a small flood, and ways to run, to compare and to interrupt it."""

from run.testbed.flood import FLOOD, FRONT, write_flood
from run.testbed.folders import assert_close, assert_identical, contents, indexed_times, summary
from run.testbed.interruption import kill_once, rows_written
from run.testbed.processes import started, wait_until

__all__ = [
    "FLOOD",
    "FRONT",
    "assert_close",
    "assert_identical",
    "contents",
    "indexed_times",
    "kill_once",
    "rows_written",
    "run",
    "started",
    "summary",
    "wait_until",
    "write_flood",
]


def run(case, folder, *overrides, observer=None, **options):
    """Run in this process, and return the summary."""
    from hmmpetsc.case import load_case
    from hmmpetsc.parallel.runtime import MPI
    from hmmpetsc.tasks.run import RunOptions, run_case

    checked = load_case(case, overrides, MPI.COMM_SELF)
    return run_case(checked, folder, MPI.COMM_SELF, RunOptions(**options), observer)
