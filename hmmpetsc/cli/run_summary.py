"""The text that a run prints at its end."""

import shlex
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hmmpetsc.case.memory import size_text
from hmmpetsc.cli.printing import simulated_time_text, volumes_noun
from hmmpetsc.results import layout
from hmmpetsc.results.summary import Summary
from hmmpetsc.simulation.advice import verification_sentences
from hmmpetsc.simulation.records import StepRecord
from hmmpetsc.tasks.verify.plan import Cost

_LINE_WIDTH = 100
_MAX_STAGES_SHOWN = 4
_SHORTEST_STAGE_SHOWN = 0.05
"""In s. A shorter one would be printed as 0.0."""
_LEAST_MEMORY_SHOWN = 1e9
_TIME_UNITS = (("hours", 3600), ("minutes", 60), ("s", 1))


def summary_text(summary: Summary, last_record: StepRecord | None, end_time: float, folder: Path) -> str:
    """How the run ended, a table of its totals, the advice, and where the results are.

    `last_record` is None if the run was finished before this call. `end_time` is the case's, in s.
    """
    if summary["status"] == "finished":
        outcome = "Finished"
    else:
        outcome = f"Stopped by {summary['reason']}, with a checkpoint"
    time_reached = simulated_time_text(summary["time"], end_time)
    lines = ["", f"{outcome}: {time_reached} in {summary['steps']:,} steps."]
    for label, text in _totals(summary, last_record).items():
        lines.append(f"  {label:<13}{text}")
    for sentence in summary["advice"]:
        lines.append(textwrap.fill(sentence, _LINE_WIDTH))
    lines.append(f"The results are in {folder}: open {_what_to_open(folder)}.")
    return "\n".join(lines)


def verification_text(summary: Summary, folder: Path) -> str:
    """What the check has found, and where its curves are."""
    lines = [textwrap.fill(text, _LINE_WIDTH) for text in verification_sentences(summary["verification"])]
    lines.append(f"The better curves are in {folder / layout.VERIFICATION}.")
    if (folder / layout.REPORT).exists():
        lines.append(f"{folder / layout.REPORT} draws both.")
    return "\n".join(["", *lines])


def verify_hint(folder: Path, ranks: int, cost: Cost) -> str:
    """The command that measures the error of a run which has no check, and about what it takes."""
    words = ["hmmpetsc", "verify", str(folder)] + (["--ranks", str(ranks)] if ranks > 1 else [])
    about = _rough_duration(cost.seconds)
    if cost.fine_bytes is not None and cost.fine_bytes >= _LEAST_MEMORY_SHOWN:
        about += f" and {size_text(cost.fine_bytes)}"
    return f"To measure the error of its production, in about {about}: {shlex.join(words)}"


def _rough_duration(seconds: float) -> str:
    """To one significant digit."""
    unit, length = next((unit, length) for unit, length in _TIME_UNITS if seconds >= 2 * length or unit == "s")
    return f"{float(f'{seconds / length:.0e}'):,.0f} {unit}"


def _totals(summary: Summary, last_record: StepRecord | None) -> dict[str, str]:
    """The rows of the table, by their labels."""
    pore_volume = summary["pore_volume"]
    # The summary of the first release has no scale.
    scale = summary.get("scale", "coarse")
    rows = {"mesh": _mesh_text(summary["vertices"], volumes_noun(scale))}
    if last_record is not None:
        for phase in ("wetting", "nonwetting"):
            entered = last_record.history[f"{phase}_in"] / pore_volume
            left = last_record.history[f"{phase}_out"] / pore_volume
            rows[phase] = f"{entered:.4g} pore volumes in, {left:.4g} out"
    lowest, highest = summary["saturation_range"]
    rows["saturation"] = f"{lowest:.4f} to {highest:.4f}"
    rows["mass error"] = f"{summary['mass_error']:.1e} of the pore volume ({pore_volume:.4g} m3)"
    if summary["estimator"] is not None:
        rows["estimate"] = _estimate_text(summary["estimator"])
    if limits := summary.get("capillary_limits"):
        capillary, between, viscous = (f"{100 * limits[name]:.0f} %" for name in ("capillary", "between", "viscous"))
        rows["curves"] = (
            f"{capillary} of the flow in the capillary limit, {viscous} in the viscous one, {between} between"
        )
    if scale == "fine":
        solves = f"{summary['pressure_solves']:,} pressure solves"
    else:
        solves = f"{summary['cell_solves']:,} cell problems"
        if count := summary.get("calibrations"):
            solves += f", {count:,} calibration{'s' * (count > 1)}"
    iterations = f"{summary['newton_iterations']:,} Newton and {summary['linear_iterations']:,} linear iterations"
    rows["work"] = f"{solves}, {iterations}"
    rows["wall time"] = _wall_time_text(summary["wall_seconds"])
    return rows


def _mesh_text(vertices: Mapping[str, float], noun: str) -> str:
    text = f"{vertices['final']:,} {noun}"
    is_fixed = vertices["final"] == vertices["max"] == round(vertices["mean"])
    if is_fixed:
        return text
    return f"{text} at the end, {vertices['mean']:,.0f} on average, {vertices['max']:,} at most"


def _estimate_text(estimate: Mapping[str, Any]) -> str:
    if estimate["relative"] is None:
        return "not a finite number"
    return f"{100 * estimate['relative']:.3g} % of the flow; the {estimate['largest']} part is the largest"


def _wall_time_text(seconds: Mapping[str, float]) -> str:
    """The total, with the stages that took longest."""
    text = f"{seconds['total']:.1f} s"
    stages = [name for name in seconds if name != "total" and seconds[name] >= _SHORTEST_STAGE_SHOWN]
    if not stages:
        return text
    stages.sort(key=lambda name: seconds[name], reverse=True)
    longest = ", ".join(f"{name} {seconds[name]:.1f}" for name in stages[:_MAX_STAGES_SHOWN])
    return f"{text} ({longest})"


def _what_to_open(folder: Path) -> str:
    in_paraview = f"{layout.INDEX} in ParaView"
    if (folder / layout.REPORT).exists():
        return f"{layout.REPORT} in a browser, or {in_paraview}"
    return in_paraview
