"""The arrays of a deck, after BOX, COPY, EQUALS, ADD, MULTIPLY, MINVALUE, MAXVALUE and OPERATE.

Each keyword becomes a list of steps, and only the steps that lead to a wanted array are carried out. So a property that
nobody asks for costs no time, and an edit that cannot be applied stops only those who need its array.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.readers import limits
from hmmpetsc.readers.eclipse import keywords
from hmmpetsc.readers.eclipse.deck import Keyword
from hmmpetsc.readers.eclipse.records import Record

Box = tuple[slice, ...]

# In terms of the old values r, the other array x, and the numbers a and b.
_FORMULAS: dict[str, Callable[[Any, Any, float, float], Any]] = {
    "EQUALS": lambda r, x, a, b: a,
    "ADD": lambda r, x, a, b: r + a,
    "MULTIPLY": lambda r, x, a, b: r * a,
    "MINVALUE": lambda r, x, a, b: np.maximum(r, a),
    "MAXVALUE": lambda r, x, a, b: np.minimum(r, a),
}
# OPERATE's formulas, each with the count of its numbers.
_OPERATIONS: dict[str, tuple[int, Callable[[Any, Any, float, float], Any]]] = {
    "COPY": (0, lambda r, x, a, b: x),
    "ABS": (0, lambda r, x, a, b: np.abs(x)),
    "INV": (0, lambda r, x, a, b: 1 / x),
    "LOG10": (0, lambda r, x, a, b: np.log10(x)),
    "LOGE": (0, lambda r, x, a, b: np.log(x)),
    "MULTIPLY": (0, lambda r, x, a, b: r * x),
    "ADDX": (1, lambda r, x, a, b: x + a),
    "MULTX": (1, lambda r, x, a, b: a * x),
    "MINLIM": (1, lambda r, x, a, b: np.maximum(x, a)),
    "MAXLIM": (1, lambda r, x, a, b: np.minimum(x, a)),
    "MULTA": (2, lambda r, x, a, b: a * x + b),
    "MULTP": (2, lambda r, x, a, b: a * x**b),
    "POLY": (2, lambda r, x, a, b: r + a * x**b),
    "SLOG": (2, lambda r, x, a, b: 10 ** (a + b * x)),
}


@dataclass(frozen=True)
class Step:
    record: Record
    target: str
    box: Box
    compute: Callable[[Any, Any], Any]
    """The box's new values, from its old ones and those of `source`."""
    source: str | None = None
    needs_target: bool = False


class Arrays:
    """Arrays are indexed (k, j, i), as they lie in the file. NaN stands for no value."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape[::-1]
        self.whole: Box = tuple(slice(0, n) for n in self.shape)
        self.box = self.whole
        self.steps: list[Step] = []

    def set_box(self, keyword: Keyword) -> None:
        self.box = self._box(keyword.record, keyword.record.items(6), self.whole)

    def end_box(self) -> None:
        self.box = self.whole

    def add_values(self, keyword: Keyword) -> None:
        shape = tuple(part.stop - part.start for part in self.box)
        reason = f"{'a grid' if self.box == self.whole else 'the BOX'} of {' × '.join(map(str, shape[::-1]))} cells"
        counts = {math.prod(shape), math.prod(shape[keyword.name in keywords.LAYERED :])}
        record = keyword.record

        @cache
        def given() -> Floats:
            values = record.numbers(counts, reason).reshape(-1, *shape[1:])
            return (
                np.concatenate([values, np.full((shape[0] - 1, *shape[1:]), np.nan)])
                if len(values) < shape[0]
                else values
            )

        def compute(old: Floats, _: None) -> Floats:
            gaps = np.isnan(given())
            return np.where(gaps, old, given()) if gaps.any() else given()

        self.steps.append(Step(record, keyword.name, self.box, compute))

    def add_edits(self, keyword: Keyword) -> None:
        # A record that gives no box takes that of the record before it.
        box = self.box
        for record in keyword.records:
            if keyword.name in keywords.UNSUPPORTED_EDITS:
                target = _name(record, record.items(16)[keywords.UNSUPPORTED_EDITS[keyword.name]])
                step = Step(record, target, box, _refusal(record, f"this edit of {target} is not supported."))
            else:
                step = self._operation(record, box) if keyword.name == "OPERATE" else self._edit(record, box)
            self.steps.append(step)
            box = step.box

    def origin(self, name: str) -> Record | None:
        """The record that last touched an array."""
        return next((step.record for step in reversed(self.steps) if step.target == name), None)

    def evaluate(self, name: str) -> Floats:
        """The finished array. It may be shared: do not write to it."""
        arrays: dict[str, Floats] = {}
        owned: set[str] = set()
        for step in self._steps_towards(name):
            for needed in (step.source, step.target if step.needs_target else None):
                if needed and needed not in arrays and needed not in keywords.DEFAULTS:
                    raise step.record.error(f"{needed} has no values yet. Give them before this keyword.")
            old = arrays.get(step.target, self._default(step.target))
            source = arrays.get(step.source, self._default(step.source))[step.box] if step.source else None
            new = step.compute(old[step.box], source)
            if step.box == self.whole:
                arrays[step.target] = np.broadcast_to(new, self.shape)
                owned -= {step.target, step.source}
            else:
                arrays[step.target] = old if step.target in owned else old.copy()
                arrays[step.target][step.box] = new
                owned.add(step.target)
        return arrays.get(name, self._default(name))

    def _default(self, name: str) -> Floats:
        return np.broadcast_to(keywords.DEFAULTS.get(name, np.nan), self.shape)

    def _steps_towards(self, name: str) -> list[Step]:
        wanted: set[str | None] = {name}
        steps, work = [], 0
        for step in reversed(self.steps):
            if step.target in wanted:
                wanted.add(step.source)
                steps.append(step)
                work += math.prod(part.stop - part.start for part in step.box)
                if work > limits.EDITED_VALUES:
                    raise step.record.error(
                        f"the edits of {name} are past the limit of {limits.EDITED_VALUES:,} changed values. "
                        "Export the finished array instead."
                    )
        return steps[::-1]

    def _edit(self, record: Record, box: Box) -> Step:
        first, second, *bounds = record.items(8)
        box = self._box(record, bounds, box)
        if record.keyword == "COPY":
            return Step(record, _name(record, second), box, lambda r, x: x, _name(record, first))
        formula, number, target = _FORMULAS[record.keyword], record.number(second), _name(record, first)
        return Step(record, target, box, lambda r, x: formula(r, x, number, 0), needs_target=record.keyword != "EQUALS")

    def _operation(self, record: Record, box: Box) -> Step:
        first, *bounds, operation, source, third, fourth = record.items(11)
        target, box = _name(record, first), self._box(record, bounds, box)
        if _name(record, operation) not in _OPERATIONS:
            return Step(record, target, box, _refusal(record, f"the operation {operation} is not supported."))
        count, formula = _OPERATIONS[_name(record, operation)]
        a, b = (record.number(item) if n < count else 0.0 for n, item in enumerate((third, fourth)))
        return Step(record, target, box, lambda r, x: formula(r, x, a, b), _name(record, source))

    def _box(self, record: Record, bounds: list[str | None], inherited: Box) -> Box:
        if not any(bounds):
            return inherited
        box = []
        for letter, count, low, high in zip("IJK", self.shape[::-1], bounds[::2], bounds[1::2], strict=True):
            first, last = record.integer(low or "1"), record.integer(high or str(count))
            if not 1 <= first <= last <= count:
                raise record.error(f"{letter} runs from {first} to {last}. Give a rising range within 1 to {count}.")
            box.append(slice(first - 1, last))
        return tuple(box[::-1])


def _name(record: Record, item: str | None) -> str:
    if not item or not item[0].isalpha():
        raise record.error("a name is missing in this record. Write it as in PERMX PERMY / or PERMZ 0.1 /.")
    return item.upper()


def _refusal(record: Record, message: str) -> Callable[[Any, Any], Any]:
    def refuse(old: Any, source: Any) -> Any:
        raise record.error(f"{message} Export the finished array instead.")

    return refuse
