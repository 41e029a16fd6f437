"""The table `[[well]]`."""

from dataclasses import dataclass, replace

from hmmpetsc.case.containers import Key, ListKind, ScheduleKind, TableKind, UnionKind
from hmmpetsc.case.definition.common import LENGTH, PHASES, POINT
from hmmpetsc.case.document import RawValue
from hmmpetsc.case.kinds import ChoiceKind, FlagKind, Kind, QuantityKind, TextKind
from hmmpetsc.case.messages import KeyLocation
from hmmpetsc.core import units
from hmmpetsc.model.wells import Well


@dataclass(frozen=True)
class _TargetKind(UnionKind[float | None]):
    """A quantity, or the word "shut", which is read as None."""

    quantity: QuantityKind

    def read(self, raw: RawValue, location: KeyLocation) -> float | None:
        if isinstance(raw, str) and raw.lower() == "shut":
            return None
        return self.quantity.read(raw, location)

    def describe(self) -> str:
        return f'{self.quantity.describe()} or "shut"'

    @property
    def inner_kinds(self) -> tuple[Kind[object], ...]:
        return (self.quantity, ChoiceKind(("shut",)))


_RADIUS = replace(LENGTH, plausible=(0, 1), likely_units=("in", "cm"))
_RATE = QuantityKind(units.RATE, plausible=(0, 1), likely_units=("m^3/day", "bbl/day"))
_BOTTOM_HOLE_PRESSURE = QuantityKind(units.PRESSURE, plausible=(1e4, 1e9), likely_units=("bar", "psi"))

WELL = TableKind(
    "[[well]]",
    (
        Key("name", TextKind(), "The well's name in the results. Each well needs its own.", required=True),
        Key("radius", _RADIUS, "The radius of the wellbore.", required=True),
        Key(
            "position",
            POINT,
            "The point [x, y] of a well that is open over the whole thickness of a 2D model, or of a vertical well "
            "that is open over the whole height of a 3D one.",
        ),
        Key(
            "path",
            ListKind(POINT, shortest=1),
            "Two or more points, [x, y, z] in 3D and [x, y] in 2D. The well runs straight from each point to the next, "
            "and is open along all of that length. In 2D it lies in the middle of the model's thickness, as a vertical "
            "well does in a cross-section.",
        ),
        Key("inject", ChoiceKind(PHASES), "The phase that the well injects.", default_in_words="a producer"),
        Key(
            "rate",
            ScheduleKind(_TargetKind(_RATE)),
            "The rate of both phases together, at reservoir conditions. An injector's is positive, and a producer's "
            "may be written with either sign. A rate of 0 shuts the well.",
        ),
        Key(
            "pressure",
            ScheduleKind(_TargetKind(_BOTTOM_HOLE_PRESSURE)),
            "The bottom-hole pressure, taken at the highest point of the well's path. If `rate` is given too, this is "
            "a limit: the highest pressure of an injector, or the lowest of a producer.",
        ),
        Key(
            "skin",
            QuantityKind(),
            "The skin factor in Peaceman's well index. It is positive for damage and negative for stimulation.",
            default=Well.skin,
        ),
        Key(
            "crossflow",
            FlagKind(),
            "Whether fluid may enter the bore at one place along the well and leave it at another. With false, the "
            "well is closed wherever it would flow the wrong way. A shut well has no cross-flow.",
            default=Well.crossflow,
        ),
    ),
    "Give `position` or `path`. A well is controlled by `rate`, by `pressure`, or by a rate with a pressure limit.",
)
