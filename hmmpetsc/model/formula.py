"""A field that is given by a formula in the coordinates x, y, z and the time t.

A formula with a period is a two-scale formula. It may also use the fast variables X, Y, Z, which give the place within
one period and run over [0, 1). They describe a fine pattern that repeats, while x, y, z describe how it drifts.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.errors import InputError
from hmmpetsc.model.expression import VARIABLES, Call, Step, parse
from hmmpetsc.model.fields import Alternation, Constant, Field
from hmmpetsc.model.operations import DISCONTINUOUS, Values

_COORDINATES = ("x", "y", "z")
_FAST_VARIABLES = ("X", "Y", "Z")
_LARGEST_BELOW_ONE = 1 - 2**-53

_LARGEST_BATCH = 2**14
"""Points are evaluated in batches of at most this many, whose intermediate arrays stay in the processor's cache."""
_MOST_INTERMEDIATE_VALUES = 2**23
"""A long formula takes smaller batches, so that its intermediate arrays never hold more numbers than this (64 MiB)."""


@dataclass(frozen=True)
class Formula:
    """A field that is computed from its text. `model.expression` has the syntax."""

    text: str
    scale: float = 1.0
    """The factor from the formula's unit to SI."""
    period: tuple[float, ...] | None = None
    """One length for each axis, in m."""
    key: str = field(default="formula", compare=False)
    """What messages call it, such as `rock.porosity`."""

    def __post_init__(self) -> None:
        uses_fast_variables = not self.variables.isdisjoint(_FAST_VARIABLES)
        if uses_fast_variables and self.period is None:
            raise InputError(f"{self.key}: the fast variables X, Y, Z need a period. The coordinates are x, y, z")

    def __reduce__(self) -> tuple[type["Formula"], tuple[object, ...]]:
        """Pickle the fields alone. The cached steps hold local functions, which cannot be pickled."""
        return Formula, (self.text, self.scale, self.period, self.key)

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """The parsed text. The last step gives the formula's value."""
        try:
            return parse(self.text)
        except InputError as error:
            raise InputError(f"{self.key}: {error}") from None

    @cached_property
    def variables(self) -> frozenset[str]:
        """The names of the variables that the formula uses."""
        return frozenset(step for step in self.steps if isinstance(step, str))

    @property
    def fast_axes(self) -> list[int]:
        """Those along which it varies within a period."""
        return [axis for axis in range(len(self.period or ())) if _FAST_VARIABLES[axis] in self.variables]

    def require_dimension(self, dim: int) -> None:
        """Refuse the formula if it uses an axis that a model of this dimension lacks."""
        if dim < 3 and self.variables & {"z", "Z"}:
            raise InputError(f"{self.key}: a 2D model has no z or Z. Its axes are x and y, and y points up")

    def at(self, points: Floats, time: float = 0.0, fast: Floats | None = None) -> Floats:
        """Return the value at each point, as `Field.at` describes. A value that is not finite is refused."""
        self.require_dimension(points.shape[1])
        arguments = _Arguments(points, time, fast, self.period)
        values = np.empty(len(points))
        # `where` computes both of its branches, so an undefined intermediate value is no fault.
        with np.errstate(all="ignore"):
            for start in range(0, len(points), self._batch_size):
                batch = slice(start, start + self._batch_size)
                values[batch] = self.scale * self._evaluate(arguments.of_rows(batch))
        is_finite = np.isfinite(values)
        if not is_finite.all():
            row = int(np.argmin(is_finite))
            raise self._undefined_error(arguments.of_rows(slice(row, row + 1)))
        return values

    def _evaluate(self, arguments: "_Arguments") -> Values:
        results: dict[int, Values] = {}
        for position, step in enumerate(self.steps):
            if isinstance(step, Call):
                results[position] = step.operation(*[results[earlier] for earlier in step.arguments])
                for earlier in self._last_used_by[position]:
                    del results[earlier]
            elif isinstance(step, str):
                results[position] = arguments.variable(step)
            else:
                results[position] = step
        return results[len(self.steps) - 1]

    @cached_property
    def _last_used_by(self) -> list[list[int]]:
        """For each step, the earlier steps whose results it is the last to use, and which can then be freed."""
        last_user = {}
        for position, step in enumerate(self.steps):
            if isinstance(step, Call):
                for earlier in step.arguments:
                    last_user[earlier] = position
        last_used_by: list[list[int]] = [[] for _ in self.steps]
        for earlier, position in last_user.items():
            last_used_by[position].append(earlier)
        return last_used_by

    @cached_property
    def _batch_size(self) -> int:
        """How many points are evaluated together, from the most arrays that `_evaluate` holds at once."""
        gives_array = [not isinstance(step, float) for step in self.steps]
        held = 0
        most_held = 0
        for position, freed in enumerate(self._last_used_by):
            if gives_array[position]:
                held += 1
            held -= len([earlier for earlier in freed if gives_array[earlier]])
            most_held = max(most_held, held)
        # One more array is being computed while those are held.
        return min(_LARGEST_BATCH, _MOST_INTERMEDIATE_VALUES // (most_held + 1))

    def _undefined_error(self, at_one_point: "_Arguments") -> InputError:
        dim = at_one_point.points.shape[1]
        shown = self.variables.union(_COORDINATES[:dim])
        names = [name for name in VARIABLES if name in shown]
        place = ", ".join(f"{name} = {np.asarray(at_one_point.variable(name)).item():.9g}" for name in names)
        return InputError(f"{self.key}: the formula has no finite value at {place}. Guard it with where() or max()")


@dataclass(frozen=True, eq=False)
class _Arguments:
    """Where and when a formula is evaluated: the arguments of `Field.at`, and the formula's period."""

    points: Floats
    time: float
    fast: Floats | None
    period: tuple[float, ...] | None

    def of_rows(self, rows: slice) -> "_Arguments":
        fast = None if self.fast is None else self.fast[rows]
        return _Arguments(self.points[rows], self.time, fast, self.period)

    def variable(self, name: str) -> Values:
        if name == "t":
            return np.float64(self.time)
        if name in _COORDINATES:
            return self._coordinate(_COORDINATES.index(name))
        return self._fast_variable(_FAST_VARIABLES.index(name))

    def _coordinate(self, axis: int) -> Floats:
        return np.asarray(self.points[:, axis], dtype=np.float64)

    def _fast_variable(self, axis: int) -> Floats:
        if self.fast is not None:
            return self.fast[:, axis]
        assert self.period is not None, "a formula with fast variables has a period"
        periods = self._coordinate(axis) / self.period[axis]
        # For a tiny negative coordinate, the difference rounds to exactly 1.
        return np.minimum(periods - np.floor(periods), _LARGEST_BELOW_ONE)


def can_jump(field: Field) -> bool:
    """Whether the field is a formula with a discontinuous operation, or alternates."""
    if not isinstance(field, Formula):
        return isinstance(field, Alternation)
    return any(step.operation in DISCONTINUOUS for step in field.steps if isinstance(step, Call))


def is_same_in_every_period(field: Field) -> bool:
    """Whether the field depends on the fast variables at most."""
    if isinstance(field, Alternation):
        return all(map(is_same_in_every_period, (*field.conditions, field.inside, field.outside)))
    if isinstance(field, Formula):
        return field.variables.isdisjoint(_COORDINATES)
    return isinstance(field, Constant)
