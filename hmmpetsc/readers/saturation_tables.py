"""Relative permeability and capillary pressure from a table: Eclipse's keywords, alone or in a deck, or a CSV file.

Sw is the wetting saturation, krw and krn are the relative permeabilities of the wetting and the non-wetting phase, and
Pc is the capillary pressure. `curve_columns` checks each curve, and `curve_headers` finds it in a CSV file.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.units import MILLIDARCY, PRESSURE, unit_factor
from hmmpetsc.errors import InputError
from hmmpetsc.model.curves import TabulatedPressure, TabulatedRelPerm
from hmmpetsc.model.effective_curves import PhasePair
from hmmpetsc.model.leverett import Leverett
from hmmpetsc.readers import limits
from hmmpetsc.readers.curve_columns import CurveColumns, CurveName
from hmmpetsc.readers.curve_headers import find_column, is_leverett_j, nonwetting_fluid
from hmmpetsc.readers.eclipse.curve_deck import CurveDeck
from hmmpetsc.readers.eclipse.curve_families import COLUMN_NAMES
from hmmpetsc.readers.eclipse.j_function import JFunction
from hmmpetsc.readers.grids.formats import is_deck
from hmmpetsc.readers.sheets.read import read_sheet
from hmmpetsc.readers.text import enough_memory

_MIN_MOBILE_RANGE = 1e-12
"""A narrower range of saturations in which both phases flow is only rounding."""
_UNIT_TOLERANCE = 1e-6
"""Two factors to Pa that differ by less than this fraction are the same unit."""
_PHASE_PAIRS: dict[tuple[str, str], PhasePair] = {
    ("WATER", "OIL"): "water-oil",
    ("WATER", "GAS"): "water-gas",
    ("OIL", "GAS"): "oil-gas",
}


def read_relative_permeability(path: Path | str, table: int = 1) -> TabulatedRelPerm:
    """The curves krw and krn in a file. `table` picks one of a deck's tables, counted from 1."""
    return open_tables(Path(path)).relative_permeability(table)


def read_capillary_pressure(path: Path | str, table: int = 1, scale: float | None = None) -> TabulatedPressure:
    """The curve Pc in a file, in Pa. The arguments are those of `TableFile.capillary_pressure`."""
    return open_tables(Path(path)).capillary_pressure(table, scale)


def open_tables(path: Path) -> "TableFile":
    """Open a file as Eclipse's format or as CSV, whichever it is."""
    with enough_memory(path):
        return _DeckTables(path) if is_deck(path) else _SheetTable(path)


class TableFile(ABC):
    """A file of one or more tables, which are numbered from 1."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def relative_permeability(self, table: int) -> TabulatedRelPerm:
        """Where krw and krn have rows of their own, the result has the rows of both."""
        krw_saturation, krw = self._columns("krw", table).checked()
        krn_saturation, krn = self._columns("krn", table).checked()
        saturation = np.union1d(krw_saturation, krn_saturation)
        wetting = np.interp(saturation, krw_saturation, krw)
        nonwetting = np.interp(saturation, krn_saturation, krn)
        curves = TabulatedRelPerm(_as_tuple(saturation), _as_tuple(wetting), _as_tuple(nonwetting))
        if sum(curves.residual_saturations) >= 1 - _MIN_MOBILE_RANGE:
            raise InputError(f"{self.path}: at no saturation do both phases flow. Check the order of the columns.")
        return curves

    def capillary_pressure(
        self, table: int, scale: float | None, surface_tension: float | None = None
    ) -> TabulatedPressure:
        """In Pa. `scale` is the factor from the column's unit to Pa. A file that states its unit needs none.

        With a `surface_tension` in N/m, or a deck's JFUNC, the column holds Leverett's J.
        """
        columns = self._columns("Pc", table)
        if _is_empty(columns):
            columns = replace(columns, values=np.zeros(len(columns.values)))
        saturation, pressure = columns.checked()
        if j_function := self._j_function(surface_tension):
            if scale is not None:
                raise InputError(f"{self.path}: the table holds Leverett's J, which has no unit. Leave out `unit`.")
            pressure = pressure * j_function.surface_tension / math.sqrt(MILLIDARCY)
            reference = Leverett(MILLIDARCY, 1.0, j_function.exponents)
            return TabulatedPressure(_as_tuple(saturation), _as_tuple(pressure), reference)
        to_pascal = self._pressure_scale(scale)
        if to_pascal is None and pressure.any():
            remedy = 'Give one, as in unit = "bar" or "psi".'
            raise InputError(f"{self.path}: the file does not say which unit Pc has. {remedy}")
        return TabulatedPressure(_as_tuple(saturation), _as_tuple(pressure * (to_pascal or 1.0)))

    def doubts(self, curve: CurveName, table: int) -> list[str]:
        """Each reason why a curve may not be the one that the user means."""
        if curve == "Pc" and _is_empty(self._columns(curve, table)):
            return [f"{self.path}: the column of Pc in table {table} holds no value, so Pc is 0. Fill it in"]
        return []

    def remarks(self) -> list[str]:
        """Notices on how the file is understood."""
        return []

    def table_count(self, curve: CurveName) -> int:
        return 1

    def satnum_values(self, curve: CurveName) -> list[int] | None:
        """The numbers of the tables that the file's own cells use, rising, or None if it has no SATNUM."""
        return None

    @abstractmethod
    def phases(self) -> PhasePair | None:
        """Those whose curves these are, if the file says."""

    @abstractmethod
    def _columns(self, curve: CurveName, table: int) -> CurveColumns: ...

    @abstractmethod
    def _j_function(self, surface_tension: float | None) -> JFunction | None:
        """How the column of Pc is scaled if it holds Leverett's J. The argument is the user's, in N/m."""

    @abstractmethod
    def _stated_pressure_scale(self) -> float | None:
        """The factor from Pc to Pa, if the file gives it. Raises InputError for a unit that cannot be read."""

    def _pressure_scale(self, user_scale: float | None) -> float | None:
        """The factor from Pc to Pa, or None if neither the user nor the file gives it. If both do, they must agree."""
        try:
            file_scale = self._stated_pressure_scale()
        except _UnknownUnit:
            if user_scale is None:
                raise
            # The brackets hold something other than a unit, and the user has said what the unit is.
            file_scale = None
        if user_scale and file_scale and abs(user_scale / file_scale - 1) > _UNIT_TOLERANCE:
            raise InputError(
                f"{self.path}: the file has Pc in units of {file_scale:g} Pa, but `unit` is {user_scale:g} Pa. "
                "Leave it out."
            )
        return user_scale or file_scale


class _UnknownUnit(InputError):
    """What a header gives as the unit of Pc is no unit of pressure."""


class _DeckTables(TableFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._deck = CurveDeck(path)
        family = self._deck.family
        self._place_of_curve = {"krw": family.krw, "krn": family.krn, "Pc": family.pc}

    def doubts(self, curve: CurveName, table: int) -> list[str]:
        doubts = [*self._deck.doubts, *super().doubts(curve, table)]
        family = self._deck.family
        if curve == "Pc" and family.keywords == ("SWFN", "SGFN"):
            rows, _ = self._deck.rows("SGFN", table)
            if np.nan_to_num(rows[:, COLUMN_NAMES["SGFN"].index("Pc")]).any():
                doubts.append(f"{self.path}: the Pc of SGFN is not used. That of gas and water belongs in SWFN")
        return doubts

    def remarks(self) -> list[str]:
        family = self._deck.family
        if family.keywords == ("SWOF",):
            return []
        return [
            f"{self.path}: the curves are from {' and '.join(family.keywords)}. The wetting phase is "
            f"{family.wetting.lower()}, and the non-wetting one {family.nonwetting.lower()}."
        ]

    def phases(self) -> PhasePair | None:
        family = self._deck.family
        return _PHASE_PAIRS[family.wetting, family.nonwetting] if self._deck.states_its_phases else None

    def table_count(self, curve: CurveName) -> int:
        keyword, _ = self._place_of_curve[curve]
        return self._deck.table_count(keyword)

    def satnum_values(self, curve: CurveName) -> list[int] | None:
        with enough_memory(self.path):
            return self._deck.satnum_values(self.table_count(curve))

    def _columns(self, curve: CurveName, table: int) -> CurveColumns:
        keyword, heading = self._place_of_curve[curve]
        rows, line_numbers = self._deck.rows(keyword, table)
        headings = COLUMN_NAMES[keyword]
        values = rows[:, headings.index(heading)]
        is_mirrored = self._deck.family.is_over_nonwetting_saturation(keyword)
        return CurveColumns(self.path, curve, rows[:, 0], values, line_numbers, (headings[0], heading), is_mirrored)

    def _j_function(self, surface_tension: float | None) -> JFunction | None:
        stated = self._deck.j_function
        if surface_tension is None:
            return stated
        return JFunction(surface_tension) if stated is None else stated._replace(surface_tension=surface_tension)

    def _stated_pressure_scale(self) -> float | None:
        return self._deck.pressure_unit


class _SheetTable(TableFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._sheet = read_sheet(path)
        row_count = len(self._sheet.values)
        if row_count > limits.TABLE_ROWS:
            raise InputError(f"{path}: {row_count:,} rows are past the limit of {limits.TABLE_ROWS:,}. Thin them.")

    def phases(self) -> PhasePair | None:
        fluid = nonwetting_fluid(self._sheet)
        return None if fluid is None else _PHASE_PAIRS["WATER", fluid.upper()]

    def _columns(self, curve: CurveName, table: int) -> CurveColumns:
        if table != 1:
            fault = f"a CSV file holds one table, so there is no table {table}"
            raise InputError(f"{self.path}: {fault}. Leave out `table`.")
        line_numbers = self._sheet.line_numbers
        return CurveColumns(self.path, curve, self._column("Sw"), self._column(curve), line_numbers, ("Sw", curve))

    def _column(self, name: str) -> Floats:
        position, unit = find_column(self.path, self._sheet, name)
        values = self._sheet.values[:, position]
        return values / 100 if unit == "%" else values

    def _j_function(self, surface_tension: float | None) -> JFunction | None:
        position, unit = find_column(self.path, self._sheet, "Pc")
        is_named_j = self._sheet.names is not None and is_leverett_j(self._sheet.names[position])
        if is_named_j and surface_tension is None:
            remedy = 'Give σ cos θ, as in surface_tension = "30 mN/m".'
            raise InputError(f"{self.path}: the table holds Leverett's J. {remedy}")
        if surface_tension is not None and unit and not is_named_j:
            raise InputError(f"{self.path}: the table holds Pc in {unit}, and not J. Leave out `surface_tension`.")
        return None if surface_tension is None else JFunction(surface_tension)

    def _stated_pressure_scale(self) -> float | None:
        _, unit = find_column(self.path, self._sheet, "Pc")
        try:
            return unit_factor(unit, PRESSURE) if unit else None
        except InputError as error:
            raise _UnknownUnit(f"{self.path}: the header of Pc: {error}") from None


def _is_empty(columns: CurveColumns) -> bool:
    return bool(np.isnan(columns.values).all())


def _as_tuple(values: Floats) -> tuple[float, ...]:
    return tuple(values.tolist())
