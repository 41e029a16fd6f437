"""A case that has been read and checked."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from hmmpetsc.case.document import RawTable
from hmmpetsc.case.file_names import ARRAY_FILE, CASE_FILE
from hmmpetsc.case.fingerprint import fingerprint
from hmmpetsc.core import files
from hmmpetsc.core.arrays import Floats
from hmmpetsc.model.fields import Grid
from hmmpetsc.model.problem import Problem


@dataclass(frozen=True, eq=False)
class CheckedCase:
    """The problem to simulate, what the user is to be told about it, and what is needed to store it again."""

    problem: Problem = field(repr=False)
    name: str
    """The name of the case file, without its suffix."""
    warnings: tuple[str, ...]
    notices: tuple[str, ...]
    document: RawTable = field(repr=False)
    """The tables of the case file, with every default filled in and with absolute paths."""
    arrays: Mapping[str, Floats] = field(repr=False)
    """The arrays that were given in memory, as the document expects to find them in `case_arrays.npz`."""
    grids: Mapping[str, Grid] = field(repr=False)
    """The scalar fields that are grids, by their dotted keys."""

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that must stay the same for a checkpoint to fit."""
        return fingerprint(self.problem)

    @cached_property
    def grid_digests(self) -> dict[str, str]:
        """A digest of the values of each of the `grids` but the rock's, which the fingerprint covers."""
        return {key: _digest_of_grid(grid) for key, grid in self.grids.items() if not key.startswith("rock.")}

    @property
    def text(self) -> str:
        """That of the stored `case.toml`."""
        return tomli_w.dumps(self.document)

    def write(self, folder: str | Path) -> None:
        """Write a `case.toml` that loads back to the same problem, with its arrays. Call it on one rank."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        # The arrays go first, so that the case file never refers to arrays that are not there yet.
        if self.arrays:
            _write_arrays(folder / ARRAY_FILE, self.arrays)
        files.replace_text(folder / CASE_FILE, self.text)


def _digest_of_grid(grid: Grid) -> str:
    """In single precision, since the same values in another unit differ in their last digits."""
    digest = hashlib.sha256(str(grid.values.shape).encode())
    for array in (grid.values, *grid.edges):
        digest.update(np.ascontiguousarray(array, dtype="<f4").data)
    return digest.hexdigest()


def _write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    # Given a name in place of a stream, NumPy would add ".npz" to it.
    with files.replacing(path) as temporary, temporary.open("wb") as stream:
        np.savez(stream, **arrays)
