"""The wells of a case."""

from itertools import pairwise

import numpy as np

from hmmpetsc.case.builder import Builder
from hmmpetsc.case.conditions import note_late_rows
from hmmpetsc.case.containers import Section
from hmmpetsc.case.place import Place, shown
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.schedule import Schedule
from hmmpetsc.model.wells import Well

Point = tuple[float, ...]


def build_wells(sections: tuple[Section, ...], builder: Builder, end: float) -> tuple[Well | None, ...]:
    """One that is refused stays None."""
    wells: list[Well | None] = [None] * len(sections)
    first: dict[str, Section] = {}
    for number, section in enumerate(sections):
        name = section.get("name")
        if name and first.setdefault(name, section) is not section:
            (section.place / "name").refuse(
                f"{first[name].place.key} is {shown(name)} too: give each well its own name"
            )
        with section.place.attempt():
            wells[number] = _well(section, builder, end)
    _question_signs(sections)
    return tuple(wells)


def _question_signs(sections: tuple[Section, ...]) -> None:
    """Whoever writes a negative rate for one producer means injection by a positive one."""
    producers = [section for section in sections if "inject" not in section and section.get("rate")]
    rates = [[value for value in section["rate"].values if value != "shut"] for section in producers]
    if any(rate < 0 for own in rates for rate in own):
        for section, own in zip(producers, rates, strict=True):
            if min(own, default=0) >= 0 and any(own):
                (section.place / "rate").warn('this well produces too. To make it an injector, add inject = "wetting"')


def _well(section: Section, builder: Builder, end: float) -> Well:
    if "rate" not in section and "pressure" not in section:
        section.place.refuse("give `rate`, `pressure`, or a rate with a pressure as its limit")
    rate = pressure = None
    with (section.place / "rate").attempt():
        if "rate" in section:
            note_late_rows(section["rate"], end, section.place / "rate")
            rate = _rate(section)
    if given := section.get("pressure"):
        note_late_rows(given, end, section.place / "pressure")
        pressure = Schedule(given.times, tuple(None if value == "shut" else value for value in given.values))
    mesh = builder.mesh
    if section.get("radius", 0) >= max(mesh.upper - mesh.lower):
        (section.place / "radius").refuse(
            f"a radius of {section['radius']:g} m is wider than the model: check its unit"
        )
    path = _path(section, mesh)
    return Well(section["name"], section["radius"], path, section["inject"], rate, pressure, section["skin"])


def _rate(section: Section) -> Schedule[float]:
    rates = [0.0 if value == "shut" else value for value in section["rate"].values]
    if min(rates) < 0 and "inject" in section:
        raise InputError("an injector's rate cannot be negative. For a producer, remove `inject`")
    if min(rates) < 0 < max(rates):
        raise InputError("the rate changes its sign. To turn a producer into an injector, put two wells in one place")
    return Schedule(section["rate"].times, tuple(map(abs, rates)))


def _path(section: Section, mesh: BaseMesh) -> tuple[Point, ...]:
    key = section.one_of("position", "path")
    place, given = section.place / key, section[key]
    if key == "position":
        if len(given) != 2:
            raise place.error("give [x, y]: the well goes through the whole model. Another well in 3D needs `path`")
        points = [given] if mesh.dim == 2 else [(*given, mesh.upper[2]), (*given, mesh.lower[2])]
    elif any(len(point) != mesh.dim for point in given) or (len(given) == 1) != (mesh.dim == 2):
        remedy = "a well is one point: give `position`" if mesh.dim == 2 else "give two or more points [x, y, z]"
        raise place.error(f"the mesh is {mesh.dim}D, so {remedy}")
    else:
        points = given
    path = tuple(_inside(point, mesh, place, section.get("name", "")) for point in points)
    if any(a == b for a, b in pairwise(path)):
        raise place.error("a point follows itself: remove one of the two")
    return path


def _inside(point: Point, mesh: BaseMesh, place: Place, name: str) -> Point:
    nearest = np.clip(point, mesh.lower, mesh.upper)
    outside = np.abs(nearest - point) > 1e-9 * (mesh.upper - mesh.lower) + 1e-15 * np.abs(nearest)
    if outside.any():
        axis = int(outside.argmax())
        raise place.error(
            f"well {shown(name)} lies outside the mesh: its {'xyz'[axis]} is {point[axis]:.9g} m, and the mesh "
            f"runs from {mesh.lower[axis]:.9g} to {mesh.upper[axis]:.9g} m. Move it, or check its unit"
        )
    return tuple(nearest.tolist())
