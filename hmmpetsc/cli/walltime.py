"""The value of `--walltime`: a quantity, or a time limit as Slurm takes it."""

import argparse
import math
import re

WALLTIME_HELP = "stop with a checkpoint within '90 min', 1:30:00 or 2-00. A number is seconds, and 0 no limit"

_SLURM_FORMS = (
    re.compile(r"(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>\d+)"),
    re.compile(r"(?P<days>\d+)-(?P<hours>\d+)(?::(?P<minutes>\d+)(?::(?P<seconds>\d+))?)?"),
    # Slurm takes a bare number for minutes. Here it is in SI, like every other.
    re.compile(r"(?P<seconds>\d+)"),
)
_SECONDS_IN = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
_NO_LIMIT = ("unlimited", "infinite", "-1")


def duration(text: str) -> float:
    """The argparse type of a wall time. Returns seconds, or infinity for no limit."""
    from hmmpetsc.core import units

    text = text.strip()
    if text.lower() in _NO_LIMIT:
        return math.inf
    for form in _SLURM_FORMS:
        if match := form.fullmatch(text):
            parts = match.groupdict(default="0")
            return sum(float(digits) * _SECONDS_IN[unit] for unit, digits in parts.items()) or math.inf
    try:
        seconds = units.parse_quantity(text, units.TIME)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{error}. Give seconds, '90 min', 1:30:00 or 2-00") from error
    if seconds <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not above 0. For no limit, give 0 or UNLIMITED")
    return seconds
