"""The kinds of single value that a key can take: flags, whole numbers, names, choices, units and quantities.

A kind does three things: it reads a value, it describes itself for messages and for the manual, and it gives its JSON
schema. So the three cannot disagree.
"""

import math
import os
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

from hmmpetsc.case import limits
from hmmpetsc.case.document import RawValue
from hmmpetsc.case.messages import KeyLocation, format_value, suggest_names
from hmmpetsc.core.units import NUMBER, Dimension, parse_quantity, split_quantity, unit_factor
from hmmpetsc.errors import InputError

Value_co = TypeVar("Value_co", covariant=True)
Schema: TypeAlias = dict[str, object]
"""A JSON schema, of draft 7."""

_CONTROL_CHARACTER = re.compile("[\0-\x1f\x7f-\x9f\ud800-\udfff]")
_LONGEST_PATH = 4096
_TRUST_IN_A_UNIT = 1e4
"""Whoever names a unit probably means it, so the plausible range is then wider by this factor at each end."""
_LEAST_PERCENTAGE = 1.5
"""A fraction between this and 100 was probably meant in percent."""


class Kind(ABC, Generic[Value_co]):
    """What a key may hold. The type parameter is the type of the value once it is read."""

    @abstractmethod
    def read(self, raw: RawValue, location: KeyLocation) -> Value_co:
        """The checked value, in SI. A fault raises InputError, or AlreadyReported if it has been recorded."""

    @abstractmethod
    def describe(self) -> str:
        """Words that can follow "expected", such as "a length > 0"."""

    @abstractmethod
    def schema(self, definitions: dict[str, Schema]) -> Schema:
        """The JSON schema. A schema that several keys refer to is added to `definitions`."""

    @property
    def inner_kinds(self) -> tuple["Kind[object]", ...]:
        """The kinds of which this one is made."""
        return ()

    def mismatch(self, raw: RawValue) -> InputError:
        """The error for a value of another kind."""
        return InputError(f"expected {self.describe()}, but found {format_value(raw)}")


class FlagKind(Kind[bool]):
    """True or false, also as text in any case, which is what `--set` makes of `True`."""

    def read(self, raw: RawValue, location: KeyLocation) -> bool:
        if isinstance(raw, str) and raw.lower() in ("true", "false"):
            return raw.lower() == "true"
        if not isinstance(raw, bool):
            raise self.mismatch(raw)
        return raw

    def describe(self) -> str:
        return "true or false"

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        return {"type": "boolean"}


@dataclass(frozen=True)
class IntegerKind(Kind[int]):
    """A whole number from `low` to `high`. It may be written as a float, such as 1e6."""

    low: int
    high: int = 2**31 - 1

    def read(self, raw: RawValue, location: KeyLocation) -> int:
        if isinstance(raw, bool) or not isinstance(raw, int | float):
            raise self.mismatch(raw)
        if isinstance(raw, float) and not raw.is_integer():
            raise self.mismatch(raw)
        if raw > self.high:
            raise InputError(f"{format_value(raw)} is past the limit of {self.high:,}")
        if raw < self.low:
            raise self.mismatch(raw)
        return int(raw)

    def describe(self) -> str:
        return f"a whole number ≥ {self.low}"

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        return {"type": "integer", "minimum": self.low, "maximum": self.high}


@dataclass(frozen=True)
class TextKind(Kind[str]):
    """One line of text. A whole number is taken as text, since wells and groups are often named by numbers."""

    description: str = "a name"
    longest: int = 200

    def read(self, raw: RawValue, location: KeyLocation) -> str:
        text = format_value(raw) if type(raw) is int else raw
        if not isinstance(text, str) or not text.strip():
            raise self.mismatch(raw)
        if len(text) > self.longest:
            raise InputError(f"{len(text):,} characters are past the limit of {self.longest:,}")
        if _CONTROL_CHARACTER.search(text):
            # Most come from a Windows path in double quotes, where TOML takes \r or \t for one.
            raise InputError(f"{format_value(text)} holds a control character: remove it, or write / in place of \\")
        return text

    def describe(self) -> str:
        return self.description

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        return {"type": ["string", "integer"]}


@dataclass(frozen=True)
class FileKind(TextKind):
    """The path of a file that exists. The key must be named `file`, for the document to make the path absolute."""

    description: str = "a path"
    longest: int = _LONGEST_PATH

    def read(self, raw: RawValue, location: KeyLocation) -> str:
        path = super().read(raw, location)
        if not os.path.isfile(path):
            reason = "is not a file" if os.path.exists(path) else "does not exist"
            raise InputError(f"{path} {reason}. A path starts at the case file, or in --set at the working directory")
        return path


@dataclass(frozen=True)
class ChoiceKind(Kind[str]):
    """One of some words. Case, spaces, hyphens and underscores do not count, so "van-Genuchten" is understood."""

    options: tuple[str, ...]

    def read(self, raw: RawValue, location: KeyLocation) -> str:
        if not isinstance(raw, str):
            raise self.mismatch(raw)
        letters = re.sub("[-_ ]", "", raw.lower())
        for option in self.options:
            if letters == option.replace("_", ""):
                return option
        raise InputError(f"{format_value(raw)} is unknown. {suggest_names(raw, self.options)}")

    def describe(self) -> str:
        return " or ".join(f'"{option}"' for option in self.options)

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        return {"enum": list(self.options)}


@dataclass(frozen=True)
class UnitKind(Kind[float]):
    """The name of a unit. It is read as the factor from that unit to SI."""

    dimension: Dimension

    def read(self, raw: RawValue, location: KeyLocation) -> float:
        if not isinstance(raw, str):
            raise self.mismatch(raw)
        if raw == "-" and self.dimension == NUMBER:
            return 1.0
        return unit_factor(raw, self.dimension)

    def describe(self) -> str:
        return "a unit"

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        return {"type": "string", "examples": list(self.dimension.examples)}


@dataclass(frozen=True)
class QuantityKind(Kind[float]):
    """A number with a unit, such as "20 day", or a bare number in SI. All the bounds are in SI."""

    dimension: Dimension = NUMBER
    low: float = -math.inf
    high: float = math.inf
    excludes_low: bool = False
    """Whether `low` itself is refused."""
    plausible: tuple[float, float] = (0.0, math.inf)
    """The least and the greatest magnitude that draw no warning. Zero never draws one."""
    likely_units: tuple[str, ...] = ()
    """The units that someone who gives an implausible magnitude may have had in mind."""

    @property
    def si_unit(self) -> str:
        """How the SI unit is written, such as "Pa"."""
        return self.dimension.examples[0]

    def read(self, raw: RawValue, location: KeyLocation) -> float:
        if isinstance(raw, str):
            value = parse_quantity(raw, self.dimension)
            _, unit = split_quantity(raw)
        elif isinstance(raw, int | float) and not isinstance(raw, bool):
            value = raw
            unit = ""
        else:
            raise self.mismatch(raw)
        self.check_range(value)
        self.warn_if_implausible(value, location, has_unit=bool(unit))
        return float(value)

    def check_range(self, value: float, position: str = "") -> None:
        """Raise InputError for a value outside the range. `position` follows it in the message, as " at (1, 2) m"."""
        is_number = abs(value) <= limits.MAGNITUDE  # This is false for NaN too.
        if not is_number:
            raise InputError(
                f"{format_value(value)}{position} is not a number within the limit of ±{limits.MAGNITUDE:g}"
            )
        is_at_excluded_end = self.excludes_low and value - self.low < 1 / limits.MAGNITUDE
        if self.low <= value <= self.high and not is_at_excluded_end:
            return
        text = f"expected {self.describe()}, but found {self._with_si_unit(value)}{position}"
        is_fraction = self.dimension == NUMBER and self.high == 1
        if is_fraction and _LEAST_PERCENTAGE < value <= 100:
            text += f'. If it is in percent, write "{value:g} %", or unit = "%" in a field'
        raise InputError(text)

    def warn_if_implausible(self, value: float, location: KeyLocation, has_unit: bool) -> None:
        """Warn of a magnitude that suggests a forgotten unit. `has_unit` tells whether the user named one."""
        widening = _TRUST_IN_A_UNIT if has_unit else 1
        least, greatest = self.plausible
        if value == 0 or least / widening <= abs(value) <= greatest * widening:
            return
        fitting_units = [
            unit for unit in self.likely_units if least <= abs(value) * unit_factor(unit, self.dimension) <= greatest
        ]
        guesses = " or ".join(f'"{value:.6g} {unit}"' for unit in fitting_units or self.likely_units)
        reminder = "" if has_unit else " A number without a unit is in SI."
        location.warn(
            f"{self._with_si_unit(value)} is an unusual {self.dimension.name}.{reminder} Did you mean {guesses}?"
        )

    def describe(self) -> str:
        article = "an" if self.dimension.name.startswith("a") else "a"
        noun = f"{article} {self.dimension.name}"
        if self.high < math.inf:
            bracket = "(" if self.excludes_low else "["
            return f"{noun} in {bracket}{self.low:g}, {self.high:g}]"
        if self.low > -math.inf:
            relation = ">" if self.excludes_low else "≥"
            return f"{noun} {relation} {self.low:g}"
        return noun

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        schema: Schema = {"type": ["number", "string"]}
        if self.low > -math.inf:
            schema["exclusiveMinimum" if self.excludes_low else "minimum"] = self.low
        if self.high < math.inf:
            schema["maximum"] = self.high
        return schema

    def _with_si_unit(self, value: float) -> str:
        return f"{value:.9g}" if self.dimension == NUMBER else f"{value:.9g} {self.si_unit}"


class PetscOptionsKind(Kind[dict[str, str]]):
    """A table of PETSc options. It is read as the text of each value, by the option's name without its dash."""

    _NAME = re.compile(r"[A-Za-z]\w{0,200}", re.ASCII)
    _VIEWER = re.compile("monitor|view|converged_reason")
    _WORD = TextKind("a word, a number, true or false", _LONGEST_PATH)

    def read(self, raw: RawValue, location: KeyLocation) -> dict[str, str]:
        if not isinstance(raw, dict):
            raise self.mismatch(raw)
        options = {}
        for key, value in raw.items():
            with (location / key).collect_errors():
                name = key.removeprefix("-")
                if not self._NAME.fullmatch(name):
                    raise InputError("this is no name of a PETSc option: write it like ksp_type")
                if value is False and self._VIEWER.search(name):
                    continue  # PETSc would take "false" for the name of the file to write to.
                items = value if isinstance(value, list) else [value]
                options[name] = ",".join(self._as_text(item, location) for item in items)
        return options

    def _as_text(self, value: RawValue, location: KeyLocation) -> str:
        """To PETSc, an option without a value is a flag that is set."""
        if value is False:
            return "false"
        if value is True or value == "":
            return ""
        return self._WORD.read(str(value) if type(value) is float else value, location)

    def describe(self) -> str:
        return "a table of options"

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        return {"type": "object", "additionalProperties": {"type": ["string", "number", "boolean", "array"]}}
