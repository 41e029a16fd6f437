"""The keys in which two cases differ, and from which simulated time.

Values count, and not their spelling: "1 day" is 86400, a producer's rate has no sign, wells may stand in any order,
and a schedule is the step function that it describes.
"""

import filecmp
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from hmmpetsc.case.containers import TableValues
from hmmpetsc.case.definition import CASE
from hmmpetsc.case.document import RawTable, normalised, parse_toml
from hmmpetsc.case.field_kinds import DiagonalTensorInput, FieldInput, FullTensorInput
from hmmpetsc.case.messages import CaseMessages, KeyLocation
from hmmpetsc.model.schedule import Schedule

ROUNDING = 1e-9
"""The same value, given in another unit, differs by less than this fraction."""
_FORMULA_KEYS = ("formula", "where")


class WrittenCase(NamedTuple):
    """A case as a run stores it."""

    text: str
    grid_digests: Mapping[str, str]
    """As `CheckedCase.grid_digests`. A checkpoint of the first release has none."""


class Difference(NamedTuple):
    """One key that differs."""

    key: str
    """Dotted, as `--set` takes it. A well is known by its name."""
    since: float = 0.0
    """The simulated time from which the two values act differently, in s."""


def differences(old: WrittenCase, new: WrittenCase, folder: Path, table_names: Iterable[str]) -> list[Difference]:
    """Those within some tables at the top of the two cases, whose relative paths start at `folder`."""
    comparison = _Comparison(old.grid_digests, new.grid_digests)
    old_case = _read(old.text, folder)
    new_case = _read(new.text, folder)
    earliest: dict[str, float] = {}
    for name in table_names:
        compare = comparison.of_wells if name == "well" else comparison.of_values
        for key, since in compare(name, old_case.get(name, ()), new_case.get(name, ())):
            earliest[key] = min(since, earliest.get(key, math.inf))
    return [Difference(key, since) for key, since in earliest.items()]


def _read(text: str, folder: Path) -> TableValues:
    """The values in SI. No data file is read, and one that has gone does no harm."""
    root = KeyLocation(CaseMessages("case", header_of_key={}))
    document: RawTable = {"source": {}} | parse_toml(text)
    return CASE.read(normalised(document, folder.absolute(), root), root)


class _Comparison:
    """Each method takes the dotted key of two values, the old one and the new one."""

    def __init__(self, old_digests: Mapping[str, str], new_digests: Mapping[str, str]) -> None:
        self._old_digests = old_digests
        self._new_digests = new_digests

    def of_values(self, key: str, old: Any, new: Any) -> Iterator[Difference]:
        """Any two values that the kinds of `definition` have read."""
        if _are_numbers(old, new):
            if not math.isclose(old, new, rel_tol=ROUNDING):
                yield Difference(key)
        elif type(old) is not type(new):
            yield Difference(key)
        elif isinstance(old, TableValues):
            yield from self._of_tables(key, old, new)
        elif isinstance(old, Schedule):
            yield from self._of_schedules(key, old, new)
        elif isinstance(old, FieldInput):
            yield from self._of_fields(key, old, new)
        elif isinstance(old, DiagonalTensorInput):
            yield from self.of_values(key, old.diagonal, new.diagonal)
        elif isinstance(old, FullTensorInput):
            yield from self.of_values(key, old.rows, new.rows)
        elif isinstance(old, tuple):
            for index, (old_item, new_item) in enumerate(zip_longest(old, new)):
                is_table = isinstance(old_item or new_item, TableValues)
                yield from self.of_values(f"{key}.{index}" if is_table else key, old_item, new_item)
        elif old != new:
            yield Difference(key)

    def of_wells(self, key: str, old: tuple[TableValues, ...], new: tuple[TableValues, ...]) -> Iterator[Difference]:
        """Nothing about a well acts until it first opens in one of the two cases."""
        old_wells = {well.get("name"): _with_unsigned_rates(well) for well in old}
        new_wells = {well.get("name"): _with_unsigned_rates(well) for well in new}
        for name in old_wells | new_wells:
            versions = (old_wells.get(name), new_wells.get(name))
            opening = min(_first_opening(well) for well in versions if well is not None)
            for difference in self.of_values(f"{key}.{name}", *versions):
                yield Difference(difference.key, max(difference.since, opening))

    def _of_tables(self, key: str, old: TableValues, new: TableValues) -> Iterator[Difference]:
        if old.kind.key_names != new.kind.key_names:
            yield Difference(key)
            return
        for name in old.kind.key_names:
            if name == "file":
                if _are_other_files(str(old.raw[name]), str(new.raw[name])):
                    yield Difference(f"{key}.{name}")
            else:
                yield from self.of_values(f"{key}.{name}", _plain_value(old, name), _plain_value(new, name))

    def _of_schedules(self, key: str, old: Schedule[Any], new: Schedule[Any]) -> Iterator[Difference]:
        for time in sorted({*old.times, *new.times}):
            just_after = time * (1 + ROUNDING)
            if any(self.of_values(key, old.at(just_after), new.at(just_after))):
                yield Difference(key, time)
                return

    def _of_fields(self, key: str, old: FieldInput, new: FieldInput) -> Iterator[Difference]:
        """Two grids are compared by their values where both cases have a digest of those."""
        old_digest = self._old_digests.get(old.location.key)
        new_digest = self._new_digests.get(new.location.key)
        if old_digest is None or new_digest is None:
            yield from self.of_values(key, old.value, new.value)
        elif old_digest != new_digest:
            yield Difference(key)


def _are_numbers(old: object, new: object) -> bool:
    return isinstance(old, int | float) and isinstance(new, int | float)


def _plain_value(table: TableValues, name: str) -> object:
    """A key's value, in one form for all the ways to write it."""
    value = table.get(name)
    if name in _FORMULA_KEYS and value is not None:
        return "".join(value.split())
    if name == "unit":
        return value or 1.0
    if name == "group":
        return value or "all"
    return value


def _are_other_files(old_path: str, new_path: str) -> bool:
    """A file that has gone is taken to have moved."""
    if old_path == new_path or not (os.path.isfile(old_path) and os.path.isfile(new_path)):
        return False
    return not filecmp.cmp(old_path, new_path, shallow=False)


def _with_unsigned_rates(well: TableValues) -> TableValues:
    """The rate "shut" becomes 0."""
    rates: Schedule[float | None] | None = well.get("rate")
    if rates is None:
        return well
    unsigned = Schedule(rates.times, tuple(abs(rate or 0.0) for rate in rates.values))
    return replace(well, values=well.values | {"rate": unsigned})


def _first_opening(well: TableValues) -> float:
    """The first time at which neither its rate nor its pressure shuts the well, or infinity."""
    always_open = Schedule((0.0,), (1.0,))
    rates = well.get("rate", always_open)
    pressures = well.get("pressure", always_open)
    times = {*rates.times, *pressures.times}
    return min((time for time in times if rates.at(time) != 0 and pressures.at(time) is not None), default=math.inf)
