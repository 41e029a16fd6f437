"""The kinds of single value in a case file. Each reads a value, describes itself and gives its JSON schema."""

import math
import os
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from hmmpetsc.case import limits
from hmmpetsc.case.place import Place, alternatives, shown
from hmmpetsc.core.units import NUMBER, Dimension, parse_quantity, split_quantity, unit_factor
from hmmpetsc.errors import InputError

Schema = dict[str, Any]


class Kind(ABC):
    @abstractmethod
    def read(self, raw: Any, place: Place) -> Any:
        """The checked value in SI. It raises InputError or Reported."""

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def schema(self, shared: Schema) -> Schema:
        """`shared` gathers the definitions that several keys refer to."""

    @property
    def parts(self) -> tuple["Kind", ...]:
        return ()

    def mismatch(self, raw: Any) -> InputError:
        return InputError(f"expected {self.describe()}, but found {shown(raw)}")


class Flag(Kind):
    def read(self, raw: Any, place: Place) -> bool:
        if isinstance(raw, str) and raw.lower() in ("true", "false"):
            return raw.lower() == "true"
        if not isinstance(raw, bool):
            raise self.mismatch(raw)
        return raw

    def describe(self) -> str:
        return "true or false"

    def schema(self, shared: Schema) -> Schema:
        return {"type": "boolean"}


@dataclass(frozen=True)
class Integer(Kind):
    low: int
    high: int = 2**31 - 1

    def read(self, raw: Any, place: Place) -> int:
        if isinstance(raw, bool) or not (isinstance(raw, int) or (isinstance(raw, float) and raw.is_integer())):
            raise self.mismatch(raw)
        if raw > self.high:
            raise InputError(f"{shown(raw)} is past the limit of {self.high:,}")
        if raw < self.low:
            raise self.mismatch(raw)
        return int(raw)

    def describe(self) -> str:
        return f"a whole number ≥ {self.low}"

    def schema(self, shared: Schema) -> Schema:
        return {"type": "integer", "minimum": self.low, "maximum": self.high}


@dataclass(frozen=True)
class Text(Kind):
    title: str = "a name"
    longest: int = 200

    def read(self, raw: Any, place: Place) -> str:
        text = shown(raw) if type(raw) is int else raw
        if not isinstance(text, str) or not text.strip():
            raise self.mismatch(raw)
        if len(text) > self.longest:
            raise InputError(f"{len(text):,} characters are past the limit of {self.longest:,}")
        if re.search("[\0-\x1f\x7f-\x9f\ud800-\udfff]", text):
            raise InputError(f"{shown(text)} holds a control character: remove it, or write / in place of \\")
        return text

    def describe(self) -> str:
        return self.title

    def schema(self, shared: Schema) -> Schema:
        return {"type": ["string", "integer"]}


@dataclass(frozen=True)
class File(Text):
    title: str = "a path"
    longest: int = 4096

    def read(self, raw: Any, place: Place) -> str:
        path = super().read(raw, place)
        if not os.path.isfile(path):
            reason = "is not a file" if os.path.exists(path) else "does not exist"
            raise InputError(f"{path} {reason}. A path starts at the case file, or in --set at the working directory")
        return path


@dataclass(frozen=True)
class Choice(Kind):
    options: tuple[str, ...]

    def read(self, raw: Any, place: Place) -> str:
        if not isinstance(raw, str):
            raise self.mismatch(raw)
        for option in self.options:
            if re.sub("[-_ ]", "", raw.lower()) == option.replace("_", ""):
                return option
        raise InputError(f"{shown(raw)} is unknown. {alternatives(raw, self.options)}")

    def describe(self) -> str:
        return " or ".join(f'"{option}"' for option in self.options)

    def schema(self, shared: Schema) -> Schema:
        return {"enum": list(self.options)}


@dataclass(frozen=True)
class Unit(Kind):
    dimension: Dimension

    def read(self, raw: Any, place: Place) -> float:
        if not isinstance(raw, str):
            raise self.mismatch(raw)
        return 1.0 if raw == "-" and self.dimension == NUMBER else unit_factor(raw, self.dimension)

    def describe(self) -> str:
        return "a unit"

    def schema(self, shared: Schema) -> Schema:
        return {"type": "string", "examples": list(self.dimension.examples)}


@dataclass(frozen=True)
class Quantity(Kind):
    dimension: Dimension = NUMBER
    low: float = -math.inf
    high: float = math.inf
    strict: bool = False
    """Whether `low` itself is refused."""
    plausible: tuple[float, float] = (0.0, math.inf)
    """The magnitudes that draw no warning, beside 0."""
    likely: tuple[str, ...] = ()
    """The units that someone who gives another magnitude has in mind."""

    def read(self, raw: Any, place: Place) -> float:
        if isinstance(raw, bool) or not isinstance(raw, str | int | float):
            raise self.mismatch(raw)
        value = parse_quantity(raw, self.dimension) if isinstance(raw, str) else raw
        self.require(value)
        self.question(value, place, has_unit=isinstance(raw, str) and bool(split_quantity(raw)[1]))
        return float(value)

    def require(self, value: float, where: str = "") -> None:
        """Refuse a value outside the range."""
        if not abs(value) <= limits.MAGNITUDE:
            raise InputError(f"{shown(value)}{where} is not a number within the limit of ±{limits.MAGNITUDE:g}")
        if value > self.high or value < self.low or (self.strict and value - self.low < 1 / limits.MAGNITUDE):
            percent = self.dimension == NUMBER and self.high == 1 and 1.5 < value <= 100
            remedy = f'. If it is in percent, write "{value:g} %", or unit = "%" in a field' if percent else ""
            raise InputError(f"expected {self.describe()}, but found {self._written(value)}{where}{remedy}")

    def question(self, value: float, place: Place, has_unit: bool) -> None:
        """Warn of an implausible magnitude. Whoever names a unit is believed much further."""
        slack = 1e4 if has_unit else 1
        low, high = self.plausible
        if value == 0 or low / slack <= abs(value) <= high * slack:
            return
        fitting = [unit for unit in self.likely if low <= abs(value) * unit_factor(unit, self.dimension) <= high]
        guesses = " or ".join(f'"{value:.6g} {unit}"' for unit in fitting or self.likely)
        reason = "" if has_unit else " A number without a unit is in SI."
        place.warn(f"{self._written(value)} is an unusual {self.dimension.name}.{reason} Did you mean {guesses}?")

    def describe(self) -> str:
        name = f"{'an' if self.dimension.name[0] == 'a' else 'a'} {self.dimension.name}"
        if self.high < math.inf:
            return f"{name} in {'(' if self.strict else '['}{self.low:g}, {self.high:g}]"
        return f"{name} {'>' if self.strict else '≥'} {self.low:g}" if self.low > -math.inf else name

    def schema(self, shared: Schema) -> Schema:
        bounds = {"exclusiveMinimum" if self.strict else "minimum": self.low, "maximum": self.high}
        return {"type": ["number", "string"], **{name: bound for name, bound in bounds.items() if math.isfinite(bound)}}

    def _written(self, value: float) -> str:
        return f"{value:.9g}" if self.dimension == NUMBER else f"{value:.9g} {self.dimension.examples[0]}"


class Options(Kind):
    """PETSc options, as text by name."""

    def read(self, raw: Any, place: Place) -> dict[str, str]:
        if not isinstance(raw, dict):
            raise self.mismatch(raw)
        options = {}
        for key, value in raw.items():
            with (place / key).attempt():
                name = key.removeprefix("-")
                if not re.fullmatch(r"[A-Za-z]\w{0,200}", name, re.ASCII):
                    raise InputError("this is no name of a PETSc option: write it like ksp_type")
                # PETSc would take "false" for the name of the file that a viewer writes to.
                if not (value is False and re.search("monitor|view|converged_reason", name)):
                    options[name] = ",".join(
                        self._text(v, place) for v in (value if isinstance(value, list) else [value])
                    )
        return options

    def _text(self, value: Any, place: Place) -> str:
        if isinstance(value, bool) or value == "":
            return "false" if value is False else ""
        return Text("a word, a number, true or false", 4096).read(str(value) if type(value) is float else value, place)

    def describe(self) -> str:
        return "a table of options"

    def schema(self, shared: Schema) -> Schema:
        return {"type": "object", "additionalProperties": {"type": ["string", "number", "boolean", "array"]}}
