"""What adaptation buys and costs. All parts take about 15 minutes."""

import os
import time
from pathlib import Path

import numpy as np

from run.studies.console import chosen_parts, print_table
from run.studies.plots import figure, save
from run.testbed import flows, references
from run.testbed.front import front_error, front_tables
from run.testbed.paths import SPE10

MESH_CHANGES = (100, 200, 300, 400, 500)
"""The counts at which the memory is read."""


def timed(problem):
    """The outcome of a run, and its wall time in seconds."""
    start = time.perf_counter()
    result = flows.simulate(problem)
    return result, time.perf_counter() - start


def front() -> None:
    """A sharp front on a fine uniform mesh, and on meshes that adapt down to the same size."""
    # This loads the kernels, which would else count towards the first time.
    flows.simulate(flows.problem(**front_tables(4, levels=1, refiner="bisection")))
    cases = {"uniform 256²": front_tables(256)}
    for refiner in ("petsc", "bisection"):
        cases[f"16², 4 levels, {refiner}"] = front_tables(16, levels=4, tolerance=0.02, refiner=refiner)
    for tolerance in (0.05, 0.1, 0.2):
        cases[f"tolerance {tolerance}"] = front_tables(16, levels=4, tolerance=tolerance, refiner="bisection")

    rows = []
    for name, tables in cases.items():
        result, seconds = timed(flows.problem(**tables))
        rows.append([name, front_error(result), seconds, round(result.summary["vertices"]["mean"])])
    print_table("A sharp front", ["mesh", "L¹ error in S", "seconds", "mean vertices"], rows)


def solid() -> None:
    """The top six layers of SPE10, with and without adaptation."""
    on_every_voxel = ["mesh.cells=[60,220,6]", "multiscale.enabled=false", "estimator.enabled=false"]
    resolved = flows.simulate(references.problem("spe10_top6", *on_every_voxel))
    meshes = {"base": [], "2 levels, 12,000 vertices": ["adapt.levels=2", "adapt.max_vertices=12000"]}
    rows = []
    for name, settings in meshes.items():
        result, seconds = timed(references.problem("spe10_top6", *settings))
        error = references.oil_error(result.oil, resolved.oil)
        rows.append([name, 100 * error, seconds, 100 * result.seconds["adaptation"] / seconds])
    print_table("spe10_top6", ["mesh", "oil error against the resolved run, %", "seconds", "adaptation, %"], rows)


def memory() -> None:
    """A front that is pushed to and fro on rough rock, so that the mesh never stops changing."""
    tables = front_tables(6, levels=2, max_vertices=200)
    tables["rock"]["permeability"] = np.exp(np.random.default_rng(0).normal(0, 0.1, (24, 24)))
    alternating_pressure = [[0.5 * turn, 2.0 * (-1) ** turn] for turn in range(1000)]
    tables["boundary"] = [
        {"group": "xmin", "pressure": alternating_pressure, "saturation": 1},
        {"group": "xmax", "pressure": 0, "saturation": 0},
    ]
    tables["time"] = {"end": 500, "step": 0.05}

    rows = []
    with flows.opened(flows.problem(**tables)) as simulation:
        for changes in MESH_CHANGES:
            while simulation.summary()["adaptations"] < changes:
                simulation.step()
            rows.append([changes, resident_megabytes()])
    print_table("Resident memory", ["changes of mesh", "MB"], rows)


def resident_megabytes() -> int:
    _, resident_pages, *_ = Path("/proc/self/statm").read_text().split()
    return int(resident_pages) * os.sysconf("SC_PAGE_SIZE") // 2**20


def picture() -> None:
    """The README's picture of the rock, the water and the mesh."""
    layer = 85
    result = flows.simulate(references.layer_problem(layer, *references.ADAPTED, "time.end=600 day"))
    permeability = np.load(SPE10)["kx"][layer - 1]
    # The layer's long side is drawn across the page.
    upwards, across = result.last.points.T
    cells = result.last.cells

    drawing, (rock, water, mesh) = figure(3, 2.6)
    extent = (0, across.max(), 0, upwards.max())
    image = rock.imshow(np.log10(permeability.T), origin="lower", extent=extent, cmap="cividis")
    drawing.colorbar(image, shrink=0.7)
    rock.set_title(f"SPE10 layer {layer}: log₁₀ K in mD")

    image = water.tripcolor(across, upwards, cells, result["saturation"], shading="gouraud", cmap="Blues")
    drawing.colorbar(image, shrink=0.7)
    water.set_title("water saturation after 600 days")

    mesh.triplot(across, upwards, cells, linewidth=0.3, color="#444444")
    mesh.set_title(f"the adapted mesh: {len(across):,} vertices")
    for plot in (rock, water, mesh):
        plot.set(aspect="equal", xlim=(0, across.max()), ylim=(0, upwards.max()))
        plot.axis("off")
    save(drawing, "flood")


if __name__ == "__main__":
    for part in chosen_parts(__doc__, [front, solid, memory, picture]):
        part()
