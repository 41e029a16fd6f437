"""Grids in CSV: a block of numbers, named columns that list the cells in order, or rows that say where each cell is."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.units import LENGTH, unit_factor
from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.array_file import ArrayFile
from hmmpetsc.readers.grids.voxels import GridFile, GridRequest, StoredArray, Voxels
from hmmpetsc.readers.limits import shape_in_words
from hmmpetsc.readers.sheets.read import Sheet, read_sheet

# The columns that may give a cell's position along each axis. The first that the file has is taken.
_POSITION_COLUMNS = (("x", "i"), ("y", "j"), ("z", "depth", "k", "layer"))
_INDEX_COLUMNS = ("i", "j", "k", "layer")
_MAX_COMPARED_NAMES = 100
"""Only this many columns are searched for a repeated name, since each is compared with all before it."""

_SAME_POSITION_TOLERANCE = 1e-9
"""Positions that differ by less than this fraction of the grid's length are those of one row of cells."""
_SPACING_TOLERANCE = 0.02
"""The distances between cells may vary by this fraction and still be even, because printed coordinates are rounded."""


def open_csv(path: Path) -> GridFile:
    """Open a CSV file as `LocatedRows` if any column gives the cells' positions, and else as `PlainRows`."""
    sheet = read_sheet(path)
    names = sheet.names or ()
    for position, name in enumerate(names[:_MAX_COMPARED_NAMES]):
        if name and name in names[:position]:
            raise InputError(f"{path}: two columns are named {name!r}. Give each a name of its own.")
    position_columns = _position_columns(names)
    if any(position_columns):
        return LocatedRows(path, sheet, position_columns)
    return PlainRows(path, sheet)


def _position_columns(names: tuple[str, ...]) -> list[str | None]:
    """The name of the column that gives the position along each of x, y and z, or None for an axis that has none."""
    present = set(names)
    # k is an index only beside i, and only if another column is left for the values. Otherwise it is the permeability.
    has_other_column = bool(present - {"", "i", "j", "k"})
    if not ("i" in present and has_other_column):
        present.discard("k")
    columns = []
    for candidates in _POSITION_COLUMNS:
        found = [name for name in candidates if name in present]
        columns.append(found[0] if found else None)
    return columns


class PlainRows(ArrayFile):
    """A CSV file whose cells stand in order. Each named column is an array. Without names, the whole table is one."""

    def __init__(self, path: Path, sheet: Sheet) -> None:
        self._path = path
        self._sheet = sheet
        if sheet.names:
            self.names = tuple(name for name in sheet.names if name)
        else:
            self.names = ("the table",)

    def stored_array(self, name: str) -> StoredArray:
        sheet = self._sheet
        if sheet.names:
            return sheet.values[:, sheet.names.index(name)]
        if sheet.is_ragged:
            is_given = ~np.isnan(sheet.values)
            follows_gap = is_given[:, 1:] & ~is_given[:, :-1]
            if not follows_gap.any():
                # Rows that only end early are one long list, broken into lines anywhere.
                return sheet.values[is_given]
        return sheet.values

    def read(self, name: str, request: GridRequest) -> Voxels:
        """As for any array, with a notice if it was assumed which way the rows of a block of numbers run."""
        if self._sheet.is_ragged and request.shape is None:
            self._check_rows_equally_long()
        voxels = super().read(name, request)
        is_two_dimensional = voxels.values.squeeze().ndim == 2
        if is_two_dimensional and request.axes is None and not voxels.notices:
            notice = 'row after row is taken along x. If each row runs along x, give axes = "yx" or "zx".'
            return replace(voxels, notices=(f"{self._path}: {notice}",))
        return voxels

    def _check_rows_equally_long(self) -> None:
        lengths = np.count_nonzero(~np.isnan(self._sheet.values), axis=1)
        differs = lengths != lengths[0]
        if differs.any():
            row = differs.argmax()
            line_numbers = self._sheet.line_numbers
            raise InputError(
                f"{self._path}, line {line_numbers[row]}: has {lengths[row]} values, but line {line_numbers[0]} has "
                f"{lengths[0]}. Correct it, or give `shape` if the file is one long list."
            )


class LocatedRows:
    """A CSV file with one row for each cell, in any order, as a `GridFile`.

    A row has the cell's indices (i, j, k, with layer 1 on top) or its centre (x, y, and z or depth). Each of the other
    columns is an array.
    """

    def __init__(self, path: Path, sheet: Sheet, position_columns: list[str | None]) -> None:
        """`position_columns` names the column for each of x, y and z. An axis with None is one cell long."""
        self._path = path
        self._sheet = sheet
        self._header = sheet.names or ()
        not_arrays = ("", "i", "j", *position_columns)
        self.names = tuple(name for name in self._header if name not in not_arrays)

        indices_by_axis = []
        widths_by_axis = []
        for name in position_columns:
            indices, widths = self._cells_along_axis(name)
            indices_by_axis.append(indices)
            widths_by_axis.append(widths)
        self._widths = tuple(widths_by_axis)
        self._row_of_cell = self._find_row_of_each_cell(indices_by_axis)

    def read(self, name: str, request: GridRequest) -> Voxels:
        """A column as (i, j, k). If the file also has one named ACTNUM, that says which cells are active."""
        if request.axes is not None or request.shape is not None:
            raise InputError(f"{self._path}: its columns say where each cell is. Leave out `shape` and `axes`.")
        active = None
        if "actnum" in self.names:
            active = self._column("actnum")[self._row_of_cell] > 0
        return Voxels(self._column(name)[self._row_of_cell], active, self._widths)

    def _column(self, name: str) -> Floats:
        return self._sheet.values[:, self._header.index(name)]

    def _cells_along_axis(self, name: str | None) -> tuple[Ints, Floats | None]:
        """From a column of positions: each row's index along that axis, and the cell sizes in m if it shows them."""
        if name is None:
            return np.zeros(len(self._sheet.values), np.int64), None
        positions = self._column(name)
        if name == "z":
            positions = -positions  # Layers are counted downwards.
        is_missing = ~np.isfinite(positions)
        if is_missing.any():
            line_number = self._sheet.line_numbers[is_missing.argmax()]
            raise InputError(f"{self._path}, line {line_number}: give {name}.")

        centres = _distinct_positions(positions)
        indices = np.searchsorted(centres, positions)
        if len(centres) == 1:
            return indices, None
        distances = np.diff(centres)
        if np.ptp(distances) > _SPACING_TOLERANCE * distances.mean():
            raise InputError(
                f"{self._path}: the values of {name} are not evenly spaced. Give a row for every cell of an even grid; "
                "for uneven cells use GRDECL with DX, DY and DZ."
            )
        if name in _INDEX_COLUMNS:
            return indices, None
        return indices, np.full(len(centres), self._factor_to_metres(name) * distances.mean())

    def _factor_to_metres(self, name: str) -> float:
        unit = self._sheet.units[self._header.index(name)]
        try:
            return unit_factor(unit or "m", LENGTH)
        except InputError as error:
            raise InputError(f"{self._path}: column {name}: {error}") from None

    def _find_row_of_each_cell(self, indices_by_axis: list[Ints]) -> Ints:
        """The sheet's row for each cell, of shape (nx, ny, nz). Every cell must have exactly one."""
        shape = tuple(int(indices.max()) + 1 for indices in indices_by_axis)
        row_count = len(self._sheet.values)
        if math.prod(shape) != row_count:
            raise InputError(
                f"{self._path}: has {row_count:,} rows for {shape_in_words(shape)} cells. Give one row for each cell."
            )
        cell_of_row = np.ravel_multi_index(tuple(indices_by_axis), shape)
        rows = np.argsort(cell_of_row, kind="stable")
        repeats = np.flatnonzero(np.diff(cell_of_row[rows]) == 0)
        if len(repeats):
            first = self._sheet.line_numbers[rows[repeats[0]]]
            second = self._sheet.line_numbers[rows[repeats[0] + 1]]
            raise InputError(
                f"{self._path}, lines {first} and {second}: both give the same cell. Give one row for each."
            )
        return rows.reshape(shape)


def _distinct_positions(positions: Floats) -> Floats:
    """The positions without repeats, rising. Of those that differ only by rounding, the highest stands for all."""
    distinct = np.unique(positions)
    distance_to_next = np.diff(distinct, append=np.inf)
    return distinct[distance_to_next > _SAME_POSITION_TOLERANCE * np.ptp(distinct)]
