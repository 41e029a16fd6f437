"""What holds on a part of the boundary."""

from dataclasses import dataclass

from hmmpetsc.model.fields import Field
from hmmpetsc.model.schedule import Schedule
from hmmpetsc.model.selection import Selection


@dataclass(frozen=True)
class Boundary:
    """Either a `pressure`, with or without a `saturation`, or an `inflow`."""

    selection: Selection
    pressure: Schedule[Field] | None = None
    """In Pa."""
    is_global: bool = False
    """Whether `pressure` is the global pressure. Otherwise it is that of the wetting phase."""
    saturation: Schedule[Field] | None = None
    """Without one, fluid passes with the fractional flow that it has just inside."""
    inflow: tuple[Schedule[Field], Schedule[Field]] | None = None
    """The Darcy velocities of the wetting and the non-wetting phase into the model, in m/s."""

    @property
    def schedules(self) -> list[Schedule[Field]]:
        return [schedule for schedule in (self.pressure, self.saturation, *(self.inflow or ())) if schedule]

    @property
    def change_times(self) -> set[float]:
        return {time for schedule in self.schedules for time in schedule.times}
