"""Grids in CSV: a block of numbers, named columns that list the cells in order, or rows that say where each cell is."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.units import LENGTH, unit_factor
from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.array_file import ArrayFile
from hmmpetsc.readers.grids.voxels import GridFile, GridRequest, Voxels
from hmmpetsc.readers.sheet import Sheet, read_sheet

_AXES = (("x", "i"), ("y", "j"), ("z", "depth", "k", "layer"))
_INDICES = ("i", "j", "k", "layer")


def open_csv(path: Path) -> GridFile:
    sheet = read_sheet(path)
    names = sheet.names or ()
    if repeated := [name for n, name in enumerate(names[:100]) if name and name in names[:n]]:
        raise InputError(f"{path}: two columns are named {repeated[0]!r}. Give each a name of its own.")
    # Beside coordinates, or as the only other column, k is the permeability.
    is_index = "i" in names and len(set(names) - {"", "i", "j", "k"}) > 0
    axes = [next((n for n in options if n in names and (n != "k" or is_index)), None) for options in _AXES]
    return LocatedRows(path, sheet, axes) if any(axes) else PlainRows(path, sheet)


class PlainRows(ArrayFile):
    def __init__(self, path: Path, sheet: Sheet) -> None:
        self.path, self.sheet = path, sheet
        self.names = tuple(filter(None, sheet.names)) if sheet.names else ("the table",)

    def array(self, name: str) -> NDArray[Any]:
        sheet = self.sheet
        if sheet.names:
            return sheet.values[:, sheet.names.index(name)]
        if sheet.is_ragged:
            is_given = ~np.isnan(sheet.values)
            if np.all(is_given[:, :-1] >= is_given[:, 1:]):
                return sheet.values[is_given]
        return sheet.values

    def read(self, name: str, request: GridRequest) -> Voxels:
        sheet = self.sheet
        if sheet.is_ragged and request.shape is None:
            lengths = np.count_nonzero(~np.isnan(sheet.values), axis=1)
            if np.ptp(lengths):
                odd = np.argmax(lengths != lengths[0])
                raise InputError(
                    f"{self.path}, line {sheet.lines[odd]}: has {lengths[odd]} values, but line {sheet.lines[0]} has "
                    f"{lengths[0]}. Correct it, or give `shape` if the file is one long list."
                )
        voxels = super().read(name, request)
        if request.axes is None and not voxels.notices and sum(n > 1 for n in voxels.values.shape) == 2:
            notice = f'{self.path}: row after row is taken along x. If each row runs along x, give axes = "yx" or "zx".'
            return replace(voxels, notices=(notice,))
        return voxels


class LocatedRows:
    """Each row has a cell's indices (i, j, k; layer 1 on top) or its centre (x, y, and z or depth), in any order."""

    def __init__(self, path: Path, sheet: Sheet, axes: list[str | None]) -> None:
        self.path, self.sheet, self.header = path, sheet, sheet.names or ()
        self.names = tuple(name for name in self.header if name and name not in (*axes, "i", "j"))
        index, self.widths = zip(*(self._positions(name) for name in axes), strict=True)
        self.shape = tuple(int(numbers.max()) + 1 for numbers in index)
        cells = f"{' × '.join(map(str, self.shape))} cells"
        if math.prod(self.shape) != len(sheet.values):
            raise InputError(f"{path}: has {len(sheet.values):,} rows for {cells}. Give one row for each cell.")
        flat = np.ravel_multi_index(index, self.shape)
        self.order = np.argsort(flat, kind="stable")
        twice = np.flatnonzero(np.diff(flat[self.order]) == 0)
        if len(twice):
            first, second = sheet.lines[self.order[twice[0] : twice[0] + 2]]
            raise InputError(f"{path}, lines {first} and {second}: both give the same cell. Give one row for each.")

    def read(self, name: str, request: GridRequest) -> Voxels:
        if request.axes is not None or request.shape is not None:
            raise InputError(f"{self.path}: its columns say where each cell is. Leave out `shape` and `axes`.")
        active = self._column("actnum")[self.order].reshape(self.shape) > 0 if "actnum" in self.names else None
        return Voxels(self._column(name)[self.order].reshape(self.shape), active, self.widths)

    def _column(self, name: str) -> Floats:
        return self.sheet.values[:, self.header.index(name)]

    def _positions(self, name: str | None) -> tuple[Ints, Floats | None]:
        """Each row's index along an axis, and the cell sizes if the column gives them."""
        if name is None:
            return np.zeros(len(self.sheet.values), np.int64), None
        column = -self._column(name) if name == "z" else self._column(name)
        if not np.isfinite(column).all():
            raise InputError(f"{self.path}, line {self.sheet.lines[np.isfinite(column).argmin()]}: give {name}.")
        distinct = np.unique(column)
        distinct = distinct[np.diff(distinct, append=np.inf) > 1e-9 * np.ptp(distinct)]
        steps = np.diff(distinct)
        if len(steps) and np.ptp(steps) > 0.02 * steps.mean():
            raise InputError(
                f"{self.path}: the values of {name} are not evenly spaced. Give a row for every cell of an even grid; "
                "for uneven cells use GRDECL with DX, DY and DZ."
            )
        index = np.searchsorted(distinct, column)
        if name in _INDICES or not len(steps):
            return index, None
        try:
            unit = unit_factor(self.sheet.units[self.header.index(name)] or "m", LENGTH)
        except InputError as error:
            raise InputError(f"{self.path}: column {name}: {error}") from None
        return index, np.full(len(distinct), unit * steps.mean())
