"""The pore volume of a deck's cells, and which cells are active. Arrays are (nz, ny, nx), or broadcast to that.

A cell's pore volume is its bulk volume times PORO, NTG and MULTPV. The EDIT section may change it as the array PORV,
and has a MULTPV of its own, which comes last.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.readers.eclipse.deck import Keyword
from hmmpetsc.readers.eclipse.edits import DeckArrays
from hmmpetsc.readers.eclipse.records import Record

_DEFAULT_LEAST_PORE_VOLUME = 1e-6
"""What MINPV means if it gives no number, in the deck's unit."""


class DeckPores:
    """The pores of a deck whose cells have `widths` along I, J and K, in m. `volume_unit` is that of PORV, in m³."""

    def __init__(
        self,
        arrays: DeckArrays,
        last_keyword: Mapping[str, Keyword],
        widths: tuple[Floats | None, ...],
        volume_unit: float,
    ) -> None:
        self._arrays = arrays
        self._minpv = last_keyword.get("MINPV") or last_keyword.get("MINPORV")
        self._widths = widths
        self._volume_unit = volume_unit

    def pore_fraction(self, poro: Floats | float) -> Floats:
        """Return each cell's pore volume over its bulk volume, if the array PORO holds `poro`."""
        of_grid, of_edit = self._arrays.multipliers_by_section("MULTPV")
        fraction = scaled(scaled(poro, self._arrays.evaluate("NTG")), of_grid)
        porv = self._arrays.last_record("PORV")
        if porv:
            bulk_volumes = self._bulk_volumes(needed_by=porv)
            fraction = self._arrays.evaluate_from("PORV", fraction * bulk_volumes) / bulk_volumes
        return scaled(fraction, of_edit)

    def has_no_pores(self, counts_poro: bool) -> Flags:
        """Return which cells have no pore volume. Unless `counts_poro`, only those that have none for any PORO."""
        has_poro = counts_poro and self._arrays.last_record("PORO") is not None
        return self.pore_fraction(self._arrays.evaluate("PORO") if has_poro else 1.0) <= 0

    @cached_property
    def is_active(self) -> Flags:
        """The cells that neither ACTNUM nor a least pore volume switches off."""
        record = self._arrays.last_record("ACTNUM")
        actnum = self._arrays.evaluate("ACTNUM")
        if record and not np.all((actnum == 0) | (actnum == 1)):
            raise record.keyword_error("ACTNUM holds other values than 0 and 1. Give only those.")
        if record is None and not self.is_too_small.any():
            return np.broadcast_to(True, actnum.shape)  # This takes no memory.
        return (actnum > 0) & ~self.is_too_small

    @cached_property
    def is_too_small(self) -> Flags:
        """The cells with less pore volume than MINPVV gives for each, or else MINPV for all. One False without them."""
        record = self._arrays.last_record("MINPVV")
        least_for_all = 0.0
        if self._minpv:
            record = record or self._minpv.only_record()
            least_for_all = self._minpv.only_record().first_number(1, _DEFAULT_LEAST_PORE_VOLUME)
        if record is None:
            return np.zeros((), bool)
        if self._arrays.last_record("PORO") is None:
            raise record.error("needs PORO in the same deck. Include it, or use ACTNUM instead.")
        least_by_cell = self._arrays.evaluate("MINPVV")
        least = np.where(np.isnan(least_by_cell), least_for_all, least_by_cell)
        return self.pore_fraction(self._arrays.evaluate("PORO")) * self._bulk_volumes(needed_by=record) < least

    def _bulk_volumes(self, needed_by: Record) -> Floats:
        """In the deck's unit of pore volume."""
        dx, dy, dz = self._widths
        if dx is None or dy is None or dz is None:
            raise needed_by.error("a pore volume needs the cell sizes in the same deck. Include them.")
        return dz[:, None, None] * dy[:, None] * dx / self._volume_unit


def scaled(values: Floats | float, factors: Floats) -> Floats:
    """Return the values times the factors, in the shape of those.

    A negative value stays as it is, since it may be a mark for no data. A factor of 0 needs no value.
    """
    if np.all(factors == 1):
        return np.broadcast_to(values, factors.shape)  # This takes no memory.
    product = np.where(np.less(values, 0), values, values * factors)
    return np.where(factors == 0, 0.0, product)
