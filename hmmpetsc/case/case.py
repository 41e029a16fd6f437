"""A case that has been read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from hmmpetsc.case.fingerprint import fingerprint
from hmmpetsc.core.arrays import Floats
from hmmpetsc.model.problem import Problem

CASE_FILE = "case.toml"
ARRAY_FILE = "case_arrays.npz"


@dataclass(frozen=True, eq=False)
class CheckedCase:
    problem: Problem = field(repr=False)
    name: str
    warnings: tuple[str, ...]
    notices: tuple[str, ...]
    document: dict[str, Any] = field(repr=False)
    """The tables of the case file, with every default filled in and absolute paths."""
    arrays: Mapping[str, Floats] = field(repr=False)
    """The arrays given in memory, as the document expects to find them in `case_arrays.npz`."""

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that must stay the same for a checkpoint to fit."""
        return fingerprint(self.problem)

    def write(self, folder: str | Path) -> None:
        """Write a `case.toml` that loads back to the same problem. Call it on one rank."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        if self.arrays:
            arrays: dict[str, Any] = dict(self.arrays)
            partial = folder / f"{ARRAY_FILE}.partial"
            with partial.open("wb") as stream:
                np.savez(stream, **arrays)
            partial.replace(folder / ARRAY_FILE)
        partial = folder / f"{CASE_FILE}.partial"
        partial.write_text(tomli_w.dumps(self.document), encoding="utf-8")
        partial.replace(folder / CASE_FILE)
