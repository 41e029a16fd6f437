"""One curve as a file has it: a column of values beside a column of saturations, and the checks of both.

krw and krn are the relative permeabilities of the wetting and the non-wetting phase, and Pc is the capillary pressure.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.errors import InputError

CurveName = Literal["krw", "krn", "Pc"]

_SATURATION_DECIMALS = 12
"""1 − S is rounded to so many, so that 1 − 0.8 is the same saturation as 0.2."""


@dataclass(frozen=True, eq=False)
class CurveColumns:
    """The rows of one curve. Each array has the shape (rows,)."""

    path: Path
    curve: CurveName
    saturation: Floats
    values: Floats
    """NaN is a gap, which is left to interpolation."""
    line_numbers: Ints
    headings: tuple[str, str]
    """What messages call the two columns, such as Sg and krg."""
    is_over_nonwetting_saturation: bool = False

    def checked(self) -> tuple[Floats, Floats]:
        """Return the distinct wetting saturations, rising, and the curve's values there, with gaps filled linearly."""
        self._check_saturations()
        self._check_values()
        self._check_monotone()
        is_given = ~np.isnan(self.values)
        given_rows = np.flatnonzero(is_given)
        if self._is_descending:
            given_rows = given_rows[::-1]
        interpolated = np.interp(self.saturation, self.saturation[given_rows], self.values[given_rows])
        filled = np.where(is_given, self.values, interpolated)

        wetting_saturation = self.saturation
        if self.is_over_nonwetting_saturation:
            wetting_saturation = np.round(1 - self.saturation, _SATURATION_DECIMALS)
        distinct, distinct_rows = np.unique(wetting_saturation, return_index=True)
        if len(distinct) < 2:
            line = self.line_numbers[0]
            raise InputError(f"{self.path}, line {line}: the table has only one saturation. Give two or more.")
        return distinct, filled[distinct_rows]

    @property
    def _is_descending(self) -> bool:
        """Whether the rows begin at the highest saturation, as drainage measurements do."""
        return bool(self.saturation[0] > self.saturation[-1])

    def _check_saturations(self) -> None:
        saturation = self.saturation
        self._refuse_saturations(~np.isfinite(saturation), "is missing or no number. Every row needs a saturation.")
        self._refuse_saturations(saturation > 1, "is above 1. If the saturations are in percent, divide them by 100.")
        self._refuse_saturations(saturation < 0, "is negative. Give saturations from 0 to 1.")
        change = np.diff(saturation, prepend=saturation[0])
        is_out_of_order = change > 0 if self._is_descending else change < 0
        self._refuse_saturations(is_out_of_order, "is out of order. Sort the rows.")

    def _check_values(self) -> None:
        """Refuse values that the column cannot have, and a gap at the lowest or the highest saturation."""
        values = self.values
        self._refuse_values(np.isinf(values), "is no finite number. Give one, without a unit.")
        if self.curve != "Pc":
            self._refuse_values((values < 0) | (values > 1), "lies outside 0 to 1. Give fractions, not percent.")
        saturation = self.saturation
        is_at_end = (saturation == saturation[0]) | (saturation == saturation[-1])
        has_value = np.isin(saturation, saturation[~np.isnan(values)])  # It may stand in a row that repeats this one.
        fault = "is missing at an end of the table. Only inner rows may be left to interpolation."
        self._refuse_values(is_at_end & ~has_value, fault)

    def _check_monotone(self) -> None:
        """As the wetting saturation grows, krw must not fall, and krn and Pc must not rise."""
        given_rows = np.flatnonzero(~np.isnan(self.values))
        # Each given value is compared with the one before it, across any gap.
        change = np.zeros(len(self.values))
        change[given_rows[1:]] = np.diff(self.values[given_rows])
        is_repeat = np.zeros(len(self.values), bool)
        is_repeat[given_rows[1:]] = np.diff(self.saturation[given_rows]) == 0
        saturation_name, _ = self.headings
        fault = f"differs from the row before, at the same {saturation_name}. Keep one of them."
        self._refuse_values(is_repeat & (change != 0), fault)

        rise_with_saturation = -change if self._is_descending else change
        remedy = "Correct it, or the columns' order."
        must_rise = (self.curve == "krw") != self.is_over_nonwetting_saturation
        if must_rise:
            self._refuse_values(rise_with_saturation < 0, f"falls as {saturation_name} grows. {remedy}")
        else:
            self._refuse_values(rise_with_saturation > 0, f"rises as {saturation_name} grows. {remedy}")

    def _refuse_saturations(self, is_wrong: Flags, fault: str) -> None:
        self._refuse_rows(is_wrong, self.headings[0], self.saturation, fault)

    def _refuse_values(self, is_wrong: Flags, fault: str) -> None:
        self._refuse_rows(is_wrong, self.headings[1], self.values, fault)

    def _refuse_rows(self, is_wrong: Flags, heading: str, column: Floats, fault: str) -> None:
        """If any row is wrong, raise an error that shows the first one's value in the column."""
        if not is_wrong.any():
            return
        row = int(is_wrong.argmax())
        subject = f"{heading} = {column[row]:g}" if np.isfinite(column[row]) else heading
        raise InputError(f"{self.path}, line {self.line_numbers[row]} (row {row + 1}): {subject} {fault}")
