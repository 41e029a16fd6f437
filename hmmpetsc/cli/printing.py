"""What the verbs share in their output: counts and times as text, and what to do when a stream is closed."""

import io
import os
import sys
from collections.abc import Iterable
from typing import NamedTuple, TextIO


class _TimeUnit(NamedTuple):
    name: str
    seconds: float
    least_count: float
    """The unit suits a run that lasts at least so many of it."""


_SECOND = _TimeUnit("s", 1.0, 0)
_LONGER_UNITS = (
    _TimeUnit("years", 365.25 * 86400, 10),
    _TimeUnit("days", 86400.0, 2),
    _TimeUnit("h", 3600.0, 2),
    _TimeUnit("min", 60.0, 5),
)
"""The longest first. `TIME_UNIT` in `report/assets/text.js` chooses in the same way."""


def count_with_noun(count: int, noun: str) -> str:
    """Such as "1 rank" or "2 ranks"."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def grid_shape_text(counts: Iterable[int]) -> str:
    """Such as "6 × 22 × 3"."""
    return " × ".join(str(count) for count in counts)


def simulated_time_text(time: float, end: float) -> str:
    """How far a run has come, such as "20 of 100 days". The unit suits the whole run. The arguments are in s."""
    suitable_units = [unit for unit in _LONGER_UNITS if end >= unit.least_count * unit.seconds]
    unit = suitable_units[0] if suitable_units else _SECOND
    return f"{time / unit.seconds:.4g} of {end / unit.seconds:.4g} {unit.name}"


def discard_output(stream: TextIO) -> None:
    """Send all that is written to the stream from now on to the null device, also what C libraries write."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def escape_unprintable_characters() -> None:
    """Under an ASCII locale, a well's name or a unit would otherwise end the command as it is printed."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def volumes_noun(scale: str) -> str:
    """What carries the unknowns at a scale, and is counted under the key `vertices`."""
    return "cells" if scale == "fine" else "vertices"
