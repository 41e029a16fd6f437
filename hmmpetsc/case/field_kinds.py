"""The forms that a field and a tensor field take in a case file."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hmmpetsc.case.containers import REQUIRED, Either, Forms, Key, List, Section, Shared, Table
from hmmpetsc.case.kinds import File, Integer, Kind, Quantity, Schema, Text, Unit
from hmmpetsc.case.place import Place
from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.units import LENGTH
from hmmpetsc.errors import InputError
from hmmpetsc.model.expression import parse

COORDINATE = Quantity(LENGTH)
EXTENT = Quantity(LENGTH, 0, strict=True)
POSITIVE = Quantity(low=0, strict=True)
PER_AXIS = List(EXTENT, 1, 3, single=True)

PLACEMENT = (
    Key("origin", List(COORDINATE, 2, 3), "The grid's low corner.", otherwise="the mesh's"),
    Key("size", List(EXTENT, 2, 3), "The grid's extent.", otherwise="the mesh's"),
)
GRID_FILE = (
    Key("file", File(), "A grid in GRDECL, NumPy, HDF5 or CSV form.", REQUIRED),
    Key("key", Text(), "The keyword, array, data set or column.", otherwise="the property's usual keyword"),
    Key("shape", List(Integer(1), 1, 3), "Voxels per axis, if the file does not say."),
    Key("axes", Text('a word such as "zyx"'), "The order of the array's axes."),
    Key("layers", List(Integer(1), 2, 2), "The first and the last layer to keep. Layer 1 is the top one."),
    *PLACEMENT,
)
LOG_NORMAL = Table(
    "Random field: `random`",
    (
        Key("shape", List(Integer(1), 2, 3), "Voxels per axis.", REQUIRED),
        Key("mean", POSITIVE, "The geometric mean, in the field's `unit`.", REQUIRED),
        Key("sigma", Quantity(low=0, high=10), "The standard deviation of the natural logarithm.", 1.0),
        Key("correlation", PER_AXIS, "The distance over which the correlation falls by e.", otherwise="none"),
        Key("seed", Integer(0), "The same seed gives the same field.", 0),
    ),
)


class Expression(Kind):
    def read(self, raw: Any, place: Place) -> str:
        if not isinstance(raw, str):
            raise self.mismatch(raw)
        parse(raw)
        return raw

    def describe(self) -> str:
        return "a formula in quotes"

    def schema(self, shared: Schema) -> Schema:
        return {"type": "string"}


class Array(Kind):
    def read(self, raw: Any, place: Place) -> Floats:
        if not isinstance(raw, np.ndarray) or raw.dtype.kind not in "biuf" or not raw.size:
            raise InputError("expected a NumPy array of real numbers. In a case file, write { file = ... }")
        return np.array(np.ma.filled(raw, 0), dtype=np.float64, order="C")

    def describe(self) -> str:
        return "a NumPy array"

    def schema(self, shared: Schema) -> Schema:
        return {"not": {}}


@dataclass(frozen=True)
class Given:
    """A field as the case gives it, before the mesh is known."""

    value: float | Section
    quantity: Quantity
    place: Place


class FieldKind(Kind):
    def __init__(self, name: str, quantity: Quantity) -> None:
        self.quantity = quantity
        unit = Key("unit", Unit(quantity.dimension), "The unit of the values.", otherwise="SI")
        file_unit = replace(unit, otherwise="mD for GRDECL permeability; else required, except for a pure number")
        minimum = Key("minimum", quantity, "Lower values are raised to this. As always, a bare number is in SI.")
        formula = Key("formula", Expression(), "See [Formulas](#formulas).", REQUIRED)
        period = Key("period", PER_AXIS, "Makes it a two-scale formula: X, Y, Z run over [0, 1) in each period.")
        random = Key("random", LOG_NORMAL, "Seeded log-normal values on a grid.", REQUIRED)
        array = Key("array", Array(), "Indexed [x, y] or [x, y, z], z up. Masked voxels hold 0.", REQUIRED)
        tables = (
            Table("Formula field", (formula, unit, period)),
            Table("Grid field", (GRID_FILE[0], file_unit, *GRID_FILE[1:], minimum)),
            Table("Random field", (random, unit, *PLACEMENT)),
            Table("Array field", (array, unit, *PLACEMENT), "Only from Python. A bare array is taken to be in SI."),
        )
        forms = Forms("a field", {table.title: table for table in tables})
        self.kind = Shared(name, Either("a field", ((lambda raw: isinstance(raw, dict), forms),), quantity))

    def read(self, raw: Any, place: Place) -> Given:
        if isinstance(raw, list):
            raise self.mismatch(raw)
        return Given(self.kind.read(raw, place), self.quantity, place)

    def describe(self) -> str:
        return f"a field: {self.quantity.describe()}"

    def schema(self, shared: Schema) -> Schema:
        return self.kind.schema(shared)

    @property
    def parts(self) -> tuple[Kind, ...]:
        return (self.kind,)


def tensor_kind(name: str, quantity: Quantity) -> Kind:
    """It is read as one Given, a tuple of them (the diagonal), or a tuple of rows."""
    scalar, entry = FieldKind(name, quantity), FieldKind(f"{name}_entry", replace(quantity, low=-math.inf))
    tested = (
        (
            lambda raw: isinstance(raw, list) and any(isinstance(row, list) for row in raw),
            List(List(entry, 2, 3), 2, 3),
        ),
        (lambda raw: isinstance(raw, list), List(scalar, 2, 3)),
    )
    return Either(f"a field, d fields (a diagonal) or d lists of d: {quantity.describe()}", tested, scalar)
