"""A case in words, as it was understood, so that a wrong unit or a swapped axis shows."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict
from itertools import combinations_with_replacement
from typing import NamedTuple, TypeVar

import numpy as np

from hmmpetsc.case import memory
from hmmpetsc.case.case import CheckedCase
from hmmpetsc.case.messages import shorten
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.layered import LayeredBox
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.cell_grid import CellGrid
from hmmpetsc.model.curves import (
    NO_CAPILLARITY,
    CapillaryPressure,
    RelativePermeability,
    TabulatedPressure,
    TabulatedRelPerm,
)
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor
from hmmpetsc.model.fluids import Fluids
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.problem import Equilibrium, Problem
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.schedule import Schedule
from hmmpetsc.model.settings import AdaptSettings
from hmmpetsc.model.wells import Well

_Value = TypeVar("_Value")

# The units in which values are shown, in SI.
_DAY = 86400.0
_BAR = 1e5
_CENTIPOISE = 1e-3

_MOST_SCHEDULE_ROWS = 4
_LONGEST_FORMULA = 70


class _Row(NamedTuple):
    label: str
    """Empty in a row that goes on from the one above."""
    text: str


def describe(case: CheckedCase, counts: Mapping[str, int]) -> list[str]:
    """The lines that `check` prints. `counts` has the cells of each region and the faces of each boundary, by key."""
    problem = case.problem
    rows = [
        _Row("case", case.name),
        *_mesh_rows(problem.mesh, problem.cell_grid, counts),
        *_rock_rows(problem.rocks, counts),
        *_fluid_rows(problem.fluids),
        _Row("initial", _initial_text(problem.initial)),
        *_boundary_rows(problem.boundaries, counts),
        *_well_and_source_rows(problem),
        *_settings_rows(problem),
    ]
    width = max(len(row.label) for row in rows)
    return [f"{row.label:{width}}  {row.text}" for row in rows]


def _mesh_rows(mesh: BaseMesh, grid: CellGrid | None, counts: Mapping[str, int]) -> Iterator[_Row]:
    if grid is None:
        yield _Row("mesh", f"{mesh.dim}D, {mesh.vertex_count:,} vertices, {mesh.cell_count:,} cells")
    else:
        active = f", of which {counts['cells']:,} are active" if "cells" in counts else ""
        yield _Row("fine scale", f"{mesh.dim}D, {' x '.join(map(str, grid.shape))} cells{active}")
        needed = memory.bytes_for_cells(counts.get("cells", grid.cell_count))
        yield _Row("", f"a run needs about {memory.size_text(needed)} of memory")
    thickness = f", {mesh.thickness:g} m thick" if mesh.dim == 2 else ""
    yield _Row("", f"from {_numbers_text(mesh.lower)} to {_numbers_text(mesh.upper)} m{thickness}")
    if isinstance(mesh, LayeredBox):
        yield _Row(
            "", f"{len(mesh.centres)} groups of layers, between the heights {_numbers_text(np.array(mesh.borders))} m"
        )
    yield _Row("", f"groups of cells: {', '.join(mesh.cell_groups)}; of faces: {', '.join(mesh.face_groups)}")


def _rock_rows(rocks: tuple[Rock, ...], counts: Mapping[str, int]) -> Iterator[_Row]:
    region_keys = [f"rock.region.{number}" for number in range(len(rocks) - 1)]
    keys = ["rock", *region_keys]
    for key, rock in zip(keys, rocks, strict=True):
        label = key if rock.within is None else f"{keys[rock.within]} by SATNUM"
        lines = list(_rock_lines(rock))
        if rock.selection.period:
            lines.insert(0, f"a part of each period of {_numbers_text(rock.selection.period)} m")
        elif key in counts:
            lines.insert(0, f"{counts[key]:,} cells")
        for number, line in enumerate(lines):
            yield _Row(label if number == 0 else "", line)


def _rock_lines(rock: Rock) -> Iterator[str]:
    if rock.permeability:
        yield from _permeability_lines(rock.permeability)
    if rock.porosity:
        yield f"porosity {_field_text(rock.porosity)}"
    if rock.relative_permeability:
        yield f"relative permeability {_curve_text(rock.relative_permeability)}"
    if rock.capillary_pressure:
        yield f"capillary pressure {_curve_text(rock.capillary_pressure)}"
    if rock.leverett:
        reference = f"{rock.leverett.permeability / MILLIDARCY:.6g} mD and porosity {rock.leverett.porosity:g}"
        yield f"Pc is that of rock with {reference}, and scaled by Leverett's rule"
    residual_saturations = rock.residual_saturations
    if isinstance(rock.relative_permeability, TabulatedRelPerm):
        residual_saturations = rock.relative_permeability.residual_saturations
    if residual_saturations:
        yield f"residual saturations {_numbers_text(residual_saturations)}"


def _permeability_lines(tensor: Tensor) -> Iterator[str]:
    """One line for each distinct field, as in "xx = yy: 100 mD". Zeros off the diagonal are left out."""
    components_of_field: dict[Field, list[str]] = {}
    for i, j in combinations_with_replacement(range(tensor.dim), 2):
        field = tensor.entries[i][j]
        if i == j or field != Constant(0.0):
            components_of_field.setdefault(field, []).append("xyz"[i] + "xyz"[j])
    for field, components in components_of_field.items():
        yield f"permeability {' = '.join(components)}: {_field_text(field, 'mD', MILLIDARCY)}"


def _curve_text(curve: RelativePermeability | CapillaryPressure) -> str:
    if isinstance(curve, TabulatedPressure) and curve.leverett:
        return f"from a table of Leverett's J, of {len(curve.saturation)} rows"
    if isinstance(curve, TabulatedRelPerm | TabulatedPressure):
        return f"from a table of {len(curve.saturation)} rows"
    if curve == NO_CAPILLARITY:
        return "none"
    words = [type(curve).__name__.removesuffix("Pressure").removesuffix("RelPerm")]
    for name, value in asdict(curve).items():
        value_text = _numbers_text(value) if isinstance(value, tuple) else f"{value:g}"
        words.append(f"{name} = {value_text}")
    return ", ".join(words)


def _fluid_rows(fluids: Fluids) -> Iterator[_Row]:
    for name, fluid in (("wetting", fluids.wetting), ("nonwetting", fluids.nonwetting)):
        yield _Row(name, f"{fluid.viscosity / _CENTIPOISE:.4g} cP, {fluid.density:.4g} kg/m^3")
    yield _Row("gravity", f"{_numbers_text(fluids.gravity)} m/s^2" if any(fluids.gravity) else "none")


def _initial_text(initial: Field | Equilibrium) -> str:
    if isinstance(initial, Equilibrium):
        return f"equilibrium, with Pc = {initial.capillary_pressure:g} Pa at a height of {initial.level:g} m"
    return f"saturation {_field_text(initial)}"


def _boundary_rows(boundaries: tuple[Boundary, ...], counts: Mapping[str, int]) -> Iterator[_Row]:
    if not boundaries:
        yield _Row("boundary", "closed")
    for number, boundary in enumerate(boundaries):
        key = f"boundary.{number}"
        faces = f"{counts[key]:,} faces of " if key in counts else ""
        yield _Row(key, f"{faces}{boundary.selection.group}: {_boundary_text(boundary)}")


def _boundary_text(boundary: Boundary) -> str:
    if boundary.inflow:
        wetting, nonwetting = (_scheduled_field_text(velocity, "m/s") for velocity in boundary.inflow)
        return f"inflow, wetting {wetting}; nonwetting {nonwetting}"
    assert boundary.pressure is not None
    name = "global pressure" if boundary.is_global else "pressure"
    pressure = f"{name} {_scheduled_field_text(boundary.pressure, 'Pa')}"
    if boundary.saturation:
        return f"{pressure}; saturation {_scheduled_field_text(boundary.saturation)}"
    return f"{pressure}; free outflow"


def _well_and_source_rows(problem: Problem) -> Iterator[_Row]:
    for number, well in enumerate(problem.wells):
        yield _Row(f"well.{number}", _well_text(well))
    if problem.sources:
        wetting, nonwetting = (_field_text(source, "1/s") for source in problem.sources)
        yield _Row("source", f"wetting {wetting}, nonwetting {nonwetting}")


def _well_text(well: Well) -> str:
    position = _numbers_text(well.path[0])
    if len(well.path) > 1:
        position += f" to {_numbers_text(well.path[-1])}"
    role = f"injects {well.inject}" if well.inject else "produces"
    text = f"{well.name} at {position} m, {role}"
    if well.rate:
        text += f" at {_schedule_text(well.rate, _rate_text)}"
    if well.pressure:
        text += ", limited to " if well.rate else " at "
        text += _schedule_text(well.pressure, _bottom_hole_pressure_text)
    return text


def _rate_text(rate: float) -> str:
    return "shut" if rate == 0 else f"{rate * _DAY:.6g} m^3/day"


def _bottom_hole_pressure_text(pressure: float | None) -> str:
    return "shut" if pressure is None else f"{pressure / _BAR:.6g} bar"


def _settings_rows(problem: Problem) -> Iterator[_Row]:
    time = problem.time
    at_most = "at most " if time.adaptive else ""
    yield _Row("time", f"{_duration_text(time.end)} in steps of {at_most}{_duration_text(time.step)}")

    solver = f"{problem.solver.scheme}, tolerance {problem.solver.tolerance:g}"
    if problem.solver.scale == "fine":
        lag = problem.allowed_lag
        yield _Row("solver", f"{solver}, pressure lag {lag:g}" if lag else f"{solver}, fully implicit")
    else:
        multiscale = problem.multiscale
        windows = f"{multiscale.boundary} cell problems" if multiscale.enabled else "off"
        yield _Row("multiscale", f"{windows}, calibrated on the rock's own cells" if problem.is_calibrated else windows)
        yield _Row("solver", f"{solver}, estimator {'on' if problem.estimator.enabled else 'off'}")
        yield _Row("adapt", _adapt_text(problem.adapt))
    if problem.estimator.verify:
        yield _Row("verify", "at the end of the run")

    interval = problem.output.every
    yield _Row("output", f"every {_duration_text(interval)}" if interval else "the first and the last state")


def _adapt_text(adapt: AdaptSettings) -> str:
    if adapt.levels == 0:
        return "a fixed mesh"
    text = f"{adapt.levels} levels by {adapt.refiner}"
    if adapt.max_vertices:
        text += f", at most {adapt.max_vertices:,} vertices"
    if adapt.tolerance:
        text += f", tolerance {adapt.tolerance:g}"
    return text


def _field_text(field: Field, unit: str = "", unit_in_si: float = 1.0) -> str:
    """A constant's value, a formula's text, or a grid's range. `unit` is the name of the unit to show them in."""
    suffix = f" {unit}" if unit else ""
    if isinstance(field, Grid):
        least = field.values.min() / unit_in_si
        greatest = field.values.max() / unit_in_si
        mean = field.values.mean() / unit_in_si
        shape = " x ".join(map(str, field.values.shape))
        return f"{least:.4g} to {greatest:.4g}{suffix}, mean {mean:.4g}, on {shape} voxels"
    if isinstance(field, Formula):
        on_one_line = " ".join(field.text.split())
        factor = field.scale / unit_in_si
        times_factor = "" if np.isclose(factor, 1) else f" * {factor:g}"
        period = f", period {_numbers_text(field.period)} m" if field.period else ""
        return f"({shorten(on_one_line, _LONGEST_FORMULA)}){times_factor}{suffix}{period}"
    assert isinstance(field, Constant)
    return f"{field.value / unit_in_si:.6g}{suffix}"


def _scheduled_field_text(schedule: Schedule[Field], unit: str = "") -> str:
    return _schedule_text(schedule, lambda field: _field_text(field, unit))


def _schedule_text(schedule: Schedule[_Value], value_text: Callable[[_Value], str]) -> str:
    first_value, *later_values = schedule.values[:_MOST_SCHEDULE_ROWS]
    text = value_text(first_value)
    for row, value in enumerate(later_values, start=1):
        text += f", then {value_text(value)} from {_duration_text(schedule.times[row])}"
    rows_left_out = len(schedule.times) - _MOST_SCHEDULE_ROWS
    if rows_left_out > 0:
        text += f", and {rows_left_out} more rows"
    return text


def _duration_text(seconds: float) -> str:
    return f"{seconds / _DAY:.6g} day" if seconds >= _DAY else f"{seconds:.6g} s"


def _numbers_text(numbers: Iterable[float]) -> str:
    return "(" + ", ".join(f"{number:.8g}" for number in numbers) + ")"
