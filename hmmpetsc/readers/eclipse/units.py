"""A deck's system of units. Permeability is in mD in all of them."""

from collections.abc import Iterable
from typing import NamedTuple

from hmmpetsc.core.units import ATMOSPHERE, BAR, BARREL, FOOT, PSI
from hmmpetsc.readers.eclipse.deck import Keyword


class UnitSystem(NamedTuple):
    """The SI value of the unit in which a deck gives each kind of quantity."""

    length: float
    pressure: float
    pore_volume: float


METRIC = UnitSystem(length=1.0, pressure=BAR, pore_volume=1.0)
"""Eclipse's default."""
_SYSTEMS = {
    "METRIC": METRIC,
    "PVT-M": UnitSystem(length=1.0, pressure=ATMOSPHERE, pore_volume=1.0),
    "FIELD": UnitSystem(length=FOOT, pressure=PSI, pore_volume=BARREL),
    "LAB": UnitSystem(length=0.01, pressure=ATMOSPHERE, pore_volume=1e-6),
}
_GRID_UNITS = {"METRES": 1.0, "METERS": 1.0, "M": 1.0, "FEET": FOOT, "FT": FOOT, "CM": 0.01}


def stated_unit_system(deck: Iterable[Keyword]) -> UnitSystem | None:
    """Return the system that a deck names, by its own keyword or by FILEUNIT, or None if it names none."""
    stated = None
    for keyword in deck:
        name = _name_of_system(keyword)
        if name is None:
            continue
        if stated is not None and name != stated:
            raise keyword.error(f"{name} contradicts the earlier {stated}. Use one system of units.")
        stated = name
    return None if stated is None else _SYSTEMS[stated]


def _name_of_system(keyword: Keyword) -> str | None:
    if keyword.name in _SYSTEMS:
        return keyword.name
    if keyword.name != "FILEUNIT":
        return None
    (item,) = keyword.only_record().items(1)
    name = (item or "").upper()
    if name not in _SYSTEMS:
        raise keyword.error(f"{name!r} is no system of units. Give METRIC, FIELD or LAB.")
    return name


def grid_length_unit(deck: Iterable[Keyword], system: UnitSystem) -> tuple[float, tuple[str, ...]]:
    """Return the unit of the grid's lengths in m, and a notice if the deck gives several.

    GRIDUNIT overrides the system. As in Flow, the first one holds for the whole grid.
    """
    gridunits = [keyword for keyword in deck if keyword.name == "GRIDUNIT"]
    if not gridunits:
        return system.length, ()
    first, *later = gridunits
    unit = _length_unit(first)
    notices = tuple(
        f"{other.path}, line {other.line}: this GRIDUNIT has no effect. That in {first.path.name}, line {first.line} "
        "comes first, and holds for the whole grid."
        for other in later
        if _length_unit(other) != unit
    )
    return unit, notices


def _length_unit(gridunit: Keyword) -> float:
    item, _map_flag = gridunit.only_record().items(2)
    name = (item or "METRES").upper()
    if name not in _GRID_UNITS:
        raise gridunit.error(f"{name!r} is no unit of length. Give METRES, FEET or CM.")
    return _GRID_UNITS[name]
