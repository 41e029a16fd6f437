"""Printing what the package logs, such as that it is compiling."""

import logging
import sys
from contextlib import nullcontext, suppress


class _Notes(logging.Handler):
    """Writes to stderr, because a command's stdout may be data for another program."""

    def emit(self, record: logging.LogRecord) -> None:
        bars = sys.modules.get("tqdm")
        with suppress(OSError), bars.tqdm.external_write_mode() if bars else nullcontext():
            print(f"note: {record.getMessage()}", file=sys.stderr, flush=True)


def print_notes(quiet: bool) -> None:
    logging.getLogger("hmmpetsc").addHandler(logging.NullHandler() if quiet else _Notes())
