"""Permeability tensors: from one field, from a file of several components, from a diagonal, or from rows."""

from collections.abc import Hashable
from itertools import combinations, product

from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.builders.field_checks import check_field, check_tensor
from hmmpetsc.case.builders.field_domain import FieldDomain
from hmmpetsc.case.builders.fields import build_field
from hmmpetsc.case.builders.grids import tensor_from_file
from hmmpetsc.case.containers import TableValues
from hmmpetsc.case.field_kinds import DiagonalTensorInput, FieldInput, FullTensorInput, TensorInput
from hmmpetsc.case.messages import AlreadyReported, KeyLocation
from hmmpetsc.errors import InputError
from hmmpetsc.model.fields import Field, Grid, Tensor

_Index = tuple[int, int]
"""The row and the column of an entry."""


def build_tensor(source: TensorInput, domain: FieldDomain, context: BuildContext) -> Tensor:
    """Collective. The permeability in m², with its values checked over the domain."""
    if isinstance(source, FullTensorInput):
        return _full_tensor(source, domain, context)
    if isinstance(source, DiagonalTensorInput):
        return _diagonal_tensor(source, domain, context)
    if isinstance(source.value, TableValues) and "file" in source.value:
        tensor = tensor_from_file(source.value, context)
        _check_tensor_of_file(tensor, source, domain)
        return tensor
    field = build_field(source, domain, context)
    diagonal = [field] * domain.mesh.dim
    return Tensor.diagonal(*diagonal)


def _check_tensor_of_file(tensor: Tensor, source: FieldInput, domain: FieldDomain) -> None:
    axes = range(tensor.dim)
    diagonal = [tensor.entries[i][i] for i in axes]
    for entry in dict.fromkeys(diagonal):
        check_field(entry, source, domain, has_unit=True)
    if any(isinstance(tensor.entries[i][j], Grid) for i, j in combinations(axes, 2)):
        check_tensor(tensor, source.location, domain)


def _diagonal_tensor(source: DiagonalTensorInput, domain: FieldDomain, context: BuildContext) -> Tensor:
    dim = domain.mesh.dim
    if len(source.diagonal) != dim:
        raise _wrong_shape(source.location, dim)
    entries = _build_entries({(i, i): source.diagonal[i] for i in range(dim)}, domain, context)
    _require_one_period(entries, source.location)
    return Tensor.diagonal(*entries.values())


def _full_tensor(source: FullTensorInput, domain: FieldDomain, context: BuildContext) -> Tensor:
    dim = domain.mesh.dim
    if [len(row) for row in source.rows] != [dim] * dim:
        raise _wrong_shape(source.location, dim)
    indices = product(range(dim), repeat=2)
    entries = _build_entries({(i, j): source.rows[i][j] for i, j in indices}, domain, context)
    _require_one_period(entries, source.location)
    check_tensor(_tensor_of(entries, dim), source.location, domain)

    # The two halves agree to rounding. Taking one of them for both makes the tensor exactly symmetric.
    for i, j in combinations(range(dim), 2):
        entries[j, i] = entries[i, j]
    return _tensor_of(entries, dim)


def _tensor_of(entries: dict[_Index, Field], dim: int) -> Tensor:
    rows = []
    for i in range(dim):
        rows.append(tuple(entries[i, j] for j in range(dim)))
    return Tensor(tuple(rows))


def _wrong_shape(location: KeyLocation, dim: int) -> InputError:
    return location.error(f"the mesh is {dim}D, so give one field, {dim} fields, or {dim} lists of {dim}")


def _require_one_period(entries: dict[_Index, Field], location: KeyLocation) -> None:
    periods = {field.period for field in entries.values() if field.period}
    if len(periods) > 1:
        raise location.error("the entries have different periods: give them one that is a multiple of each")


def _build_entries(
    sources: dict[_Index, FieldInput], domain: FieldDomain, context: BuildContext
) -> dict[_Index, Field]:
    """Entries that are written alike become one object, which is then read, stored and evaluated once."""
    entries: dict[_Index, Field] = {}
    first_with_spelling: dict[Hashable, _Index] = {}
    for index, source in sources.items():
        keyword = _grdecl_keyword(index)
        spelling = _spelling(source, keyword)
        if spelling in first_with_spelling:
            first = first_with_spelling[spelling]
            entries[index] = entries[first]
            _copy_in_document(sources[first], source)
            continue
        with source.location.collect_errors():
            entries[index] = build_field(source, domain, context, keyword)
            first_with_spelling[spelling] = index
    if len(entries) < len(sources):
        raise AlreadyReported
    return entries


def _grdecl_keyword(index: _Index) -> str:
    """PERMX for (0, 0), and PERMXY for both (0, 1) and (1, 0)."""
    axes = sorted(set(index))
    return "PERM" + "".join("XYZ"[axis] for axis in axes)


def _spelling(source: FieldInput, keyword: str) -> Hashable:
    """Equal for two entries that give the same field. A file without a `key` gives another one for each keyword."""
    if not isinstance(source.value, TableValues):
        return source.value
    raw = source.value.raw
    # The repr of a large array leaves out most of it, so arrays are told apart by their identity.
    text = repr({name: id(value) if name == "array" else value for name, value in raw.items()})
    depends_on_keyword = "file" in raw and "key" not in raw
    return (text, keyword) if depends_on_keyword else text


def _copy_in_document(original: FieldInput, twin: FieldInput) -> None:
    """Building a field from an array rewrites its table in the document. A twin is not built, but needs the same."""
    if isinstance(original.value, TableValues) and isinstance(twin.value, TableValues):
        twin.value.raw.clear()
        twin.value.raw.update(original.value.raw)
