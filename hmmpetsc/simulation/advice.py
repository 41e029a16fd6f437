"""What a user should know about how far to trust a run, in plain sentences."""

from typing import Any

import numpy as np

from hmmpetsc.flow.system import System
from hmmpetsc.model import curve_tables as tables
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI

_ROUGH = 0.25  # Every coarse run of an SPE10 layer lies above this, the good ones and the bad.


def remedy(problem: Problem, part: str) -> str:
    if part == "space":
        if problem.adapt.levels == 0:
            return "raise mesh.cells or adapt.levels"
        return "raise adapt.levels" + (
            " and adapt.max_vertices" if problem.adapt.max_vertices else ", or lower adapt.tolerance"
        )
    return {"time": "lower time.step", "cell": "raise multiscale.resolution"}.get(part, "lower solver.tolerance")


def advice(problem: Problem, summary: dict[str, Any]) -> list[str]:
    sentences = []
    if (estimate := summary["estimator"]) and estimate["weighted"] > 0:
        largest, relative, tolerance = estimate["largest"], estimate["relative"], problem.adapt.tolerance
        sentences.append(f"The {largest} part of the estimate is the largest: to lower it, {remedy(problem, largest)}.")
        if tolerance is not None and relative > 1.1 * tolerance:
            sentences.append(
                f"The tolerance was not reached: the estimate is {relative:.3g} and adapt.tolerance {tolerance:g}. "
                "The limits on levels, vertices and steps do not buy it."
            )
        if relative > _ROUGH and summary["cell_solves"]:
            sentences.append(
                "The mesh does not resolve the paths that the flow takes through this rock. Totals such as production "
                "are then often close to the resolved ones, but can be 10 % off or more, and the estimate cannot tell "
                "which. Compare with a run on a finer mesh before you rely on them."
            )
    if count := summary["subsampled_windows"]:
        sentences.append(f"{count} windows had more voxels than a cell problem may, and were subsampled.")
    return sentences


def peclet_warning(system: System) -> str | None:
    """Centred mobilities oscillate where advection outweighs capillary diffusion within a cell."""
    graph, curves, u = system.network.connections, system.network.tables, system.state[:, 1]
    wetting, nonwetting = system.by_side[:, 0], system.by_side[:, 2]
    share = wetting / np.maximum(wetting + nonwetting, 1e-300)
    upsilon = tables.look_up(curves, system.network.sides.table, u, tables.UPSILON)
    i, j = graph.ends.T
    varies = np.abs(share[i] - share[j]) > 1e-3
    carried = np.abs(system.drive[:, 0] * (share[i] - share[j]))[varies]
    with np.errstate(divide="ignore", invalid="ignore"):
        numbers = np.nan_to_num(carried / np.abs(upsilon[i] - upsilon[j])[varies], posinf=np.inf)
    largest = float(reduced(system.mesh.comm, numbers.max(initial=0), MPI.MAX))
    if largest <= 2:
        return None
    return (
        f"the cell Péclet number is {largest:.3g}; above 2 the Kirchhoff schemes oscillate. "
        'Refine the mesh, or set solver.scheme = "upwind"'
    )
