"""Writing and reading `summary.json`, which says how a run ended and gives its totals."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hmmpetsc.core.files import replace_text
from hmmpetsc.results import layout
from hmmpetsc.results.json_text import to_json

Summary = dict[str, Any]
"""The keys are listed in docs/results.md."""


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """Write the summary as strict JSON. That has no NaN and no infinity, so such a number becomes null."""
    # The parser calls `parse_constant` for just these numbers.
    finite_summary = json.loads(to_json(summary), parse_constant=lambda _: None)
    replace_text(folder / layout.SUMMARY, to_json(finite_summary, indent=2) + "\n")


def read_summary(folder: Path) -> Summary | None:
    """The folder's summary, or None if it has no whole one, as while a run is under way and after it was killed."""
    try:
        summary = json.loads((folder / layout.SUMMARY).read_bytes())
    except (OSError, ValueError):
        return None
    return summary if isinstance(summary, dict) else None
