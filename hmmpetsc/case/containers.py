"""The kinds of value that hold others: tables, lists, schedules and alternatives."""

from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from hmmpetsc.case import limits
from hmmpetsc.case.kinds import Choice, Kind, Quantity, Schema
from hmmpetsc.case.place import Place, Reported, alternatives, nearest
from hmmpetsc.core.units import TIME
from hmmpetsc.errors import InputError
from hmmpetsc.model.schedule import Schedule

REQUIRED: Any = object()
_FAULTY = object()


def _read(kind: Kind, raw: Any, place: Place) -> Any:
    with place.attempt():
        return kind.read(raw, place)
    return _FAULTY


@dataclass(frozen=True)
class Key:
    name: str
    kind: Kind
    doc: str
    default: Any = None
    """As the file would hold it. None: the key may be absent."""
    otherwise: str = ""
    """In words, a default that depends on the rest of the case."""


@dataclass(frozen=True)
class Section:
    """A table that has been read. An absent key gives None, and a faulty one raises Reported."""

    table: "Table"
    place: Place
    raw: dict[str, Any]
    """The table within the filled-in document."""
    values: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        if self.values.get(name) is _FAULTY:
            raise Reported
        return self.values.get(name)

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def get(self, name: str, fallback: Any = None) -> Any:
        """The value, or the fallback if it is absent or faulty."""
        value = self.values.get(name, _FAULTY)
        return fallback if value is _FAULTY else value

    def fill(self, name: str, default: Any) -> Any:
        """The value, after writing a default that depends on other keys into the document."""
        if name not in self:
            self.raw[name] = self.values[name] = default
        return self[name]

    def changed(self) -> list[str]:
        """The keys that hold something else than their default."""
        return [key.name for key in self.table.keys if self.get(key.name, key.default) != key.default]

    def one_of(self, *names: str) -> str:
        given = [name for name in names if name in self]
        if len(given) != 1:
            raise self.place.error(f"give {'only one' if given else 'one'} of: {', '.join(given or names)}")
        return given[0]


@dataclass(frozen=True)
class Table(Kind):
    title: str
    keys: tuple[Key, ...]
    doc: str = ""

    def read(self, raw: Any, place: Place) -> Section:
        if not isinstance(raw, dict):
            raise self.mismatch(raw)
        values = dict.fromkeys(self._misspelt(raw, place), _FAULTY)
        for key in self.keys:
            if key.name in values:
                continue
            if key.name not in raw and key.default is REQUIRED:
                (place / key.name).refuse(f"this key is missing. Give {key.kind.describe()}")
                values[key.name] = _FAULTY
            elif key.name in raw or key.default is not None:
                values[key.name] = _read(key.kind, raw.setdefault(key.name, deepcopy(key.default)), place / key.name)
        return Section(self, place, raw, values)

    def _misspelt(self, raw: dict[str, Any], place: Place) -> Iterator[str]:
        """Refuse the unknown keys, and give the absent keys that they probably stand for."""
        known = [key.name for key in self.keys]
        unknown = [name for name in raw if name not in known]
        for name in unknown[:20]:
            home = place.findings.homes.get(name)
            (place / name).refuse(f"unknown key{f' here; {home} has one' if home else ''}. {alternatives(name, known)}")
            if (meant := nearest(name, known)) and meant not in raw:
                yield meant
        if unknown[20:]:
            place.refuse(f"{len(unknown) - 20} more keys are unknown")

    def describe(self) -> str:
        return f"a table of {', '.join(key.name for key in self.keys)}"

    def schema(self, shared: Schema) -> Schema:
        properties = {key.name: {"description": key.doc, **key.kind.schema(shared)} for key in self.keys}
        for key in self.keys:
            if key.default not in (None, REQUIRED, {}, []):
                properties[key.name]["default"] = key.default
        required = [key.name for key in self.keys if key.default is REQUIRED]
        schema = {"type": "object", "properties": properties, "additionalProperties": False}
        return schema | ({"required": required} if required else {})

    @property
    def parts(self) -> tuple[Kind, ...]:
        return tuple(key.kind for key in self.keys)


def tables(kind: Kind) -> Iterator[Table]:
    """All the tables within a kind, and itself."""
    if isinstance(kind, Table):
        yield kind
    for part in kind.parts:
        yield from tables(part)


@dataclass(frozen=True)
class List(Kind):
    item: Kind
    shortest: int = 0
    longest: int = limits.ENTRIES
    single: bool = False
    """Whether one item may stand without brackets."""

    def read(self, raw: Any, place: Place) -> tuple[Any, ...]:
        if self.single and not isinstance(raw, list):
            return (self.item.read(raw, place),)
        if isinstance(raw, list) and len(raw) > limits.ENTRIES:
            raise InputError(f"{len(raw):,} entries are past the limit of {limits.ENTRIES:,}")
        if not isinstance(raw, list) or not self.shortest <= len(raw) <= self.longest:
            raise self.mismatch(raw)
        values = tuple(_read(self.item, item, place / index) for index, item in enumerate(raw))
        if any(value is _FAULTY for value in values):
            raise Reported
        return values

    def describe(self) -> str:
        if isinstance(self.item, Table):
            return f"tables, each headed `{self.item.title}`"
        if self.single:
            return f"{self.item.describe()}, or {'one per axis' if self.longest == 3 else 'a list of them'}"
        count = f"{self.shortest} or more"
        if self.longest <= 3:
            count = (" or " if self.shortest == 2 else " to ").join(map(str, sorted({self.shortest, self.longest})))
        return f"a list of {count}, each {self.item.describe()}"

    def schema(self, shared: Schema) -> Schema:
        item = self.item.schema(shared)
        schema = {"type": "array", "items": item, "minItems": self.shortest, "maxItems": self.longest}
        return {"anyOf": [item, schema]} if self.single else schema

    @property
    def parts(self) -> tuple[Kind, ...]:
        return (self.item,)


@dataclass(frozen=True)
class Scheduled(Kind):
    """One value, or rows of a time and a value. Either is read as a Schedule."""

    item: Kind

    def read(self, raw: Any, place: Place) -> Schedule[Any]:
        if not isinstance(raw, list):
            return Schedule((0.0,), (self.item.read(raw, place),))
        if not raw or not all(isinstance(row, list) and len(row) == 2 for row in raw):
            raise InputError('a schedule is a list of [time, value] rows, such as [[0, 1], ["300 day", 0]]')
        times, values = zip(*List(_Row(self.item)).read(raw, place), strict=True)
        if times[0] != 0:
            raise InputError(f"the schedule begins at {times[0]:g} s: add a first row for the time 0")
        for row in range(1, len(times)):
            if times[row] <= times[row - 1]:
                raise (place / row).error(f"the times must rise, but {times[row]:g} s follows {times[row - 1]:g} s")
        return Schedule(times, values)

    def describe(self) -> str:
        return f"{self.item.describe()}, or a schedule"

    def schema(self, shared: Schema) -> Schema:
        return {"anyOf": [self.item.schema(shared), List(_Row(self.item), 1).schema(shared)]}

    @property
    def parts(self) -> tuple[Kind, ...]:
        return (self.item,)


@dataclass(frozen=True)
class _Row(Kind):
    item: Kind
    time = Quantity(TIME, 0)

    def read(self, raw: Any, place: Place) -> tuple[float, Any]:
        return self.time.read(raw[0], place), self.item.read(raw[1], place)

    def describe(self) -> str:
        return "[time, value]"

    def schema(self, shared: Schema) -> Schema:
        items = [self.time.schema(shared), self.item.schema(shared)]
        return {"type": "array", "items": items, "minItems": 2, "maxItems": 2}


@dataclass(frozen=True)
class Either(Kind):
    """The first kind whose test the value passes, else the last kind."""

    title: str
    tested: tuple[tuple[Callable[[Any], bool], Kind], ...]
    last: Kind

    def read(self, raw: Any, place: Place) -> Any:
        return next((kind for test, kind in self.tested if test(raw)), self.last).read(raw, place)

    def describe(self) -> str:
        return self.title

    def schema(self, shared: Schema) -> Schema:
        return {"anyOf": [kind.schema(shared) for kind in self.parts]}

    @property
    def parts(self) -> tuple[Kind, ...]:
        return (self.last, *(kind for _, kind in self.tested))


@dataclass(frozen=True)
class Forms(Kind):
    """Tables that are told apart by a key of their own, or by the value of `model`."""

    title: str
    forms: Mapping[str, Table]

    def read(self, raw: Any, place: Place) -> Section:
        if not isinstance(raw, dict):
            raise self.mismatch(raw)
        models = tuple(name for name, table in self.forms.items() if table.keys[0].name == "model")
        if models and "model" in raw:
            with (place / "model").attempt():
                return self.forms[Choice(models).read(raw["model"], place)].read(raw, place)
            raise Reported
        # The form that explains most keys also gives the best message for a misspelt one.
        table = max(self.forms.values(), key=lambda table: self._likeness(table, raw))
        if not self._likeness(table, raw):
            raise InputError(f"expected {self.describe()}: give one of the keys {', '.join(self._leading())}")
        return table.read(raw, place)

    def _leading(self) -> list[str]:
        return list(dict.fromkeys(table.keys[0].name for table in self.forms.values()))

    def _likeness(self, table: Table, raw: dict[str, Any]) -> int:
        first = table.keys[0].name
        lead = 100 if first in raw else 10 if nearest(first, list(raw)[:20]) else 0
        return lead + sum(key.name in raw for key in table.keys if key.default is REQUIRED)

    def describe(self) -> str:
        return self.title

    def schema(self, shared: Schema) -> Schema:
        return {"anyOf": [table.schema(shared) for table in self.parts]}

    @property
    def parts(self) -> tuple[Kind, ...]:
        return tuple(self.forms.values())


@dataclass(frozen=True)
class Shared(Kind):
    """A kind that several keys use, and that the schema therefore holds once."""

    name: str
    kind: Kind

    def read(self, raw: Any, place: Place) -> Any:
        return self.kind.read(raw, place)

    def describe(self) -> str:
        return self.kind.describe()

    def schema(self, shared: Schema) -> Schema:
        if self.name not in shared:
            shared[self.name] = self.kind.schema(shared)
        return {"allOf": [{"$ref": f"#/definitions/{self.name}"}]}

    @property
    def parts(self) -> tuple[Kind, ...]:
        return (self.kind,)
