"""Gathering all that the page shows. A part whose files are gone is left out, with a note."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hmmpetsc.errors import InputError
from hmmpetsc.model.problem import Problem
from hmmpetsc.report.curves import history_curves, verified_curves, well_curves
from hmmpetsc.report.effective_curves import effective_curves
from hmmpetsc.report.frames import field_pictures
from hmmpetsc.report.packing import PageData
from hmmpetsc.report.planes import Plane, planes_through
from hmmpetsc.report.reconstructed_flow import reconstructed_flow_picture
from hmmpetsc.report.rock_picture import rock_picture
from hmmpetsc.results import layout
from hmmpetsc.results.field_file import CORNERS, POINTS, open_field_file
from hmmpetsc.results.origin import stored_case
from hmmpetsc.results.reader import Results
from hmmpetsc.simulation.advice import remedy


def page_content(results: Results, problem: Problem | None) -> PageData:
    """The object that the page's scripts know as DATA. Without `problem`, the folder's case is read again.

    summary     the run's summary
    notes       sentences on what the page leaves out
    planes      the `label`, `axes` and `box` of each plane that is shown
    frames      the fields at some output times, as `frames.FieldPictures` describes them
    effective   the effective permeability, likewise
    meshes      the meshes that these two lie on, likewise
    history     `curves.history_curves`
    wells       `curves.well_curves`

    These may be missing:

    verified    `curves.verified_curves`
    flow        `reconstructed_flow.reconstructed_flow_picture`
    rock        for each plane, its `rock_picture.rock_picture`. At the fine scale, `effective` is the rock
    curves      `effective_curves.effective_curves`
    remedies    for each part of the error estimate, what lowers it
    paths       each well's `name` and `points`
    """
    summary = results.summary
    if not results.field_files or not results.history:
        raise InputError(f"{results.folder}: its field files or the rows of {layout.HISTORY} are gone. Run again")
    notes: list[str] = []
    if problem is None:
        with _noting_failure(notes, "The fine rock, the wells' places and the remedies are left out"):
            problem = stored_case(results).problem

    planes = _shown_planes(results, problem)
    pictures = field_pictures(results.field_files, planes, mesh_changes=summary["adaptations"] > 0)
    wells = well_curves(results.wells)
    notes += _notes_on_limits(results, len(pictures.frames), len(wells))
    content: PageData = {
        "summary": summary,
        "notes": notes,
        "planes": [{"label": plane.label, "axes": plane.axes, "box": plane.box} for plane in planes],
        "frames": pictures.frames,
        "effective": pictures.effective_rock,
        "meshes": pictures.meshes,
        "history": history_curves(results.history, summary["pore_volume"]),
        "wells": wells,
    }
    with _noting_failure(notes, "The curves of the check are left out"):
        if results.verification is not None:
            content["verified"] = verified_curves(results, results.verification)
    with _noting_failure(notes, "The fine-scale flow is left out"):
        content["flow"] = reconstructed_flow_picture(results.folder)
    with _noting_failure(notes, "The effective curves are left out"):
        content["curves"] = effective_curves(results.folder, problem)
    if problem is not None:
        estimate_parts = summary["estimator"]["parts"] if summary["estimator"] else ()
        content["remedies"] = {part: remedy(problem, part) for part in estimate_parts}
        content["paths"] = [{"name": well.name, "points": well.path} for well in problem.wells]
    if problem is not None and problem.solver.scale == "coarse":
        with _noting_failure(notes, "The fine rock is left out"):
            content["rock"] = [rock_picture(problem, plane) for plane in planes]
    return content


@contextmanager
def _noting_failure(notes: list[str], consequence: str) -> Iterator[None]:
    """An InputError ends only the block, and adds a note that gives its consequence and its cause."""
    try:
        yield
    except InputError as error:
        notes.append(f"{consequence}: {error.problems[0]}")


def _shown_planes(results: Results, problem: Problem | None) -> list[Plane]:
    """The vertical slices pass through the first injector, or through the middle if none is known."""
    with open_field_file(results.field_files[0]) as file:
        points = file[CORNERS if CORNERS in file else POINTS][()]
    lower = points.min(axis=0)
    upper = points.max(axis=0)
    wells = problem.wells if problem else ()
    injectors = [well for well in wells if well.inject]
    focus = np.mean(injectors[0].path, axis=0) if injectors else (lower + upper) / 2
    return planes_through(lower, upper, focus)


def _notes_on_limits(results: Results, shown_frames: int, shown_wells: int) -> list[str]:
    notes = []
    output_count = len(results.field_files)
    if shown_frames < output_count:
        notes.append(
            f"The slider has {shown_frames} of the {output_count:,} output times. {layout.INDEX} has them all."
        )
    if shown_wells < len(results.wells):
        notes.append(f"The curves are of the {shown_wells} busiest of {len(results.wells):,} wells.")
    return notes
