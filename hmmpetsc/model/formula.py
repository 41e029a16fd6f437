"""A field given by a formula in x, y, z, t and, with a period, the fast variables X, Y, Z."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.model.expression import VARIABLES, Call, Step, parse

# Points go through in batches, so that the intermediate values of a long formula hold at most this many numbers.
_WORKSPACE = 2**23
_BATCH = 2**14


@dataclass(frozen=True)
class Formula:
    text: str
    scale: float = 1.0
    """The factor to SI."""
    period: tuple[float, ...] | None = None
    """One length per axis."""
    key: str = field(default="formula", compare=False)
    """What messages call it."""

    def __post_init__(self) -> None:
        if self.variables & set("XYZ") and self.period is None:
            raise InputError(f"{self.key}: the fast variables X, Y, Z need a period. The coordinates are x, y, z")

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        try:
            return parse(self.text)
        except InputError as error:
            raise InputError(f"{self.key}: {error}") from None

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset(step for step in self.steps if isinstance(step, str))

    @cached_property
    def _spent(self) -> list[list[int]]:
        """After each step, the earlier results that nothing needs any more."""
        calls = ((user, step) for user, step in enumerate(self.steps) if isinstance(step, Call))
        spent: list[list[int]] = [[] for _ in self.steps]
        for position, user in {position: user for user, call in calls for position in call.arguments}.items():
            spent[user].append(position)
        return spent

    @cached_property
    def _batch(self) -> int:
        made = (not isinstance(step, float) for step in self.steps)
        freed = (sum(not isinstance(self.steps[position], float) for position in spent) for spent in self._spent)
        most = max(accumulate(new - old for new, old in zip(made, freed, strict=True)))
        return min(_BATCH, _WORKSPACE // (most + 1))

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self.scale, self.period, self.key)

    def at(self, points: Floats, time: float = 0.0, fast: Floats | None = None) -> Floats:
        self.require_dimension(points.shape[1])
        values = np.empty(len(points))
        with np.errstate(all="ignore"):
            for start in range(0, len(points), self._batch):
                batch = slice(start, start + self._batch)
                values[batch] = self.scale * self._evaluate(points[batch], time, None if fast is None else fast[batch])
        if not np.isfinite(values).all():
            self._refuse(int(np.argmin(np.isfinite(values))), points, time, fast)
        return values

    def require_dimension(self, dim: int) -> None:
        if dim < 3 and self.variables & set("zZ"):
            raise InputError(f"{self.key}: a 2D model has no z or Z. Its axes are x and y, and y points up")

    def _evaluate(self, points: Floats, time: float, fast: Floats | None) -> Any:
        results: list[Any] = []
        for step, spent in zip(self.steps, self._spent, strict=True):
            if isinstance(step, Call):
                results.append(step.operation(*[results[position] for position in step.arguments]))
                for position in spent:
                    results[position] = None
            else:
                results.append(self._variable(step, points, time, fast) if isinstance(step, str) else step)
        return results[-1]

    def _variable(self, name: str, points: Floats, time: float, fast: Floats | None) -> Any:
        if name == "t":
            return np.float64(time)
        axis = "xyz".index(name.lower())
        coordinate = np.asarray(points[:, axis], dtype=np.float64)
        if name.islower() or self.period is None:
            return coordinate
        if fast is not None:
            return fast[:, axis]
        turns = coordinate / self.period[axis]
        # Rounding takes a tiny negative coordinate to exactly 1.
        return np.minimum(turns - np.floor(turns), 1 - 2**-53)

    def _refuse(self, row: int, points: Floats, time: float, fast: Floats | None) -> None:
        one = slice(row, row + 1)
        names = [name for name in VARIABLES if name in self.variables or name in "xyz"[: points.shape[1]]]
        values = [self._variable(name, points[one], time, None if fast is None else fast[one]) for name in names]
        place = ", ".join(f"{name} = {value.item():.9g}" for name, value in zip(names, values, strict=True))
        raise InputError(f"{self.key}: the formula has no finite value at {place}. Guard it with where() or max()")
