"""Effective curves beside runs that resolve the laminae, and the picture of the example.

`periods` takes about ten minutes, and `cost` ten. The resolved runs are those of the fine scale.
"""

import time

import numpy as np

from hmmpetsc import examples
from hmmpetsc.case import load_case
from hmmpetsc.parallel.runtime import MPI
from run.studies import plots
from run.studies.console import chosen_parts, print_table
from run.testbed import flows, laminae

CASES = {"inclined laminae": laminae.rising_gas, "tight inclusions": laminae.imbibition}
PERIODS_A_SIDE = (2, 4, 8, 16)
THIN = 1e-3
"""The period of the coarse runs, in m."""


def centre(problem) -> np.ndarray:
    return laminae.moments(flows.simulate(problem))[0]


def resolved(case, periods: int, cells_per_period: int):
    return case(1 / periods, periods * cells_per_period, **laminae.FINE)


def without_mesh_error(coarser: np.ndarray, finer: np.ndarray) -> np.ndarray:
    """From two meshes, of which one has twice the cells a side. Upwinding errs in the first order."""
    return 2 * finer - coarser


def periods() -> None:
    """How far the centre of the fluid that has entered lies from that of the effective curves, in m."""

    def rows(case):
        ours = without_mesh_error(centre(case(THIN, 64)), centre(case(THIN, 128)))

        def row(name, coarser, finer):
            found = [centre(coarser), centre(finer)]
            return [name, *(f"{np.linalg.norm(each - ours):.4f}" for each in (*found, without_mesh_error(*found)))]

        for count in PERIODS_A_SIDE:
            yield row(f"period 1/{count} m: 8 and 16 cells in it", resolved(case, count, 8), resolved(case, count, 16))
        for name, tables in {"effective curves": {}, "one set of curves": laminae.ONE_SET_OF_CURVES}.items():
            yield row(f"{name}: 32² and 64² cells", case(THIN, 32, **tables), case(THIN, 64, **tables))

    for name, case in CASES.items():
        print_table(name, ["run", "coarser", "finer", "without the mesh's error"], rows(case))


def cost() -> None:
    """Tight inclusions at 64 periods a side. The first run only loads the kernels."""

    def row(name, problem):
        start = time.perf_counter()
        found = centre(problem)
        return [name, time.perf_counter() - start, *(f"{value:.4f}" for value in found)]

    centre(laminae.imbibition(1 / 64, 4))
    problems = {"32² cells": laminae.imbibition(1 / 64, 32), "resolved": resolved(laminae.imbibition, 64, 8)}
    print_table("64 periods a side", ["run", "seconds", "x", "y"], (row(*item) for item in problems.items()))


def dips() -> None:
    """The centre of the gas in m, as x and y, in laminae that a grid gives."""

    def row(degrees):
        runs = [laminae.gridded_laminae(degrees, 8, **laminae.FINE)]
        runs += [laminae.gridded_laminae(degrees, cells) for cells in (12, 24, 48)]
        return [degrees, *("{:.2f}, {:.2f}".format(*centre(each)) for each in runs)]

    print_table("Dipping laminae", ["dip", "resolved", "12² cells", "24² cells", "48² cells"], map(row, (-12, -25, 40)))


def limits() -> None:
    """The centre of the gas in m, as a flood across laminae of 1/128 m gets quicker."""
    period = 1 / 128
    across = 2 / (1 / laminae.COARSE + 1 / laminae.TIGHT)
    contrast = laminae.ENTRY * (np.sqrt(laminae.COARSE / laminae.TIGHT) - 1)
    drop = laminae.GAS_AND_WATER["wetting"]["viscosity"] * laminae.CORE_VELOCITY / across * period

    def row(speed):
        runs = [(1024, laminae.FINE), *((400, {"multiscale": {"limit": name}}) for name in ("capillary", "viscous"))]
        centres = [centre(laminae.core_flood("across", period, cells, speed, **tables))[0] for cells, tables in runs]
        return [speed * drop / contrast, *centres]

    print_table(
        "Between the limits", ["Ca", "resolved", "capillary", "viscous"], map(row, 5 * 10.0 ** np.arange(-1, 5))
    )


def picture() -> None:
    """The example `cross_bedding`, beside the same with one set of curves."""
    figure, panels = plots.figure(2, height=3)
    settings = {"each lamina has its own entry pressure": [], "one set of curves": ["multiscale.limit=viscous"]}
    for panel, (title, overrides) in zip(panels, settings.items(), strict=True):
        last = flows.simulate(load_case(examples.path("cross_bedding"), overrides, MPI.COMM_SELF).problem).last
        gas = 1 - last.fields["saturation"]
        image = panel.tripcolor(*last.points.T, last.cells, gas, shading="gouraud", cmap="magma_r", vmin=0, vmax=0.2)
        panel.hlines([2, 4, 6], 0, 12, colors="grey", linewidths=0.5)
        panel.set(title=title, xlabel="x (m)", aspect=1, xlim=(0, 12), ylim=(0, 8))
    panels[0].set_ylabel("height (m)")
    figure.colorbar(image, label="CO₂ saturation")
    plots.save(figure, "cross-bedding")


if __name__ == "__main__":
    for study in chosen_parts(__doc__, [periods, cost, dips, limits, picture]):
        study()
