"""The kinds of value that hold others: tables, lists and schedules.

A `TableKind` declares the keys of a table. Reading one table of a case by it gives `TableValues`.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, TypeVar

from hmmpetsc.case import limits
from hmmpetsc.case.document import RawTable, RawValue
from hmmpetsc.case.kinds import ChoiceKind, Kind, QuantityKind, Schema
from hmmpetsc.case.messages import AlreadyReported, KeyLocation, closest_name, suggest_names
from hmmpetsc.core.units import TIME
from hmmpetsc.errors import InputError
from hmmpetsc.model.schedule import Schedule

Item = TypeVar("Item")
Built = TypeVar("Built")

_MOST_UNKNOWN_KEYS = 20
"""Only so many keys of one table are searched for misspellings, and named in messages."""
_MOST_AXES = 3
_TIME_OF_ROW = QuantityKind(TIME, low=0)


@dataclass(frozen=True)
class Key:
    """The declaration of one key. With neither `required` nor a `default`, it may be absent."""

    name: str
    kind: Kind[object]
    description: str
    """Whole sentences for the manual and the schema."""
    _: KW_ONLY
    required: bool = False
    default: RawValue | None = None
    """As a case file would hold it. It is written into the document, and read like any other value."""
    default_in_words: str = ""
    """For the manual: what holds without this key, where `default` is absent or would be unclear."""


@dataclass(frozen=True)
class TableValues:
    """One table of a case, after each of its values has been checked by itself and converted to SI.

    `table["name"]` has the type that the key's kind reads. mypy cannot follow that, so annotate what you take out.
    """

    kind: "TableKind"
    location: KeyLocation
    raw: RawTable
    """The table within the case's document. What is written here appears in the stored `case.toml`."""
    values: dict[str, object]
    """Those of the sound keys."""
    faulty_keys: set[str]
    """The keys whose values were refused, and those that are misspelt or missing."""

    def __contains__(self, name: str) -> bool:
        """Whether the key is given, be it soundly or not, or has a default."""
        return name in self.values or name in self.faulty_keys

    def __getitem__(self, name: str) -> Any:
        """The key's value, or None if it is absent. A faulty one raises AlreadyReported."""
        if name in self.faulty_keys:
            raise AlreadyReported
        return self.get(name)

    def get(self, name: str, fallback: object = None) -> Any:
        """The key's value, or the fallback if it is absent or faulty."""
        if name not in self.values and name not in self.kind.key_names:
            raise KeyError(f"the table {self.kind.title} declares no key {name!r}")
        return self.values.get(name, fallback)

    def build(self, name: str, builder: Callable[[Any], Built]) -> Built | None:
        """What the builder makes of the key's value. It is None if the key is absent, or if a fault was recorded."""
        with (self.location / name).collect_errors():
            if name in self:
                return builder(self[name])
        return None

    def per_axis(self, name: str, dim: int) -> tuple[Any, ...]:
        """A list's `dim` numbers, or () if the key is absent. A number without brackets holds for all the axes."""
        numbers = self[name]
        if numbers is None:
            return ()
        if not isinstance(self.raw[name], list):
            return numbers * dim
        if len(numbers) != dim:
            raise (self.location / name).error(f"the mesh is {dim}D, so give {dim} components, not {len(numbers)}")
        return numbers

    def set_default(self, name: str, default: float | str) -> None:
        """Give an absent key a default that depends on other keys, both here and in the document."""
        if name not in self:
            self.values[name] = default
            self.raw[name] = default

    def changed_keys(self) -> list[str]:
        """The sound keys that hold something other than their declared default."""
        return [key.name for key in self.kind.keys if self.get(key.name, key.default) != key.default]

    def require_one_of(self, *names: str) -> str:
        """The one of these keys that is given. None of them, or several, raise InputError."""
        present = [name for name in names if name in self]
        if not present:
            raise self.location.error(f"give one of: {', '.join(names)}")
        if len(present) > 1:
            raise self.location.error(f"give only one of: {', '.join(present)}")
        return present[0]


@dataclass(frozen=True)
class TableKind(Kind[TableValues]):
    """A table with these keys and no others. Reading it records the faults of all its keys, and raises for none."""

    title: str
    """Its heading in the manual: "[mesh] as a box" for a table with a header, "[initial]: `equilibrium`" within one."""
    keys: tuple[Key, ...]
    introduction: str = ""
    """What the manual says above the keys."""
    chapter: Literal["tables", "fields", "curves"] = "tables"
    """The part of the manual's page in which it stands."""

    @property
    def key_names(self) -> list[str]:
        """In the order of their declaration."""
        return [key.name for key in self.keys]

    def read(self, raw: RawValue, location: KeyLocation) -> TableValues:
        if not isinstance(raw, dict):
            raise self.mismatch(raw)
        misspelt_keys = self._refuse_unknown_keys(raw, location)
        values = {}
        faulty_keys = set(misspelt_keys)
        for key in self.keys:
            if key.name in misspelt_keys:
                continue
            if key.name not in raw and key.default is not None:
                raw[key.name] = deepcopy(key.default)
            if key.name not in raw and not key.required:
                continue
            with (location / key.name).collect_errors():
                if key.name not in raw:
                    raise InputError(f"this key is missing. Give {key.kind.describe()}")
                values[key.name] = key.kind.read(raw[key.name], location / key.name)
            if key.name not in values:
                faulty_keys.add(key.name)
        return TableValues(self, location, raw, values, faulty_keys)

    def _refuse_unknown_keys(self, raw: RawTable, location: KeyLocation) -> set[str]:
        """Returns the absent keys that the unknown ones probably stand for. They are not reported as missing too."""
        known_names = self.key_names
        unknown_names = [name for name in raw if name not in known_names]
        misspelt_keys = set()
        for name in unknown_names[:_MOST_UNKNOWN_KEYS]:
            header = location.messages.header_of_key.get(name)
            fault = f"unknown key here; {header} has one" if header else "unknown key"
            (location / name).refuse(f"{fault}. {suggest_names(name, known_names)}")
            meant = closest_name(name, known_names)
            if meant and meant not in raw:
                misspelt_keys.add(meant)
        if len(unknown_names) > _MOST_UNKNOWN_KEYS:
            location.refuse(f"{len(unknown_names) - _MOST_UNKNOWN_KEYS} more keys are unknown")
        return misspelt_keys

    def describe(self) -> str:
        return f"a table of {', '.join(self.key_names)}"

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        properties = {}
        for key in self.keys:
            properties[key.name] = {"description": key.description, **key.kind.schema(definitions)}
            if key.default not in (None, {}):
                properties[key.name]["default"] = key.default
        schema: Schema = {"type": "object", "properties": properties, "additionalProperties": False}
        required = [key.name for key in self.keys if key.required]
        if required:
            schema["required"] = required
        return schema

    @property
    def inner_kinds(self) -> tuple[Kind[object], ...]:
        return tuple(key.kind for key in self.keys)


def tables_within(kind: Kind[object]) -> Iterator[TableKind]:
    """The kind itself if it is a table, and then all the tables within it, at any depth."""
    if isinstance(kind, TableKind):
        yield kind
    for inner_kind in kind.inner_kinds:
        yield from tables_within(inner_kind)


@dataclass(frozen=True)
class ListKind(Kind[tuple[Item, ...]]):
    """A list of items of one kind. It is faulty as a whole if any item is, but the faults of all are recorded."""

    item: Kind[Item]
    shortest: int = 0
    longest: int = limits.ENTRIES
    allows_single: bool = False
    """Whether one item may stand without brackets."""

    def read(self, raw: RawValue, location: KeyLocation) -> tuple[Item, ...]:
        if not isinstance(raw, list):
            if self.allows_single:
                return (self.item.read(raw, location),)
            raise self.mismatch(raw)
        if len(raw) > limits.ENTRIES:
            raise InputError(f"{len(raw):,} entries are past the limit of {limits.ENTRIES:,}")
        if not self.shortest <= len(raw) <= self.longest:
            raise self.mismatch(raw)

        items = []
        for index, raw_item in enumerate(raw):
            with (location / index).collect_errors():
                items.append(self.item.read(raw_item, location / index))
        if len(items) < len(raw):
            raise AlreadyReported
        return tuple(items)

    def describe(self) -> str:
        if isinstance(self.item, TableKind):
            return f"tables, each headed `{self.item.title}`"
        if self.allows_single:
            several = "one per axis" if self.longest == _MOST_AXES else "a list of them"
            return f"{self.item.describe()}, or {several}"
        return f"a list of {self._describe_length()}, each {self.item.describe()}"

    def _describe_length(self) -> str:
        if self.longest == limits.ENTRIES:
            return f"{self.shortest} or more"
        if self.longest == self.shortest:
            return str(self.shortest)
        if self.longest == self.shortest + 1:
            return f"{self.shortest} or {self.longest}"
        return f"{self.shortest} to {self.longest}"

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        item = self.item.schema(definitions)
        array: Schema = {"type": "array", "items": item, "minItems": self.shortest, "maxItems": self.longest}
        return {"anyOf": [item, array]} if self.allows_single else array

    @property
    def inner_kinds(self) -> tuple[Kind[object], ...]:
        return (self.item,)


@dataclass(frozen=True)
class ScheduleKind(Kind[Schedule[Item]]):
    """Rows of a time and a value, or one value, which is read as a schedule of one row."""

    item: Kind[Item]

    def read(self, raw: RawValue, location: KeyLocation) -> Schedule[Item]:
        if not isinstance(raw, list):
            return Schedule((0.0,), (self.item.read(raw, location),))
        if not raw or not all(isinstance(row, list) and len(row) == 2 for row in raw):
            raise InputError('a schedule is a list of [time, value] rows, such as [[0, 1], ["300 day", 0]]')
        rows = self._rows_kind.read(raw, location)
        times = tuple(time for time, _ in rows)
        if times[0] != 0:
            raise InputError(f"the schedule begins at {times[0]:g} s: add a first row for the time 0")
        for row in range(1, len(times)):
            if times[row] <= times[row - 1]:
                raise (location / row).error(f"the times must rise, but {times[row]:g} s follows {times[row - 1]:g} s")
        return Schedule(times, tuple(value for _, value in rows))

    @property
    def _rows_kind(self) -> ListKind[tuple[float, Item]]:
        return ListKind(_RowKind(self.item), shortest=1)

    def describe(self) -> str:
        return f"{self.item.describe()}, or a schedule"

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        return {"anyOf": [self.item.schema(definitions), self._rows_kind.schema(definitions)]}

    @property
    def inner_kinds(self) -> tuple[Kind[object], ...]:
        return (self.item,)


@dataclass(frozen=True)
class _RowKind(Kind[tuple[float, Item]]):
    """One row of a schedule, which has made sure that it is a list of two."""

    item: Kind[Item]

    def read(self, raw: RawValue, location: KeyLocation) -> tuple[float, Item]:
        assert isinstance(raw, list)
        raw_time, raw_value = raw
        return _TIME_OF_ROW.read(raw_time, location), self.item.read(raw_value, location)

    def describe(self) -> str:
        return "[time, value]"

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        items = [_TIME_OF_ROW.schema(definitions), self.item.schema(definitions)]
        return {"type": "array", "items": items, "minItems": 2, "maxItems": 2}


class UnionKind(Kind[Item]):
    """The base of a kind whose value may be of any one of its `inner_kinds`. Its `read` decides which."""

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        return {"anyOf": [kind.schema(definitions) for kind in self.inner_kinds]}


@dataclass(frozen=True)
class OrFalseKind(Kind[Item | Literal[False]]):
    """A value, or false for none."""

    kind: Kind[Item]

    def read(self, raw: RawValue, location: KeyLocation) -> Item | Literal[False]:
        return False if raw is False else self.kind.read(raw, location)

    def describe(self) -> str:
        return f"{self.kind.describe()}, or false"

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        return {"anyOf": [self.kind.schema(definitions), {"const": False}]}

    @property
    def inner_kinds(self) -> tuple[Kind[object], ...]:
        return (self.kind,)


@dataclass(frozen=True)
class TableFormsKind(UnionKind[TableValues]):
    """A table that has several forms, as a mesh is a box or a file.

    The first key of each form tells it from the others: by its value if it is `model`, and else by its name.
    """

    description: str
    forms: tuple[TableKind, ...]

    def read(self, raw: RawValue, location: KeyLocation) -> TableValues:
        if not isinstance(raw, dict):
            raise self.mismatch(raw)
        return self._choose_form(raw, location).read(raw, location)

    def _choose_form(self, raw: RawTable, location: KeyLocation) -> TableKind:
        form_of_model = self._form_of_model()
        if form_of_model and "model" in raw:
            with (location / "model").prefix_errors():
                model = ChoiceKind(tuple(form_of_model)).read(raw["model"], location)
            return form_of_model[model]

        # The form that explains most keys also gives the best message for a misspelt one.
        best_form = max(self.forms, key=lambda form: _resemblance(form, raw))
        if not any(_resemblance(best_form, raw)):
            first_keys = dict.fromkeys(form.keys[0].name for form in self.forms)
            raise InputError(f"expected {self.describe()}: give one of the keys {', '.join(first_keys)}")
        return best_form

    def _form_of_model(self) -> dict[str, TableKind]:
        form_of_model = {}
        for form in self.forms:
            first_key = form.keys[0]
            if first_key.name == "model" and isinstance(first_key.kind, ChoiceKind):
                (model,) = first_key.kind.options
                form_of_model[model] = form
        return form_of_model

    def describe(self) -> str:
        return self.description

    @property
    def inner_kinds(self) -> tuple[Kind[object], ...]:
        return self.forms


def _resemblance(form: TableKind, raw: RawTable) -> tuple[bool, bool, int]:
    """The signs that a table has this form, the strongest first."""
    first_name = form.keys[0].name
    has_first_key = first_name in raw
    has_similar_key = has_first_key or bool(closest_name(first_name, list(raw)[:_MOST_UNKNOWN_KEYS]))
    required_keys_given = [key for key in form.keys if key.required and key.name in raw]
    return has_first_key, has_similar_key, len(required_keys_given)


@dataclass(frozen=True)
class NamedKind(Kind[Item]):
    """Another kind under a name. The JSON schema holds it once, however many keys use it."""

    name: str
    kind: Kind[Item]

    def read(self, raw: RawValue, location: KeyLocation) -> Item:
        return self.kind.read(raw, location)

    def describe(self) -> str:
        return self.kind.describe()

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        if self.name not in definitions:
            definitions[self.name] = self.kind.schema(definitions)
        # Draft 7 ignores whatever stands beside a bare "$ref", such as the key's description.
        return {"allOf": [{"$ref": f"#/definitions/{self.name}"}]}

    @property
    def inner_kinds(self) -> tuple[Kind[object], ...]:
        return (self.kind,)
