"""Every table and picture of docs/verification.md: `python -m run.studies.verification [PART ...]`, about 5 minutes."""

import sys

import numpy as np

from hmmpetsc.mesh.locate import locate
from hmmpetsc.mesh.simplex import shape
from run.studies.plots import INK, SERIES, figure, rank_correlation, save, table
from tests import exact, flows


def references() -> None:
    rows = []
    for layer in (1, 10, 36, 85):
        settings = [], ["multiscale.two_sided=false"], flows.ADAPTED, [*flows.RESOLVED, "estimator.enabled=false"]
        runs = [flows.simulate(flows.shared("spe10_layer", *flows.layer_overrides(layer), *each)) for each in settings]
        rows.append([layer, *(100 * flows.oil_error(run.oil, flows.flow_reference(layer)) for run in runs)])
    table("Oil error against Flow, %", ["layer", "as shipped", "one-sided", "adapted", "resolved"], rows)

    names = "buckley_leverett", "mcwhorter", "lens", "spe10_top6", "two_scale"
    runs = {name: flows.simulate(flows.shared(name)) for name in names}
    lens, two_scale = runs["lens"], runs["two_scale"]
    solvent, (x, y) = (1 - lens["saturation"]) * lens["pore_volume"], lens.last.points.T
    tensor = (1 + two_scale.last.points[:, 0, None, None]) * np.array([[1.43589, -0.56411], [-0.56411, 1.43589]])
    rows = [
        ["buckley_leverett, mean error", exact.buckley_leverett_error(runs["buckley_leverett"])],
        ["mcwhorter, error in m", exact.mcwhorter_error(runs["mcwhorter"])],
        ["lens, solvent in m³", f"{solvent.sum():.6f}"],
        ["lens, centre of mass", (solvent @ lens.last.points / solvent.sum()).round(3)],
        ["lens, share inside", solvent[(1.01 < x) & (x < 3.99) & (2.01 < y) & (y < 2.99)].sum() / solvent.sum()],
        ["spe10_top6, pore volumes of oil", runs["spe10_top6"].oil[1][-1] / runs["spe10_top6"].summary["pore_volume"]],
        ["two_scale, worst entry of K⁰, %", 100 * np.abs(two_scale["permeability"] / 9.869233e-13 / tensor - 1).max()],
        [
            "two_scale, K⁰ in norm, %",
            100 * np.linalg.norm(two_scale["permeability"] / 9.869233e-13 - tensor) / np.linalg.norm(tensor),
        ],
        ["largest mass error", max(run.summary["mass_error"] for run in runs.values())],
        ["two rocks on 60, 120, 240, 480 cells", np.round([exact.two_rocks_error(n) for n in (60, 120, 240, 480)], 4)],
    ]
    table("Reference cases", ["measure", "value"], rows)


def convergence() -> None:
    picture, (orders, bounds) = figure(2)
    rows, solution = [], exact.Manufactured()
    for dim, cells in ((2, np.array([16, 32, 64, 128])), (3, np.array([4, 8, 16, 24]))):
        for scheme, colour in zip(exact.SCHEMES, SERIES, strict=False):
            errors = [solution.final_error(dim, int(n), scheme) for n in cells]
            rows.append([f"{dim}D", scheme, flows.order(1 / cells, errors), errors[-1]])
            orders.loglog(
                1 / cells, errors, "o-" if dim == 2 else "s--", color=colour, label=f"{scheme}, {dim}D", markersize=4
            )
    table("Manufactured solution", ["", "scheme", "order", "last L² error"], rows)
    orders.set(xlabel="H", ylabel="L² error of S and p")

    cells, rows = (8, 16, 32, 64), []
    pairs = {"harmonic": [exact.harmonic(n) for n in cells]}
    for scheme in exact.SCHEMES:
        pairs[scheme] = [
            (eta["total"], error) for eta, error in (solution.estimate_and_error(n, scheme) for n in cells)
        ]
    for (name, values), colour in zip(pairs.items(), (SERIES[3], *SERIES), strict=False):
        rows.append([name, *(eta / error for eta, error in values)])
        bounds.semilogx(1 / np.array(cells), rows[-1][1:], "o-", color=colour, label=name, markersize=4)
    table("Estimate over true error", ["case", *(f"{n}²" for n in cells)], rows)
    bounds.set(xlabel="H", ylabel="estimate / true error", ylim=(0, None))
    for axes in (orders, bounds):
        axes.legend(labelcolor=INK)
        axes.tick_params(which="minor", labelbottom=False)
    save(picture, "convergence")


def limits() -> None:
    rows = [[f"{n}²", *exact.scheme_differences(n)] for n in (16, 32, 64)]
    table(
        "Layers at 45°: L² differences in S",
        ["cells", "upwind, kirchhoff", "upwind, upsilon", "kirchhoff, upsilon"],
        rows,
    )
    rows = [[f"1/{n}", exact.distance_to_resolved(1 / n, 12 * n)] for n in (4, 8, 16, 32)]
    table("Resolved runs (12 cells to a period) against the multiscale one", ["ε", "L² distance in S"], rows)


def indicators() -> None:
    def row(name, cells=16, resolution=16, **tables):
        result = flows.simulate(flows.problem(**exact.two_scale_tables(cells, resolution=resolution, **tables)))
        estimate = result.summary["estimator"]
        return [name, *(estimate[key] for key in ("CR", "DF", "CF", "APP", "MOD")), *estimate["parts"].values()]

    rows = [row("16² cells, 4 steps, resolution 16"), row("H / 4", cells=64), row("resolution × 4", resolution=64)]
    rows.append(row("step / 4", time={"end": 0.2, "step": 0.0125, "adaptive": False}))
    rows.append(row("tolerance 1e-12", solver={"tolerance": 1e-12}))
    table("Indicators", ["", "CR", "DF", "CF", "APP", "MOD", "space", "time", "cell", "linearisation"], rows)
    table(
        "η_MOD of layers", ["window in periods", "MOD"], [[n, exact.modelling_error(n)] for n in (1.5, 3.5, 7.5, 15.5)]
    )


def local_errors() -> None:
    """The indicator of the last step against the error in velocity, in the same norm, on each dual volume."""
    picture, axes = figure(2)
    rows = []
    for layer, plot in zip((1, 85), axes, strict=True):
        settings = *flows.layer_overrides(layer), "time.end=1000 day"
        coarse, fine = (flows.simulate(flows.shared("spe10_layer", *settings, *more)) for more in ([], flows.RESOLVED))
        frame, centres = coarse.last, fine.last.points[fine.last.cells].mean(axis=1)
        cell, weights = locate(frame.points[frame.cells], centres)
        vertex, volumes = frame.cells[cell, weights.argmax(axis=1)], shape(fine.last.points[fine.last.cells])[0]
        flux = fine["velocity"][fine.last.cells].mean(axis=1) - coarse["velocity"][vertex]
        saturation = fine["saturation"][fine.last.cells].mean(axis=1) - coarse["saturation"][vertex]
        squares = (flux**2).sum(axis=1) / np.einsum("nkk->n", coarse["permeability"])[vertex], saturation**2
        errors = [np.sqrt(np.bincount(vertex, volumes * each, len(frame.points))) for each in squares]
        rows.append([layer, *(rank_correlation(coarse["estimator_weighted"], each) for each in errors)])
        plot.loglog(errors[0], coarse["estimator_weighted"], ".", color=SERIES[0], markersize=2)
        plot.set(title=f"SPE10 layer {layer}", xlabel="weighted error in velocity", ylabel="weighted indicator")
    table("Rank correlation of the weighted indicator with the local error", ["layer", "velocity", "saturation"], rows)
    save(picture, "local-error")


PARTS = {part.__name__: part for part in (references, convergence, limits, indicators, local_errors)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
