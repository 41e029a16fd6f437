"""Gathers all that the page shows. A part whose files are gone is left out, with a note."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hmmpetsc.errors import InputError
from hmmpetsc.model.problem import Problem
from hmmpetsc.report.curves import history_curves, well_curves
from hmmpetsc.report.fine import fine_flow, fine_rock
from hmmpetsc.report.frames import Film
from hmmpetsc.report.planes import Plane, planes_through
from hmmpetsc.results import layout
from hmmpetsc.results.origin import stored_problem
from hmmpetsc.results.reader import Results, open_fields
from hmmpetsc.simulation.advice import remedy


def gather(results: Results, problem: Problem | None) -> dict[str, Any]:
    summary, files = results.summary, results.field_files
    if not files or not results.history:
        raise InputError(f"{results.folder}: its field files or the rows of {layout.HISTORY} are gone. Run again")
    notes: list[str] = []
    if problem is None:
        with _optional(notes, "The fine rock, the wells' places and the remedies are left out"):
            problem = stored_problem(results)
    planes = _planes(results, problem)
    film = Film(planes)
    frames = film.frames(files, is_changing=bool(summary["adaptations"]))
    if len(frames) < len(files):
        notes.append(f"The slider has {len(frames)} of the {len(files):,} output times. {layout.INDEX} has them all.")
    wells = well_curves(results.wells)
    if len(wells) < len(results.wells):
        notes.append(f"The curves are of the {len(wells)} busiest of {len(results.wells):,} wells.")
    content: dict[str, Any] = {
        "summary": summary,
        "notes": notes,
        "planes": [{"label": plane.label, "axes": plane.axes, "box": plane.box} for plane in planes],
        "frames": frames,
        "effective": film.effective_rock(files[-1]),
        "meshes": film.meshes,
        "history": history_curves(results.history, summary["pore_volume"]),
        "wells": wells,
    }
    with _optional(notes, "The fine-scale flow is left out"):
        content["flow"] = fine_flow(results.folder)
    if problem is not None:
        parts = summary["estimator"]["parts"] if summary["estimator"] else ()
        content["remedies"] = {part: remedy(problem, part) for part in parts}
        content["paths"] = [{"name": well.name, "points": well.path} for well in problem.wells]
        with _optional(notes, "The fine rock is left out"):
            content["rock"] = [fine_rock(problem, plane) for plane in planes]
    return content


@contextmanager
def _optional(notes: list[str], loss: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        notes.append(f"{loss}: {error.problems[0]}")


def _planes(results: Results, problem: Problem | None) -> list[Plane]:
    """Upright slices pass through the first injector."""
    with open_fields(results.field_files[0]) as file:
        points = file["points"][()]
    lower, upper = points.min(axis=0), points.max(axis=0)
    injectors = (np.mean(well.path, axis=0) for well in (problem.wells if problem else ()) if well.inject)
    return planes_through(lower, upper, next(injectors, (lower + upper) / 2))
