"""The kinds of value that may vary in space: fields and tensors of fields.

They are read before the mesh is known. So they give a record of the input, from which `builders/` makes the field.
"""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.case.containers import ListKind, TableFormsKind, TableKind, TableValues, UnionKind
from hmmpetsc.case.document import RawValue
from hmmpetsc.case.kinds import Kind, QuantityKind, Schema
from hmmpetsc.case.messages import KeyLocation
from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.model.expression import parse


@dataclass(frozen=True)
class FieldInput:
    """A field as the case gives it."""

    value: float | TableValues
    """A constant in SI, or the table of a formula, a grid file, a random field or an array."""
    quantity: QuantityKind
    """The dimension and the range of its values."""
    location: KeyLocation


@dataclass(frozen=True)
class DiagonalTensorInput:
    """A tensor that is given as one field for each axis."""

    diagonal: tuple[FieldInput, ...]
    location: KeyLocation


@dataclass(frozen=True)
class FullTensorInput:
    """A tensor that is given as rows of fields. It is not yet known to be square or symmetric."""

    rows: tuple[tuple[FieldInput, ...], ...]
    location: KeyLocation


TensorInput = FieldInput | DiagonalTensorInput | FullTensorInput
"""One field is an isotropic tensor, unless it is a file that holds several entries."""


class FormulaKind(Kind[str]):
    """The text of a formula. Only its syntax is checked here."""

    def read(self, raw: RawValue, location: KeyLocation) -> str:
        if not isinstance(raw, str):
            raise self.mismatch(raw)
        parse(raw)
        return raw

    def describe(self) -> str:
        return "a formula in quotes"

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        return {"type": "string"}


class ArrayKind(Kind[Floats]):
    """A NumPy array, which only a case from Python can hold. It is copied, with 0 for the masked values."""

    def read(self, raw: RawValue, location: KeyLocation) -> Floats:
        if not isinstance(raw, np.ndarray) or raw.dtype.kind not in "biuf" or raw.size == 0:
            raise InputError("expected a NumPy array of real numbers. In a case file, write { file = ... }")
        return np.array(np.ma.filled(raw, 0), dtype=np.float64, order="C")

    def describe(self) -> str:
        return "a NumPy array"

    def schema(self, definitions: dict[str, Schema]) -> Schema:
        return {"not": {}}  # No value in a file fits.


class FieldKind(UnionKind[FieldInput]):
    """A quantity that is the same everywhere, or a table in one of the `forms`. `definition.fields` makes these."""

    def __init__(self, quantity: QuantityKind, forms: tuple[TableKind, ...]) -> None:
        self._quantity = quantity
        self._table = TableFormsKind("a field", forms)

    def read(self, raw: RawValue, location: KeyLocation) -> FieldInput:
        if isinstance(raw, list):
            raise self.mismatch(raw)
        if isinstance(raw, dict):
            return FieldInput(self._table.read(raw, location), self._quantity, location)
        return FieldInput(self._quantity.read(raw, location), self._quantity, location)

    def describe(self) -> str:
        return f"a field: {self._quantity.describe()}"

    @property
    def inner_kinds(self) -> tuple[Kind[object], ...]:
        return (self._quantity, self._table)


class TensorKind(UnionKind[TensorInput]):
    """One field, a list of fields for the diagonal, or a list of rows.

    `field` is the kind of the first two. `entry` is that of the fields in the rows, which may be negative.
    """

    def __init__(self, quantity: QuantityKind, field: Kind[FieldInput], entry: Kind[FieldInput]) -> None:
        self._quantity = quantity
        self._field = field
        self._diagonal = ListKind(field, 2, 3)
        self._rows = ListKind(ListKind(entry, 2, 3), 2, 3)

    def read(self, raw: RawValue, location: KeyLocation) -> TensorInput:
        if not isinstance(raw, list):
            return self._field.read(raw, location)
        if any(isinstance(row, list) for row in raw):
            return FullTensorInput(self._rows.read(raw, location), location)
        return DiagonalTensorInput(self._diagonal.read(raw, location), location)

    def describe(self) -> str:
        return f"a field, one field per axis, or a full tensor of fields: {self._quantity.describe()}"

    @property
    def inner_kinds(self) -> tuple[Kind[object], ...]:
        return (self._field, self._rows, self._diagonal)
