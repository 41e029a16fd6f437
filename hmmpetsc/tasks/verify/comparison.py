"""How far a run's production is from that of its check. docs/results.md lists the keys that this gives the summary."""

from typing import Any

import numpy as np

from hmmpetsc.model.problem import Problem
from hmmpetsc.results.production import Production, displaced_phase, field_production, well_production
from hmmpetsc.results.reader import Results
from hmmpetsc.tasks.verify.plan import Check

_NOTHING = 1e-6
"""A volume below this fraction of the pore volume may be no more than the error of the balance."""


def compare(problem: Problem, run: Results, better: Results, check: Check) -> dict[str, Any]:
    """`better` holds the results of the check."""
    phase = displaced_phase(run)
    of_run = field_production(run, phase)
    of_check = field_production(better, phase)
    total = float(of_check.volume[-1])
    nothing = _NOTHING * better.summary["pore_volume"]
    scale = total if total > nothing else np.nan

    wells = {}
    for well in problem.wells:
        if not well.inject:
            in_run = well_production(run, well.name, phase)
            wells[well.name] = _difference(in_run, well_production(better, well.name, phase), scale)
    other_phase = "wetting" if phase == "nonwetting" else "nonwetting"
    return {
        **_difference(of_run, of_check, scale),
        "phase": phase,
        "fluid": problem.fluids.name_of(phase),
        "kind": check.kind,
        "against": _check_in_words(check, better),
        "why_not_fine": check.why_not_fine,
        "has_breakthrough": bool(field_production(better, other_phase).volume[-1] > nothing),
        "wells": wells,
        "wall_seconds": better.summary["wall_seconds"]["total"],
    }


def _difference(of_run: Production, of_check: Production, scale: float) -> dict[str, float | None]:
    """Where the two curves are furthest apart. The errors are fractions of `scale`, or None if that is NaN."""
    times = np.union1d(of_run.time, of_check.time)
    excess = np.interp(times, *of_run) - np.interp(times, *of_check)
    worst = np.abs(excess).argmax()
    signed_error = None if np.isnan(scale) else float(excess[worst] / scale)
    return {
        "error": None if signed_error is None else abs(signed_error),
        "signed_error": signed_error,
        "time": float(times[worst]),
        "run_volume": float(of_run.volume[-1]),
        "check_volume": float(of_check.volume[-1]),
    }


def _check_in_words(check: Check, better: Results) -> str:
    count = better.summary["vertices"]["max"]
    if check.kind == "fine":
        return f"a run on the rock's own grid, with {count:,} cells"
    noun = "cells" if better.summary["scale"] == "fine" else "vertices"
    return f"a refined run, with {count:,} {noun} and steps of half the length"
