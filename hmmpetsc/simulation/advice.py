"""What a user should know about how far to trust a run, in plain sentences."""

from typing import Any

import numpy as np

from hmmpetsc.model.problem import Problem

_UNRESOLVED = 0.25
"""Nearly every coarse run of an SPE10 layer has a relative estimate above this, the good ones and the bad."""
_TOLERANCE_SLACK = 1.1


def remedy(problem: Problem, part: str) -> str:
    """What lowers one part of the weighted estimate."""
    if part == "time":
        return "lower time.step"
    if part == "cell":
        return "raise multiscale.resolution"
    if part == "linearisation":
        return "lower solver.tolerance"
    if problem.adapt.levels == 0:
        return "raise mesh.cells or adapt.levels"
    if problem.adapt.max_vertices:
        return "raise adapt.levels and adapt.max_vertices"
    return "raise adapt.levels, or lower adapt.tolerance"


def verification_sentences(verification: dict[str, Any]) -> list[str]:
    fluid = verification["fluid"]
    run_volume, check_volume = (_volume_text(verification[key]) for key in ("run_volume", "check_volume"))
    volumes = f"ends at {run_volume} m3 against {check_volume}. The check is {verification['against']}."
    if verification["error"] is None:
        return [f"Checked: the better run produces no {fluid}, so the error is no fraction of it. This one {volumes}"]

    sentences = [f"Checked: {fluid} is {_high_or_low(verification)} where it is furthest off, and {volumes}"]
    wells = verification["wells"]
    if len(wells) > 1:
        name = max(wells, key=lambda name: wells[name]["error"])
        sentences.append(f"The worst well is {name}: {_high_or_low(wells[name])}, in per cent of the field's {fluid}.")
    if not verification["has_breakthrough"]:
        sentences.append(f"Only {fluid} is produced, so this check says little of where the other fluid has gone.")
    if verification["kind"] == "refined":
        sentences.append(
            f"This is the weaker check, taken since {verification['why_not_fine']}. A refined run keeps a part of the "
            "error, so the true one is about twice as large, or more."
        )
    return sentences


def _high_or_low(difference: dict[str, Any]) -> str:
    percent = 100 * difference["error"]
    digits = 2 if percent < 0.1 else 1
    return f"{percent:.{digits}f} % {'high' if difference['signed_error'] >= 0 else 'low'}"


def _volume_text(volume: float) -> str:
    return f"{volume:,.0f}" if volume >= 1000 else f"{volume:.4g}"


def _datum_sentence(datums: dict[str, Any]) -> str:
    place = np.round(datums["places"][0], 6).tolist()
    others = f", and in {datums['count'] - 1} more closed parts" if datums["count"] > 1 else ""
    return (
        f"From t = {datums['time']:g} s the level of the pressure is arbitrary in the closed rock round {place} m"
        f"{others}, for as long as no well there is on pressure. Only differences of pressure mean anything then."
    )


def advice(problem: Problem, summary: dict[str, Any]) -> list[str]:
    """First come the sentences of the check, if there is one."""
    verification = summary["verification"]
    sentences = verification_sentences(verification) if verification else []
    estimate = summary["estimator"]
    if estimate and estimate["weighted"] > 0:
        largest = estimate["largest"]
        relative = estimate["relative"]
        tolerance = problem.adapt.tolerance
        sentences.append(f"The {largest} part of the estimate is the largest: to lower it, {remedy(problem, largest)}.")
        if tolerance is not None and relative > _TOLERANCE_SLACK * tolerance:
            sentences.append(
                f"The tolerance was not reached: the estimate is {relative:.3g} and adapt.tolerance {tolerance:g}. "
                "The limits on levels, vertices and steps do not buy it."
            )
        if relative > _UNRESOLVED and summary["cell_solves"] and not verification and not summary.get("calibrations"):
            sentences.append(
                "The mesh does not resolve the paths that the flow takes through this rock. Totals such as production "
                "are then often close to the resolved ones, but can be 10 % off or more, and the estimate cannot tell "
                "which. Let `hmmpetsc verify` measure that before you rely on them."
            )
    if summary.get("calibrations") and not verification:
        sentences.append(
            "The mesh is calibrated to a flow on the rock's own cells. Its production is then usually within a few per "
            "cent of the fine scale's, whatever the estimate of the velocity. `hmmpetsc verify` measures that."
        )
    # The summary of the first release does not tell.
    if datums := summary.get("arbitrary_pressure"):
        sentences.append(_datum_sentence(datums))
    if count := summary["subsampled_windows"]:
        sentences.append(f"{count} windows had more voxels than a cell problem may, and were subsampled.")
    return sentences
