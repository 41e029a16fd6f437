"""The tables `[fluids]`, `[initial]`, `[[boundary]]` and `[source]`."""

from hmmpetsc.case.containers import Key, ListKind, ScheduleKind, TableKind, UnionKind
from hmmpetsc.case.definition.common import COORDINATE, PHASES, group_key
from hmmpetsc.case.definition.fields import FRACTION_FIELD, field_kind
from hmmpetsc.case.document import RawValue
from hmmpetsc.case.field_kinds import FieldInput, FormulaKind
from hmmpetsc.case.kinds import Kind, QuantityKind
from hmmpetsc.case.messages import KeyLocation
from hmmpetsc.core import units
from hmmpetsc.model.problem import Equilibrium
from hmmpetsc.model.schedule import Schedule


def _fluid(least_plausible_density: float) -> TableKind:
    viscosity = QuantityKind(units.VISCOSITY, low=0, excludes_low=True, plausible=(1e-6, 0.1), likely_units=("cP",))
    density = QuantityKind(
        units.DENSITY, low=0, plausible=(least_plausible_density, 25000), likely_units=("g/cm^3", "lb/ft^3")
    )
    return TableKind(
        "[fluids]: `wetting` and `nonwetting`",
        (
            Key("viscosity", viscosity, "The dynamic viscosity at reservoir conditions.", required=True),
            Key(
                "density", density, "The density at reservoir conditions. It matters only with gravity.", required=True
            ),
        ),
    )


FLUIDS = TableKind(
    "[fluids]",
    (
        Key(
            "wetting",
            _fluid(least_plausible_density=100),
            "The fluid that wets the rock, which is usually water.",
            required=True,
        ),
        Key(
            "nonwetting",
            _fluid(least_plausible_density=0.05),
            "The other fluid, such as oil, gas or a solvent.",
            required=True,
        ),
        Key(
            "gravity",
            ListKind(QuantityKind(units.ACCELERATION, plausible=(0, 30), likely_units=("ft/s^2", "cm/s^2")), 2, 3),
            "The acceleration of gravity, as a vector. The last axis points up, so write [0, -9.81] for a vertical "
            "section and [0, 0, -9.81] in 3D.",
            default_in_words="no gravity",
        ),
    ),
    "The two fluids are incompressible and do not mix.",
)

_EQUILIBRIUM = TableKind(
    "[initial]: `equilibrium`",
    (
        Key(
            "level",
            COORDINATE,
            "The height, on the last axis, at which the capillary pressure is given. It is not a depth.",
            required=True,
        ),
        Key(
            "capillary_pressure",
            QuantityKind(units.PRESSURE),
            "The capillary pressure at that height. With 0, `level` is the free-water level.",
            default=Equilibrium.capillary_pressure,
        ),
    ),
)

INITIAL = TableKind(
    "[initial]",
    (
        Key("saturation", FRACTION_FIELD, "The saturation of the wetting phase."),
        Key(
            "equilibrium",
            _EQUILIBRIUM,
            "The fluids start in capillary-gravity equilibrium. The saturation at each height then follows from the "
            "two densities and the capillary pressure curve.",
        ),
    ),
    "Give one of the two keys. No initial pressure is needed, since the fluids are incompressible.",
)


def _value_per_phase(title: str, kind: Kind[object], description: str, introduction: str) -> TableKind:
    """A table with a key for each phase, whose default is 0. The description has a `{phase}` to fill in."""
    keys = (
        Key("wetting", kind, description.format(phase="wetting"), default=0.0),
        Key("nonwetting", kind, description.format(phase="non-wetting"), default=0.0),
    )
    return TableKind(title, keys, introduction)


def _inflow_table(velocity: Kind[object]) -> TableKind:
    return _value_per_phase(
        "[[boundary]]: `inflow`",
        velocity,
        "The Darcy velocity of the {phase} phase: its volume rate per area of the boundary, positive into the rock.",
        "Either the table as a whole or each of its values may be a schedule.",
    )


class _InflowKind(UnionKind[tuple[Schedule[FieldInput], ...]]):
    """A table of schedules, or a schedule of tables. Both are read as one schedule for each of the PHASES."""

    def __init__(self, velocity: Kind[FieldInput]) -> None:
        self._table_of_schedules = _inflow_table(ScheduleKind(velocity))
        self._schedule_of_tables = ScheduleKind(_inflow_table(velocity))

    def read(self, raw: RawValue, location: KeyLocation) -> tuple[Schedule[FieldInput], ...]:
        if not isinstance(raw, list):
            table = self._table_of_schedules.read(raw, location)
            return tuple(table[phase] for phase in PHASES)
        rows = self._schedule_of_tables.read(raw, location)
        schedules = []
        for phase in PHASES:
            velocities = tuple(table[phase] for table in rows.values)
            schedules.append(Schedule(rows.times, velocities))
        return tuple(schedules)

    def describe(self) -> str:
        return "a table of wetting, nonwetting, or a schedule of such tables"

    @property
    def inner_kinds(self) -> tuple[Kind[object], ...]:
        return (self._table_of_schedules, self._schedule_of_tables)


_PRESSURE_FIELD = field_kind("pressure", QuantityKind(units.PRESSURE))
_VELOCITY_FIELD = field_kind("velocity", QuantityKind(units.VELOCITY, plausible=(0, 0.05), likely_units=("m/day",)))

BOUNDARY = TableKind(
    "[[boundary]]",
    (
        group_key("boundary faces"),
        Key(
            "where",
            FormulaKind(),
            'A [condition](#formulas) on the coordinates in metres, such as "y > 20". With a pressure it is tested at '
            "the centre of each face, and takes the whole face or none of it. With an inflow it is tested at 16 points "
            "of each face, so the inflow can cover a part of a face.",
        ),
        Key("pressure", ScheduleKind(_PRESSURE_FIELD), "The pressure of the wetting phase on these faces."),
        Key(
            "global_pressure",
            ScheduleKind(_PRESSURE_FIELD),
            "The [global pressure](method.md) on these faces: the one whose gradient drives the total flow. "
            "Without capillary pressure it is the same as `pressure`.",
        ),
        Key(
            "saturation",
            ScheduleKind(FRACTION_FIELD),
            "The wetting saturation that is held on these faces, together with a pressure. Without it, fluid leaves "
            "with the fractional flow that it has just inside, and what enters is the fluid that stood there at "
            "time 0.",
            default_in_words="free outflow",
        ),
        Key("inflow", _InflowKind(_VELOCITY_FIELD), "The rate at which each phase enters through these faces."),
    ),
    "An entry selects faces by `group`, `where` or both, and gives one of `pressure`, `global_pressure` and `inflow`. "
    "Where entries overlap, the last one holds. All the other faces are closed. The formula of a pressure, a "
    "saturation or an inflow may use the time `t`.",
)

SOURCE = _value_per_phase(
    "[source]",
    field_kind("source", QuantityKind(units.FREQUENCY)),
    "The volume of the {phase} phase that is added, per bulk volume of rock and per time.",
    "A negative source removes fluid. A formula may use the time `t`.",
)
