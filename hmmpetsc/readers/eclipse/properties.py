"""The rock properties of a deck. A keyword that changes them is applied, or refused by name, and never passed over.

A field of voxels has only a permeability and a porosity. So the net-to-gross ratio NTG and the pore volume multiplier
MULTPV are multiplied into these, and whatever acts on the faces between cells is refused.
"""

from functools import cached_property
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.readers.eclipse import keywords
from hmmpetsc.readers.eclipse.deck import Keyword
from hmmpetsc.readers.eclipse.edits import DeckArrays, arrays_set_by
from hmmpetsc.readers.eclipse.geometry import read_geometry
from hmmpetsc.readers.eclipse.records import Record
from hmmpetsc.readers.eclipse.units import METRIC, grid_length_unit, stated_unit_system
from hmmpetsc.readers.grids.voxels import Voxels

_OFF_DIAGONAL_AXES = {
    "PERMXY": (0, 1),
    "PERMYX": (1, 0),
    "PERMXZ": (0, 2),
    "PERMZX": (2, 0),
    "PERMYZ": (1, 2),
    "PERMZY": (2, 1),
}
_PORE_VOLUME_FACTORS = ("NTG", "MULTPV")

# What MINPV and PINCH mean if they give no number, in the deck's units.
_DEFAULT_LEAST_PORE_VOLUME = 1e-6
_DEFAULT_PINCH_THICKNESS = 0.001
_PINCH_ITEMS = 5

_SHORT_RECORD = 1000
"""In characters. The values of an unknown keyword are counted at once if they are shorter, since it may be a setting.
A longer record can only be an array, and is not parsed unless it is asked for."""
_FOLD_IN = "Remove it, or fold its effect into the arrays."


class DeckProperties:
    """A deck's keywords, applied to a grid of (nx, ny, nz) cells. Within this class arrays are indexed [k, j, i]."""

    def __init__(self, path: Path, deck: list[Keyword], grid_shape: tuple[int, ...]) -> None:
        self._path = path
        self._deck = deck
        self._last_keyword = {keyword.name: keyword for keyword in deck}
        self._arrays = _collect_arrays(deck, grid_shape)
        self._units = stated_unit_system(deck) or METRIC
        self._geometry = read_geometry(self._last_keyword, self._arrays)
        length_unit = grid_length_unit(self._last_keyword.get("GRIDUNIT"), self._units)
        self._widths = tuple(None if widths is None else widths * length_unit for widths in self._geometry.widths)
        """Along I, J and K, in m."""

    def voxels(self, name: str) -> Voxels:
        """Return one finished array in the deck's unit, with the cells' sizes and which cells are active."""
        self._check_no_include_is_missing(name)
        values = self._arrays.evaluate(name)
        if keywords.is_permeability(name):
            self._check_flow_is_unchanged(name)
        elif name == "PORO":
            self._refuse_keywords(keywords.CHANGE_PORE_VOLUME, "the pore volume")
        if self._changes_sign(name):
            values = -values

        notices = list(self._geometry.notices)
        for factor in _factors_of(name):
            record = self._record_unless_all_one(factor)
            if record:
                values = self._multiplied(name, values, factor, record)
                notices.append(f"{self._path}: {name} is multiplied by {factor}.")

        return Voxels(
            values=values.T,
            active=None if self._is_active.all() else self._is_active.T,
            widths=self._widths,
            backward=self._geometry.backward,
            scale=self._unit_in_si(name),
            notices=tuple(notices),
        )

    def _unit_in_si(self, name: str) -> float | None:
        """None for an array whose unit the format does not fix."""
        if keywords.is_permeability(name):
            return MILLIDARCY
        if name == "PRESSURE":
            return self._units.pressure
        return None

    def _changes_sign(self, name: str) -> bool:
        """An off-diagonal permeability refers to two of I, J and K. It changes sign if just one of them is reversed."""
        if name not in _OFF_DIAGONAL_AXES:
            return False
        first, second = _OFF_DIAGONAL_AXES[name]
        return self._geometry.backward[first] != self._geometry.backward[second]

    def _multiplied(self, name: str, values: Floats, factor: str, factor_record: Record) -> Floats:
        product = values * self._arrays.evaluate(factor)
        if name == "PORO" and np.any((product > 1) & (values <= 1) & self._is_active):
            raise factor_record.keyword_error(f"{factor} takes the porosity above 1. {_FOLD_IN}")
        return product

    def _record_unless_all_one(self, factor: str) -> Record | None:
        """The last record of an array of factors, or None if the array is 1 in every active cell."""
        record = self._arrays.last_record(factor)
        if record is None:
            return None
        has_effect = (self._arrays.evaluate(factor) != 1) & self._is_active
        return record if has_effect.any() else None

    # ---- Active cells

    @cached_property
    def _is_active(self) -> Flags:
        """(nz, ny, nx): the cells that neither ACTNUM nor a least pore volume switches off."""
        record = self._arrays.last_record("ACTNUM")
        actnum = self._arrays.evaluate("ACTNUM")
        if record and not np.all((actnum == 0) | (actnum == 1)):
            raise record.keyword_error("ACTNUM holds other values than 0 and 1. Give only those.")
        if record is None and not self._is_too_small.any():
            return np.broadcast_to(True, actnum.shape)  # This takes no memory.
        return (actnum > 0) & ~self._is_too_small

    @cached_property
    def _is_too_small(self) -> Flags:
        """The cells with less pore volume than MINPVV gives for each, or else MINPV for all. One False without them."""
        minpv = self._last_keyword.get("MINPV") or self._last_keyword.get("MINPORV")
        record = self._arrays.last_record("MINPVV")
        least_for_all = 0.0
        if minpv:
            record = record or minpv.only_record()
            least_for_all = _first_number(minpv.only_record(), 1, _DEFAULT_LEAST_PORE_VOLUME)
        if record is None:
            return np.zeros((), bool)
        least_by_cell = self._arrays.evaluate("MINPVV")
        least = np.where(np.isnan(least_by_cell), least_for_all, least_by_cell)
        return self._pore_volumes(needed_by=record) < least * self._units.pore_volume

    def _pore_volumes(self, needed_by: Record) -> Floats:
        """(nz, ny, nx), in m³."""
        dx, dy, dz = self._widths
        if dx is None or dy is None or dz is None or self._arrays.last_record("PORO") is None:
            raise needed_by.error(
                "needs PORO and the cell sizes in the same deck. Include them, or use ACTNUM instead."
            )
        volumes = dz[:, None, None] * dy[:, None] * dx
        for factor in ("PORO", *_PORE_VOLUME_FACTORS):
            volumes = volumes * self._arrays.evaluate(factor)
        return volumes

    # ---- What is refused

    def _check_no_include_is_missing(self, name: str) -> None:
        """A file that could not be included might have changed the array, if it belongs to a section that sets it."""
        sections = {keyword.section for keyword in self._deck if name in arrays_set_by(keyword)}
        for keyword in self._deck:
            if keyword.include_error and keyword.section in sections:
                raise keyword.include_error

    def _check_flow_is_unchanged(self, name: str) -> None:
        """Refuse whatever changes the flow between cells in a way that the permeability `name` cannot express."""
        self._refuse_keywords(keywords.CHANGE_FLOW, "the flow between cells")
        factors = list(keywords.FLOW_MULTIPLIERS)
        if name in _OFF_DIAGONAL_AXES:
            factors.append("NTG")
        for factor in factors:
            record = self._record_unless_all_one(factor)
            if record:
                message = f"{factor} scales the flow across faces, which {name} cannot express. {_FOLD_IN}"
                raise record.keyword_error(message)
        self._check_pinch_joins_no_layers()

    def _check_pinch_joins_no_layers(self) -> None:
        """PINCH connects the cells above and below an inactive cell that is thin, or has too little pore volume."""
        pinch = self._last_keyword.get("PINCH") or self._last_keyword.get("PINCHOUT")
        _, _, dz = self._widths
        inner_layers = slice(1, -1)
        if pinch is None or dz is None or self._is_active[inner_layers].all():
            return
        threshold = _DEFAULT_PINCH_THICKNESS
        if pinch.records:
            threshold = _first_number(pinch.only_record(), _PINCH_ITEMS, _DEFAULT_PINCH_THICKNESS)
        is_thin = dz[:, None, None] < threshold * self._units.length
        is_bridged = (is_thin | self._is_too_small) & ~self._is_active
        if is_bridged[inner_layers].any():
            raise pinch.error(f"joins layers across inactive cells, which is not supported. {_FOLD_IN}")

    def _refuse_keywords(self, names: frozenset[str], what_they_change: str) -> None:
        """Refuse each of the names, whether as a keyword with data or as the array that an edit changes."""
        fault = f"changes {what_they_change}, which is not supported. {_FOLD_IN}"
        for keyword in self._deck:
            if keyword.name in names and not all(record.is_empty for record in keyword.records):
                raise keyword.error(fault)
        for name in sorted(names):
            edit_record = self._arrays.last_record(name)
            if edit_record:
                raise edit_record.error(f"{name} {fault}")


def _collect_arrays(deck: list[Keyword], grid_shape: tuple[int, ...]) -> DeckArrays:
    """Go through the deck once, and note each keyword that sets or changes an array."""
    arrays = DeckArrays(grid_shape)
    for keyword in deck:
        if keyword.name == "BOX":
            arrays.set_box(keyword)
        elif keyword.name == "ENDBOX" or keyword.name in keywords.SECTIONS:
            arrays.end_box()
        elif keyword.name in keywords.EDITS:
            arrays.add_edits(keyword)
        elif keywords.is_known_array(keyword.name):
            arrays.add_values(keyword)
        elif not keywords.is_known(keyword.name):
            if keyword.section in keywords.STRICT_SECTIONS:
                _check_is_users_property(keyword, arrays.cells_in_box)
            if keyword.section in keywords.ARRAY_SECTIONS and len(keyword.records) == 1:
                arrays.add_values(keyword)
    return arrays


def _check_is_users_property(unknown: Keyword, cell_count: int) -> None:
    """An unknown keyword with a value for each cell is the user's own property. Any other may change the rock."""
    looks_like_multiplier = unknown.name.startswith(("MULT", "TRAN"))
    if len(unknown.records) != 1 or looks_like_multiplier:
        raise unknown.error("this keyword is not known, and may change the rock. Remove it, or put -- before it.")
    record = unknown.only_record()
    if len(record.text) < _SHORT_RECORD:
        record.numbers([cell_count], "the keyword is not known, and a property of that name")


def _factors_of(name: str) -> tuple[str, ...]:
    """The arrays by which a property is multiplied. NTG hinders the flow along the layers, but not across them."""
    if name == "PORO":
        return _PORE_VOLUME_FACTORS
    if keywords.is_permeability(name) and "Z" not in name:
        return ("NTG",)
    return ()


def _first_number(record: Record, item_count: int, default: float) -> float:
    """The first of a record's `item_count` items, as a number."""
    item = record.items(item_count)[0]
    return record.number(item) if item else default
