"""Rock properties from a GRDECL file or a whole deck. A keyword that changes them is applied, or refused by name."""

import math
from functools import cached_property
from pathlib import Path

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.errors import InputError
from hmmpetsc.readers.eclipse import keywords
from hmmpetsc.readers.eclipse.deck import Keyword, read_deck
from hmmpetsc.readers.eclipse.edits import Arrays
from hmmpetsc.readers.eclipse.geometry import read_geometry
from hmmpetsc.readers.eclipse.records import Record
from hmmpetsc.readers.eclipse.units import PORE_VOLUME_UNITS, PRESSURE_UNITS, length_unit, unit_system
from hmmpetsc.readers.grids.voxels import GridRequest, Voxels, checked_axes
from hmmpetsc.readers.limits import check_voxels

_NO_ARRAYS = (
    keywords.SECTIONS
    | keywords.EDITS
    | keywords.SETTINGS
    | keywords.GEOMETRY
    | keywords.HARMLESS
    | keywords.CHANGE_FLOW
    | keywords.CHANGE_VOLUME
    | keywords.CHANGE_GRID
    | {"BOX", "ENDBOX", "INCLUDE", "ENDSKIP"}
)
_OFF_DIAGONAL = ("XY", "YX", "XZ", "ZX", "YZ", "ZY")
_FOLD_IN = "Remove it, or fold its effect into the arrays."


class GrdeclFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.deck = read_deck(path)
        for keyword in self.deck:
            if keyword.fault and keyword.section in ("RUNSPEC", *keywords.STRICT_SECTIONS):
                raise keyword.fault
            if keyword.name in keywords.CHANGE_GRID:
                raise keyword.error("changes the grid in a way that is not supported. Export a plain Cartesian grid.")
        self.names = tuple(dict.fromkeys(name for keyword in self.deck for name in _arrays_set_by(keyword)))
        self._models: dict[tuple[int, ...], _Model] = {}

    def read(self, name: str, request: GridRequest) -> Voxels:
        shape = self._shape(name, request)
        if shape not in self._models:
            self._models[shape] = _Model(self.path, self.deck, shape)
        return self._models[shape].voxels(name)

    def _shape(self, name: str, request: GridRequest) -> tuple[int, ...]:
        shape = None
        if request.shape is not None:
            lengths = dict(zip(checked_axes(request, len(request.shape)), request.shape, strict=True))
            shape = tuple(lengths.get(letter, 1) for letter in "xyz")
            check_voxels(shape, self.path)
        elif request.axes not in (None, "xyz"):
            raise InputError(f"{self.path}: in GRDECL, x always runs fastest and z slowest. Leave out `axes`.")
        for keyword in self.deck:
            if keyword.name in ("SPECGRID", "DIMENS"):
                own = _dimensions(keyword)
                if shape not in (None, own):
                    raise keyword.error(f"gives {list(own)} cells, against {list(shape or ())} before. Keep one size.")
                shape = own
        if shape is None:
            given = next((keyword.record for keyword in self.deck if keyword.name == name), None)
            count = f" for the {given.count():,} values of {name}" if given else ""
            raise InputError(f"{self.path}: there is no SPECGRID or DIMENS. Give shape = [nx, ny, nz]{count}.")
        return shape


def _dimensions(keyword: Keyword) -> tuple[int, ...]:
    *lengths, _, radial = keyword.record.items(5)
    if (radial or "F").upper().startswith("T"):
        raise keyword.error("describes a radial grid. Export a Cartesian one.")
    shape = tuple(keyword.record.integer(length or "1") for length in lengths)
    check_voxels(shape, f"{keyword.path}, line {keyword.line}: {keyword.name}")
    return shape


def _is_array(keyword: Keyword) -> bool:
    if keyword.name in _NO_ARRAYS:
        return False
    if keyword.name in keywords.ARRAYS or keyword.name.startswith("PERM"):
        return True
    return keyword.section in (*keywords.STRICT_SECTIONS, "REGIONS") and len(keyword.records) > 0


def _arrays_set_by(keyword: Keyword) -> list[str]:
    if keyword.name in keywords.EDITS:
        item = int(keyword.name in ("COPY", "COPYREG"))
        return [(record.items(16)[item] or "").upper() for record in keyword.records]
    return [keyword.name] if _is_array(keyword) else []


class _Model:
    """A deck's keywords, applied to a grid of known shape."""

    def __init__(self, path: Path, deck: list[Keyword], shape: tuple[int, ...]) -> None:
        self.path, self.deck = path, deck
        self.given = {keyword.name: keyword for keyword in deck}
        self.arrays = Arrays(shape)
        for keyword in deck:
            self._take(keyword)
        self.system = unit_system(deck) or "METRIC"
        self.geometry = read_geometry(self.given, self.arrays)
        unit = length_unit(self.given.get("GRIDUNIT"), self.system)
        self.widths = tuple(None if widths is None else widths * unit for widths in self.geometry.widths)

    def _take(self, keyword: Keyword) -> None:
        if keyword.name == "BOX":
            self.arrays.set_box(keyword)
        elif keyword.name == "ENDBOX" or keyword.name in keywords.SECTIONS:
            self.arrays.end_box()
        elif keyword.name in keywords.EDITS:
            self.arrays.add_edits(keyword)
        elif keyword.name not in _NO_ARRAYS:
            is_known = keyword.name in keywords.ARRAYS or keyword.name.startswith("PERM")
            if not is_known and keyword.section in keywords.STRICT_SECTIONS:
                self._check_is_property(keyword)
            if is_known or (_is_array(keyword) and len(keyword.records) == 1):
                self.arrays.add_values(keyword)

    def _check_is_property(self, keyword: Keyword) -> None:
        """An unknown name with a value for each cell is the user's own property. All else may change the rock."""
        if len(keyword.records) != 1 or keyword.name.startswith(("MULT", "TRAN")):
            raise keyword.error("this keyword is not known, and may change the rock. Remove it, or put -- before it.")
        cells = math.prod(part.stop - part.start for part in self.arrays.box)
        if len(keyword.record.text) < 1000:
            keyword.record.numbers([cells], "the keyword is not known, and a property of that name")

    def voxels(self, name: str) -> Voxels:
        self._check_complete(name)
        values, notices, scale = self.arrays.evaluate(name), list(self.geometry.notices), None
        factors: tuple[str, ...] = ()
        if name.startswith("PERM"):
            self._check_flow(name)
            scale, factors = MILLIDARCY, () if "Z" in name else ("NTG",)
            # An off-diagonal entry refers to the directions of I, J and K, and K points down.
            if name[4:] in _OFF_DIAGONAL and sum(self.geometry.backward["XYZ".index(a)] for a in name[4:]) == 1:
                values = -values
        elif name == "PORO":
            self._refuse_any(keywords.CHANGE_VOLUME, "the pore volume")
            factors = ("NTG", "MULTPV")
        elif name == "PRESSURE":
            scale = PRESSURE_UNITS[self.system]
        for factor in factors:
            if origin := self._differs_from_one(factor):
                before, values = values, values * self.arrays.evaluate(factor)
                notices.append(f"{self.path}: {name} is multiplied by {factor}.")
                if name == "PORO" and np.any((values > 1) & (before <= 1) & self.active):
                    raise origin.error(f"{factor} takes the porosity above 1. {_FOLD_IN}", origin.keyword_line)
        active = None if self.active.all() else self.active.T
        return Voxels(values.T, active, self.widths, self.geometry.backward, scale, notices=tuple(notices))

    @cached_property
    def active(self) -> Flags:
        origin = self.arrays.origin("ACTNUM")
        flags = self.arrays.evaluate("ACTNUM")
        if origin and not np.all((flags == 0) | (flags == 1)):
            raise origin.error("ACTNUM holds other values than 0 and 1. Give only those.", origin.keyword_line)
        return (flags > 0) & ~self._too_small if origin or self._too_small.any() else np.broadcast_to(True, flags.shape)

    @cached_property
    def _too_small(self) -> Flags:
        """The cells that MINPV or MINPVV switch off."""
        keyword = self.given.get("MINPV") or self.given.get("MINPORV")
        origin = self.arrays.origin("MINPVV") or (keyword.record if keyword else None)
        if origin is None:
            return np.zeros((), bool)
        least: Floats | float = keyword.record.number(keyword.record.items(1)[0] or "1e-6") if keyword else 0.0
        least = np.where(np.isnan(by_cell := self.arrays.evaluate("MINPVV")), least, by_cell)
        dx, dy, dz = self.widths
        if dx is None or dy is None or dz is None or self.arrays.origin("PORO") is None:
            raise origin.error("needs PORO and the cell sizes in the same deck. Include them, or use ACTNUM instead.")
        volume = dz[:, None, None] * dy[:, None] * dx
        for name in ("PORO", "NTG", "MULTPV"):
            volume = volume * self.arrays.evaluate(name)
        return volume < least * PORE_VOLUME_UNITS[self.system]

    def _check_complete(self, name: str) -> None:
        """A missing include matters in the sections that set the array."""
        sections = {keyword.section for keyword in self.deck if name in _arrays_set_by(keyword)}
        for keyword in self.deck:
            if keyword.fault and keyword.section in sections:
                raise keyword.fault

    def _check_flow(self, name: str) -> None:
        self._refuse_any(keywords.CHANGE_FLOW, "the flow between cells")
        for factor in keywords.MULTIPLIERS + (("NTG",) if name[4:] in _OFF_DIAGONAL else ()):
            if origin := self._differs_from_one(factor):
                message = f"{factor} scales the flow across faces, which {name} cannot express. {_FOLD_IN}"
                raise origin.error(message, origin.keyword_line)
        pinch = self.given.get("PINCH") or self.given.get("PINCHOUT")
        if pinch and self.widths[2] is not None and not self.active[1:-1].all():
            least = pinch.record.number(pinch.record.items(5)[0] or "0.001") if pinch.records else 0.001
            is_thin = self.widths[2][:, None, None] < least * keywords.LENGTH_UNITS[self.system]
            if np.any(((is_thin | self._too_small) & ~self.active)[1:-1]):
                raise pinch.error(f"joins layers across inactive cells, which is not supported. {_FOLD_IN}")

    def _refuse_any(self, names: frozenset[str], what: str) -> None:
        for name in sorted(names):
            if name in self.given and any(record.text.strip() for record in self.given[name].records):
                raise self.given[name].error(f"changes {what}, which is not supported. {_FOLD_IN}")
            if origin := self.arrays.origin(name):
                raise origin.error(f"{name} changes {what}, which is not supported. {_FOLD_IN}")

    def _differs_from_one(self, name: str) -> Record | None:
        origin = self.arrays.origin(name)
        return origin if origin and np.any((self.arrays.evaluate(name) != 1) & self.active) else None
