"""What drives the flow, wells aside: the fluids and gravity, the initial state, the boundaries and the sources."""

from dataclasses import replace

from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.builders.field_domain import FieldDomain, TrialPoints
from hmmpetsc.case.builders.fields import build_field
from hmmpetsc.case.builders.schedules import note_unused_rows, trial_times
from hmmpetsc.case.builders.selections import build_face_selection
from hmmpetsc.case.containers import TableValues
from hmmpetsc.case.field_kinds import FieldInput
from hmmpetsc.case.messages import AlreadyReported, KeyLocation
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.fields import Constant, Field
from hmmpetsc.model.fluids import Fluid, Fluids
from hmmpetsc.model.problem import Equilibrium
from hmmpetsc.model.schedule import Schedule
from hmmpetsc.model.selection import Selection


def build_fluids(table: TableValues, context: BuildContext) -> Fluids:
    """The two fluids, and gravity with a component for each axis of the mesh."""
    dim = context.mesh.dim
    no_gravity = (0.0,) * dim
    table.raw.setdefault("gravity", list(no_gravity))
    gravity = table.per_axis("gravity", dim) or no_gravity
    upward_gravity = gravity[-1]
    if upward_gravity > 0:
        (table.location / "gravity").warn(
            f"it pulls upward, as the last axis points up. Did you mean {-upward_gravity:g}?"
        )
    return Fluids(_fluid(table["wetting"]), _fluid(table["nonwetting"]), gravity)


def _fluid(table: TableValues) -> Fluid:
    return Fluid(viscosity=table["viscosity"], density=table["density"])


def build_initial(table: TableValues, fluids: Fluids | None, context: BuildContext) -> Field | Equilibrium:
    """Collective. The initial saturation, or the equilibrium that gives it. `fluids` is None if it was refused."""
    if table.require_one_of("saturation", "equilibrium") == "saturation":
        domain = FieldDomain(context.mesh, TrialPoints.CELL_CORNERS)
        return build_field(table["saturation"], domain, context, "SWAT")

    level_table: TableValues = table["equilibrium"]
    equilibrium = Equilibrium(level_table["level"], level_table["capillary_pressure"])
    if fluids is not None and not _has_buoyancy(fluids):
        level_table.location.warn(
            "`level` has no effect without fluids.gravity on the last axis and two different densities"
        )
    return equilibrium


def _has_buoyancy(fluids: Fluids) -> bool:
    return fluids.gravity[-1] != 0 and fluids.wetting.density != fluids.nonwetting.density


def build_sources(table: TableValues, end_time: float | None, context: BuildContext) -> tuple[Field, Field] | None:
    """Collective. The sources of the two phases, or None if both are zero. `end_time` is None if it was refused."""
    if end_time is None:
        raise AlreadyReported
    domain = FieldDomain(context.mesh, TrialPoints.INSIDE_CELLS, times=trial_times(0.0, end_time))
    wetting = build_field(table["wetting"], domain, context)
    nonwetting = build_field(table["nonwetting"], domain, context)
    if wetting == nonwetting == Constant(0.0):
        return None
    return wetting, nonwetting


def build_boundaries(
    tables: tuple[TableValues, ...], end_time: float | None, context: BuildContext
) -> tuple[Boundary | None, ...]:
    """Collective. A boundary for each table, or None where it is refused. `end_time` is None if it was refused."""
    boundaries: list[Boundary | None] = [None] * len(tables)
    for number, table in enumerate(tables):
        with table.location.collect_errors():
            boundaries[number] = _boundary(table, end_time, context)
    return tuple(boundaries)


def _boundary(table: TableValues, end_time: float | None, context: BuildContext) -> Boundary:
    with table.location.collect_errors():
        table.require_one_of("pressure", "global_pressure", "inflow")
    if "inflow" in table and "saturation" in table:
        (table.location / "saturation").refuse("`inflow` already says what enters: remove one of the two")
    selection = build_face_selection(table, context)
    domain = FieldDomain(context.mesh, TrialPoints.FACE_CORNERS, selection)

    def held_value(name: str) -> Schedule[Field] | None:
        if table.get(name):
            note_unused_rows(table[name].times, end_time, table.location / name)
        return table.build(name, lambda schedule: _schedule_of_fields(schedule, domain, end_time, context))

    wetting_pressure = held_value("pressure")
    global_pressure = held_value("global_pressure")
    saturation = held_value("saturation")
    inflow = None
    if "inflow" in table:
        inflow = _inflow(table["inflow"], table.location / "inflow", selection, end_time, context)
    return Boundary(
        selection,
        pressure=global_pressure or wetting_pressure,
        is_global="global_pressure" in table,
        saturation=saturation,
        inflow=inflow,
    )


def _inflow(
    velocities: tuple[Schedule[FieldInput], Schedule[FieldInput]],
    location: KeyLocation,
    selection: Selection,
    end_time: float | None,
    context: BuildContext,
) -> tuple[Schedule[Field], Schedule[Field]]:
    wetting, nonwetting = velocities
    last_to_change = max(velocities, key=lambda schedule: schedule.times[-1])
    note_unused_rows(last_to_change.times, end_time, location)
    domain = FieldDomain(context.mesh, TrialPoints.INFLOW_POINTS, selection)
    return (
        _schedule_of_fields(wetting, domain, end_time, context),
        _schedule_of_fields(nonwetting, domain, end_time, context),
    )


def _schedule_of_fields(
    schedule: Schedule[FieldInput], domain: FieldDomain, end_time: float | None, context: BuildContext
) -> Schedule[Field]:
    """Each row's field is checked over the time for which that row holds."""
    fields = []
    for row, (start, source) in enumerate(zip(schedule.times, schedule.values, strict=True)):
        if row + 1 < len(schedule.times):
            stop = schedule.times[row + 1]
        elif end_time is not None:
            stop = max(end_time, start)
        else:
            raise AlreadyReported
        domain_of_row = replace(domain, times=trial_times(start, stop))
        fields.append(build_field(source, domain_of_row, context))
    return Schedule(schedule.times, tuple(fields))
