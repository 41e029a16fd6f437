"""Reads a case in two passes: each value by itself, then all together on the mesh. Both go on after a fault."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hmmpetsc.case import conditions, settings
from hmmpetsc.case.builder import Builder
from hmmpetsc.case.case import CheckedCase
from hmmpetsc.case.containers import Section
from hmmpetsc.case.definition import CASE, HOMES
from hmmpetsc.case.document import override, plain, read_document
from hmmpetsc.case.geometry import agreed, build_mesh
from hmmpetsc.case.place import Findings, Place
from hmmpetsc.case.rock import build_rocks
from hmmpetsc.case.wells import build_wells
from hmmpetsc.errors import InputError
from hmmpetsc.model.problem import Equilibrium, Problem
from hmmpetsc.model.settings import CheckpointSettings

_MOST_MESSAGES = 100

Review = Callable[[dict[str, Any], Section], None]
"""Further checks, given the fields of `Problem` that could be built, and the case's tables."""


def load_case(
    path: str | Path, overrides: Sequence[str] = (), comm: Any = None, review: Review | None = None
) -> CheckedCase:
    """Read a case file. `overrides` are `KEY=VALUE`, as `--set` takes them. All ranks of `comm` must call it."""
    path = Path(path)
    root = Place(Findings(str(path), homes=HOMES))
    with agreed(comm):
        document = plain(read_document(path), path.absolute().parent, root)
    for setting in overrides:
        with root.attempt():
            root.findings.overridden += (override(document, setting, root),)
    return _case(document, path.stem, root, comm, review)


def build_case(mapping: Mapping[str, Any], folder: str | Path = ".", comm: Any = None) -> CheckedCase:
    """Take the tables of a case file from Python. A field may be a NumPy array, and paths start at `folder`."""
    root = Place(Findings("case", homes=HOMES))
    return _case(plain(mapping, Path(folder).absolute(), root), "case", root, comm, None)


def _case(document: dict[str, Any], name: str, root: Place, comm: Any, review: Review | None) -> CheckedCase:
    findings = root.findings
    case = CASE.read(document, root)
    # A file may be missing on some nodes only, and the readers are collective.
    if comm is not None and any(other != findings.problems for other in comm.allgather(findings.problems)):
        raise InputError(*_distinct(sum(comm.allgather(findings.problems), [])))
    mesh = _part(case, "mesh", build_mesh, comm)
    builder = Builder(mesh, comm)
    parts = _parts(case, builder) | {"mesh": mesh}
    _question_equilibrium(parts, root)
    if review:
        review(parts, case)
    if findings.problems:
        raise InputError(*_distinct(findings.problems))
    warnings, notices = _distinct(findings.warnings), _distinct(findings.notices)
    return CheckedCase(Problem(**parts), name, warnings, notices, document, builder.arrays)


def _part(case: Section, name: str, build: Callable[..., Any], *arguments: Any) -> Any:
    """What one table gives, or None if it is absent or refused."""
    with (case.place / name).attempt():
        return build(case[name], *arguments) if name in case else None
    return None


def _parts(case: Section, builder: Builder) -> dict[str, Any]:
    time = _part(case, "time", settings.build_time)
    end = time.end if time else math.nan
    rocks = _part(case, "rock", build_rocks, builder) or ()
    return {
        "rocks": rocks,
        "fluids": _part(case, "fluids", conditions.build_fluids, builder),
        "initial": _part(case, "initial", conditions.build_initial, builder),
        "time": time,
        "boundaries": _part(case, "boundary", conditions.build_boundaries, builder, end) or (),
        "wells": _part(case, "well", build_wells, builder, end) or (),
        "sources": _part(case, "source", conditions.build_sources, builder, end),
        "multiscale": _part(case, "multiscale", settings.build_multiscale, builder, rocks),
        "solver": _part(case, "solver", settings.build_solver, rocks),
        "estimator": _part(case, "estimator", settings.build_estimator, builder),
        "adapt": _part(case, "adapt", settings.build_adapt, builder, case.get("estimator", {})),
        "output": _part(case, "output", settings.build_output, end),
        "checkpoint": _part(case, "checkpoint", lambda section: settings.from_keys(CheckpointSettings, section)),
    }


def _question_equilibrium(parts: dict[str, Any], root: Place) -> None:
    fluids = parts["fluids"]
    if isinstance(parts["initial"], Equilibrium) and fluids:
        place = root / "initial" / "equilibrium"
        if not fluids.gravity[-1] or fluids.wetting.density == fluids.nonwetting.density:
            place.warn("`level` has no effect without fluids.gravity on the last axis and two different densities")


def _distinct(messages: list[str]) -> tuple[str, ...]:
    distinct = list(dict.fromkeys(messages))
    rest = len(distinct) - _MOST_MESSAGES
    return (*distinct[:_MOST_MESSAGES], *([f"and {rest:,} more"] if rest > 0 else []))
