"""The rock properties of a deck. A keyword that changes them is applied, or refused by name, and never passed over.

A field of voxels has only a permeability and a porosity. So the net-to-gross ratio NTG and all that changes the pore
volume are multiplied into these, and whatever acts on the faces between cells is refused.
"""

from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.errors import InputError
from hmmpetsc.readers.eclipse import keywords
from hmmpetsc.readers.eclipse.deck import Keyword
from hmmpetsc.readers.eclipse.edits import DeckArrays, arrays_set_by
from hmmpetsc.readers.eclipse.geometry import read_geometry
from hmmpetsc.readers.eclipse.pore_volume import DeckPores, scaled
from hmmpetsc.readers.eclipse.records import Record
from hmmpetsc.readers.eclipse.units import METRIC, grid_length_unit, stated_unit_system
from hmmpetsc.readers.grids.voxels import PorositySource, Voxels

_OFF_DIAGONAL_AXES = {
    "PERMXY": (0, 1),
    "PERMYX": (1, 0),
    "PERMXZ": (0, 2),
    "PERMZX": (2, 0),
    "PERMYZ": (1, 2),
    "PERMZY": (2, 1),
}
_PORE_VOLUME_FACTORS = ("NTG", "MULTPV")

_DEFAULT_PINCH_THICKNESS = 0.001
"""What PINCH means if it gives no number, in the deck's unit."""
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
        self._arrays = collect_arrays(deck, grid_shape)
        self._stated_units = stated_unit_system(deck)
        self._units = self._stated_units or METRIC
        self._geometry = read_geometry(self._last_keyword, self._arrays)
        self._length_unit, self._unit_notices = grid_length_unit(deck, self._units)
        self._widths = tuple(None if sizes is None else sizes * self._length_unit for sizes in self._geometry.widths)
        """Along I, J and K, in m."""
        self._pores = DeckPores(self._arrays, self._last_keyword, self._widths, self._units.pore_volume)

    def voxels(self, name: str, porosity: PorositySource | None) -> Voxels:
        """Return one finished array in the deck's unit, with the cells' sizes and which cells are active."""
        self._check_no_include_is_missing(name)
        notices = [*self._geometry.notices, *self._unit_notices]
        is_active = self._pores.is_active
        values, notices_on_copies = self._finished_array(name)
        notices += notices_on_copies
        if keywords.is_permeability(name):
            is_active, notices_on_pores = self._conducting_cells(porosity)
            notices += notices_on_pores
            self._check_flow_is_unchanged(name, is_active)
            self._check_pinch_joins_no_layers(porosity)
        if self._changes_sign(name):
            values = -values

        factors = [factor for factor in _factors_of(name) if self._record_unless_all_one(factor, is_active)]
        notices += [f"{self._path}: {name} is multiplied by {factor}." for factor in factors]
        if name == "PORO":
            values = self._pore_fraction(values)
            if self._arrays.last_record("PORV"):
                notices.append(f"{self._path}: the porosity is PORV over the cell's volume.")
        elif factors:
            values = scaled(values, self._arrays.evaluate("NTG"))

        top_depth = self._geometry.top_depth
        return Voxels(
            values=values.T,
            active=None if is_active.all() else is_active.T,
            widths=self._widths,
            backward=self._geometry.backward,
            scale=self._unit_in_si(name),
            notices=tuple(notices),
            top_depth=None if top_depth is None else top_depth * self._length_unit,
            is_eclipse=True,
            has_net_to_gross=self._has_net_to_gross(),
        )

    def _has_net_to_gross(self) -> bool:
        """Whether NTG scales some cell, other than by taking it out."""
        if self._arrays.last_record("NTG") is None:
            return False
        try:
            ntg = self._arrays.evaluate("NTG")
        except InputError:
            return True  # Only those who need its values are refused.
        return bool(np.any((ntg != 0) & (ntg != 1) & self._pores.is_active))

    def _finished_array(self, name: str) -> tuple[Floats, list[str]]:
        """The array, and a notice if active cells take their values from the top layer."""
        if name not in keywords.COPIED_FROM_TOP_LAYER:
            return self._arrays.evaluate(name), []
        as_given = self._arrays.evaluate_as_given(name)
        if not np.isnan(as_given).any():
            return as_given, []
        values = self._arrays.evaluate(name)
        count = np.count_nonzero(np.isnan(as_given) & ~np.isnan(values) & self._pores.is_active)
        notice = f"{self._path}: {name}: {count:,} cells have no value, and take that of the top layer."
        return values, [notice] if count else []

    def _conducting_cells(self, porosity: PorositySource | None) -> tuple[Flags, list[str]]:
        """The active cells less those without pore volume, and a notice if some of the latter may be among them."""
        is_active = self._pores.is_active
        if porosity == "minimum":
            return is_active, []
        try:
            has_no_pores = self._pores.has_no_pores(counts_poro=porosity != "other")
        except InputError as error:
            return is_active, [f"cells without pore volume are not known, and keep their permeability: {error}"]
        if porosity is not None or self._is_poro_final(has_no_pores):
            return is_active & ~has_no_pores, []

        conducts = is_active & ~self._pores.has_no_pores(counts_poro=False)
        count = np.count_nonzero(conducts & has_no_pores)
        notice = (
            f"{self._path}: {count:,} cells have PORO = 0, and keep their permeability, as if given a little porosity. "
            "Flow would make them inactive: for that, use --zero-porosity inactive."
        )
        return conducts, [notice] if count else []

    def _is_poro_final(self, has_no_pores: Flags) -> bool:
        """Whether a PORO of 0 means an inactive cell, where it is not known which porosity the rock will be given.

        So it does in a whole deck. An export of arrays may have tight rock clipped to 0, which its user raises again.
        But zeros that fill a whole layer or slice are meant as a barrier.
        """
        if "GRID" in self._last_keyword:
            return True
        is_active = self._pores.is_active
        for slice_axes in ((1, 2), (0, 2), (0, 1)):
            holds_pores = (is_active & ~has_no_pores).any(axis=slice_axes)
            if np.any(is_active.any(axis=slice_axes) & ~holds_pores):
                return True
        return False

    def _pore_fraction(self, poro: Floats) -> Floats:
        """The porosity that gives each cell its pore volume."""
        self._refuse_keywords(keywords.CHANGE_PORE_VOLUME, "the pore volume")
        fraction = self._pores.pore_fraction(poro)
        is_too_large = (fraction > 1) & (poro <= 1) & self._pores.is_active
        if is_too_large.any():
            for cause in ("PORV", *_PORE_VOLUME_FACTORS):
                if cause == "PORV":
                    record = self._arrays.last_record(cause)
                else:
                    record = self._record_unless_all_one(cause, is_too_large)
                if record:
                    raise record.keyword_error(f"{cause} takes the porosity above 1. {_FOLD_IN}")
        return fraction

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

    def _record_unless_all_one(self, factor: str, among: Flags) -> Record | None:
        """A record that gives an array of factors, or None if the array is 1 in all the cells `among` the grid's."""
        record = self._arrays.last_record(factor)
        if record is None:
            return None
        has_effect = (self._arrays.evaluate(factor) != 1) & among
        if not has_effect.any():
            return None
        return self._arrays.record_of_multiplier(factor) if factor in keywords.MULTIPLIERS else record

    # ---- What is refused

    def _check_no_include_is_missing(self, name: str) -> None:
        """A file that could not be included might have changed the array, if it belongs to a section that sets it."""
        sections = {keyword.section for keyword in self._deck if name in arrays_set_by(keyword)}
        for keyword in self._deck:
            if keyword.include_error and keyword.section in sections:
                raise keyword.include_error

    def _check_flow_is_unchanged(self, name: str, is_active: Flags) -> None:
        """Refuse whatever changes the flow between cells in a way that the permeability `name` cannot express."""
        self._refuse_keywords(keywords.CHANGE_FLOW, "the flow between cells")
        factors = list(keywords.FLOW_MULTIPLIERS)
        if name in _OFF_DIAGONAL_AXES:
            factors.append("NTG")
        for factor in factors:
            record = self._record_unless_all_one(factor, is_active)
            if record:
                message = f"{factor} scales the flow across faces, which {name} cannot express. {_FOLD_IN}"
                raise record.keyword_error(message)

    def _check_pinch_joins_no_layers(self, porosity: PorositySource | None) -> None:
        """PINCH connects the cells above and below an inactive cell that is thin, or has too little pore volume."""
        pinch = self._last_keyword.get("PINCH") or self._last_keyword.get("PINCHOUT")
        _, _, dz = self._widths
        inner_layers = slice(1, -1)
        if pinch is None or dz is None:
            return
        # The other porosity is most often this file's PORO, whose zeros then close a layer that PINCH would bridge.
        is_active, _ = self._conducting_cells("own" if porosity == "other" else porosity)
        if is_active[inner_layers].all():
            return
        threshold = _DEFAULT_PINCH_THICKNESS
        if pinch.records:
            threshold = pinch.only_record().first_number(_PINCH_ITEMS, _DEFAULT_PINCH_THICKNESS)
        # Where GRIDUNIT and a stated system of units differ, the threshold may be meant in either.
        unit = max(self._length_unit, self._units.length) if self._stated_units else self._length_unit
        is_thin = dz[:, None, None] <= threshold * unit
        is_bridged = (is_thin | self._pores.is_too_small) & ~is_active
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


def collect_arrays(deck: list[Keyword], grid_shape: tuple[int, ...], refuses_unknown: bool = True) -> DeckArrays:
    """Go through the deck once, and note each keyword that sets or changes an array.

    refuses_unknown   whether to refuse an unknown keyword that may change the rock
    """
    arrays = DeckArrays(grid_shape)
    for keyword in deck:
        if keyword.name in keywords.SECTIONS:
            arrays.begin_section(keyword.name)
        elif keyword.name == "BOX":
            arrays.set_box(keyword)
        elif keyword.name == "ENDBOX":
            arrays.end_box()
        elif keyword.name in keywords.ROW_WIDTHS:
            arrays.add_row_widths(keyword)
        elif keyword.name in keywords.EDITS:
            arrays.add_edits(keyword)
        elif keywords.is_known_array(keyword.name):
            arrays.add_values(keyword)
        elif not keywords.is_known(keyword.name):
            if refuses_unknown and keyword.section in keywords.STRICT_SECTIONS:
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
