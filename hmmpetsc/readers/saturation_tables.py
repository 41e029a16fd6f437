"""Relative permeability and capillary pressure from tables: SWOF, alone or in a deck, and CSV."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.units import PRESSURE, unit_factor
from hmmpetsc.errors import InputError
from hmmpetsc.model.curves import TabulatedPermeability, TabulatedPressure
from hmmpetsc.readers import limits
from hmmpetsc.readers.eclipse.swof import read_swof
from hmmpetsc.readers.grids.formats import is_deck
from hmmpetsc.readers.sheet import Sheet, read_sheet
from hmmpetsc.readers.text import enough_memory

# Headers, without case, blanks and punctuation.
_HEADERS = {
    "Sw": r"s|sw|swat|sl|sat|satw|(water|wetting|wettingphase|brine|liquid)?saturation(w|water|wetting)?",
    "krw": r"kr(el)?(w|wat|water|wetting|l)|(water|wetting|brine)(kr|relperm|relativepermeability)?",
    "krn": r"kr(el)?(n|nw|o|ow|oil|g|gas|co2|nonwetting)|(oil|gas|nonwetting)(kr|relperm|relativepermeability)?",
    "Pc": r"pc(ow|wo|gw|nw)?|pcap|(capillary)?pressure",
}
_POSITIONS = {2: ("Sw", "Pc"), 3: ("Sw", "krw", "krn"), 4: ("Sw", "krw", "krn", "Pc")}


@dataclass(frozen=True, eq=False)
class _Table:
    path: Path
    columns: dict[str, Floats]
    lines: Ints
    pressure_unit: float | str | None
    """A factor to Pa, or a unit's name, if the file gives one."""

    def refuse(self, wrong: Flags, name: str, fault: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            value = self.columns[name][row]
            shown = name if not np.isfinite(value) else f"{name} = {value:g}"
            raise InputError(f"{self.path}, line {self.lines[row]} (row {row + 1}): {shown} {fault}")


def read_relative_permeability(path: Path | str, table: int = 1) -> TabulatedPermeability:
    rows = _read(Path(path), table, ("Sw", "krw", "krn"))
    saturation, wetting, nonwetting = _curves(rows, {"krw": 1, "krn": -1})
    result = TabulatedPermeability(saturation, wetting, nonwetting)
    if sum(result.residual_saturations) >= 1 - 1e-12:
        raise InputError(f"{path}: at no saturation do both phases flow. Check the columns: Sw, krw, krn.")
    return result


def read_capillary_pressure(path: Path | str, table: int = 1, scale: float | None = None) -> TabulatedPressure:
    """`scale` is the factor from the column's unit to Pa. A deck or a header that states its unit needs none."""
    rows = _read(Path(path), table, ("Sw", "Pc"))
    saturation, pressure = _curves(rows, {"Pc": -1})
    own = rows.pressure_unit
    if isinstance(own, str):
        try:
            own = unit_factor(own, PRESSURE)
        except InputError as error:
            if scale is None:
                raise InputError(f"{path}: the header of Pc: {error}") from None
            own = None
    if scale and own and abs(scale / own - 1) > 1e-6:
        raise InputError(f"{path}: the file has Pc in units of {own:g} Pa, but `unit` is {scale:g} Pa. Leave it out.")
    if not (scale or own) and any(pressure):
        raise InputError(f'{path}: the file does not say which unit Pc has. Give one, as in unit = "bar" or "psi".')
    return TabulatedPressure(saturation, tuple(value * (scale or own or 1.0) for value in pressure))


def _read(path: Path, table: int, wanted: tuple[str, ...]) -> _Table:
    with enough_memory(path):
        if is_deck(path):
            values, lines, unit = read_swof(path, table)
            return _Table(path, dict(zip(_POSITIONS[4], values.T, strict=True)), lines, unit)
        sheet = read_sheet(path)
    if table != 1:
        raise InputError(f"{path}: a CSV file holds one table, so there is no table {table}. Leave out `table`.")
    if len(sheet.values) > limits.TABLE_ROWS:
        raise InputError(f"{path}: {len(sheet.values):,} rows are past the limit of {limits.TABLE_ROWS:,}. Thin them.")
    positions = _columns(path, sheet, wanted)
    columns = {name: sheet.values[:, n] / (100 if sheet.units[n] == "%" else 1) for name, n in positions.items()}
    return _Table(path, columns, sheet.lines, sheet.units[positions["Pc"]] or None if "Pc" in wanted else None)


def _columns(path: Path, sheet: Sheet, wanted: tuple[str, ...]) -> dict[str, int]:
    """By header, or in SWOF's order where there is none."""
    count = sheet.values.shape[1]
    if sheet.names is None:
        found = {name: [n] for n, name in enumerate(_POSITIONS.get(count, ()))}
    else:
        plain = [re.sub(r"[\W_]", "", name) for name in sheet.names]
        found = {key: [n for n in range(count) if re.fullmatch(_HEADERS[key], plain[n])] for key in wanted}
    for name in wanted:
        if len(found.get(name, ())) != 1:
            held = f"the columns {', '.join(sheet.names[:12])}" if sheet.names else f"{count} columns with no header"
            raise InputError(f"{path}: cannot tell which of {held} is {name}. Head them {', '.join(wanted)}.")
    return {name: found[name][0] for name in wanted}


def _curves(table: _Table, trends: dict[str, int]) -> list[tuple[float, ...]]:
    """The saturations, strictly rising, and each curve at them. A trend of 1 must not fall, one of −1 not rise."""
    saturation = table.columns["Sw"]
    table.refuse(~np.isfinite(saturation), "Sw", "is missing or no number. Every row needs a saturation.")
    table.refuse(saturation > 1, "Sw", "is above 1. If the saturations are in percent, divide them by 100.")
    table.refuse(saturation < 0, "Sw", "is negative. Give saturations from 0 to 1.")
    # Drainage measurements are listed from the wet end.
    direction = -1 if saturation[0] > saturation[-1] else 1
    table.refuse(direction * np.diff(saturation, prepend=saturation[0]) < 0, "Sw", "is out of order. Sort the rows.")
    distinct, first = np.unique(saturation, return_index=True)
    if len(distinct) < 2:
        raise InputError(f"{table.path}, line {table.lines[0]}: the table has only one saturation. Give two or more.")
    curves = [_filled(table, name, trend, direction)[first] for name, trend in trends.items()]
    return [tuple(column.tolist()) for column in (distinct, *curves)]


def _filled(table: _Table, name: str, trend: int, direction: int) -> Floats:
    """A checked column, with its gaps filled linearly."""
    saturation, column = table.columns["Sw"], table.columns[name]
    is_gap = np.isnan(column)
    if is_gap.all() and name == "Pc":
        return np.zeros(len(column))
    table.refuse(np.isinf(column), name, "is no finite number. Give one, without a unit.")
    if name != "Pc":
        table.refuse((column < 0) | (column > 1), name, "lies outside 0 to 1. Give fractions, not percent.")
    rows = np.flatnonzero(~is_gap)
    at_end = np.isin(saturation, saturation[[0, -1]]) & ~np.isin(saturation, saturation[rows])
    table.refuse(at_end, name, "is missing at an end of the table. Only inner rows may be left to interpolation.")
    change, is_repeat = np.zeros(len(column)), np.zeros(len(column), bool)
    change[rows[1:]], is_repeat[rows[1:]] = np.diff(column[rows]), np.diff(saturation[rows]) == 0
    table.refuse(is_repeat & (change != 0), name, "differs from the row before, at the same Sw. Keep one of them.")
    wrong = "falls" if trend > 0 else "rises"
    table.refuse(trend * direction * change < 0, name, f"{wrong} as Sw grows. Correct it, or the columns' order.")
    return np.where(is_gap, np.interp(saturation, saturation[rows][::direction], column[rows][::direction]), column)
