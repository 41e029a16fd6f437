"""Which keywords of a deck give the curves of which two phases, and in which columns.

Water wets the rock against oil and gas, and oil wets it against gas. Whatever the phases are, the curves are called
krw, krn and Pc here: the relative permeability of the wetting and of the non-wetting phase, and the capillary pressure.
"""

from collections.abc import Collection
from typing import NamedTuple

COLUMN_NAMES = {
    "SWOF": ("Sw", "krw", "krow", "Pc"),
    "SGOF": ("Sg", "krg", "krog", "Pc"),
    "SLGOF": ("Sl", "krg", "krog", "Pc"),
    "SGWFN": ("Sg", "krg", "krw", "Pc"),
    "SWFN": ("Sw", "krw", "Pc"),
    "SGFN": ("Sg", "krg", "Pc"),
    "SOF2": ("So", "kro"),
    "SOF3": ("So", "krow", "krog"),
    "WSF": ("Sw", "krw"),
    "GSF": ("Sg", "krg", "Pc"),
}
"""The columns of each keyword's tables. The first is always a saturation."""
UNREAD_TABLES = frozenset({"SWOFLET", "SGOFLET", "SGWFLET", "SOF32D", "SGF32D", "SWF32D"})
"""Curves that are given by parameters, or over two saturations."""
PHASES = ("WATER", "OIL", "GAS")

_SATURATIONS_OF_PHASE = {"WATER": ("Sw",), "OIL": ("So", "Sl"), "GAS": ("Sg",)}


class Family(NamedTuple):
    """One way to give the curves of two phases. Each curve has a keyword and the name of one of its columns."""

    wetting: str
    nonwetting: str
    krw: tuple[str, str]
    krn: tuple[str, str]
    pc: tuple[str, str]

    @property
    def keywords(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(keyword for keyword, _ in (self.krw, self.krn, self.pc)))

    def is_over_nonwetting_saturation(self, keyword: str) -> bool:
        """Whether the first column of a keyword's tables is the saturation of the non-wetting phase."""
        return COLUMN_NAMES[keyword][0] in _SATURATIONS_OF_PHASE[self.nonwetting]


FAMILIES = (
    Family("WATER", "OIL", ("SWOF", "krw"), ("SWOF", "krow"), ("SWOF", "Pc")),
    Family("WATER", "OIL", ("SWFN", "krw"), ("SOF2", "kro"), ("SWFN", "Pc")),
    Family("WATER", "OIL", ("SWFN", "krw"), ("SOF3", "krow"), ("SWFN", "Pc")),
    Family("WATER", "GAS", ("SGWFN", "krw"), ("SGWFN", "krg"), ("SGWFN", "Pc")),
    Family("WATER", "GAS", ("SWFN", "krw"), ("SGFN", "krg"), ("SWFN", "Pc")),
    Family("WATER", "GAS", ("WSF", "krw"), ("GSF", "krg"), ("GSF", "Pc")),
    Family("OIL", "GAS", ("SGOF", "krog"), ("SGOF", "krg"), ("SGOF", "Pc")),
    Family("OIL", "GAS", ("SLGOF", "krog"), ("SLGOF", "krg"), ("SLGOF", "Pc")),
    Family("OIL", "GAS", ("SOF2", "kro"), ("SGFN", "krg"), ("SGFN", "Pc")),
    Family("OIL", "GAS", ("SOF3", "krog"), ("SGFN", "krg"), ("SGFN", "Pc")),
)
"""In the order of preference, for a file that does not name its phases or has three."""


def choose_family(names: Collection[str]) -> Family | None:
    """Return the family for a deck that has keywords of these names, or None if it has no keyword of any.

    One whose phases the deck names comes first, and then one that is complete.
    """
    candidates = [family for family in FAMILIES if any(keyword in names for keyword in family.keywords)]

    def rank(family: Family) -> tuple[bool, bool]:
        has_phases = family.wetting in names and family.nonwetting in names
        return has_phases, all(keyword in names for keyword in family.keywords)

    return max(candidates, key=rank, default=None)
