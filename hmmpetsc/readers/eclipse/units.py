"""A deck's system of units."""

from collections.abc import Iterable

from hmmpetsc.readers.eclipse import keywords
from hmmpetsc.readers.eclipse.deck import Keyword

PRESSURE_UNITS = {"METRIC": 1e5, "PVT-M": 101325.0, "FIELD": 6894.757293168361, "LAB": 101325.0}
PORE_VOLUME_UNITS = {"METRIC": 1.0, "PVT-M": 1.0, "FIELD": 0.158987294928, "LAB": 1e-6}


def unit_system(deck: Iterable[Keyword]) -> str | None:
    """METRIC, FIELD, LAB or PVT-M, or None if the deck does not say."""
    system = None
    for keyword in deck:
        if keyword.name == "FILEUNIT" or keyword.name in keywords.LENGTH_UNITS:
            name = keyword.name if keyword.name != "FILEUNIT" else (keyword.record.items(1)[0] or "").upper()
            if name not in keywords.LENGTH_UNITS:
                raise keyword.error(f"{name!r} is no system of units. Give METRIC, FIELD or LAB.")
            if system not in (None, name):
                raise keyword.error(f"{name} contradicts the earlier {system}. Use one system of units.")
            system = name
    return system


def length_unit(gridunit: Keyword | None, system: str) -> float:
    if gridunit is None:
        return keywords.LENGTH_UNITS[system]
    name = (gridunit.record.items(2)[0] or "METRES").upper()
    if name not in keywords.GRID_UNITS:
        raise gridunit.error(f"{name!r} is no unit of length. Give METRES, FEET or CM.")
    return keywords.GRID_UNITS[name]
