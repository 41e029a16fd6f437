"""Values that change in steps over time."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Generic, TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True)
class Schedule(Generic[Value]):
    """Each value holds from its time until the next. The times rise, and the first is 0."""

    times: tuple[float, ...]
    values: tuple[Value, ...]

    def at(self, time: float) -> Value:
        return self.values[bisect_right(self.times, time) - 1]
