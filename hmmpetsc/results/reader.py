"""Reading a results folder as arrays. This needs neither MPI nor PETSc."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.errors import InputError
from hmmpetsc.results import layout
from hmmpetsc.results.summary import read_summary
from hmmpetsc.results.tables import read_rows, unprotect
from hmmpetsc.results.xdmf import VIEW, Entry, is_field


@dataclass(frozen=True)
class Frame:
    """The mesh and its vertex fields at one output time. `frame["saturation"]` is a field."""

    time: float
    points: Floats
    cells: Ints
    fields: Mapping[str, NDArray[Any]]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.fields[name]


class Results:
    """The results in a folder, in SI. Each part is read when it is first asked for."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        if not (self.folder / layout.HISTORY).is_file():
            raise InputError(f"{self.folder}: there is no {layout.HISTORY} here. Name the --output folder of a run")

    @cached_property
    def summary(self) -> Mapping[str, Any]:
        summary = read_summary(self.folder)
        if summary is None:
            raise InputError(
                f"{self.folder}: there is no whole {layout.SUMMARY}, so the run is under way or was killed. "
                "Wait for it, or go on with --restart"
            )
        return summary

    @cached_property
    def history(self) -> Mapping[str, Floats]:
        """The columns of `history.csv` by name. An empty cell is NaN."""
        return _columns(self.folder / layout.HISTORY, read_rows(self.folder / layout.HISTORY))

    @cached_property
    def wells(self) -> Mapping[str, Mapping[str, Floats]]:
        """For each well, its columns of `wells.csv`."""
        path = self.folder / layout.WELLS
        rows: dict[str, list[dict[str, str]]] = {}
        for row in read_rows(path) if path.exists() else ():
            rows.setdefault(unprotect(row.pop("well")), []).append(row)
        return {name: _columns(path, own) for name, own in rows.items()}

    @cached_property
    def field_files(self) -> Sequence[Path]:
        return layout.numbered(self.folder / layout.FIELDS)

    @cached_property
    def times(self) -> Floats:
        """The time of each field file."""
        return np.array([_read_time(path) for path in self.field_files])

    def frame(self, index: int = -1, names: Iterable[str] | None = None) -> Frame:
        """The output at `times[index]`, with all its fields or the named ones."""
        with open_fields(self.field_files[index]) as file:
            fields = {name: file[name][()] for name in (filter(is_field, file) if names is None else names)}
            return Frame(float(file.attrs["time"]), file["points"][()], file["cells"][()], fields)


def read_entry(field_file: Path) -> Entry:
    with open_fields(field_file) as file:
        names = [*(name for name in file if name != VIEW), *(f"{VIEW}/{name}" for name in file.get(VIEW, ()))]
        forms = {name: (file[name].shape, file[name].dtype) for name in names}
        return Entry(field_file, float(file.attrs["time"]), forms)


def _read_time(field_file: Path) -> float:
    with open_fields(field_file) as file:
        return float(file.attrs["time"])


def open_fields(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        raise InputError(f"{path}: this field file is damaged ({error}). Restore or remove it") from error


def _columns(path: Path, rows: Sequence[Mapping[str, str]]) -> dict[str, Floats]:
    try:
        return {name: np.array([float(row[name] or "nan") for row in rows]) for name in (rows[0] if rows else ())}
    except ValueError as error:
        raise InputError(f"{path}: another program has changed this table ({error}). Restore it") from error
