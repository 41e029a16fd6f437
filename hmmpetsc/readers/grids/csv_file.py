"""Grids in CSV: a block of numbers, named columns that list the cells in order, or rows that say where each cell is."""

import math
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.core.units import LENGTH, unit_factor
from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.array_file import ArrayFile
from hmmpetsc.readers.grids.stated_units import with_stated_unit
from hmmpetsc.readers.grids.voxels import GridFile, GridRequest, StoredArray, Voxels
from hmmpetsc.readers.limits import shape_in_words
from hmmpetsc.readers.sheets.read import Sheet, read_sheet

# The columns that may give a cell's position along each axis. The first that the file has is taken.
_POSITION_COLUMNS = (("x", "i"), ("y", "j"), ("z", "depth", "k", "layer"))
_INDEX_COLUMNS = ("i", "j", "k", "layer")

_SAME_POSITION_TOLERANCE = 1e-9
"""Positions that differ by less than this fraction of the grid's length are those of one row of cells."""
_SPACING_TOLERANCE = 0.02
"""The distances between cells may vary by this fraction and still be even, because printed coordinates are rounded."""


def open_csv(path: Path) -> GridFile:
    """Open a CSV file as `LocatedRows` if any column gives the cells' positions, and else as `PlainRows`."""
    sheet = read_sheet(path)
    names = sheet.names or ()
    check_distinct_names(path, names)
    columns = position_columns(names)
    if any(columns):
        return LocatedRows(path, sheet, columns)
    return PlainRows(path, sheet)


def check_distinct_names(path: Path, names: tuple[str, ...]) -> None:
    """Refuse two columns of one name, of which only the first could be read."""
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    if repeated:
        raise InputError(f"{path}: two columns are named {repeated[0]!r}. Give each a name of its own.")


def position_columns(names: tuple[str, ...]) -> list[str | None]:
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

    def stated_unit(self, name: str) -> str:
        sheet = self._sheet
        if sheet.names:
            return sheet.units[sheet.names.index(name)]
        return sheet.units[0] if len(set(sheet.units)) == 1 else ""

    def read(self, name: str, request: GridRequest) -> Voxels:
        """As for any array, with notices of what was assumed about the rows and the columns of a block of numbers."""
        sheet = self._sheet
        if sheet.is_ragged and request.shape is None:
            self._check_rows_equally_long()
        voxels = super().read(name, request)
        if sheet.names:
            return voxels
        notices = []
        is_taken_as_it_stands = voxels.values.squeeze().shape == sheet.values.shape
        if is_taken_as_it_stands and request.axes is None:
            notices.append('row after row is taken along x. If each row runs along x, give axes = "yx" or "zx".')
        if sheet.has_dropped_cells and request.shape is None:
            row_count, column_count = sheet.values.shape
            notices.append(
                f"empty rows or columns are left out, which leaves {row_count:,} rows of {column_count:,} values. "
                "If they stand for inactive cells, fill them with -999."
            )
        return replace(voxels, notices=(*voxels.notices, *(f"{self._path}: {notice}" for notice in notices)))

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

    def __init__(self, path: Path, sheet: Sheet, columns: list[str | None]) -> None:
        """`columns` names the column for each of x, y and z. An axis with None is one cell long."""
        self._path = path
        self._sheet = sheet
        self._header = sheet.names or ()
        not_arrays = ("", "i", "j", *columns)
        self.names = tuple(name for name in self._header if name not in not_arrays)

        indices_by_axis = []
        widths_by_axis = []
        for name in columns:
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
        voxels = Voxels(self._column(name)[self._row_of_cell], active, self._widths)
        return with_stated_unit(voxels, name, self._sheet.units[self._header.index(name)], request)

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
