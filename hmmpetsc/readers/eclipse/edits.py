"""The arrays of a deck, after BOX, COPY, EQUALS, ADD, MULTIPLY, MINVALUE, MAXVALUE and OPERATE.

Each record that sets or changes an array is noted as an edit, and only the edits that lead to a wanted array are
carried out. So a property that nobody asks for costs no time, and an edit that cannot be applied stops only those who
need its array.

Arrays are indexed [k, j, i], which is their order in the file. NaN stands for no value.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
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

_IN_EDIT = " in EDIT"
"""Ends the name under which the EDIT section's own array of one of `keywords.MULTIPLIERS` is kept."""

_ARITHMETIC: dict[str, Callable[[Floats, float], Floats | float]] = {
    "EQUALS": lambda old, number: number,
    "ADD": np.add,
    "MULTIPLY": np.multiply,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}
"""The new values, from the old ones and the record's number."""


_OPERATIONS: dict[str, Callable[[Floats, Floats, float, float], Floats]] = {
    "COPY": lambda old, x, a, b: x,
    "ABS": lambda old, x, a, b: np.abs(x),
    "INV": lambda old, x, a, b: 1 / x,
    "LOG10": lambda old, x, a, b: np.log10(x),
    "LOGE": lambda old, x, a, b: np.log(x),
    "MULTIPLY": lambda old, x, a, b: old * x,
    "ADDX": lambda old, x, a, b: x + a,
    "MULTX": lambda old, x, a, b: a * x,
    "MINLIM": lambda old, x, a, b: np.maximum(x, a),
    "MAXLIM": lambda old, x, a, b: np.minimum(x, a),
    "MULTA": lambda old, x, a, b: a * x + b,
    "MULTP": lambda old, x, a, b: a * x**b,
    "POLY": lambda old, x, a, b: old + a * x**b,
    "SLOG": lambda old, x, a, b: 10 ** (a + b * x),
}
"""OPERATE's formulas, in the old values, the values x of another array, and the record's numbers a and b."""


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
    first_copied_layer: int | None = None
    """From this layer down, cells under the box that have no value then take that of the top layer."""


class DeckArrays:
    """The arrays of a deck whose grid has `grid_shape` = (nx, ny, nz) cells. Give it the keywords in their order."""

    def __init__(self, grid_shape: tuple[int, ...]) -> None:
        self.grid_shape = grid_shape
        nx, ny, nz = grid_shape
        self._whole_grid = _Box(k=slice(0, nz), j=slice(0, ny), i=slice(0, nx))
        self._box = self._whole_grid
        self._section = keywords.NO_SECTION
        self._edits: list[_Edit] = []

    @property
    def cells_in_box(self) -> int:
        """How many values an array keyword must have at this point of the deck."""
        return self._box.cell_count

    def begin_section(self, name: str) -> None:
        """Apply a section's keyword, which also ends a BOX."""
        self._section = name
        self.end_box()

    def set_box(self, keyword: Keyword) -> None:
        """Apply BOX, which confines the keywords after it to a block of cells."""
        record = keyword.only_record()
        self._box = self._read_box(record, record.items(_BOX_ITEMS), default=self._box)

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

        first_copied_layer = self._first_copied_layer(keyword.name, box)
        self._note(_Edit(record, keyword.name, box, new_values, first_copied_layer=first_copied_layer))

    def add_row_widths(self, keyword: Keyword) -> None:
        """Note DXV, DYV or DZV, which gives DX, DY or DZ by one value for each row of cells."""
        record = keyword.only_record()
        axis = keywords.ROW_WIDTHS.index(keyword.name)
        count = self.grid_shape[axis]
        shape = [1, 1, 1]
        shape[-1 - axis] = count

        def new_values(old: Floats, source: Floats) -> Floats:
            return record.numbers([count], f"a row of {count} cells").reshape(shape)

        self._note(_Edit(record, keyword.name.removesuffix("V"), self._whole_grid, new_values))

    def add_edits(self, keyword: Keyword) -> None:
        """Note each record of one of `keywords.EDITS`."""
        box = self._box
        for record in keyword.records:
            edit = self._read_edit(record, box)
            self._note(edit)
            # A record that gives no box takes that of the record before it.
            box = edit.box

    def last_record(self, name: str) -> Record | None:
        """Return the record that last set or changed an array, or None if the deck never does."""
        for edit in reversed(self._edits):
            if edit.target in (name, name + _IN_EDIT):
                return edit.record
        return None

    def evaluate(self, name: str) -> Floats:
        """Return the finished array, with shape (nz, ny, nx). It may share memory with others: do not write to it."""
        if name in keywords.MULTIPLIERS:
            of_grid, of_edit = self.multipliers_by_section(name)
            return of_grid * of_edit
        return self._carry_out(name, _Evaluation(self._whole_grid))

    def multipliers_by_section(self, name: str) -> tuple[Floats, Floats]:
        """Return the arrays that GRID and EDIT give for one of `keywords.MULTIPLIERS`."""
        of_grid = self._carry_out(name, _Evaluation(self._whole_grid))
        of_edit = self._carry_out(name + _IN_EDIT, _Evaluation(self._whole_grid))
        return of_grid, of_edit

    def record_of_multiplier(self, name: str) -> Record | None:
        """Return the last record of a multiplier in GRID, unless it is 1 throughout there, or else that in EDIT."""
        of_grid, _ = self.multipliers_by_section(name)
        kept_name = name + _IN_EDIT if np.all(of_grid == 1) else name
        return next((edit.record for edit in reversed(self._edits) if edit.target == kept_name), None)

    def evaluate_from(self, name: str, first_values: Floats) -> Floats:
        """Return the finished array, where it holds `first_values` before the deck edits it."""
        return self._carry_out(name, _Evaluation(self._whole_grid, first_arrays={name: first_values}))

    def evaluate_as_given(self, name: str) -> Floats:
        """Return the array with NaN in the cells whose value would come from the top layer."""
        return self._carry_out(name, _Evaluation(self._whole_grid, copies_top_layer=False))

    def _carry_out(self, name: str, evaluation: "_Evaluation") -> Floats:
        for edit in self._edits_leading_to(name):
            evaluation.apply(edit)
        return evaluation.values(name)

    def _note(self, edit: _Edit) -> None:
        source = edit.source and self._kept_name(edit.source)
        self._edits.append(replace(edit, target=self._kept_name(edit.target), source=source))

    def _kept_name(self, name: str) -> str:
        return name + _IN_EDIT if self._section == "EDIT" and name in keywords.MULTIPLIERS else name

    def _first_copied_layer(self, name: str, box: _Box) -> int | None:
        is_in_grid_section = self._section in (keywords.NO_SECTION, "GRID")
        if name not in keywords.COPIED_FROM_TOP_LAYER or box.k.start > 0 or not is_in_grid_section:
            return None
        # Flow takes a porosity that is left at its default for 0, where Eclipse copies it. So it stays without a value.
        return int(box.k.stop) if name == "PORO" else 1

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
        """An array keyword's values, in the shape of the box. If they end early, the other cells hold NaN."""
        nz, ny, nx = box.shape
        fewest = nx * ny if record.keyword in keywords.TOP_LAYER_SUFFICES else box.cell_count
        allowed_counts = range(fewest, box.cell_count + 1)
        extent = "a grid" if box == self._whole_grid else "the BOX"
        values = record.numbers(allowed_counts, f"{extent} of {nx} × {ny} × {nz} cells")
        if len(values) < box.cell_count:
            values = np.pad(values, (0, box.cell_count - len(values)), constant_values=np.nan)
        return values.reshape(box.shape)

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
        """As in `PERMZ 6* MULTA PERMY 2 1 /`. A number that is left out is 0."""
        items = record.items(5 + _BOX_ITEMS)
        target_item, *box_items, operation_item, source_item, a_item, b_item = items
        target = _required_name(record, target_item)
        box = self._read_box(record, box_items, default_box)
        operation = _OPERATIONS.get(_required_name(record, operation_item))
        if operation is None:
            return _refused_edit(record, target, box, f"the operation {operation_item} is not supported.")
        a = record.number(a_item) if a_item else 0.0
        b = record.number(b_item) if b_item else 0.0
        source = _required_name(record, source_item)
        return _Edit(record, target, box, lambda old, x: operation(old, x, a, b), source)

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

    def __init__(
        self, whole_grid: _Box, first_arrays: dict[str, Floats] | None = None, copies_top_layer: bool = True
    ) -> None:
        self._whole_grid = whole_grid
        self._copies_top_layer = copies_top_layer
        self._arrays = dict(first_arrays or {})
        self._unshared: set[str] = set()
        """The arrays whose memory nothing else uses, and which may therefore be changed in place."""

    def values(self, name: str) -> Floats:
        if name in self._arrays:
            return self._arrays[name]
        default = 1.0 if _is_one_by_default(name) else np.nan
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
        else:
            self._writable(edit.target)[edit.box] = new
        if self._copies_top_layer and edit.first_copied_layer is not None:
            self._copy_top_layer(edit.target, edit.box._replace(k=slice(edit.first_copied_layer, None)))

    def _copy_top_layer(self, name: str, cells: _Box) -> None:
        """Give those of the cells that have no value the one that the top layer has above them."""
        has_no_value = np.isnan(self._arrays[name][cells])
        if has_no_value.any():
            array = self._writable(name)
            np.copyto(array[cells], array[0, cells.j, cells.i], where=has_no_value)

    def _writable(self, name: str) -> Floats:
        if name not in self._unshared:
            self._arrays[name] = self.values(name).copy()
            self._unshared.add(name)
        return self._arrays[name]

    def _require_values(self, name: str, record: Record) -> None:
        if name not in self._arrays and not _is_one_by_default(name):
            raise record.error(f"{name} has no values yet. Give them before this keyword.")


def _is_one_by_default(kept_name: str) -> bool:
    return kept_name.removesuffix(_IN_EDIT) in keywords.ONE_BY_DEFAULT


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
