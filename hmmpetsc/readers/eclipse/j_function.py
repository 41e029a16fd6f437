"""The keyword JFUNC, by which the column of Pc in a deck's tables holds Leverett's J."""

from typing import NamedTuple

from hmmpetsc.readers.eclipse.curve_families import Family
from hmmpetsc.readers.eclipse.deck import Keyword

_DYNE_PER_CM = 1e-3
"""In N/m. It is the unit in all of Eclipse's systems."""
_ITEMS = 6
_SQUARE_ROOT = 0.5


class JFunction(NamedTuple):
    """Pc = surface tension × J × φ^a / (k in mD)^b / √(1 mD)."""

    surface_tension: float
    """In N/m."""
    exponents: tuple[float, float] = (_SQUARE_ROOT, _SQUARE_ROOT)
    """a and b."""


def read_j_function(deck: list[Keyword], family: Family) -> JFunction | None:
    """None unless the deck's last JFUNC applies to the family's pair of phases."""
    keyword = next((each for each in reversed(deck) if each.name == "JFUNC"), None)
    if keyword is None:
        return None
    record = keyword.only_record()
    phases, of_water, of_gas, *exponents, direction = record.items(_ITEMS)
    phases = (phases or "BOTH").upper()
    if phases not in ("WATER", "GAS", "BOTH"):
        raise keyword.error(f"{phases!r} is none of WATER, GAS and BOTH. Correct the first item.")
    has_water = family.wetting == "WATER"
    if phases == ("GAS" if has_water else "WATER"):
        return None
    given = of_water if has_water else of_gas
    if given is None or record.number(given) <= 0:
        raise keyword.error(f"item {2 if has_water else 3} must be a surface tension above 0, in dyn/cm.")
    if (direction or "XY").upper() != "XY":
        raise keyword.error("only the direction XY is supported, which takes the mean of PERMX and PERMY.")
    of_porosity, of_permeability = (_SQUARE_ROOT if item is None else record.number(item) for item in exponents)
    if not (0 <= of_porosity <= 2 and 0 <= of_permeability <= 2):
        raise keyword.error("the powers of the porosity and of the permeability must lie between 0 and 2.")
    return JFunction(record.number(given) * _DYNE_PER_CM, (of_porosity, of_permeability))
