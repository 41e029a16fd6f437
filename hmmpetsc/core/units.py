"""Quantities as people type them, such as "50 bbl/day" or "1025 kg m-3", converted to SI and checked for dimension."""

import math
import re
from dataclasses import dataclass
from difflib import get_close_matches

from hmmpetsc.errors import InputError

MILLIDARCY = 9.869232667160128e-16
MAX_LENGTH = 200

Powers = tuple[int, int, int]


@dataclass(frozen=True)
class Dimension:
    name: str
    powers: Powers
    """Of the metre, the kilogram and the second."""
    examples: tuple[str, ...]
    """Common units, the SI one first."""


NUMBER = Dimension("number", (0, 0, 0), ("1", "%"))
LENGTH = Dimension("length", (1, 0, 0), ("m", "cm", "ft", "in"))
TIME = Dimension("time", (0, 0, 1), ("s", "min", "h", "day", "year"))
PERMEABILITY = Dimension("permeability", (2, 0, 0), ("m^2", "mD", "darcy"))
PRESSURE = Dimension("pressure", (-1, 1, -2), ("Pa", "kPa", "bar", "psi", "cmH2O"))
INVERSE_PRESSURE = Dimension("reciprocal pressure", (1, -1, 2), ("1/Pa", "1/kPa", "1/cmH2O"))
VISCOSITY = Dimension("viscosity", (-1, 1, -1), ("Pa s", "cP", "mPa s"))
DENSITY = Dimension("density", (-3, 1, 0), ("kg/m^3", "g/cm^3", "lb/ft^3"))
VELOCITY = Dimension("velocity", (1, 0, -1), ("m/s", "m/day", "cm/h"))
ACCELERATION = Dimension("acceleration", (1, 0, -2), ("m/s^2", "ft/s^2"))
RATE = Dimension("volume rate", (3, 0, -1), ("m^3/s", "m^3/day", "bbl/day", "L/min"))
FREQUENCY = Dimension("reciprocal time", (0, 0, -1), ("1/s", "1/day"))
DIMENSIONS = (
    *(NUMBER, LENGTH, TIME, PERMEABILITY, PRESSURE, INVERSE_PRESSURE),
    *(VISCOSITY, DENSITY, VELOCITY, ACCELERATION, RATE, FREQUENCY),
)

_INCH, _FOOT, _POUND, _DAY, _GRAVITY = 0.0254, 0.3048, 0.45359237, 86400.0, 9.80665
_GALLON = 231 * _INCH**3
_PSI = _POUND * _GRAVITY / _INCH**2

# The first spelling of each unit is the one that the manual lists.
UNITS: dict[Powers, dict[str, float]] = {
    NUMBER.powers: {"1 fraction frac": 1, "% percent pct pu": 0.01},
    LENGTH.powers: {
        "m metre meter": 1,
        "km kilometre kilometer": 1e3,
        "dm": 0.1,
        "cm centimetre centimeter": 1e-2,
        "mm millimetre millimeter": 1e-3,
        "um micron micrometre micrometer": 1e-6,
        "nm nanometre nanometer": 1e-9,
        "ft foot feet '": _FOOT,
        'in inch inches "': _INCH,
        "yd yard": 3 * _FOOT,
        "mi mile": 5280 * _FOOT,
    },
    TIME.powers: {
        "s sec second": 1,
        "ms millisecond": 1e-3,
        "min minute": 60,
        "h hr hour": 3600,
        "day d": _DAY,
        "week wk": 7 * _DAY,
        "month": 365.25 / 12 * _DAY,
        "year yr y a": 365.25 * _DAY,
    },
    (0, 1, 0): {"kg kilogram": 1, "g gm gram": 1e-3, "t Mg tonne": 1e3, "lb lbm pound": _POUND},
    (1, 1, -2): {"N newton": 1, "kN": 1e3, "dyn dyne": 1e-5, "kgf": _GRAVITY, "lbf": _POUND * _GRAVITY},
    PERMEABILITY.powers: {
        "darcy darcies": 1e3 * MILLIDARCY,
        "mD mdarcy millidarcy millidarcies": MILLIDARCY,
        "uD microdarcy microdarcies": 1e-3 * MILLIDARCY,
        "nD nanodarcy nanodarcies": 1e-6 * MILLIDARCY,
    },
    (3, 0, 0): {
        "L litre liter": 1e-3,
        "mL ml millilitre milliliter cc": 1e-6,
        "ML Ml megalitre megaliter": 1e3,
        "uL": 1e-9,
        "bbl barrel stb rb": 42 * _GALLON,
        "gal gallon": _GALLON,
        "cuft cf": _FOOT**3,
    },
    RATE.powers: {
        "bpd bwpd bopd stbd": 42 * _GALLON / _DAY,
        "gpm": _GALLON / 60,
        "gpd": _GALLON / _DAY,
        "cfs": _FOOT**3,
    },
    PRESSURE.powers: {
        "Pa pascal": 1,
        "uPa": 1e-6,
        "mPa": 1e-3,
        "hPa mbar millibar": 100,
        "kPa kilopascal": 1e3,
        "MPa Mpa MPA megapascal": 1e6,
        "GPa": 1e9,
        "bar bara barsa": 1e5,
        "atm atma atmosphere": 101325,
        "psi psia": _PSI,
        "ksi kpsi": 1e3 * _PSI,
        "mH2O": 1e3 * _GRAVITY,
        "cmH2O": 10 * _GRAVITY,
        "mmH2O": _GRAVITY,
        "ftH2O": 1e3 * _GRAVITY * _FOOT,
        "inH2O": 1e3 * _GRAVITY * _INCH,
        "mmHg torr": 101325 / 760,
    },
    VISCOSITY.powers: {"cP cpoise centipoise": 1e-3, "P poise": 0.1, "Pas": 1, "mPas": 1e-3, "uPas": 1e-6},
    DENSITY.powers: {"ppg": _POUND / _GALLON, "pcf": _POUND / _FOOT**3},
}
_EXACT = {
    name: (float(factor), powers)
    for powers, units in UNITS.items()
    for names, factor in units.items()
    for name in names.split()
}
# Any capitalisation will do, except where it tells milli from mega.
_FOLDED = {name.lower(): unit for name, unit in _EXACT.items() if name.lower() not in ("mpa", "ml", "mg")}
_AMBIGUOUS = {"mpa": "MPa or mPa", "Mm": "km or mm", "Ms": "s or ms", "Nm": "m^3, nm or N m"}

_HINTS = {
    (PERMEABILITY, VELOCITY.powers): "For water, a hydraulic conductivity of 1 m/s is a permeability of 1.02e-7 m^2",
    (PRESSURE, LENGTH.powers): "For a head of water write mH2O or cmH2O",
    (INVERSE_PRESSURE, (-1, 0, 0)): "For a head of water write 1/mH2O or 1/cmH2O",
    (RATE, (0, 1, -1)): "Divide a mass rate by the density",
    (VELOCITY, (-2, 1, -1)): "Divide a mass flux by the density",
}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_PLAIN = str.maketrans("−–µμ₂·⋅×’′”″", "--uu2***''\"\"")
_QUANTITY = re.compile(
    r"(?P<sign>[-+]?) ?(?:(?:(?P<factor>\d+\.?\d*) ?[x*] ?)?10\^(?P<power>[-+]?\d+)"
    r"|(?P<number>(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))(?P<unit>.*)",
    re.ASCII,
)
_FACTOR = re.compile(r"([a-z]+h2o|[a-z]+|[%'\"]|1(?=$))(?:\^?([-+]?\d))?", re.ASCII | re.IGNORECASE)


def parse_quantity(text: str, dimension: Dimension) -> float:
    """The SI value of a number followed by a unit. Without a unit the number is in SI already."""
    number, unit = split_quantity(text)
    value = number * unit_factor(unit, dimension) if unit else number
    if not math.isfinite(value):
        raise InputError(f"{text!r} is too large")
    return value


def split_quantity(text: str) -> tuple[float, str]:
    """The number and the text of the unit, which may be empty."""
    match = _QUANTITY.fullmatch(_plain(text))
    if not match:
        raise InputError(f'cannot read {text!r}: write a number and then its unit, such as "20 day"')
    if re.match(r"[,.']\d| \d\d", match["unit"]):
        raise InputError(f"{text!r} is ambiguous: write a decimal point, and no separator between thousands")
    number = match["number"] or f"{match['factor'] or 1}e{match['power']}"
    return float(match["sign"] + number), match["unit"].strip()


def unit_factor(unit: str, dimension: Dimension) -> float:
    """The SI value of one `unit`. All that follows a slash divides."""
    text = _plain(unit)
    if dimension == PERMEABILITY and text in ("D", "d"):
        text = "darcy"
    factor, powers = 1.0, (0, 0, 0)
    for name, power in _factors(text):
        size, own = _look_up(name, dimension)
        factor *= size**power
        powers = (powers[0] + power * own[0], powers[1] + power * own[1], powers[2] + power * own[2])
    if powers != dimension.powers:
        found = next((f"measures {other.name}, not" for other in DIMENSIONS if other.powers == powers), "is no unit of")
        remedy = _HINTS.get((dimension, powers), f"Use {_examples(dimension)}")
        raise InputError(f"{unit!r} {found} {dimension.name}. {remedy}")
    if not 1e-100 < factor < 1e100:
        raise InputError(f"the unit {unit!r} is too large or too small. Use {_examples(dimension)}")
    return factor


def _plain(text: str) -> str:
    if len(text) > MAX_LENGTH:
        raise InputError(f"a quantity or a unit may have at most {MAX_LENGTH} characters, not {len(text)}")
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda match: "^" + match[0].translate(_SUPERSCRIPTS), text)
    return " ".join(text.translate(_PLAIN).replace("**", "^").split())


def _factors(text: str) -> list[tuple[str, int]]:
    """The names in a unit, each with its power."""
    text = re.sub(r"(?i)[ _]?(?:of )?(?:h2o|water)\b", "H2O", text)
    text = re.sub(r" ?\^ ?[({]?([-+]?\d+)[)}]?", r"^\1", text)
    text = re.sub(r"(?i)\b[sr]m\^?3", "m3", text)
    text = re.sub(r"(?i)\bper\b", "/", text)
    factors = []
    for position, part in enumerate(text.split("/")):
        words = [word for word in re.split(r"[ *.()\[\]]|-(?=[A-Za-z])", part) if word]
        matches = [_FACTOR.fullmatch(word) for word in words]
        if not all(matches) or (position and words in ([], ["1"])):
            raise InputError(f'cannot read the unit {text!r}: write it like "kg/m^3", "kg m-3" or "Pa s"')
        factors += [(match[1], int(match[2] or 1) * (-1 if position else 1)) for match in matches if match]
    return factors


def _look_up(name: str, dimension: Dimension) -> tuple[float, Powers]:
    if name in _AMBIGUOUS:
        raise InputError(f"{name!r} is ambiguous: write {_AMBIGUOUS[name]}")
    folded = name.lower()
    singular = folded.removesuffix("s") if len(folded) > 2 else folded
    if unit := _EXACT.get(name) or _FOLDED.get(folded) or _FOLDED.get(singular):
        return unit
    if folded in ("psig", "barg"):
        raise InputError(f"{name!r} is a gauge pressure: write {name[:-1]}, with the same datum for every pressure")
    known = [names.split()[0] for names in UNITS.get(dimension.powers, ())]
    nearest = "".join(f"Did you mean {other!r}? " for other in get_close_matches(name, known, 1))
    raise InputError(f"unknown unit {name!r}. {nearest}For {dimension.name} use {_examples(dimension)}")


def _examples(dimension: Dimension) -> str:
    return "a bare number or %" if dimension == NUMBER else "for example " + ", ".join(dimension.examples)
