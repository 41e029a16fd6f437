"""The keywords by which a deck changes its saturation tables. None is applied, so each is refused by name."""

from itertools import product

from hmmpetsc.readers.eclipse import keywords
from hmmpetsc.readers.eclipse.deck import Keyword
from hmmpetsc.readers.eclipse.edits import arrays_set_by

_END_POINTS = "SWL SWLPC SWCR SWU SGL SGLPC SGCR SGU SOWCR SOGCR KRW KRWR KRO KRORW KRORG KRG KRGR PCW PCG".split()
_IMBIBITION = ("", "I")
_DIRECTIONS = ("", "X", "Y", "Z", "X-", "Y-", "Z-")
_END_POINT_ARRAYS = ["".join(parts) for parts in product(_IMBIBITION, _END_POINTS, _DIRECTIONS)]
_END_POINT_TABLES = ["".join(parts) for parts in product(("ENPT", "ENKR", "ENPC", "ENSP"), ("VD", "VT", "VC"))]

_NAMES_BY_EFFECT = {
    "scales the curves' end points": [*_END_POINT_ARRAYS, *_END_POINT_TABLES, "SCALELIM", "TZONE"],
    "scales the capillary pressure": "SWATINIT JFUNCR PCFACT STOW STOG STWG".split(),
    "gives the curves hysteresis": "EHYSTR EHYSTRR WAGHYSTR HYST".split(),
    "makes the curves depend on the direction of flow": [f"KRNUM{direction}" for direction in _DIRECTIONS[1:]],
    "replaces the curves by those of vertical equilibrium": "VE VEFRAC VEFRACP VEFRACV VEFRACPV".split(),
    "blends the curves with others": "MISCIBLE SURFACT SURFACTW SURFNUM LOWSALT LSALTFNC LWSLTNUM".split(),
}
_EFFECT_OF_NAME = {name: effect for effect, names in _NAMES_BY_EFFECT.items() for name in names}
_EFFECT_OF_OPTION = {
    "HYSTER": "gives the curves hysteresis",
    "DIRECT": "makes the curves depend on the direction of flow",
    "IRREVERS": "makes the curves depend on the direction of flow",
    "SURFTENS": "scales the capillary pressure",
}
"""For the words of SATOPTS."""
_MOST_OPTIONS = 8
_DEFAULT_TOLCRIT = 1e-6
"""Simulators take a relative permeability up to TOLCRIT for 0. One as small as this changes no flow that matters."""
_REMEDY = "To use the tables as they stand, remove it, or copy them to a file of their own."


def refuse_changes_to_curves(deck: list[Keyword]) -> None:
    """Raise InputError at the first keyword by which a cell's curves would differ from its table.

    ENDSCALE, SCALECRS and IMBNUM change nothing by themselves, and are allowed.
    """
    for keyword in deck:
        for name, effect in _effects(keyword):
            subject = "" if name == keyword.name else f"{name} "
            raise keyword.error(f"{subject}{effect}, which is not supported. {_REMEDY}")


def _effects(keyword: Keyword) -> list[tuple[str, str]]:
    """Each array or option of a keyword that changes the curves, or the keyword's own name, with what it does."""
    if keyword.name == "SATOPTS":
        options = [(item or "").upper() for item in keyword.only_record().items(_MOST_OPTIONS)]
        return [(option, _EFFECT_OF_OPTION[option]) for option in options if option in _EFFECT_OF_OPTION]
    if keyword.name == "TOLCRIT" and keyword.only_record().first_number(1, _DEFAULT_TOLCRIT) > _DEFAULT_TOLCRIT:
        return [(keyword.name, "sets small relative permeabilities to 0")]
    names = arrays_set_by(keyword) if keyword.name in keywords.EDITS else [keyword.name]
    return [(name, _EFFECT_OF_NAME[name]) for name in names if name in _EFFECT_OF_NAME]
