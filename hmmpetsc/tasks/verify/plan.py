"""Which run is the check of a case, and about what it costs.

On gridded rock it is the fine scale, on cells that are no coarser than the mesh. Otherwise it is a refined run, with
cells and steps of half the size. That is the weaker check, because it shares the run's own kind of error.
"""

import copy
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from hmmpetsc.case import CheckedCase, build_case, memory
from hmmpetsc.case.builders.context import FileCache
from hmmpetsc.case.builders.fine_scale import estimate_active_cells
from hmmpetsc.errors import InputError
from hmmpetsc.mesh.box import Box
from hmmpetsc.model.cell_grid import cell_grid, grids_of
from hmmpetsc.model.curves import NO_CAPILLARITY
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.problem import Problem
from hmmpetsc.model.settings import TimeSettings
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.results.summary import Summary

Tables = dict[str, Any]

# Rough costs of the fine scale on one core, for each cell and step.
_SECONDS_PER_CELL_STEP = {2: 1.2e-6, 3: 4e-6}
_GRAVITY_OR_CAPILLARITY_FACTOR = 1.5
_IMPLICIT_FACTOR = 4
_START_UP_SECONDS = 1.0
_CHECK_LAG = 0.15
"""The fine scale's `pressure_lag` in a check, which may be a little rougher than an answer."""
_ENOUGH_STEPS = 50
"""Likewise its steps are up to twice as long as the run's, as far as so many are left."""


@dataclass(frozen=True)
class Check:
    case: CheckedCase
    kind: Literal["fine", "refined"]
    why_not_fine: str | None = None
    """For a refined run."""


@dataclass(frozen=True)
class Cost:
    seconds: float
    fine_bytes: float | None
    """The memory that a check at the fine scale needs. None for a refined run of the coarse scale."""


def choose_check(case: CheckedCase, folder: Path, comm: MPI.Comm, file_cache: FileCache) -> Check:
    """Collective. `case` is that of the results in `folder`. Raises InputError if no better run fits the machine."""
    reason = _why_not_fine(case.problem)
    if reason is None:
        try:
            return Check(build_case(_fine_tables(case), folder, comm, file_cache), "fine")
        except InputError as error:
            reason = f"the fine scale refuses this case ({error.problems[0].removeprefix('case: ')})"
    try:
        return Check(build_case(_refined_tables(case), folder, comm, file_cache), "refined", reason)
    except InputError as error:
        heading = f"{folder}: there is no better run to check it with. The fine scale is none, since {reason}"
        raise InputError(heading, *(f"a refined run: {problem}" for problem in error.problems)) from error


def estimate_cost(problem: Problem, summary: Summary, comm: MPI.Comm) -> Cost:
    """Collective. About what the check of a run with this summary takes on these ranks."""
    dim = problem.mesh.dim
    # Twice the steps on 2^d times the cells.
    refined_seconds = _START_UP_SECONDS + 2 ** (dim + 1) * max(summary["wall_seconds"]["total"] - _START_UP_SECONDS, 0)
    if problem.solver.scale == "fine":
        return Cost(refined_seconds, memory.bytes_for_cells(2**dim * summary["vertices"]["max"], comm.size))
    cells = _fine_cell_count(problem)
    if cells is None or memory.shortage(memory.bytes_for_cells(cells, comm.size), comm):
        return Cost(refined_seconds, None)

    steps = summary["steps"] * problem.time.step / _step_of_fine_check(problem.time)
    seconds = _SECONDS_PER_CELL_STEP[dim] * cells * steps / comm.size
    has_capillarity = any(rock.capillary_pressure not in (None, NO_CAPILLARITY) for rock in problem.rocks)
    if has_capillarity or any(problem.fluids.gravity):
        seconds *= _GRAVITY_OR_CAPILLARITY_FACTOR
    if problem.allowed_lag == 0:
        seconds *= _IMPLICIT_FACTOR
    return Cost(_START_UP_SECONDS + seconds, memory.bytes_for_cells(cells, comm.size))


def _why_not_fine(problem: Problem) -> str | None:
    if problem.solver.scale == "fine":
        return "the run is at the fine scale itself"
    permeabilities = [field for rock in problem.rocks if rock.permeability for field in rock.permeability.parts]
    has_formula = any(isinstance(field, Formula) for field in permeabilities)
    if has_formula or not grids_of(problem.rocks) or any(rock.selection.period for rock in problem.rocks):
        return "the rock has no grid of its own"
    if not isinstance(problem.mesh, Box):
        return "the fine scale needs a box mesh"
    return None


def _fine_cell_count(problem: Problem) -> int | None:
    """About how many active cells the fine scale's check has, or None if there is no such check."""
    box = problem.mesh
    if _why_not_fine(problem) or not isinstance(box, Box):
        return None
    try:
        return estimate_active_cells(box, problem.rocks, cell_grid(box, problem.rocks, _splits(box, problem)[1]))
    except InputError:
        return None


def _splits(box: Box, problem: Problem) -> tuple[tuple[int, ...], list[int]]:
    """The rock's own cells along each axis, and the parts that make each half of a block where it is wider than one."""
    shape = cell_grid(box, problem.rocks, (1,) * box.dim).shape
    by_axis = zip(shape, box.shape, strict=True)
    return shape, [1 if cells >= blocks else math.ceil(2 * blocks / cells) for cells, blocks in by_axis]


def _common_tables(case: CheckedCase) -> Tables:
    """A check writes only the first and the last fields, and is not checked itself."""
    tables: Tables = copy.deepcopy(dict(case.document))
    tables["output"] = {"report": False}
    tables["estimator"] = {"enabled": case.problem.adapt.levels > 0}
    return tables


def _fine_tables(case: CheckedCase) -> Tables:
    problem = case.problem
    assert isinstance(problem.mesh, Box)
    tables = _common_tables(case)
    shape, splits = _splits(problem.mesh, problem)
    tables["mesh"] |= {"cells": list(map(min, shape, problem.mesh.shape)), "refine": splits}
    # PETSc's options were chosen for the mesh, and a direct solver might never end on the rock's own cells.
    tables["solver"] = {"scale": "fine", "scheme": problem.solver.scheme, "tolerance": problem.solver.tolerance}
    if problem.solver.scheme == "upwind":
        tables["solver"]["pressure_lag"] = _CHECK_LAG
    tables["time"]["step"] = _step_of_fine_check(problem.time)
    tables |= {"multiscale": {}, "adapt": {}, "estimator": {"enabled": False}}
    return tables


def _step_of_fine_check(time: TimeSettings) -> float:
    return max(time.step, min(2 * time.step, time.end / _ENOUGH_STEPS))


def _refined_tables(case: CheckedCase) -> Tables:
    problem = case.problem
    tables = _common_tables(case)
    refine = tables["mesh"].get("refine", 1)
    tables["mesh"]["refine"] = [2 * parts for parts in refine] if isinstance(refine, list) else 2 * refine
    tables["time"]["step"] = problem.time.step / 2
    if problem.solver.scale == "fine":
        tables["solver"]["pressure_lag"] = problem.solver.pressure_lag / 2
    if problem.adapt.max_vertices is not None:
        tables["adapt"]["max_vertices"] = problem.adapt.max_vertices * 2**problem.mesh.dim
    if problem.adapt.levels > 0 and (tolerance := problem.adapt.aimed_tolerance):
        tables["adapt"]["tolerance"] = tolerance / 2
    return tables
