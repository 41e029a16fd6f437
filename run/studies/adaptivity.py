"""What adaptation buys and costs: `python -m run.studies.adaptivity [PART ...]`, about 15 minutes."""

import sys
import time
from pathlib import Path

import numpy as np

from run.studies.plots import figure, save, table
from tests import exact, flows


def timed(posed):
    start = time.perf_counter()
    return flows.simulate(posed), time.perf_counter() - start


def front() -> None:
    flows.simulate(flows.problem(**exact.front_tables(4, levels=1, refiner="bisection")))  # Loads the kernels.
    settings = {"uniform 256²": (256, {})}
    settings |= {
        f"16², 4 levels, {name}": (16, {"levels": 4, "tolerance": 0.02, "refiner": name})
        for name in ("petsc", "bisection")
    }
    settings |= {
        f"tolerance {each}": (16, {"levels": 4, "tolerance": each, "refiner": "bisection"}) for each in (0.05, 0.1, 0.2)
    }
    rows = []
    for name, (cells, adapt) in settings.items():
        result, seconds = timed(flows.problem(**exact.front_tables(cells, **adapt)))
        rows.append([name, exact.front_error(result), seconds, round(result.summary["vertices"]["mean"])])
    table("A sharp front", ["mesh", "L¹ error in S", "seconds", "mean vertices"], rows)


def solid() -> None:
    resolved = flows.simulate(
        flows.shared("spe10_top6", "mesh.cells=[60,220,6]", "multiscale.enabled=false", "estimator.enabled=false")
    )
    rows = []
    for name, settings in {
        "base": [],
        "2 levels, 12,000 vertices": ["adapt.levels=2", "adapt.max_vertices=12000"],
    }.items():
        result, seconds = timed(flows.shared("spe10_top6", *settings))
        rows.append(
            [
                name,
                100 * flows.oil_error(result.oil, resolved.oil),
                seconds,
                100 * result.seconds["adaptation"] / seconds,
            ]
        )
    table("spe10_top6", ["mesh", "oil error against the resolved run, %", "seconds", "adaptation, %"], rows)


def memory() -> None:
    """A front that is pushed to and fro, on rough rock, until the mesh has changed 500 times."""
    tables = exact.front_tables(6, levels=2, max_vertices=200)
    push = [[0.5 * n, 0.5 * (-1) ** n] for n in range(1000)]
    ends = [("xmin", push, 1), ("xmax", [[0, 0]], 0)]
    tables["boundary"] = [
        {"group": side, "pressure": [[t, 4 * p] for t, p in values], "saturation": s} for side, values, s in ends
    ]
    tables["rock"] |= {"permeability": np.exp(np.random.default_rng(0).normal(0, 0.1, (24, 24)))}
    rows = []
    with flows.opened(flows.problem(**tables | {"time": {"end": 500, "step": 0.05}})) as simulation:
        for cycles in (100, 200, 300, 400, 500):
            while simulation.summary()["adaptations"] < cycles:
                simulation.step()
            rows.append([cycles, int(Path("/proc/self/statm").read_text().split()[1]) * 4 // 1024])
    table("Resident memory", ["changes of mesh", "MB"], rows)


def picture() -> None:
    """The README's."""
    result = flows.simulate(flows.shared("spe10_layer", *flows.layer_overrides(85), *flows.ADAPTED, "time.end=600 day"))
    drawing, (rock, water, mesh) = figure(3, 2.6)
    y, x = result.last.points.T
    grid = np.log10(np.load(flows.DATA / "data/spe10/model2.npz")["kx"][84].T)
    drawing.colorbar(rock.imshow(grid, origin="lower", extent=(0, x.max(), 0, y.max()), cmap="cividis"), shrink=0.7)
    drawing.colorbar(
        water.tripcolor(x, y, result.last.cells, result["saturation"], shading="gouraud", cmap="Blues"), shrink=0.7
    )
    mesh.triplot(x, y, result.last.cells, linewidth=0.3, color="#444444")
    titles = (
        "SPE10 layer 85: log₁₀ K in mD",
        "water saturation after 600 days",
        f"the adapted mesh: {len(x):,} vertices",
    )
    for axes, title in zip((rock, water, mesh), titles, strict=True):
        axes.set(title=title, aspect="equal", xlim=(0, x.max()), ylim=(0, y.max()))
        axes.axis("off")
    save(drawing, "flood")


PARTS = {part.__name__: part for part in (front, solid, memory, picture)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
