"""Grids in the format of GSLIB and SGeMS. `gslib_header` describes its head.

Below that is a row for each cell, with a column for each variable. x runs fastest, then y, and z runs upward. Further
realisations of the grid may follow. A file may instead give each cell's place in columns, as a CSV file does.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.csv_file import LocatedRows, check_distinct_names, position_columns
from hmmpetsc.readers.grids.gslib_header import StatedGrid, stated_grid
from hmmpetsc.readers.grids.number_list import read_numbers
from hmmpetsc.readers.grids.placement import unless_resized
from hmmpetsc.readers.grids.stated_units import with_stated_unit
from hmmpetsc.readers.grids.voxels import GridFile, GridRequest, Voxels
from hmmpetsc.readers.limits import check_voxels, shape_in_words
from hmmpetsc.readers.sheets.header import split_off_unit
from hmmpetsc.readers.sheets.read import Sheet
from hmmpetsc.readers.text import read_text

_NO_DATA_OF_SGEMS = -9966699.0
_LEAST_NO_DATA_SIZE = 1e20
"""GSLIB's programs take ±1e21 for no value."""
_MOST_REALISATIONS = 10_000
"""More rows than for so many show a wrong shape."""


def open_gslib(path: Path, variable_count: int) -> GridFile:
    """Open a GSLIB file whose second line announces so many variables."""
    title, count_line, *name_lines, body = read_text(path).split("\n", 2 + variable_count)
    first_line_number = 3 + variable_count
    numbers = read_numbers(path, body, first_line_number, is_one_column=variable_count == 1)
    if len(name_lines) < variable_count or len(numbers) == 0 or len(numbers) % variable_count != 0:
        raise InputError(
            f"{path}: its {len(numbers):,} values make no whole rows of {variable_count} variables. Export it again."
        )
    names, units = zip(*(split_off_unit(line.strip(" \t,;\"'")) for line in name_lines), strict=True)
    names = tuple(name.lower() for name in names)
    check_distinct_names(path, names)
    rows = numbers.reshape(-1, variable_count)
    sheet = Sheet(rows, first_line_number + np.arange(len(rows)), names, units, is_ragged=False)

    columns = position_columns(names)
    if any(columns):
        return LocatedRows(path, sheet, columns)
    return GslibFile(path, sheet, stated_grid(title, count_line))


class GslibFile:
    """A GSLIB file whose cells stand in order. With several realisations, its arrays are perm:1, perm:2 and so on."""

    def __init__(self, path: Path, sheet: Sheet, grid: StatedGrid | None) -> None:
        self._path = path
        self._sheet = sheet
        row_count = len(sheet.values)
        self._grid = grid if grid and (grid.is_certain or math.prod(grid.shape) == row_count) else None
        self._realisation_count = self._count_realisations(self._grid.shape) if self._grid else 1

        self._column_and_realisation: dict[str, tuple[int, int]] = {}
        for column, variable in enumerate(sheet.names or ()):
            for realisation in range(self._realisation_count):
                name = variable if self._realisation_count == 1 else f"{variable}:{realisation + 1}"
                self._column_and_realisation[name] = (column, realisation)
        self.names = tuple(self._column_and_realisation)

    def read(self, name: str, request: GridRequest) -> Voxels:
        """A variable as (i, j, k). If the file also has one named ACTNUM, that says which cells are active."""
        shape = self._shape(request)
        column, realisation = self._column_and_realisation[name]
        values = self._array(column, realisation, shape)
        active = (values != _NO_DATA_OF_SGEMS) & ~(np.abs(values) >= _LEAST_NO_DATA_SIZE)
        variables = self._sheet.names or ()
        if "actnum" in variables:
            active &= self._array(variables.index("actnum"), realisation, shape) > 0

        voxels = Voxels(values, active)
        if self._grid is not None:
            voxels = self._with_geometry(voxels, self._grid)
        return with_stated_unit(unless_resized(voxels, request), name, self._sheet.units[column], request)

    def _with_geometry(self, voxels: Voxels, grid: StatedGrid) -> Voxels:
        """The voxels with the cell sizes and the place that the file's head gives."""
        if grid.has_unread_numbers:
            notice = f"{self._path}: the numbers after its shape are not used, since their meaning is not clear."
            return replace(voxels, notices=(notice,))
        widths: list[Floats | None] = [None, None, None]
        origin: list[float | None] = [None, None, None]
        for axis, count in enumerate(grid.shape):
            # A 2D grid has a size along its third axis only because the format asks for one.
            if count > 1 and grid.cell_sizes:
                widths[axis] = np.full(count, grid.cell_sizes[axis])
                origin[axis] = grid.origin[axis] if grid.origin else None
        return replace(voxels, widths=tuple(widths), origin=tuple(origin))

    def _count_realisations(self, shape: tuple[int, ...]) -> int:
        check_voxels(shape, self._path)
        row_count = len(self._sheet.values)
        count, rest = divmod(row_count, math.prod(shape))
        if rest or count > _MOST_REALISATIONS:
            raise InputError(
                f"{self._path}: has {row_count:,} rows, but its head says {shape_in_words(shape)} cells. "
                "Correct the head, or export it again."
            )
        return count

    def _shape(self, request: GridRequest) -> tuple[int, ...]:
        """(nx, ny, nz), from the file or from the request."""
        if request.axes is not None:
            raise InputError(f"{self._path}: in a GSLIB file x runs fastest, and z upward. Leave out `axes`.")
        row_count = len(self._sheet.values)
        if request.shape is None:
            if self._grid is None:
                raise InputError(f"{self._path}: its head gives no shape for its {row_count:,} rows. Give `shape`.")
            return self._grid.shape

        shape = (*request.shape, 1)[:3]
        if self._grid is not None and self._grid.is_certain:
            if [count for count in shape if count > 1] != [count for count in self._grid.shape if count > 1]:
                stated = shape_in_words(self._grid.shape)
                raise InputError(f"{self._path}: its head says {stated} cells. Leave out `shape`, or correct the head.")
            return self._grid.shape
        if math.prod(shape) != row_count:
            raise InputError(
                f"{self._path}: has {row_count:,} rows, but shape = {list(request.shape)} needs {math.prod(shape):,}. "
                "Correct `shape` or the file."
            )
        return shape

    def _array(self, column: int, realisation: int, shape: tuple[int, ...]) -> Floats:
        """One variable of one realisation, with the top layer first."""
        by_realisation = self._sheet.values[:, column].reshape(self._realisation_count, -1)
        return by_realisation[realisation].reshape(shape, order="F")[:, :, ::-1]
