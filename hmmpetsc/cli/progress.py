"""Printing a run's progress: a bar on a terminal, and plain lines in a log."""

import os
import sys
import time
from contextlib import suppress
from typing import TYPE_CHECKING, TextIO

from hmmpetsc.cli.launch import TERMINAL_WIDTH_VARIABLE
from hmmpetsc.cli.printing import discard_output, simulated_time_text, volumes_noun
from hmmpetsc.model.problem import Problem
from hmmpetsc.simulation.records import StepRecord
from hmmpetsc.tasks.observer import Observer

if TYPE_CHECKING:
    from tqdm import tqdm

_LONGEST_SILENCE = 30.0
"""A log gets a line at each tenth of the simulated time, and at the first step after so many seconds without one."""
_BAR_FORMAT = "{percentage:3.0f}% |{bar}| {desc} [{elapsed}, {remaining} left]"


class Console(Observer):
    """Prints what a run tells it.

    is_first_rank   the other ranks print nothing
    quiet           print only warnings
    """

    def __init__(self, is_first_rank: bool, quiet: bool) -> None:
        self.last_record: StepRecord | None = None
        """The latest state that the run has told of, and not its check."""
        self._end_time = 0.0
        self._volumes_noun = ""
        self._is_first_rank = is_first_rank
        self._quiet = quiet
        self._is_terminal = sys.stdout.isatty() or TERMINAL_WIDTH_VARIABLE in os.environ
        self._is_checking = False
        self._bar: tqdm | None = None
        self._last_logged_tenth = -1
        self._last_log_time = 0.0

    def say(self, text: str) -> None:
        """Print a line to stdout, unless the run is to be quiet."""
        if not self._quiet:
            self._print(text, sys.stdout)

    def notice(self, text: str) -> None:
        self.say(f"note: {text}")

    def warning(self, text: str) -> None:
        self._print(f"warning: {text}", sys.stderr)

    def run_starts(self, problem: Problem) -> None:
        self._end_time = problem.time.end
        self._volumes_noun = volumes_noun(problem.solver.scale)
        self._last_logged_tenth = -1

    def check_starts(self, kind: str) -> None:
        self.close()
        self._is_checking = True
        self.say("Checking it on the rock's own cells" if kind == "fine" else "Checking it with a refined run")

    def progress(self, steps: int, record: StepRecord) -> None:
        if not self._is_checking:
            self.last_record = record
        if self._quiet or not self._is_first_rank:
            return
        simulated_time = record.history["time"]
        vertices = int(record.history["vertices"])
        fraction_done = min(simulated_time / self._end_time, 1.0)
        text = f"step {steps}, {simulated_time_text(simulated_time, self._end_time)}, {vertices:,} {self._volumes_noun}"
        if self._is_terminal:
            self._draw_bar(fraction_done, text)
        else:
            self._log_if_due(fraction_done, text)

    def close(self) -> None:
        """End the bar's line. Lines can still be printed afterwards."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _log_if_due(self, fraction_done: float, text: str) -> None:
        tenth = int(10 * fraction_done)
        now = time.monotonic()
        if tenth > self._last_logged_tenth or now > self._last_log_time + _LONGEST_SILENCE:
            self._last_logged_tenth = tenth
            self._last_log_time = now
            self.say(f"{fraction_done:4.0%}  {text}")

    def _draw_bar(self, fraction_done: float, text: str) -> None:
        if self._bar is None:
            self._bar = _new_bar(fraction_done, text)
        self._bar.set_description_str(text, refresh=False)
        self._bar.n = fraction_done
        # Unlike `refresh`, this draws the bar only if some time has passed.
        self._bar.update(0)

    def _print(self, text: str, stream: TextIO) -> None:
        if not self._is_first_rank:
            return
        if self._bar is not None:
            self._bar.clear()
        try:
            print(text, file=stream, flush=True)
        except OSError:
            # A closed pipe or a full log must not cost the run.
            with suppress(OSError):
                discard_output(stream)


def _new_bar(fraction_done: float, text: str) -> "tqdm":
    from tqdm import tqdm

    width = None
    if TERMINAL_WIDTH_VARIABLE in os.environ:
        # A line that fills the last column would wrap.
        width = int(os.environ[TERMINAL_WIDTH_VARIABLE]) - 1
    return tqdm(
        desc=text,
        total=1.0,
        initial=fraction_done,
        file=sys.stdout,
        bar_format=_BAR_FORMAT,
        ncols=width,
        miniters=0,
    )
