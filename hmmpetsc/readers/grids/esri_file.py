"""Rasters in ESRI's ASCII format, as ArcGIS, QGIS and GDAL write them. Lengths are taken to be in m.

The header has a line for each of these keys, in any order and any case. The values follow row by row, from the north.

    ncols, nrows             the cells along x and y
    xllcorner or xllcenter   x of the south-western cell's outer corner, or of its centre. Likewise for y
    cellsize, or dx and dy   the cells' size
    nodata_value             marks the cells that have no value. By default it is −9999
"""

import math
import re
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.readers.grids.number_list import read_numbers
from hmmpetsc.readers.grids.placement import unless_resized
from hmmpetsc.readers.grids.voxels import GridRequest, Voxels
from hmmpetsc.readers.limits import check_voxels
from hmmpetsc.readers.sheets.cells import is_float
from hmmpetsc.readers.text import excerpt, read_text

_KEYS = "ncols nrows xllcorner xllcenter yllcorner yllcenter cellsize dx dy nodata_value".split()
_COUNT_LINE = re.compile(r"^[ \t]*n(?:cols|rows)[ \t,;]+\d", re.IGNORECASE | re.MULTILINE)
_HEADER_LINE = re.compile(r"\s*(?!nan\b|inf\b)(?P<key>[a-z]\w*)(?P<value>.*)", re.IGNORECASE)
_DEFAULT_NO_DATA = -9999.0
_SINGLE_PRECISION = 1e-6
"""The header and the cells may print the mark for no data with different numbers of digits."""


def is_esri_raster(beginning: str) -> bool:
    """Whether a text file that begins so is such a raster."""
    return _COUNT_LINE.search(beginning) is not None


class EsriFile:
    """A raster, as a `GridFile` of one array."""

    def __init__(self, path: Path) -> None:
        self.names = ("the raster",)
        self._path = path
        text = read_text(path)
        self._header, header_end = _read_header(path, text)
        column_count = self._count("ncols")
        row_count = self._count("nrows")
        check_voxels((column_count, row_count), path)

        first_line_number = text.count("\n", 0, header_end) + 1
        values = read_numbers(path, text[header_end:], first_line_number, is_one_column=column_count == 1)
        if len(values) != column_count * row_count:
            raise InputError(
                f"{path}: holds {len(values):,} values, but ncols and nrows need {column_count * row_count:,}. "
                "Export it again."
            )
        self._values = values.reshape(row_count, column_count).T
        """(columns, rows), with the northern row first."""

    def read(self, name: str, request: GridRequest) -> Voxels:
        """The raster as a map, or with `axes = "zx"` as a vertical section whose first row is on top."""
        axes = (request.axes or "yx").lower()
        has_other_shape = request.shape is not None and sorted(request.shape) != sorted(self._values.shape)
        if axes not in ("yx", "zx") or has_other_shape:
            raise InputError(f"{self._path}: a raster knows its own shape. Leave out `shape` and `axes`.")
        widths_along_x, west = self._widths_and_start(0)
        widths_across, south = self._widths_and_start(1)
        widths: list[Floats | None] = [widths_along_x, widths_across]
        origin: list[float | None] = [west, south]
        missing_axis = 2 if axes == "yx" else 1
        widths.insert(missing_axis, None)
        origin.insert(missing_axis, None)

        values = np.expand_dims(self._values, missing_axis)
        no_data = self._header.get("nodata_value", _DEFAULT_NO_DATA)
        active = ~np.isclose(values, no_data, rtol=_SINGLE_PRECISION, atol=0, equal_nan=True)
        voxels = Voxels(values, active, tuple(widths), backward=(False, True, True), origin=tuple(origin))
        return unless_resized(voxels, request)

    def _count(self, key: str) -> int:
        _, count = self._one_of(key)
        if not count.is_integer():
            raise InputError(f"{self._path}: {key} is {count:g}. Give a whole number.")
        return int(count)

    def _widths_and_start(self, axis: int) -> tuple[Floats, float]:
        """The cells' sizes along x or y, and the raster's lowest coordinate there, in m."""
        letter = "xy"[axis]
        size_key, size = self._one_of("cellsize", f"d{letter}")
        if size <= 0:
            raise InputError(f"{self._path}: {size_key} is {size:g}. Give a positive size.")
        place_key, place = self._one_of(f"{letter}llcorner", f"{letter}llcenter")
        start = place - size / 2 if place_key.endswith("center") else place
        return np.full(self._values.shape[axis], size), start

    def _one_of(self, *keys: str) -> tuple[str, float]:
        """Which of the keys the header has, and its value."""
        present = [key for key in keys if key in self._header]
        if len(present) != 1 or not math.isfinite(self._header[present[0]]):
            raise InputError(f"{self._path}: the header needs one number for {' or '.join(keys)}. Correct it.")
        return present[0], self._header[present[0]]


def _read_header(path: Path, text: str) -> tuple[dict[str, float], int]:
    """The header's values by their keys in lower case, and the position in the text at which it ends."""
    header: dict[str, float] = {}
    position = 0
    while line := _HEADER_LINE.match(text, position):
        key = line["key"].lower().replace("centre", "center")
        value = line["value"].strip(" \t,;").replace(",", ".")
        if key not in _KEYS or key in header or not is_float(value):
            line_number = text.count("\n", 0, line.end()) + 1
            raise InputError(
                f"{path}, line {line_number}: {excerpt(line[0].strip())} does not fit the header of an ESRI raster. "
                f"Give each key once, with a number. The keys are {', '.join(_KEYS)}."
            )
        header[key] = float(value)
        position = line.end()
    return header, position
