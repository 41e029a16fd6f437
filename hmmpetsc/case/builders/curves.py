"""Relative permeability and capillary pressure, from a model's parameters or from a table in a file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.containers import TableValues
from hmmpetsc.errors import InputError
from hmmpetsc.model import curves

if TYPE_CHECKING:
    from hmmpetsc.readers.curve_columns import CurveName
    from hmmpetsc.readers.saturation_tables import TableFile

USE_ONE_TABLE = "To use one table in every cell, name it with `table`."
"""The last remedy, where a deck's SATNUM cannot be followed."""

Curve = curves.RelativePermeability | curves.CapillaryPressure
_Curve = TypeVar("_Curve")

_RELATIVE_PERMEABILITY_MODELS: Mapping[str, Callable[..., curves.RelativePermeability]] = {
    "corey": curves.CoreyRelPerm,
    "brooks_corey": curves.BrooksCoreyRelPerm,
    "van_genuchten": curves.VanGenuchtenRelPerm,
}
_CAPILLARY_PRESSURE_MODELS: Mapping[str, Callable[..., curves.CapillaryPressure]] = {
    "linear": curves.LinearPressure,
    "brooks_corey": curves.BrooksCoreyPressure,
    "van_genuchten": curves.VanGenuchtenPressure,
}


@dataclass(frozen=True, eq=False)
class GivenCurves:
    """What the key `relative_permeability` or `capillary_pressure` gives."""

    table: TableValues
    """The key's value."""
    default: Curve
    """The curve wherever `by_satnum` names no other."""
    by_satnum: Mapping[int, Curve] = field(default_factory=dict)
    """The curve of each number that the SATNUM of the key's deck holds. It is empty if all cells have one curve."""


def build_relative_permeability(table: TableValues, context: BuildContext) -> GivenCurves:
    """The curves of a table that has a `model` or a `file`."""
    if "file" not in table:
        return GivenCurves(table, _from_parameters(table, _RELATIVE_PERMEABILITY_MODELS))
    file = _opened_file(table, context)
    return _from_file(table, file, "krw", file.relative_permeability, context)


def build_capillary_pressure(table: TableValues, context: BuildContext) -> GivenCurves:
    """The curve of a table that has a `model` or a `file`."""
    if "file" not in table:
        return GivenCurves(table, _from_parameters(table, _CAPILLARY_PRESSURE_MODELS))
    file = _opened_file(table, context)
    read = partial(file.capillary_pressure, scale=table["unit"], surface_tension=table["surface_tension"])
    return _from_file(table, file, "Pc", read, context)


def _opened_file(table: TableValues, context: BuildContext) -> "TableFile":
    from hmmpetsc.readers.saturation_tables import TableFile, open_tables

    path = Path(table["file"])
    file = context.file_cache.get((open_tables, path))
    if not isinstance(file, TableFile):
        file = context.file_cache[open_tables, path] = open_tables(path)
    return file


def _from_file(
    table: TableValues, file: "TableFile", name: "CurveName", read: Callable[[int], Curve], context: BuildContext
) -> GivenCurves:
    """`read` gives the curve `name` from the file's table of some number."""
    names_one = "table" in table or context.as_in_0_1_0
    numbers = [table.get("table") or 1] if names_one else _numbers_in_use(table, file, name)
    by_number = {number: read(number) for number in numbers}
    table.location.note(*file.remarks())
    for number in numbers:
        for doubt in file.doubts(name, number):
            table.location.warn(doubt)
    first = by_number[numbers[0]]
    if len(set(by_number.values())) > 1:
        return GivenCurves(table, first, by_number)
    table.set_default("table", numbers[0])
    return GivenCurves(table, first)


def _numbers_in_use(table: TableValues, file: "TableFile", name: "CurveName") -> list[int]:
    """The tables that the cells use, where the case names none."""
    count = file.table_count(name)
    try:
        numbers = file.satnum_values(name)
    except InputError as error:
        raise InputError(f"{error} {USE_ONE_TABLE}") from None
    if numbers is None:
        if count > 1:
            table.location.warn(
                f"{file.path} holds {count} tables and no SATNUM, so the first is used in every cell. Name one with "
                "`table`, give each its [[rock.region]], or name a deck that includes both the tables and SATNUM"
            )
        return [1]
    if numbers[-1] > count:
        raise InputError(f"{file.path}: SATNUM names table {numbers[-1]}, but there are only {count}. {USE_ONE_TABLE}")
    if len(numbers) == 1 and numbers != [1]:
        table.location.note(f"{file.path}: SATNUM gives every cell table {numbers[0]}.")
    return numbers


def _from_parameters(table: TableValues, models: Mapping[str, Callable[..., _Curve]]) -> _Curve:
    """Every key but `model` is an argument of the model's class."""
    model = models[table["model"]]
    parameters = {name: table[name] for name in table.kind.key_names if name != "model"}
    return model(**parameters)
