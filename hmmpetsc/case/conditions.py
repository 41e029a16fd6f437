"""What drives the flow: fluids and gravity, the initial state, boundaries and sources."""

import math
from dataclasses import replace
from typing import Any

from hmmpetsc.case.builder import Builder
from hmmpetsc.case.containers import Section
from hmmpetsc.case.definition import PHASES
from hmmpetsc.case.field_kinds import Given
from hmmpetsc.case.geometry import per_axis
from hmmpetsc.case.place import Place, Reported
from hmmpetsc.case.probe import Probe
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.fields import Constant, Field
from hmmpetsc.model.fluids import Fluid, Fluids
from hmmpetsc.model.problem import Equilibrium
from hmmpetsc.model.schedule import Schedule


def build_fluids(section: Section, builder: Builder) -> Fluids:
    dim = builder.mesh.dim
    section.raw.setdefault("gravity", [0.0] * dim)
    gravity = per_axis(section, "gravity", dim) or (0.0,) * dim
    if gravity[-1] > 0:
        (section.place / "gravity").warn(f"it pulls upward, as the last axis points up. Did you mean {-gravity[-1]:g}?")
    wetting, nonwetting = (Fluid(section[phase]["viscosity"], section[phase]["density"]) for phase in PHASES)
    return Fluids(wetting, nonwetting, gravity)


def build_initial(section: Section, builder: Builder) -> Field | Equilibrium:
    if section.one_of("saturation", "equilibrium") == "saturation":
        return builder.field(section["saturation"], Probe(builder.mesh), "SWAT")
    return Equilibrium(section["equilibrium"]["level"], section["equilibrium"]["capillary_pressure"])


def build_sources(section: Section, builder: Builder, end: float) -> tuple[Field, Field] | None:
    probe = Probe(builder.mesh, inset=0.1, times=_within(0.0, end))
    sources = builder.field(section["wetting"], probe), builder.field(section["nonwetting"], probe)
    return None if sources == (Constant(0.0), Constant(0.0)) else sources


def build_boundaries(sections: tuple[Section, ...], builder: Builder, end: float) -> tuple[Boundary | None, ...]:
    """One that is refused stays None."""
    boundaries: list[Boundary | None] = [None] * len(sections)
    for number, section in enumerate(sections):
        with section.place.attempt():
            boundaries[number] = _boundary(section, builder, end)
    return tuple(boundaries)


def _boundary(section: Section, builder: Builder, end: float) -> Boundary:
    with section.place.attempt():
        section.one_of("pressure", "global_pressure", "inflow")
    if "inflow" in section and "saturation" in section:
        (section.place / "saturation").refuse("`inflow` already says what enters: remove one of the two")
    selection = builder.selection(section, on_boundary=True)
    probe = Probe(builder.mesh, selection, on_boundary=True)
    values: dict[str, Any] = {}
    for name in ("pressure", "global_pressure", "saturation"):
        with (section.place / name).attempt():
            if name in section:
                note_late_rows(section[name], end, section.place / name)
                values[name.removeprefix("global_")] = _fields(section[name], builder, probe, end)
    if "inflow" in section:
        schedules = [_phase(section["inflow"], phase) for phase in PHASES]
        note_late_rows(max(schedules, key=lambda schedule: schedule.times[-1]), end, section.place / "inflow")
        values["inflow"] = tuple(_fields(schedule, builder, replace(probe, inset=0.1), end) for schedule in schedules)
    return Boundary(selection, is_global="global_pressure" in section, **values)


def _phase(inflow: Section | Schedule[Section], phase: str) -> Schedule[Given]:
    if isinstance(inflow, Section):
        return inflow[phase]
    return Schedule(inflow.times, tuple(row[phase] for row in inflow.values))


def _fields(schedule: Schedule[Given], builder: Builder, probe: Probe, end: float) -> Schedule[Field]:
    stops = (*schedule.times[1:], max(end, schedule.times[-1]))
    rows = zip(schedule.times, stops, schedule.values, strict=True)
    fields = (builder.field(given, replace(probe, times=_within(start, stop))) for start, stop, given in rows)
    return Schedule(schedule.times, tuple(fields))


def _within(start: float, stop: float) -> tuple[float, ...]:
    """Times at which to try a formula. The start is left out, since a rate may be singular there."""
    if math.isnan(stop):
        raise Reported
    return tuple(start + share * (stop - start) for share in (0.01, 0.37, 0.71, 1.0))


def note_late_rows(schedule: Schedule[Any], end: float, place: Place) -> None:
    if late := sum(time >= end for time in schedule.times):
        place.note(f"{place}: the run ends before {late} of the schedule's {len(schedule.times)} rows")
