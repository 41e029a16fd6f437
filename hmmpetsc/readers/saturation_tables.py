"""Relative permeability and capillary pressure from a table: SWOF, alone or in a deck, or a CSV file.

The columns are called as in the messages. Sw is the wetting saturation, krw and krn are the relative permeabilities of
the wetting and the non-wetting phase, and Pc is the capillary pressure.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.units import PRESSURE, unit_factor
from hmmpetsc.errors import InputError
from hmmpetsc.model.curves import TabulatedPressure, TabulatedRelPerm
from hmmpetsc.readers import limits
from hmmpetsc.readers.eclipse.swof import read_swof
from hmmpetsc.readers.grids.formats import is_deck
from hmmpetsc.readers.sheets.read import Sheet, read_sheet
from hmmpetsc.readers.text import enough_memory

# What a CSV file may call each column, in lower case and without blanks and punctuation.
_HEADER_PATTERNS = {
    "Sw": r"s|sw|swat|sl|sat|satw|(water|wetting|wettingphase|brine|liquid)?saturation(w|water|wetting)?",
    "krw": r"kr(el)?(w|wat|water|wetting|l)|(water|wetting|brine)(kr|relperm|relativepermeability)?",
    "krn": r"kr(el)?(n|nw|o|ow|oil|g|gas|co2|nonwetting)|(oil|gas|nonwetting)(kr|relperm|relativepermeability)?",
    "Pc": r"pc(ow|wo|gw|nw)?|pcap|(capillary)?pressure",
}
_SWOF_COLUMNS = ("Sw", "krw", "krn", "Pc")
# The columns of a CSV file without a header, by how many it has.
_COLUMNS_BY_COUNT = {2: ("Sw", "Pc"), 3: ("Sw", "krw", "krn"), 4: _SWOF_COLUMNS}
_MAX_NAMES_SHOWN = 12

_MIN_MOBILE_RANGE = 1e-12
"""A narrower range of saturations in which both phases flow is only rounding."""
_UNIT_TOLERANCE = 1e-6
"""Two factors to Pa that differ by less than this fraction are the same unit."""


@dataclass(frozen=True, eq=False)
class _Table:
    """The rows of a table as the file has them."""

    path: Path
    columns: dict[str, Floats]
    """Each of shape (rows,). NaN is a gap, which is left to interpolation."""
    line_numbers: Ints
    """(rows,): where each row stands in the file."""
    pressure_unit: float | str | None
    """The unit of Pc, if the file gives one: a factor to Pa from a deck, or a name from a CSV file's header."""

    @property
    def is_descending(self) -> bool:
        """Whether the rows begin at the wet end, as drainage measurements do."""
        saturation = self.columns["Sw"]
        return bool(saturation[0] > saturation[-1])

    def refuse_rows(self, is_wrong: Flags, name: str, fault: str) -> None:
        """If any row is wrong, raise an error that shows the first one's value in the column `name`."""
        if not is_wrong.any():
            return
        row = int(is_wrong.argmax())
        value = self.columns[name][row]
        subject = f"{name} = {value:g}" if np.isfinite(value) else name
        raise InputError(f"{self.path}, line {self.line_numbers[row]} (row {row + 1}): {subject} {fault}")


def read_relative_permeability(path: Path | str, table: int = 1) -> TabulatedRelPerm:
    """The curves krw and krn in a file. `table` picks one of a deck's SWOF tables, counted from 1."""
    rows = _read_table(Path(path), table, ("Sw", "krw", "krn"))
    saturation = _distinct_saturations(rows)
    curves = TabulatedRelPerm(saturation, _curve(rows, "krw"), _curve(rows, "krn"))
    if sum(curves.residual_saturations) >= 1 - _MIN_MOBILE_RANGE:
        raise InputError(f"{path}: at no saturation do both phases flow. Check the columns: Sw, krw, krn.")
    return curves


def read_capillary_pressure(path: Path | str, table: int = 1, scale: float | None = None) -> TabulatedPressure:
    """The curve Pc in a file, in Pa.

    table   which of a deck's SWOF tables, counted from 1
    scale   the factor from the column's unit to Pa. A deck or a header that states its unit needs none
    """
    rows = _read_table(Path(path), table, ("Sw", "Pc"))
    saturation = _distinct_saturations(rows)
    is_left_out = np.isnan(rows.columns["Pc"]).all()
    pressure = (0.0,) * len(saturation) if is_left_out else _curve(rows, "Pc")
    to_pascal = _pressure_scale(rows, scale)
    if to_pascal is not None:
        return TabulatedPressure(saturation, tuple(value * to_pascal for value in pressure))
    if any(pressure):
        raise InputError(f'{path}: the file does not say which unit Pc has. Give one, as in unit = "bar" or "psi".')
    return TabulatedPressure(saturation, pressure)


def _read_table(path: Path, number: int, wanted: tuple[str, ...]) -> _Table:
    """The file's table of that number, with at least the wanted columns."""
    with enough_memory(path):
        if is_deck(path):
            values, line_numbers, pressure_unit = read_swof(path, number)
            columns = dict(zip(_SWOF_COLUMNS, values.T, strict=True))
            return _Table(path, columns, line_numbers, pressure_unit)
        sheet = read_sheet(path)
    if number != 1:
        raise InputError(f"{path}: a CSV file holds one table, so there is no table {number}. Leave out `table`.")
    return _table_of_sheet(path, sheet, wanted)


def _table_of_sheet(path: Path, sheet: Sheet, wanted: tuple[str, ...]) -> _Table:
    row_count = len(sheet.values)
    if row_count > limits.TABLE_ROWS:
        raise InputError(f"{path}: {row_count:,} rows are past the limit of {limits.TABLE_ROWS:,}. Thin them.")
    columns = {}
    units = {}
    for name in wanted:
        positions = _positions_of_column(sheet, name)
        if len(positions) != 1:
            raise InputError(
                f"{path}: cannot tell which of {_columns_in_words(sheet)} is {name}. Head them {', '.join(wanted)}."
            )
        units[name] = sheet.units[positions[0]]
        values = sheet.values[:, positions[0]]
        columns[name] = values / 100 if units[name] == "%" else values
    return _Table(path, columns, sheet.line_numbers, pressure_unit=units.get("Pc") or None)


def _positions_of_column(sheet: Sheet, name: str) -> list[int]:
    """The sheet's columns that could be the one of that name: by their headers, or else by their order."""
    if sheet.names is None:
        order = _COLUMNS_BY_COUNT.get(sheet.values.shape[1], ())
        return [order.index(name)] if name in order else []
    headers = [re.sub(r"[\W_]", "", header) for header in sheet.names]
    return [position for position, header in enumerate(headers) if re.fullmatch(_HEADER_PATTERNS[name], header)]


def _columns_in_words(sheet: Sheet) -> str:
    if sheet.names is None:
        return f"{sheet.values.shape[1]} columns with no header"
    return f"the columns {', '.join(sheet.names[:_MAX_NAMES_SHOWN])}"


def _distinct_saturations(table: _Table) -> tuple[float, ...]:
    """Check the column Sw, and return its values without repeats, rising."""
    saturation = table.columns["Sw"]
    table.refuse_rows(~np.isfinite(saturation), "Sw", "is missing or no number. Every row needs a saturation.")
    table.refuse_rows(saturation > 1, "Sw", "is above 1. If the saturations are in percent, divide them by 100.")
    table.refuse_rows(saturation < 0, "Sw", "is negative. Give saturations from 0 to 1.")
    change = np.diff(saturation, prepend=saturation[0])
    is_out_of_order = change > 0 if table.is_descending else change < 0
    table.refuse_rows(is_out_of_order, "Sw", "is out of order. Sort the rows.")
    distinct = np.unique(saturation)
    if len(distinct) < 2:
        raise InputError(
            f"{table.path}, line {table.line_numbers[0]}: the table has only one saturation. Give two or more."
        )
    return tuple(distinct.tolist())


def _curve(table: _Table, name: str) -> tuple[float, ...]:
    """Check a column, and return its values at the `_distinct_saturations`, with its gaps filled linearly."""
    _check_values(table, name)
    _check_monotone(table, name)
    saturation = table.columns["Sw"]
    values = table.columns[name]
    is_given = ~np.isnan(values)
    given_rows = np.flatnonzero(is_given)
    if table.is_descending:
        given_rows = given_rows[::-1]
    interpolated = np.interp(saturation, saturation[given_rows], values[given_rows])
    filled = np.where(is_given, values, interpolated)
    _, distinct_rows = np.unique(saturation, return_index=True)
    return tuple(filled[distinct_rows].tolist())


def _check_values(table: _Table, name: str) -> None:
    """Refuse values that the column cannot have, and a gap at the lowest or the highest saturation."""
    values = table.columns[name]
    table.refuse_rows(np.isinf(values), name, "is no finite number. Give one, without a unit.")
    if name != "Pc":
        table.refuse_rows((values < 0) | (values > 1), name, "lies outside 0 to 1. Give fractions, not percent.")
    saturation = table.columns["Sw"]
    is_at_end = (saturation == saturation[0]) | (saturation == saturation[-1])
    has_value = np.isin(saturation, saturation[~np.isnan(values)])  # It may stand in a row that repeats this one.
    fault = "is missing at an end of the table. Only inner rows may be left to interpolation."
    table.refuse_rows(is_at_end & ~has_value, name, fault)


def _check_monotone(table: _Table, name: str) -> None:
    """As Sw grows, krw must not fall, and krn and Pc must not rise. A repeated Sw must repeat its value."""
    values = table.columns[name]
    given_rows = np.flatnonzero(~np.isnan(values))
    # Each given value is compared with the one before it, across any gap.
    change = np.zeros(len(values))
    change[given_rows[1:]] = np.diff(values[given_rows])
    is_repeat = np.zeros(len(values), bool)
    is_repeat[given_rows[1:]] = np.diff(table.columns["Sw"][given_rows]) == 0
    fault = "differs from the row before, at the same Sw. Keep one of them."
    table.refuse_rows(is_repeat & (change != 0), name, fault)

    rise_with_saturation = -change if table.is_descending else change
    remedy = "Correct it, or the columns' order."
    if name == "krw":
        table.refuse_rows(rise_with_saturation < 0, name, f"falls as Sw grows. {remedy}")
    else:
        table.refuse_rows(rise_with_saturation > 0, name, f"rises as Sw grows. {remedy}")


def _pressure_scale(table: _Table, user_scale: float | None) -> float | None:
    """The factor from Pc to Pa, or None if neither the user nor the file gives it. If both do, they must agree."""
    file_scale = table.pressure_unit
    if isinstance(file_scale, str):
        try:
            file_scale = unit_factor(file_scale, PRESSURE)
        except InputError as error:
            if user_scale is None:
                raise InputError(f"{table.path}: the header of Pc: {error}") from None
            # The brackets hold something other than a unit, and the user has said what the unit is.
            file_scale = None
    if user_scale and file_scale and abs(user_scale / file_scale - 1) > _UNIT_TOLERANCE:
        raise InputError(
            f"{table.path}: the file has Pc in units of {file_scale:g} Pa, but `unit` is {user_scale:g} Pa. "
            "Leave it out."
        )
    return user_scale or file_scale
