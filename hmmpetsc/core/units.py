"""Quantities as people type them, such as "50 bbl/day" or "1025 kg m-3", converted to SI and checked for dimension."""

import math
import re
from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple

from hmmpetsc.errors import InputError

MAX_LENGTH = 200
"""The most characters in a quantity or a unit."""

# Some units, in SI.
MILLIDARCY = 9.869232667160128e-16
FOOT = 0.3048
BAR = 1e5
ATMOSPHERE = 101325.0
_INCH = 0.0254
_POUND = 0.45359237
_DAY = 86400.0
_DAYS_PER_YEAR = 365.25
_STANDARD_GRAVITY = 9.80665
_GALLON = 231 * _INCH**3
BARREL = 42 * _GALLON
PSI = _POUND * _STANDARD_GRAVITY / _INCH**2

Powers = tuple[int, ...]
"""The three powers of the metre, the kilogram and the second."""


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity that a user may be asked for."""

    name: str
    powers: Powers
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
SURFACE_TENSION = Dimension("surface tension", (0, 1, -2), ("N/m", "mN/m", "dyn/cm"))
DIMENSIONS = (
    NUMBER,
    LENGTH,
    TIME,
    PERMEABILITY,
    PRESSURE,
    INVERSE_PRESSURE,
    VISCOSITY,
    DENSITY,
    VELOCITY,
    ACCELERATION,
    RATE,
    FREQUENCY,
    SURFACE_TENSION,
)

# No quantity has these dimensions. They occur as parts of units, or as a user's mistake.
_MASS = (0, 1, 0)
_FORCE = (1, 1, -2)
_VOLUME = (3, 0, 0)
_INVERSE_LENGTH = (-1, 0, 0)
_MASS_RATE = (0, 1, -1)
_MASS_FLUX = (-2, 1, -1)

# For each dimension, the spellings of each unit and its value in SI. The manual lists the first spelling.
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
        "ft foot feet '": FOOT,
        'in inch inches "': _INCH,
        "yd yard": 3 * FOOT,
        "mi mile": 5280 * FOOT,
    },
    TIME.powers: {
        "s sec second": 1,
        "ms millisecond": 1e-3,
        "min minute": 60,
        "h hr hour": 3600,
        "day d": _DAY,
        "week wk": 7 * _DAY,
        "month": _DAYS_PER_YEAR / 12 * _DAY,
        "year yr y a": _DAYS_PER_YEAR * _DAY,
    },
    _MASS: {"kg kilogram": 1, "g gm gram": 1e-3, "t Mg tonne": 1e3, "lb lbm pound": _POUND},
    _FORCE: {
        "N newton": 1,
        "mN": 1e-3,
        "kN": 1e3,
        "dyn dyne": 1e-5,
        "kgf": _STANDARD_GRAVITY,
        "lbf": _POUND * _STANDARD_GRAVITY,
    },
    PERMEABILITY.powers: {
        "darcy darcies": 1e3 * MILLIDARCY,
        "mD mdarcy millidarcy millidarcies": MILLIDARCY,
        "uD microdarcy microdarcies": 1e-3 * MILLIDARCY,
        "nD nanodarcy nanodarcies": 1e-6 * MILLIDARCY,
    },
    _VOLUME: {
        "L litre liter": 1e-3,
        "mL ml millilitre milliliter cc": 1e-6,
        "ML Ml megalitre megaliter": 1e3,
        "uL": 1e-9,
        "bbl barrel stb rb": BARREL,
        "gal gallon": _GALLON,
        "cuft cf": FOOT**3,
    },
    RATE.powers: {
        "bpd bwpd bopd stbd": BARREL / _DAY,
        "gpm": _GALLON / 60,
        "gpd": _GALLON / _DAY,
        "cfs": FOOT**3,
    },
    PRESSURE.powers: {
        "Pa pascal": 1,
        "uPa": 1e-6,
        "mPa": 1e-3,
        "hPa mbar millibar": 100,
        "kPa kilopascal": 1e3,
        "MPa Mpa MPA megapascal": 1e6,
        "GPa": 1e9,
        "bar bara barsa": BAR,
        "atm atma atmosphere": ATMOSPHERE,
        "psi psia": PSI,
        "ksi kpsi": 1e3 * PSI,
        "mH2O": 1e3 * _STANDARD_GRAVITY,
        "cmH2O": 10 * _STANDARD_GRAVITY,
        "mmH2O": _STANDARD_GRAVITY,
        "ftH2O": 1e3 * _STANDARD_GRAVITY * FOOT,
        "inH2O": 1e3 * _STANDARD_GRAVITY * _INCH,
        "mmHg torr": ATMOSPHERE / 760,
    },
    VISCOSITY.powers: {"cP cpoise centipoise": 1e-3, "P poise": 0.1, "Pas": 1, "mPas": 1e-3, "uPas": 1e-6},
    DENSITY.powers: {"ppg": _POUND / _GALLON, "pcf": _POUND / FOOT**3},
}


class _Unit(NamedTuple):
    in_si: float
    powers: Powers


def _units_by_spelling() -> dict[str, _Unit]:
    by_spelling = {}
    for powers, units in UNITS.items():
        for spellings, in_si in units.items():
            for spelling in spellings.split():
                by_spelling[spelling] = _Unit(float(in_si), powers)
    return by_spelling


_BY_SPELLING = _units_by_spelling()
# Any capitalisation will do, except where it tells milli from mega.
_CASE_MATTERS = ("mpa", "ml", "mg", "mn")
_BY_LOWER_CASE = {name.lower(): unit for name, unit in _BY_SPELLING.items() if name.lower() not in _CASE_MATTERS}

# Spellings that could mean two things, each with what to write instead.
_AMBIGUOUS = {"mpa": "MPa or mPa", "Mm": "km or mm", "Ms": "s or ms", "Nm": "m^3, nm or N m"}
# Remedies for common mistakes, by the dimension that is wanted and the powers that were given.
_REMEDIES = {
    (PERMEABILITY, VELOCITY.powers): "For water, a hydraulic conductivity of 1 m/s is a permeability of 1.02e-7 m^2",
    (PRESSURE, LENGTH.powers): "For a head of water write mH2O or cmH2O",
    (INVERSE_PRESSURE, _INVERSE_LENGTH): "For a head of water write 1/mH2O or 1/cmH2O",
    (RATE, _MASS_RATE): "Divide a mass rate by the density",
    (VELOCITY, _MASS_FLUX): "Divide a mass flux by the density",
}

# High powers could take a unit beyond these values in SI, and then a quantity to 0 or to infinity.
_SMALLEST_UNIT = 1e-100
_LARGEST_UNIT = 1e100

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_FROM_SUPERSCRIPTS = str.maketrans(_SUPERSCRIPTS, "0123456789-+")
_FROM_TYPOGRAPHY = str.maketrans("−–µμ₂·⋅×’′”″", "--uu2***''\"\"")

_QUANTITY = re.compile(
    r"""
    (?P<sign>[-+]?) [ ]?
    (?:
        (?: (?P<mantissa>\d+\.?\d*) [ ]? [x*] [ ]? )? 10\^ (?P<exponent>[-+]?\d+)   # 1.5 x 10^-12, or 10^5
      | (?P<number> (?: \d+ (?:_\d+)* \.?\d* | \.\d+ ) (?:[eE][-+]?\d+)? )          # 1_000, .5 or 1.5e-12
    )
    (?P<unit>.*)
    """,
    re.ASCII | re.VERBOSE,
)
_MORE_DIGITS = re.compile(r"[,.']\d| \d\d")
"""What is left of 1,5 or 1.000.000 or 1 000 after the first number."""
_BETWEEN_FACTORS = re.compile(r"[ *.()\[\]]|-(?=[A-Za-z])")
"""A hyphen multiplies before a letter, as in mPa-s. Before a digit it belongs to a power, as in m-3."""
_FACTOR = re.compile(
    r"""
    (?P<name> [a-z]+h2o | [a-z]+ | [%'"] | 1$ )   # the 2 of cmH2O is no power
    (?: \^? (?P<power>[-+]?\d) )?
    """,
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)


def parse_quantity(text: str, dimension: Dimension) -> float:
    """Return the SI value of a number followed by a unit. Without a unit the number is in SI already."""
    number, unit = split_quantity(text)
    value = number * unit_factor(unit, dimension) if unit else number
    if not math.isfinite(value):
        raise InputError(f"{text!r} is too large")
    return value


def split_quantity(text: str) -> tuple[float, str]:
    """Return a quantity's number and the text of its unit, which may be empty."""
    match = _QUANTITY.fullmatch(_plain_text(text))
    if not match:
        raise InputError(f'cannot read {text!r}: write a number and then its unit, such as "20 day"')
    if _MORE_DIGITS.match(match["unit"]):
        raise InputError(f"{text!r} is ambiguous: write a decimal point, and no separator between thousands")
    digits = match["number"]
    if digits is None:
        mantissa = match["mantissa"] or "1"
        digits = f"{mantissa}e{match['exponent']}"
    return float(match["sign"] + digits), match["unit"].strip()


def unit_factor(unit: str, dimension: Dimension) -> float:
    """Return the SI value of one `unit`, which must have the given dimension. All that follows a slash divides."""
    text = _plain_text(unit)
    if dimension == PERMEABILITY and text in ("D", "d"):
        text = "darcy"  # Everywhere else it is the day.

    in_si = 1.0
    powers = [0, 0, 0]
    for name, power in _factors(text):
        factor = _look_up(name, dimension)
        in_si *= factor.in_si**power
        for base, power_of_base in enumerate(factor.powers):
            powers[base] += power * power_of_base

    if tuple(powers) != dimension.powers:
        raise _wrong_dimension_error(unit, tuple(powers), dimension)
    if not _SMALLEST_UNIT < in_si < _LARGEST_UNIT:
        raise InputError(f"the unit {unit!r} is too large or too small. Use {_examples(dimension)}")
    return in_si


def _plain_text(text: str) -> str:
    """The text with typographic signs in ASCII, ^ before each superscript, and single spaces."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"a quantity or a unit may have at most {MAX_LENGTH} characters, not {len(text)}")
    text = re.sub(f"([{_SUPERSCRIPTS}]+)", r"^\1", text)
    text = text.translate(_FROM_SUPERSCRIPTS).translate(_FROM_TYPOGRAPHY)
    text = text.replace("**", "^")
    return " ".join(text.split())


def _factors(unit: str) -> list[tuple[str, int]]:
    """The names in a unit, each with its power: kg/m^3 gives ("kg", 1) and ("m", −3)."""
    unit = _standard_spelling(unit)
    unreadable = f'cannot read the unit {unit!r}: write it like "kg/m^3", "kg m-3" or "Pa s"'
    factors = []
    for slashes_before, part in enumerate(unit.split("/")):
        is_divisor = slashes_before > 0
        words = [word for word in _BETWEEN_FACTORS.split(part) if word]
        if is_divisor and words in ([], ["1"]):
            raise InputError(unreadable)
        for word in words:
            match = _FACTOR.fullmatch(word)
            if not match:
                raise InputError(unreadable)
            power = int(match["power"] or 1)
            factors.append((match["name"], -power if is_divisor else power))
    return factors


def _standard_spelling(unit: str) -> str:
    # "m of water" and "m H2O" become mH2O.
    unit = re.sub(r"(?i)[ _]?(?:of )?(?:h2o|water)\b", "H2O", unit)
    # "s ^ (-1)" and "s^{-1}" become s^-1.
    unit = re.sub(r" ?\^ ?[({]?([-+]?\d+)[)}]?", r"^\1", unit)
    # Standard and reservoir cubic metres are the same, because the fluids are incompressible.
    unit = re.sub(r"(?i)\b[sr]m\^?3", "m3", unit)
    return re.sub(r"(?i)\bper\b", "/", unit)


def _look_up(name: str, dimension: Dimension) -> _Unit:
    """Find one name as it is written, in any case, or in the singular. `dimension` serves only the message."""
    if name in _AMBIGUOUS:
        raise InputError(f"{name!r} is ambiguous: write {_AMBIGUOUS[name]}")
    lower_case = name.lower()
    # A name of two letters is no plural: "ds" does not mean days.
    singular = lower_case.removesuffix("s") if len(name) > 2 else lower_case
    unit = _BY_SPELLING.get(name) or _BY_LOWER_CASE.get(lower_case) or _BY_LOWER_CASE.get(singular)
    if unit is None:
        raise _unknown_unit_error(name, dimension)
    return unit


def _unknown_unit_error(name: str, dimension: Dimension) -> InputError:
    if name.lower() in ("psig", "barg"):
        absolute = name[:-1]
        return InputError(f"{name!r} is a gauge pressure: write {absolute}, with the same datum for every pressure")
    first_spellings = [spellings.split()[0] for spellings in UNITS.get(dimension.powers, ())]
    nearest = get_close_matches(name, first_spellings, n=1)
    suggestion = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return InputError(f"unknown unit {name!r}. {suggestion}For {dimension.name} use {_examples(dimension)}")


def _wrong_dimension_error(unit: str, powers: Powers, wanted: Dimension) -> InputError:
    remedy = _REMEDIES.get((wanted, powers), f"Use {_examples(wanted)}")
    for found in DIMENSIONS:
        if found.powers == powers:
            return InputError(f"{unit!r} measures {found.name}, not {wanted.name}. {remedy}")
    return InputError(f"{unit!r} is no unit of {wanted.name}. {remedy}")


def _examples(dimension: Dimension) -> str:
    if dimension == NUMBER:
        return "a bare number or %"
    return "for example " + ", ".join(dimension.examples)
