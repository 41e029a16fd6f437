"""From a case file, or the same tables in Python, to a checked `Problem` in SI."""

from hmmpetsc.case.case import CheckedCase
from hmmpetsc.case.load import build_case, load_case

__all__ = ["CheckedCase", "build_case", "load_case"]
