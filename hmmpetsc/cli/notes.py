"""Printing what the package logs, such as that it is compiling."""

import logging
import sys
from contextlib import AbstractContextManager, nullcontext, suppress


class _NoteHandler(logging.Handler):
    """Writes to stderr, because a command's stdout may be data for another program."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError), _progress_bar_hidden():
            print(f"note: {record.getMessage()}", file=sys.stderr, flush=True)


def print_logged_notes(quiet: bool) -> None:
    """From now on, print each message that the package logs. If `quiet` is set, drop them all."""
    handler = logging.NullHandler() if quiet else _NoteHandler()
    logging.getLogger("hmmpetsc").addHandler(handler)


def _progress_bar_hidden() -> AbstractContextManager[None]:
    """Takes the bar off the terminal within the block. There can be one only if tqdm has been imported."""
    tqdm_module = sys.modules.get("tqdm")
    if tqdm_module is None:
        return nullcontext()
    return tqdm_module.tqdm.external_write_mode()
