"""Whether the wells of a case can flow: each must meet live rock, and in a closed model their rates must balance.

To a well, rock is *live* where it has permeability, and else *dead*. These checks refuse nothing that a run takes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hmmpetsc.case.base_cells import cell_batches
from hmmpetsc.case.messages import KeyLocation, format_value
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.locate import BOX_MARGIN, locate
from hmmpetsc.mesh.simplex import bounds
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.fields import Constant, Tensor
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.wells import Well, rates_balance

_POINTS_PER_PATH = 200
"""The rock is tried at about so many points along a well, and at least once on each leg."""
_STEP_INSIDE = 1e-6
"""A point moves by this fraction of the way to its cell's centre, so that one on a face gets that cell's rock."""


def check_rock_at_wells(
    mesh: BaseMesh, rocks: Sequence[Rock], wells: Sequence[Well | None], location: KeyLocation
) -> None:
    """Record a problem for each well that meets no live rock.

    rocks      as `Problem.rocks`, but with None for a property that was refused
    wells      with None for one that was refused
    location   that of the list of wells
    """
    regions = Regions(mesh, _live_where_refused(rocks, mesh.dim))
    # The wells that have met no live rock so far, by their numbers.
    undecided = {number: well for number, well in enumerate(wells) if well is not None}
    points_of_well = {number: _points_along(well) for number, well in undecided.items()}
    wells_in_mesh = set()

    for cells in cell_batches(mesh):
        if not undecided:
            return
        batch = _CellBatch(mesh, cells)
        for number in list(undecided):
            for holding_cells, points in batch.locate_on_all_sides(points_of_well[number]):
                wells_in_mesh.add(number)
                if _is_live(regions, holding_cells, points).any():
                    del undecided[number]
                    break

    for number, well in undecided.items():
        is_in_mesh = number in wells_in_mesh
        fault = "in dead rock, of zero permeability" if is_in_mesh else "in no cell of the mesh"
        (location / number).refuse(f"well {format_value(well.name)} lies {fault}. Move it")


def _live_where_refused(rocks: Sequence[Rock], dim: int) -> list[Rock]:
    """`Regions` needs a first rock that sets every property. What stands in for a refused one raises no complaint."""
    base, *regions = rocks or [Rock()]
    permeability = base.permeability or Tensor.diagonal(*[Constant(1.0)] * dim)
    return [replace(base, permeability=permeability), *regions]


def _points_along(well: Well) -> Floats:
    """(n, d): the middles of equal pieces of each leg of the path, or the one point of a well in 2D."""
    path = np.array(well.path)
    leg_count = len(path) - 1
    if leg_count == 0:
        return path
    pieces_per_leg = math.ceil(_POINTS_PER_PATH / leg_count)
    fractions = (np.arange(pieces_per_leg)[:, None] + 0.5) / pieces_per_leg
    return np.concatenate([start + fractions * (end - start) for start, end in pairwise(path)])


class _CellBatch:
    """Some cells of the mesh with their bounding boxes, so that each well is sought only among those near it."""

    def __init__(self, mesh: BaseMesh, cells: Ints) -> None:
        self._cells = cells
        self._corners = mesh.corners(cells)
        low, high = bounds(self._corners)
        self._low = low - BOX_MARGIN * mesh.spacing
        self._high = high + BOX_MARGIN * mesh.spacing

    def locate_on_all_sides(self, points: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Cells that hold some of the (n, d) points, as (m,), and those points just inside them, as (m, d).

        `locate` gives a point on a face to one cell. So it is asked again without the cells that it has given, until
        the point has come with every cell that it touches.
        """
        is_near = (self._low <= points.max(axis=0)) & (self._high >= points.min(axis=0))
        candidates = np.flatnonzero(is_near.all(axis=1))
        while True:
            holders, _ = locate(self._corners[candidates], points)
            is_held = holders >= 0
            if not is_held.any():
                return
            points = points[is_held]
            found = candidates[holders[is_held]]
            centres = self._corners[found].mean(axis=1)
            yield self._cells[found], points + _STEP_INSIDE * (centres - points)
            candidates = np.setdiff1d(candidates, found)


def _is_live(regions: Regions, cells: Ints, points: Floats) -> Flags:
    """For each of n cells and a point in it. A two-scale formula counts as live: one point says nothing about it."""
    fields = regions.given("permeability")
    field_of_cell = regions.choice(regions.membership(cells), "permeability")
    is_live = np.ones(len(cells), dtype=bool)
    for number in np.unique(field_of_cell):
        if not fields[number].period:
            has_field = field_of_cell == number
            is_live[has_field] = (fields[number].at(points[has_field]) > 0).any(axis=(1, 2))
    return is_live


def check_rate_balance(problem: Problem, location: KeyLocation) -> None:
    """Record a problem if at some time the wells of a closed model, all on rates, do not take out what they put in.

    The model is taken as a whole. Only a run finds the compartments into which barriers may divide it.
    """
    if problem.sources or not all(_is_closed(boundary) for boundary in problem.boundaries):
        return
    change_times = {time for well in problem.wells for time in well.change_times}
    for time in sorted(time for time in change_times if time < problem.time.end):
        targets = [well.target_at(time) for well in problem.wells]
        if any(target.bottom_hole_pressure is not None for target in targets):
            continue  # A well with a pressure, be it only a limit, can take up the difference.
        rates = [target.rate for target in targets if target.rate is not None]
        injected = sum(rate for rate in rates if rate > 0)
        produced = sum(-rate for rate in rates if rate < 0)
        if not rates_balance(injected - produced, injected + produced):
            location.refuse(
                f"at {time:g} s the wells inject {injected:.6g} and produce {produced:.6g} m^3/s, but the model is "
                "closed and its fluids are incompressible. Balance the rates, or give a well or a boundary a pressure"
            )
            return


def _is_closed(boundary: Boundary) -> bool:
    """Whether it is an inflow of zero at all times."""
    if boundary.inflow is None:
        return False
    wetting, nonwetting = boundary.inflow
    return all(velocity == Constant(0.0) for velocity in (*wetting.values, *nonwetting.values))
