"""The wells of a case."""

from itertools import pairwise

import numpy as np

from hmmpetsc.case.builders.context import BuildContext
from hmmpetsc.case.builders.schedules import note_unused_rows
from hmmpetsc.case.containers import TableValues
from hmmpetsc.case.messages import format_value
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.schedule import Schedule
from hmmpetsc.model.wells import Well

_Point = tuple[float, ...]
_Targets = Schedule[float | None]
"""Rates or pressures as the case gives them. None stands for "shut"."""

# A point on a side of the mesh may land just outside, if the two are given in different units. It is moved back in.
_ROUNDING_OF_EXTENT = 1e-9
_ROUNDING_OF_COORDINATE = 1e-15


def build_wells(
    tables: tuple[TableValues, ...], end_time: float | None, context: BuildContext
) -> tuple[Well | None, ...]:
    """A well for each table, or None where it is refused. `end_time` is None if it was refused."""
    wells: list[Well | None] = [None] * len(tables)
    key_of_name: dict[str, str] = {}
    for number, table in enumerate(tables):
        name: str | None = table.get("name")
        if name in key_of_name:
            fault = f"{key_of_name[name]} is {format_value(name)} too: give each well its own name"
            (table.location / "name").refuse(fault)
        elif name is not None:
            key_of_name[name] = table.location.key
        with table.location.collect_errors():
            wells[number] = _well(table, end_time, context)
    _warn_of_mixed_signs(tables)
    return tuple(wells)


def _warn_of_mixed_signs(tables: tuple[TableValues, ...]) -> None:
    """Whoever writes a negative rate for one producer probably means injection by a positive one."""
    producers = [table for table in tables if "inject" not in table and table.get("rate")]
    rates_by_producer = [_signed_rates(table["rate"]) for table in producers]
    if not any(min(rates) < 0 for rates in rates_by_producer):
        return
    for table, rates in zip(producers, rates_by_producer, strict=True):
        if min(rates) >= 0 and max(rates) > 0:
            (table.location / "rate").warn('this well produces too. To make it an injector, add inject = "wetting"')


def _well(table: TableValues, end_time: float | None, context: BuildContext) -> Well:
    if "rate" not in table and "pressure" not in table:
        table.location.refuse("give `rate`, `pressure`, or a rate with a pressure as its limit")
    for name in ("rate", "pressure"):
        if table.get(name):
            note_unused_rows(table[name].times, end_time, table.location / name)
    rate = table.build("rate", lambda targets: _unsigned_rates(targets, is_injector="inject" in table))

    mesh = context.mesh
    radius: float | None = table.get("radius")
    if radius is not None and radius >= max(mesh.upper - mesh.lower):
        (table.location / "radius").refuse(f"a radius of {radius:g} m is wider than the model: check its unit")
    path = _path(table, mesh)
    well = Well(
        name=table["name"],
        radius=table["radius"],
        path=path,
        inject=table["inject"],
        rate=rate,
        pressure=table.get("pressure"),
        skin=table["skin"],
        crossflow=table["crossflow"],
    )
    if well.radius < max(mesh.upper - mesh.lower) <= well.effective_radius:
        raise (table.location / "skin").error(
            f"with it the well acts as one of {well.effective_radius:.3g} m radius, which is wider than the model. "
            "Raise it"
        )
    return well


def _signed_rates(targets: _Targets) -> list[float]:
    return [0.0 if rate is None else rate for rate in targets.values]


def _unsigned_rates(targets: _Targets, is_injector: bool) -> Schedule[float]:
    """`inject` alone gives a well's direction, but a sign that contradicts it is refused."""
    rates = _signed_rates(targets)
    if min(rates) < 0 and is_injector:
        raise InputError("an injector's rate cannot be negative. For a producer, remove `inject`")
    if min(rates) < 0 < max(rates):
        raise InputError("the rate changes its sign. To turn a producer into an injector, put two wells in one place")
    return Schedule(targets.times, tuple(abs(rate) for rate in rates))


def _path(table: TableValues, mesh: BaseMesh) -> tuple[_Point, ...]:
    """Two or more points, or one in 2D, all within the mesh's bounding box."""
    key = table.require_one_of("position", "path")
    with (table.location / key).prefix_errors():
        if key == "position":
            points = _points_of_position(table["position"], mesh)
        else:
            points = table["path"]
            _check_points_of_path(points, mesh.dim)
        path = tuple(_within_mesh(point, mesh, table.get("name", "")) for point in points)
        if any(point == next_point for point, next_point in pairwise(path)):
            raise InputError("a point follows itself: remove one of the two")
    return path


def _points_of_position(position: _Point, mesh: BaseMesh) -> tuple[_Point, ...]:
    if len(position) != 2:
        raise InputError("give [x, y]: the well goes through the whole model. Another well in 3D needs `path`")
    if mesh.dim == 2:
        return (position,)
    top = (*position, mesh.upper[-1])
    bottom = (*position, mesh.lower[-1])
    return top, bottom


def _check_points_of_path(points: tuple[_Point, ...], dim: int) -> None:
    have_all_axes = all(len(point) == dim for point in points)
    if dim == 2 and not have_all_axes:
        raise InputError("the mesh is 2D, so give points [x, y], or `position`")
    if dim == 3 and not (have_all_axes and len(points) >= 2):
        raise InputError("the mesh is 3D, so give two or more points [x, y, z]")


def _within_mesh(point: _Point, mesh: BaseMesh, well_name: str) -> _Point:
    """The nearest point of the mesh's bounding box. Raises InputError if more than rounding lies between the two."""
    nearest = np.clip(point, mesh.lower, mesh.upper)
    slack = _ROUNDING_OF_EXTENT * (mesh.upper - mesh.lower) + _ROUNDING_OF_COORDINATE * np.abs(nearest)
    is_outside = np.abs(nearest - point) > slack
    if is_outside.any():
        axis = int(is_outside.argmax())
        raise InputError(
            f"well {format_value(well_name)} lies outside the mesh: its {'xyz'[axis]} is {point[axis]:.9g} m, and the "
            f"mesh runs from {mesh.lower[axis]:.9g} to {mesh.upper[axis]:.9g} m. Move it, or check its unit"
        )
    return tuple(nearest.tolist())
