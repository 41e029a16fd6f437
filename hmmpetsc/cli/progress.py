"""A run's progress: a bar on a terminal, plain lines in a log."""

import os
import sys
import time
from contextlib import suppress
from typing import Any, TextIO

from hmmpetsc.cli.closing import simulated_time
from hmmpetsc.cli.launch import TERMINAL
from hmmpetsc.simulation.records import StepRecord
from hmmpetsc.tasks.run import Observer

_LONGEST_SILENCE = 30.0
"""A log gets a line at each tenth of the simulated time, and after this many seconds."""


class Console(Observer):
    def __init__(self, end: float, speaks: bool, quiet: bool) -> None:
        self._end, self._speaks, self._quiet = end, speaks, quiet
        self._is_terminal = sys.stdout.isatty() or TERMINAL in os.environ
        self._bar: Any = None
        self._tenth, self._spoken = -1, 0.0
        self.last: StepRecord | None = None

    def say(self, text: str) -> None:
        if not self._quiet:
            self._print(text, sys.stdout)

    def notice(self, text: str) -> None:
        self.say(f"note: {text}")

    def warning(self, text: str) -> None:
        self._print(f"warning: {text}", sys.stderr)

    def progress(self, steps: int, record: StepRecord) -> None:
        self.last = record
        if self._quiet or not self._speaks:
            return
        now, vertices = record.history["time"], int(record.history["vertices"])
        share = min(now / self._end, 1.0)
        text = f"step {steps}, {simulated_time(now, self._end)}, {vertices:,} vertices"
        if self._is_terminal:
            self._draw(share, text)
        elif int(10 * share) > self._tenth or time.monotonic() > self._spoken + _LONGEST_SILENCE:
            self._tenth, self._spoken = int(10 * share), time.monotonic()
            self.say(f"{share:4.0%}  {text}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _draw(self, share: float, text: str) -> None:
        if self._bar is None:
            from tqdm import tqdm

            form = "{percentage:3.0f}% |{bar}| {desc} [{elapsed}, {remaining} left]"
            width = int(os.environ[TERMINAL]) - 1 if TERMINAL in os.environ else None
            self._bar = tqdm(
                desc=text, total=1.0, initial=share, file=sys.stdout, bar_format=form, ncols=width, miniters=0
            )
        self._bar.set_description_str(text, refresh=False)
        self._bar.n = share
        self._bar.update(0)

    def _print(self, text: str, stream: TextIO) -> None:
        if not self._speaks:
            return
        if self._bar is not None:
            self._bar.clear()
        try:
            print(text, file=stream, flush=True)
        except OSError:
            # A closed pipe or a full log must not cost the run.
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
