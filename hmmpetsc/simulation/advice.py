"""What a user should know about how far to trust a run, in plain sentences."""

from typing import Any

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


def advice(problem: Problem, summary: dict[str, Any]) -> list[str]:
    sentences = []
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
        if relative > _UNRESOLVED and summary["cell_solves"]:
            sentences.append(
                "The mesh does not resolve the paths that the flow takes through this rock. Totals such as production "
                "are then often close to the resolved ones, but can be 10 % off or more, and the estimate cannot tell "
                "which. Compare with a run on a finer mesh before you rely on them."
            )
    if count := summary["subsampled_windows"]:
        sentences.append(f"{count} windows had more voxels than a cell problem may, and were subsampled.")
    return sentences
