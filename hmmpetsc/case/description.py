"""A case in words, as it was understood, so that a wrong unit or a swapped axis shows."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from hmmpetsc.case.case import CheckedCase
from hmmpetsc.core.units import MILLIDARCY
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.curves import NO_CAPILLARITY, TabulatedPermeability, TabulatedPressure
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.problem import Equilibrium, Problem
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.schedule import Schedule
from hmmpetsc.model.wells import Well

_DAY = 86400.0
_ROWS = 4


def describe(case: CheckedCase, counts: Mapping[str, int]) -> list[str]:
    """`counts` has the cells or faces that each selection holds."""
    rows = [("case", case.name), *_model(case.problem, counts), *_drive(case.problem, counts), *_method(case.problem)]
    width = max(len(label) for label, _ in rows)
    return [f"{label:{width}}  {text}" for label, text in rows]


def _model(problem: Problem, counts: Mapping[str, int]) -> Iterator[tuple[str, str]]:
    mesh, fluids = problem.mesh, problem.fluids
    yield "mesh", f"{mesh.dim}D, {mesh.vertex_count:,} vertices, {mesh.cell_count:,} cells"
    thickness = f", {mesh.thickness:g} m thick" if mesh.dim == 2 else ""
    yield "", f"from {_point(mesh.lower)} to {_point(mesh.upper)} m{thickness}"
    yield "", f"groups of cells: {', '.join(mesh.cell_groups)}; of faces: {', '.join(mesh.face_groups)}"
    for number, rock in enumerate(problem.rocks):
        key = f"rock.region.{number - 1}" if number else "rock"
        lines = [*([f"{counts[key]:,} cells"] if key in counts else []), *_rock(rock)]
        yield from ((key if line is lines[0] else "", line) for line in lines)
    for name, fluid in (("wetting", fluids.wetting), ("nonwetting", fluids.nonwetting)):
        yield name, f"{1e3 * fluid.viscosity:.4g} cP, {fluid.density:.4g} kg/m^3"
    yield "gravity", f"{_point(fluids.gravity)} m/s^2" if any(fluids.gravity) else "none"


def _rock(rock: Rock) -> Iterator[str]:
    if rock.permeability:
        yield from _permeability(rock.permeability)
    if rock.porosity:
        yield f"porosity {_field(rock.porosity)}"
    if rock.relative_permeability:
        yield f"relative permeability {_curve(rock.relative_permeability)}"
    if rock.capillary_pressure:
        yield f"capillary pressure {_curve(rock.capillary_pressure)}"
    source: Any = rock.relative_permeability if isinstance(rock.relative_permeability, TabulatedPermeability) else rock
    if source.residual_saturations:
        yield f"residual saturations {_point(source.residual_saturations)}"


def _permeability(tensor: Tensor) -> Iterator[str]:
    names: dict[Field, list[str]] = {}
    for i, j in zip(*np.triu_indices(tensor.dim), strict=True):
        if i == j or tensor.entries[i][j] != Constant(0.0):
            names.setdefault(tensor.entries[i][j], []).append("xyz"[i] + "xyz"[j])
    for field, entries in names.items():
        yield f"permeability {' = '.join(entries)}: {_field(field, MILLIDARCY, ' mD')}"


def _curve(curve: Any) -> str:
    if isinstance(curve, TabulatedPermeability | TabulatedPressure):
        return f"from a table of {len(curve.saturation)} rows"
    values = ", ".join(
        f"{name} = {_point(v) if isinstance(v, tuple) else f'{v:g}'}" for name, v in asdict(curve).items()
    )
    return "none" if curve == NO_CAPILLARITY else f"{type(curve).__name__.removesuffix('Pressure')}, {values}"


def _field(field: Field, size: float = 1.0, unit: str = "") -> str:
    if isinstance(field, Grid):
        low, high = field.values.min() / size, field.values.max() / size
        shape = " x ".join(map(str, field.values.shape))
        return f"{low:.4g} to {high:.4g}{unit}, mean {field.values.mean() / size:.4g}, on {shape} voxels"
    if isinstance(field, Formula):
        text = " ".join(field.text.split())
        text = text if len(text) <= 70 else f"{text[:67]}..."
        factor = f" * {field.scale / size:g}" if not np.isclose(field.scale / size, 1) else ""
        return f"({text}){factor}{unit}" + (f", period {_point(field.period)} m" if field.period else "")
    assert isinstance(field, Constant)
    return f"{field.value / size:.6g}{unit}"


def _drive(problem: Problem, counts: Mapping[str, int]) -> Iterator[tuple[str, str]]:
    if isinstance(initial := problem.initial, Equilibrium):
        yield "initial", f"equilibrium, with Pc = {initial.capillary_pressure:g} Pa at a height of {initial.level:g} m"
    else:
        yield "initial", f"saturation {_field(initial)}"
    for number, boundary in enumerate(problem.boundaries):
        key = f"boundary.{number}"
        faces = f"{counts[key]:,} faces of " if key in counts else ""
        yield key, f"{faces}{boundary.selection.group}: {_boundary(boundary)}"
    if not problem.boundaries:
        yield "boundary", "closed"
    for number, well in enumerate(problem.wells):
        yield f"well.{number}", _well(well)
    if problem.sources:
        yield "source", "wetting {}, nonwetting {}".format(*(_field(field, 1, " 1/s") for field in problem.sources))


def _boundary(boundary: Boundary) -> str:
    if boundary.pressure:
        pressure = _schedule(boundary.pressure, lambda field: _field(field, 1, " Pa"))
        held = f"saturation {_schedule(boundary.saturation, _field)}" if boundary.saturation else "free outflow"
        return f"{'global ' * boundary.is_global}pressure {pressure}; {held}"
    inflows = (_schedule(phase, lambda field: _field(field, 1, " m/s")) for phase in boundary.inflow or ())
    return "inflow, wetting {}; nonwetting {}".format(*inflows)


def _well(well: Well) -> str:
    ends = " to ".join(_point(point) for point in (well.path[0], *well.path[1:][-1:]))
    text = f"{well.name} at {ends} m, {f'injects {well.inject}' if well.inject else 'produces'}"
    if well.rate:
        text += " at " + _schedule(well.rate, lambda rate: f"{rate * _DAY:.6g} m^3/day" if rate else "shut")
    if well.pressure:
        text += ", limited to " if well.rate else " at "
        text += _schedule(well.pressure, lambda value: "shut" if value is None else f"{value / 1e5:.6g} bar")
    return text


def _method(problem: Problem) -> Iterator[tuple[str, str]]:
    time, cells, adapt, every = problem.time, problem.multiscale, problem.adapt, problem.output.every
    yield "time", f"{_duration(time.end)} in steps of {'at most ' * time.adaptive}{_duration(time.step)}"
    yield "multiscale", f"{cells.boundary} cell problems" if cells.enabled else "off"
    estimator = "on" if problem.estimator.enabled else "off"
    yield "solver", f"{problem.solver.scheme}, tolerance {problem.solver.tolerance:g}, estimator {estimator}"
    budget = f", at most {adapt.max_vertices:,} vertices" if adapt.max_vertices else ""
    target = f", tolerance {adapt.tolerance:g}" if adapt.tolerance else ""
    yield "adapt", f"{adapt.levels} levels by {adapt.refiner}{budget}{target}" if adapt.levels else "a fixed mesh"
    yield "output", f"every {_duration(every)}" if every else "the first and the last state"


def _schedule(schedule: Schedule[Any], show: Callable[[Any], str]) -> str:
    rows = list(zip(schedule.times, schedule.values, strict=True))
    text = ", then ".join(show(value) + (f" from {_duration(time)}" if time else "") for time, value in rows[:_ROWS])
    return text + (f", and {len(rows) - _ROWS} more rows" if rows[_ROWS:] else "")


def _duration(seconds: float) -> str:
    return f"{seconds / _DAY:.6g} day" if seconds >= _DAY else f"{seconds:.6g} s"


def _point(values: Iterable[float]) -> str:
    return f"({', '.join(f'{value:.8g}' for value in values)})"
