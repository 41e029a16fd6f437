"""The summary that a run prints at its end."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hmmpetsc.results import layout
from hmmpetsc.simulation.records import StepRecord

_UNITS = (("years", 365.25 * 86400, 10), ("days", 86400.0, 2), ("h", 3600.0, 2), ("min", 60.0, 5))


def simulated_time(seconds: float, end: float) -> str:
    """In a unit that suits the whole run."""
    name, size = next(((name, size) for name, size, least in _UNITS if end >= least * size), ("s", 1.0))
    return f"{seconds / size:.4g} of {end / size:.4g} {name}"


def closing_lines(summary: Mapping[str, Any], last: StepRecord | None, end: float, folder: Path) -> Iterator[str]:
    outcome = "Finished" if summary["status"] == "finished" else f"Stopped by {summary['reason']}, with a checkpoint"
    yield f"\n{outcome}: {simulated_time(summary['time'], end)} in {summary['steps']:,} steps."
    for label, text in _facts(summary, last):
        yield f"  {label:<13}{text}"
    for sentence in summary["advice"]:
        yield textwrap.fill(sentence, 100)
    viewers = [f"{layout.INDEX} in ParaView"]
    if (folder / layout.REPORT).exists():
        viewers.insert(0, f"{layout.REPORT} in a browser")
    yield f"The results are in {folder}: open {', or '.join(viewers)}."


def _facts(summary: Mapping[str, Any], last: StepRecord | None) -> Iterator[tuple[str, str]]:
    vertices, (low, high) = summary["vertices"], summary["saturation_range"]
    changing = f" at the end, {vertices['mean']:,.0f} on average, {vertices['max']:,} at most"
    is_fixed = vertices["final"] == vertices["max"] == round(vertices["mean"])
    yield "mesh", f"{vertices['final']:,} vertices{'' if is_fixed else changing}"
    if last is not None:
        for phase in ("wetting", "nonwetting"):
            entered, left = (last.history[f"{phase}_{way}"] / summary["pore_volume"] for way in ("in", "out"))
            yield phase, f"{entered:.4g} pore volumes in, {left:.4g} out"
    yield "saturation", f"{low:.4f} to {high:.4f}"
    yield "mass error", f"{summary['mass_error']:.1e} of the pore volume ({summary['pore_volume']:.4g} m3)"
    if summary["estimator"] is not None:
        yield "estimate", _estimate(summary["estimator"])
    iterations = f"{summary['newton_iterations']:,} Newton and {summary['linear_iterations']:,} linear iterations"
    yield "work", f"{summary['cell_solves']:,} cell problems, {iterations}"
    yield "wall time", _wall_time(summary["wall_seconds"])


def _estimate(estimator: Mapping[str, Any]) -> str:
    if estimator["relative"] is None:
        return "not a finite number"
    return f"{100 * estimator['relative']:.3g} % of the flow; the {estimator['largest']} part is the largest"


def _wall_time(seconds: Mapping[str, float]) -> str:
    stages = sorted((name for name in seconds if name != "total"), key=lambda name: -seconds[name])
    shares = ", ".join(f"{name} {seconds[name]:.1f}" for name in stages[:4] if seconds[name] >= 0.05)
    return f"{seconds['total']:.1f} s" + (f" ({shares})" if shares else "")
