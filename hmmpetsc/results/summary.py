"""`summary.json`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hmmpetsc.core.files import to_json, write_text
from hmmpetsc.results import layout


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    # Strict JSON has no NaN and no infinity.
    strict = json.loads(to_json(summary), parse_constant=lambda _: None)
    write_text(folder / layout.SUMMARY, to_json(strict, indent=2) + "\n")


def read_summary(folder: Path) -> dict[str, Any] | None:
    """None while a run is under way, and after it was killed."""
    try:
        summary = json.loads((folder / layout.SUMMARY).read_bytes())
    except (OSError, ValueError):
        return None
    return summary if isinstance(summary, dict) else None
