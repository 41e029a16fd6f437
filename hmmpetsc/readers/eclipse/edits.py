"""The arrays of a deck, after BOX, COPY, EQUALS, ADD, MULTIPLY, MINVALUE, MAXVALUE and OPERATE.

Each record that sets or changes an array is noted as an edit, and only the edits that lead to a wanted array are
carried out. So a property that nobody asks for costs no time, and an edit that cannot be applied stops only those who
need its array.

Arrays are indexed [k, j, i], which is their order in the file. NaN stands for no value.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, NoReturn

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.readers import limits
from hmmpetsc.readers.eclipse import keywords
from hmmpetsc.readers.eclipse.deck import Keyword
from hmmpetsc.readers.eclipse.records import Item, Record

_BOX_ITEMS = 6
"""The first and the last cell along I, along J and along K."""
_MOST_EDIT_ITEMS = 16
"""No record of any edit has more."""

_ARITHMETIC: dict[str, Callable[[Floats, float], Floats | float]] = {
    "EQUALS": lambda old, number: number,
    "ADD": np.add,
    "MULTIPLY": np.multiply,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}
"""The new values, from the old ones and the record's number."""


class _Operation(NamedTuple):
    """One of OPERATE's formulas, in the old values, the values x of another array, and the record's numbers a and b."""

    numbers_used: int
    formula: Callable[[Floats, Floats, float, float], Floats]


_OPERATIONS = {
    "COPY": _Operation(0, lambda old, x, a, b: x),
    "ABS": _Operation(0, lambda old, x, a, b: np.abs(x)),
    "INV": _Operation(0, lambda old, x, a, b: 1 / x),
    "LOG10": _Operation(0, lambda old, x, a, b: np.log10(x)),
    "LOGE": _Operation(0, lambda old, x, a, b: np.log(x)),
    "MULTIPLY": _Operation(0, lambda old, x, a, b: old * x),
    "ADDX": _Operation(1, lambda old, x, a, b: x + a),
    "MULTX": _Operation(1, lambda old, x, a, b: a * x),
    "MINLIM": _Operation(1, lambda old, x, a, b: np.maximum(x, a)),
    "MAXLIM": _Operation(1, lambda old, x, a, b: np.minimum(x, a)),
    "MULTA": _Operation(2, lambda old, x, a, b: a * x + b),
    "MULTP": _Operation(2, lambda old, x, a, b: a * x**b),
    "POLY": _Operation(2, lambda old, x, a, b: old + a * x**b),
    "SLOG": _Operation(2, lambda old, x, a, b: 10 ** (a + b * x)),
}


class _Box(NamedTuple):
    """A block of cells. It can index an array directly."""

    k: slice
    j: slice
    i: slice

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(cells.stop - cells.start for cells in self)

    @property
    def cell_count(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class _Edit:
    """What one record does to the array `target`, within a box."""

    record: Record
    target: str
    box: _Box
    new_values: Callable[[Floats, Floats], Floats | float]
    """The box's new values, from those that the target and the source have there."""
    source: str | None = None
    """Another array that the edit reads. Without one, `new_values` is given the target's values twice."""
    needs_old_values: bool = False
    """Whether the target must have been given before, as for ADD."""


class DeckArrays:
    """The arrays of a deck whose grid has `grid_shape` = (nx, ny, nz) cells. Give it the keywords in their order."""

    def __init__(self, grid_shape: tuple[int, ...]) -> None:
        self.grid_shape = grid_shape
        nx, ny, nz = grid_shape
        self._whole_grid = _Box(k=slice(0, nz), j=slice(0, ny), i=slice(0, nx))
        self._box = self._whole_grid
        self._edits: list[_Edit] = []

    @property
    def cells_in_box(self) -> int:
        """How many values an array keyword must have at this point of the deck."""
        return self._box.cell_count

    def set_box(self, keyword: Keyword) -> None:
        """Apply BOX, which confines the keywords after it to a block of cells."""
        record = keyword.only_record()
        self._box = self._read_box(record, record.items(_BOX_ITEMS), default=self._whole_grid)

    def end_box(self) -> None:
        """Apply ENDBOX."""
        self._box = self._whole_grid

    def add_values(self, keyword: Keyword) -> None:
        """Note an array keyword, such as PERMX. Where it has a default in the place of a value, the old value stays."""
        record = keyword.only_record()
        box = self._box

        @cache
        def given_values() -> Floats:
            return self._read_values(record, box)

        def new_values(old: Floats, source: Floats) -> Floats:
            given = given_values()
            is_default = np.isnan(given)
            return np.where(is_default, old, given) if is_default.any() else given

        self._edits.append(_Edit(record, keyword.name, box, new_values))

    def add_edits(self, keyword: Keyword) -> None:
        """Note each record of one of `keywords.EDITS`."""
        box = self._box
        for record in keyword.records:
            edit = self._read_edit(record, box)
            self._edits.append(edit)
            # A record that gives no box takes that of the record before it.
            box = edit.box

    def last_record(self, name: str) -> Record | None:
        """Return the record that last set or changed an array, or None if the deck never does."""
        for edit in reversed(self._edits):
            if edit.target == name:
                return edit.record
        return None

    def evaluate(self, name: str) -> Floats:
        """Return the finished array, with shape (nz, ny, nx). It may share memory with others: do not write to it."""
        evaluation = _Evaluation(self._whole_grid)
        for edit in self._edits_leading_to(name):
            evaluation.apply(edit)
        return evaluation.values(name)

    def _edits_leading_to(self, name: str) -> list[_Edit]:
        """Going back through the deck: the edits of an array, of the arrays that those read, and so on."""
        wanted = {name}
        edits = []
        changed_values = 0
        for edit in reversed(self._edits):
            if edit.target not in wanted:
                continue
            edits.append(edit)
            if edit.source:
                wanted.add(edit.source)
            changed_values += edit.box.cell_count
            if changed_values > limits.EDITED_VALUES:
                raise edit.record.error(
                    f"the edits of {name} are past the limit of {limits.EDITED_VALUES:,} changed values. "
                    "Export the finished array instead."
                )
        return edits[::-1]

    def _read_values(self, record: Record, box: _Box) -> Floats:
        """An array keyword's values, in the shape of the box. If only the top layer is given, the others hold NaN."""
        nz, ny, nx = box.shape
        allowed_counts = [nx * ny * nz]
        if record.keyword in keywords.TOP_LAYER_SUFFICES:
            allowed_counts.append(nx * ny)
        extent = "a grid" if box == self._whole_grid else "the BOX"
        values = record.numbers(allowed_counts, f"{extent} of {nx} × {ny} × {nz} cells")
        layers = values.reshape(-1, ny, nx)
        if len(layers) == nz:
            return layers
        lower_layers = np.full((nz - 1, ny, nx), np.nan)
        return np.concatenate([layers, lower_layers])

    def _read_edit(self, record: Record, default_box: _Box) -> _Edit:
        if record.keyword in keywords.UNSUPPORTED_EDITS:
            target = _required_name(record, _target_item(record))
            return _refused_edit(record, target, default_box, f"this edit of {target} is not supported.")
        if record.keyword == "COPY":
            return self._read_copy(record, default_box)
        if record.keyword == "OPERATE":
            return self._read_operate(record, default_box)
        return self._read_arithmetic(record, default_box)

    def _read_copy(self, record: Record, default_box: _Box) -> _Edit:
        """As in `PERMX PERMY /`, with a box or without."""
        source_item, target_item, *box_items = record.items(2 + _BOX_ITEMS)
        box = self._read_box(record, box_items, default_box)
        source = _required_name(record, source_item)
        target = _required_name(record, target_item)
        return _Edit(record, target, box, lambda old, copied: copied, source)

    def _read_arithmetic(self, record: Record, default_box: _Box) -> _Edit:
        """As in `PERMZ 0.1 /`, with a box or without."""
        target_item, number_item, *box_items = record.items(2 + _BOX_ITEMS)
        box = self._read_box(record, box_items, default_box)
        number = record.number(number_item)
        target = _required_name(record, target_item)

        def new_values(old: Floats, source: Floats) -> Floats | float:
            return _ARITHMETIC[record.keyword](old, number)

        return _Edit(record, target, box, new_values, needs_old_values=record.keyword != "EQUALS")

    def _read_operate(self, record: Record, default_box: _Box) -> _Edit:
        """As in `PERMZ 6* MULTA PERMY 2 1 /`."""
        items = record.items(5 + _BOX_ITEMS)
        target_item, *box_items, operation_item, source_item, a_item, b_item = items
        target = _required_name(record, target_item)
        box = self._read_box(record, box_items, default_box)
        operation = _OPERATIONS.get(_required_name(record, operation_item))
        if operation is None:
            return _refused_edit(record, target, box, f"the operation {operation_item} is not supported.")
        a = record.number(a_item) if operation.numbers_used >= 1 else 0.0
        b = record.number(b_item) if operation.numbers_used >= 2 else 0.0
        source = _required_name(record, source_item)
        return _Edit(record, target, box, lambda old, x: operation.formula(old, x, a, b), source)

    def _read_box(self, record: Record, items: Sequence[Item], default: _Box) -> _Box:
        """The box that six items give, or `default` if all six are left out."""
        if not any(items):
            return default
        nx, ny, nz = self.grid_shape
        first_i, last_i, first_j, last_j, first_k, last_k = items
        return _Box(
            i=_read_range(record, "I", first_i, last_i, nx),
            j=_read_range(record, "J", first_j, last_j, ny),
            k=_read_range(record, "K", first_k, last_k, nz),
        )


class _Evaluation:
    """The arrays while edits are applied to them. An array is copied only when a part of it must change."""

    def __init__(self, whole_grid: _Box) -> None:
        self._whole_grid = whole_grid
        self._arrays: dict[str, Floats] = {}
        self._unshared: set[str] = set()
        """The arrays whose memory nothing else uses, and which may therefore be changed in place."""

    def values(self, name: str) -> Floats:
        if name in self._arrays:
            return self._arrays[name]
        default = 1.0 if name in keywords.ONE_BY_DEFAULT else np.nan
        return np.broadcast_to(default, self._whole_grid.shape)

    def apply(self, edit: _Edit) -> None:
        if edit.source:
            self._require_values(edit.source, edit.record)
        if edit.needs_old_values:
            self._require_values(edit.target, edit.record)
        source = edit.source or edit.target
        old = self.values(edit.target)
        new = edit.new_values(old[edit.box], self.values(source)[edit.box])

        if edit.box == self._whole_grid:
            # The new values may be the source's own memory, or a keyword's cached values.
            self._arrays[edit.target] = np.broadcast_to(new, old.shape)
            self._unshared -= {edit.target, source}
            return
        if edit.target not in self._unshared:
            self._arrays[edit.target] = old.copy()
            self._unshared.add(edit.target)
        self._arrays[edit.target][edit.box] = new

    def _require_values(self, name: str, record: Record) -> None:
        if name not in self._arrays and name not in keywords.ONE_BY_DEFAULT:
            raise record.error(f"{name} has no values yet. Give them before this keyword.")


def arrays_set_by(keyword: Keyword) -> list[str]:
    """Return the names of the arrays that a keyword gives or changes. An unknown keyword may be a user's own array."""
    if keyword.name in keywords.EDITS:
        targets = [_target_item(record) or "" for record in keyword.records]
        return [target.upper() for target in targets]
    if keywords.is_known(keyword.name):
        is_array = keywords.is_known_array(keyword.name)
    else:
        is_array = keyword.section in keywords.ARRAY_SECTIONS and len(keyword.records) > 0
    return [keyword.name] if is_array else []


def _target_item(record: Record) -> Item:
    """The item of an edit's record that names the array which it changes."""
    first, second, *_ = record.items(_MOST_EDIT_ITEMS)
    return second if record.keyword in ("COPY", "COPYREG") else first


def _required_name(record: Record, item: Item) -> str:
    if not item or not item[0].isalpha():
        raise record.error("a name is missing in this record. Write it as in PERMX PERMY / or PERMZ 0.1 /.")
    return item.upper()


def _read_range(record: Record, index_name: str, first_item: Item, last_item: Item, cell_count: int) -> slice:
    """A deck counts cells from 1, and includes the last. An end that is left out is the grid's own."""
    first = record.integer(first_item) if first_item else 1
    last = record.integer(last_item) if last_item else cell_count
    if not 1 <= first <= last <= cell_count:
        raise record.error(f"{index_name} runs from {first} to {last}. Give a rising range within 1 to {cell_count}.")
    return slice(first - 1, last)


def _refused_edit(record: Record, target: str, box: _Box, reason: str) -> _Edit:
    """An edit that raises an error if it is ever applied."""

    def refuse(old: Floats, source: Floats) -> NoReturn:
        raise record.error(f"{reason} Export the finished array instead.")

    return _Edit(record, target, box, refuse)
