"""Which column of a CSV file is Sw, krw, krn or Pc, and which unit its header gives it."""

import re
from pathlib import Path

from hmmpetsc.core.units import PRESSURE, unit_factor
from hmmpetsc.errors import InputError
from hmmpetsc.readers.sheets.read import Sheet

# What a file may call each column, in lower case and without blanks and punctuation.
_HEADER_PATTERNS = {
    "Sw": r"s|sw|swat|sl|sat|satw|(water|wetting|wettingphase|brine|liquid)?saturation(w|water|wetting)?",
    "krw": r"kr(el)?(w|wat|water|wetting|l)|(water|wetting|brine)(kr|relperm|relativepermeability)?",
    "krn": r"kr(el)?(n|nw|o|ow|oil|g|gas|co2|nonwetting)|(oil|gas|nonwetting)(kr|relperm|relativepermeability)?",
    "Pc": r"pc(ow|wo|gw|nw)?|pcap|(capillary)?pressure",
}
_NONWETTING_FLUID = {"gas": r"kr(el)?(g|co2)|gas", "oil": r"kr(el)?o|oil"}
"""How a header of krn begins if it names the fluid."""
_LEVERETT_J = r"(leverett)?j(func|function)?(sw?)?|leverett"
"""It stands in for Pc in a file that has none."""
# The columns of a file without a header, by how many it has.
_COLUMNS_BY_COUNT = {2: ("Sw", "Pc"), 3: ("Sw", "krw", "krn"), 4: ("Sw", "krw", "krn", "Pc")}
_MAX_NAMES_SHOWN = 12
_LONGEST_NAME = 60
"""No more of a header is searched for the place where its unit begins."""

_PERCENT = ("%", "pct", "percent", "per cent", "perc")
_FRACTION = ("frac", "fraction", "fr", "dec", "decimal", "v/v")
_PUNCTUATION = re.compile(r"[\W_]")
_BEFORE_UNIT = re.compile(r"^[\s_,:;/{<-]*(in[\s_]+)?")
_OTHER_SPELLINGS = {"mpa": "MPa", "bars": "bar", "psig": "psi", "psid": "psi", "barg": "bar"}
"""Names reach this module in lower case, and no Pc is measured in mPa. A difference of pressures has no gauge."""


def find_column(path: Path, sheet: Sheet, name: str) -> tuple[int, str]:
    """Return the position of the column `name`, and its unit as `core.units` spells it, which may be empty."""
    found = _candidates(sheet, name)
    if name == "Pc" and not found:
        found = {position: "" for position, header in enumerate(sheet.names or ()) if is_leverett_j(header)}
    if len(found) != 1:
        headings = "Sw, Pc" if name == "Pc" else "Sw, krw, krn"
        raise InputError(f"{path}: cannot tell which of {_columns_in_words(sheet)} is {name}. Head them {headings}.")
    ((position, unit_in_name),) = found.items()
    return position, _usual_spelling(sheet.units[position] or unit_in_name)


def nonwetting_fluid(sheet: Sheet) -> str | None:
    """What the header of krn calls that phase: "gas" or "oil". None if it says neither, or there is no such column."""
    positions = list(_candidates(sheet, "krn"))
    if sheet.names is None or len(positions) != 1:
        return None
    header = _PUNCTUATION.sub("", sheet.names[positions[0]])
    return next((fluid for fluid, pattern in _NONWETTING_FLUID.items() if re.match(pattern, header)), None)


def is_leverett_j(header: str) -> bool:
    return bool(re.fullmatch(_LEVERETT_J, _PUNCTUATION.sub("", header[:_LONGEST_NAME])))


def _candidates(sheet: Sheet, name: str) -> dict[int, str]:
    """The columns that could be the one of that name, by header or else by order, each with the unit in its name."""
    if sheet.names is None:
        order = _COLUMNS_BY_COUNT.get(sheet.values.shape[1], ())
        return {order.index(name): ""} if name in order else {}
    units = {position: _unit_after_name(header, name) for position, header in enumerate(sheet.names)}
    return {position: unit for position, unit in units.items() if unit is not None}


def _unit_after_name(header: str, name: str) -> str | None:
    """The unit in a header such as pc_kpa, pc/kpa or sw in %. It is empty without one, and None for another column."""
    is_named = False
    for end in range(1, min(len(header), _LONGEST_NAME) + 1):
        is_named = bool(re.fullmatch(_HEADER_PATTERNS[name], _PUNCTUATION.sub("", header[:end])))
        unit = _BEFORE_UNIT.sub("", header[end:]).rstrip("}> ")
        if is_named and _is_unit_of(name, unit):
            return unit
    return "" if is_named else None


def _is_unit_of(name: str, unit: str) -> bool:
    if name != "Pc":
        return unit in _PERCENT + _FRACTION
    try:
        unit_factor(_usual_spelling(unit), PRESSURE)
    except InputError:
        return False
    return True


def _usual_spelling(unit: str) -> str:
    if unit.lower() in _PERCENT:
        return "%"
    liquid_column = re.fullmatch(r"([a-z]+)[\s_]*(?:of[\s_]+)?(h2o|water|hg)", unit.lower())
    if liquid_column:
        return liquid_column[1] + liquid_column[2].replace("water", "h2o")
    return _OTHER_SPELLINGS.get(unit, unit)


def _columns_in_words(sheet: Sheet) -> str:
    if sheet.names is None:
        return f"{sheet.values.shape[1]} columns with no header"
    return f"the columns {', '.join(sheet.names[:_MAX_NAMES_SHOWN])}"
