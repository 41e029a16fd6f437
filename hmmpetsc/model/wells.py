"""Wells, and what their schedules ask of them at one time."""

import math
from dataclasses import dataclass
from typing import Literal

from hmmpetsc.model.schedule import Schedule

# Rates typed to six or seven digits count as balanced.
BALANCE_TOLERANCE = 2e-6

# The control that a well is on, which `flow.wellbore` explains. The numbers are stored, and never change.
SHUT = 0
ON_RATE = 1
ON_PRESSURE = 2
STOPPED = 3
CONTROL_NAMES = {SHUT: "shut", ON_RATE: "rate", ON_PRESSURE: "pressure", STOPPED: "stopped"}

_LARGEST_EXPONENT = 100
"""Keeps an absurd skin from overflowing before it is refused."""


@dataclass(frozen=True)
class WellTarget:
    """With both, the pressure is a limit on the rate. With neither, the well is shut."""

    rate: float | None
    """In m³/s into the rock, so negative for a producer."""
    bottom_hole_pressure: float | None
    """In Pa."""


@dataclass(frozen=True)
class Well:
    """A well on `rate`, on `pressure`, or on a rate with the pressure as its limit."""

    name: str
    radius: float
    """Of the wellbore, in m."""
    path: tuple[tuple[float, ...], ...]
    """Two or more points. In 2D it may be one, for a well that runs through the model's thickness."""
    inject: Literal["wetting", "nonwetting"] | None = None
    """None for a producer."""
    rate: Schedule[float] | None = None
    """In m³/s, and never negative. The well is shut while it is 0."""
    pressure: Schedule[float | None] | None = None
    """The bottom-hole pressure at the top of the path, in Pa. The well is shut while it is None."""
    skin: float = 0.0
    crossflow: bool = True
    """Whether fluid may enter the bore at one perforation and leave it at another."""

    @property
    def top(self) -> tuple[float, ...]:
        """The highest point of the path, at which the bottom-hole pressure holds."""
        return max(self.path, key=lambda point: point[-1])

    @property
    def effective_radius(self) -> float:
        """In m: that of a well without skin that would flow as this one does."""
        return self.radius * math.exp(min(-self.skin, _LARGEST_EXPONENT))

    @property
    def change_times(self) -> set[float]:
        return {time for schedule in (self.rate, self.pressure) if schedule for time in schedule.times}

    def target_at(self, time: float) -> WellTarget:
        rate = self.rate.at(time) if self.rate else None
        pressure = self.pressure.at(time) if self.pressure else None
        if rate == 0 or (self.pressure and pressure is None):
            return WellTarget(None, None)
        if rate is not None and not self.inject:
            rate = -rate
        return WellTarget(rate, pressure)


def rates_balance(net_rate: float, gross_rate: float) -> bool:
    """Whether closed rock can take rates whose sum is `net_rate`, and the sum of whose sizes is `gross_rate`."""
    return abs(net_rate) <= BALANCE_TOLERANCE * gross_rate
