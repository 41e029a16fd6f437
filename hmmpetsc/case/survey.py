"""The checks that visit the whole base mesh. `check` makes them here; a run makes them on its distributed mesh."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from hmmpetsc.case import limits
from hmmpetsc.case.containers import Section
from hmmpetsc.case.geometry import selected_cells, selected_faces
from hmmpetsc.case.place import Place, shown
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.fields import Constant
from hmmpetsc.model.regions import selects_cells
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.selection import Selection
from hmmpetsc.model.wells import Well

_BATCH = 2**16
_PATH_POINTS = 200


@dataclass
class Survey:
    counts: dict[str, int] = field(default_factory=dict)
    """The cells or faces that each region and boundary selects, by key."""
    warnings: list[str] = field(default_factory=list)
    """The case's, which are thus at hand even if it is refused."""

    def review(self, parts: dict[str, Any], case: Section) -> None:
        mesh, root = parts["mesh"], case.place
        is_sound = not root.findings.problems
        if mesh is not None and mesh.cell_count > limits.SURVEYED_CELLS:
            root.note(
                f"above {limits.SURVEYED_CELLS:,} cells, only a run checks the selections and the rock at the wells"
            )
        elif mesh is not None and not any(": mesh." in text for text in root.findings.problems):
            for number, rock in enumerate(parts["rocks"][1:]):
                self._count(mesh, rock.selection, root / "rock" / "region" / number, "cell")
            for number, boundary in enumerate(parts["boundaries"]):
                if boundary:
                    self._count(mesh, boundary.selection, root / "boundary" / number, "boundary face")
            with root.attempt():
                _check_wells(mesh, parts["rocks"], parts["wells"], root / "well")
        if is_sound and not parts["sources"]:
            _check_balance(parts["wells"], parts["boundaries"], parts["time"].end, root / "well")
        self.warnings = list(dict.fromkeys(root.findings.warnings))

    def _count(self, mesh: BaseMesh, selection: Selection, place: Place, noun: str) -> None:
        select = selected_cells if noun == "cell" else selected_faces
        with place.attempt():
            self.counts[place.key] = sum(len(select(mesh, selection, cells)) for cells in _batches(mesh))
            if not self.counts[place.key]:
                box = ", ".join(f"{n} = {a:g} to {b:g}" for n, a, b in zip("xyz", mesh.lower, mesh.upper, strict=False))
                raise place.error(f"this selects no {noun}. `where` is tested at each one's centre, in metres ({box})")


def _batches(mesh: BaseMesh) -> Iterator[Ints]:
    for start in range(0, mesh.cell_count, _BATCH):
        yield np.arange(start, min(start + _BATCH, mesh.cell_count))


def _check_wells(mesh: BaseMesh, rocks: tuple[Rock, ...], wells: tuple[Well | None, ...], place: Place) -> None:
    doubtful = {number: _along(well.path) for number, well in enumerate(wells) if well}
    inside = set()
    for cells in _batches(mesh):
        if not doubtful:
            return
        batch = _Batch(mesh.corners(cells), 1e-9 * (mesh.upper - mesh.lower))
        for number, points in list(doubtful.items()):
            for rows, held in batch.locate(points):
                inside.add(number)
                if _is_alive(mesh, rocks, cells[rows], held).any():
                    del doubtful[number]
                    break
    for number, well in enumerate(wells):
        if well and number in doubtful:
            fault = "in dead rock, of zero permeability or porosity" if number in inside else "in no cell of the mesh"
            (place / number).refuse(f"well {shown(well.name)} lies {fault}. Move it")


def _along(path: tuple[tuple[float, ...], ...]) -> Floats:
    if len(path) == 1:
        return np.array(path)
    count = math.ceil(_PATH_POINTS / (len(path) - 1))
    shares = (np.arange(count)[:, None] + 0.5) / count
    return np.concatenate([a + shares * (b - a) for a, b in pairwise(np.array(path))])


class _Batch:
    def __init__(self, corners: Floats, slack: Floats) -> None:
        self._corners = corners
        self._low, self._high = corners.min(axis=1) - slack, corners.max(axis=1) + slack

    def locate(self, points: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Pairs of a row and a point in that cell. A point on a face comes with each cell, a little way inside."""
        for some in np.split(points, range(_PATH_POINTS, len(points), _PATH_POINTS)):
            near = np.flatnonzero(((self._low <= some.max(axis=0)) & (self._high >= some.min(axis=0))).all(axis=1))
            rows, which = np.nonzero(((self._low[near, None] <= some) & (some <= self._high[near, None])).all(axis=2))
            own, held = self._corners[near[rows]], some[which]
            sides = (own[:, 1:] - own[:, :1]).transpose(0, 2, 1)
            weights = np.linalg.solve(sides, (held - own[:, 0])[..., None])[..., 0]
            inside = (weights.min(axis=1) > -1e-6) & (weights.sum(axis=1) < 1 + 1e-6)
            if inside.any():
                yield near[rows][inside], (held + 1e-6 * (own.mean(axis=1) - held))[inside]


def _is_alive(mesh: BaseMesh, rocks: tuple[Rock, ...], cells: Ints, points: Floats) -> Flags:
    """A two-scale formula counts as alive: its value at one point says nothing."""
    permeable, porous = np.ones((2, len(cells)), dtype=bool)
    for rock in rocks:
        chosen = selects_cells(mesh, rock.selection, cells)
        if rock.permeability is not None:
            permeable[chosen] = bool(rock.permeability.period) or rock.permeability.at(points[chosen]).any(axis=(1, 2))
        if rock.porosity is not None:
            porous[chosen] = bool(rock.porosity.period) or rock.porosity.at(points[chosen]) > 0
    return permeable & porous


def _check_balance(wells: tuple[Well, ...], boundaries: tuple[Boundary, ...], end: float, place: Place) -> None:
    """In a closed model, wells on rates alone must take out what they put in."""
    if any(b.inflow is None or {v for s in b.inflow for v in s.values} != {Constant(0.0)} for b in boundaries):
        return
    schedules = [schedule for well in wells for schedule in (well.rate, well.pressure) if schedule]
    for time in sorted({time for schedule in schedules for time in schedule.times if time < end}):
        open_wells = [
            well
            for well in wells
            if (not well.rate or well.rate.at(time)) and (not well.pressure or well.pressure.at(time) is not None)
        ]
        if any(well.pressure for well in open_wells):
            continue
        rates = [(bool(well.inject), well.rate.at(time)) for well in open_wells if well.rate]
        injected, produced = (sum(rate for kind, rate in rates if kind == wanted) for wanted in (True, False))
        if not math.isclose(injected, produced, rel_tol=1e-6):
            place.refuse(
                f"at {time:g} s the wells inject {injected:.6g} and produce {produced:.6g} m^3/s, but the model is "
                "closed and its fluids are incompressible. Balance the rates, or give a well or a boundary a pressure"
            )
            return
