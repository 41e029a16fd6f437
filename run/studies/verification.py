"""Every table and picture of docs/verification.md that names no other command. All parts take about 5 minutes."""

import numpy as np

from hmmpetsc.mesh.locate import locate
from hmmpetsc.mesh.simplex import measures_and_gradients
from run.studies.console import chosen_parts, print_table
from run.studies.plots import BLUE, GREEN, INK, ORANGE, PURPLE, figure, save
from run.testbed import flows, laminate
from run.testbed import references as reference_data
from run.testbed.manufactured import SCHEMES, Manufactured, harmonic
from run.testbed.numerics import order, rank_correlation
from run.testbed.similarity import two_rocks_error

COLOURS = {"upwind": BLUE, "kirchhoff": ORANGE, "kirchhoff_upsilon": GREEN, "harmonic": PURPLE}
CELLS_FOR_ORDERS = {2: (16, 32, 64, 128), 3: (4, 8, 16, 24)}
"""Cells a side, in 2D and in 3D."""
CELLS_FOR_ESTIMATES = (8, 16, 32, 64)
RESOLVED_PERIODS = (4, 8, 16, 32)
"""Periods of the rock across the square."""


def references() -> None:
    """Against other programs and exact solutions."""
    print_errors_against_flow()
    for scale in ("coarse", "fine"):
        print_reference_cases(scale)
    print_laminate()


def print_errors_against_flow() -> None:
    variants = {
        "as shipped": [],
        "one-sided": ["multiscale.two_sided=false"],
        "adapted": reference_data.ADAPTED,
        "resolved": [*reference_data.RESOLVED, "estimator.enabled=false"],
        "fine scale": [reference_data.FINE],
        "fully implicit": [reference_data.FINE, "solver.pressure_lag=0"],
    }
    rows = []
    for layer in (1, 10, 36, 85):
        row = [layer]
        for settings in variants.values():
            result = flows.simulate(reference_data.layer_problem(layer, *settings))
            row.append(100 * reference_data.oil_error(result.oil, reference_data.flow_oil(layer)))
        rows.append(row)
    print_table("Oil error against Flow, %", ["layer", *variants], rows)


def print_reference_cases(scale: str) -> None:
    names = ("buckley_leverett", "mcwhorter", "lens", "spe10_top6")
    results = {name: flows.simulate(reference_data.problem(name, f"solver.scale={scale}")) for name in names}
    plume = reference_data.lens_plume(results["lens"])
    top6 = results["spe10_top6"]
    two_rocks = [two_rocks_error(cells, scale=scale) for cells in (60, 120, 240, 480)]
    measures = {
        "buckley_leverett, mean error": reference_data.buckley_leverett_error(results["buckley_leverett"]),
        "mcwhorter, mean error": reference_data.mcwhorter_error(results["mcwhorter"]),
        "lens, solvent in m³": f"{plume.volume:.6f}",
        "lens, centre of mass": plume.centre.round(3),
        "lens, share inside": plume.fraction_in_lens,
        "spe10_top6, pore volumes of oil": top6.history["nonwetting_out"][-1] / top6.summary["pore_volume"],
        "largest mass error": max(result.summary["mass_error"] for result in results.values()),
        "two rocks on 60, 120, 240, 480 cells": np.round(two_rocks, 4),
    }
    print_table(f"Reference cases at the {scale} scale", ["measure", "value"], measures.items())


def print_laminate() -> None:
    result = flows.simulate(reference_data.problem("two_scale"))
    exact_tensors = reference_data.two_scale_tensors(result)
    errors = result["permeability"] - exact_tensors
    measures = {
        "worst entry of K_eff, %": 100 * np.abs(errors / exact_tensors).max(),
        "K_eff in norm, %": 100 * np.linalg.norm(errors) / np.linalg.norm(exact_tensors),
        "mass error": result.summary["mass_error"],
    }
    print_table("two_scale", ["measure", "value"], measures.items())


def convergence() -> None:
    """On smooth solutions: the order of each scheme, and the estimate over the true error."""
    picture, (orders, ratios) = figure(2)
    show_orders(orders)
    show_estimate_ratios(ratios)
    for plot in (orders, ratios):
        plot.legend(labelcolor=INK)
        plot.tick_params(which="minor", labelbottom=False)
    save(picture, "convergence")


def show_orders(plot) -> None:
    rows = []
    for dim, meshes in CELLS_FOR_ORDERS.items():
        sizes = 1 / np.array(meshes)
        style = "o-" if dim == 2 else "s--"
        for scheme in SCHEMES:
            errors = [Manufactured().final_error(dim, cells, scheme) for cells in meshes]
            rows.append([f"{dim}D", scheme, order(sizes, errors), errors[-1]])
            plot.loglog(sizes, errors, style, color=COLOURS[scheme], label=f"{scheme}, {dim}D", markersize=4)
    print_table("Manufactured solution", ["", "scheme", "order", "last L² error"], rows)
    plot.set(xlabel="H", ylabel="L² error of S and p")


def show_estimate_ratios(plot) -> None:
    def ratio(case, cells):
        if case == "harmonic":
            estimate, error = harmonic(cells)
            return estimate / error
        estimates, error = Manufactured().estimate_and_error(cells, scheme=case)
        return estimates["total"] / error

    sizes = 1 / np.array(CELLS_FOR_ESTIMATES)
    rows = []
    for case in ("harmonic", *SCHEMES):
        ratios = [ratio(case, cells) for cells in CELLS_FOR_ESTIMATES]
        rows.append([case, *ratios])
        plot.semilogx(sizes, ratios, "o-", color=COLOURS[case], label=case, markersize=4)
    print_table("Estimate over true error", ["case", *(f"{cells}²" for cells in CELLS_FOR_ESTIMATES)], rows)
    plot.set(xlabel="H", ylabel="estimate / true error", ylim=(0, None))


def limits() -> None:
    """The schemes approach each other, and resolved runs approach the multiscale one."""
    rows = [[f"{cells}²", *laminate.scheme_differences(cells)] for cells in (16, 32, 64)]
    header = ["cells", "upwind, kirchhoff", "upwind, upsilon", "kirchhoff, upsilon"]
    print_table("Layers at 45°: L² differences in S", header, rows)

    rows = [[f"1/{count}", laminate.distance_to_resolved(1 / count, 12 * count)] for count in RESOLVED_PERIODS]
    print_table("Resolved runs (12 cells to a period) against the multiscale one", ["ε", "L² distance in S"], rows)


def indicators() -> None:
    """Each term of the estimate falls with its own parameter."""
    terms = ["CR", "DF", "CF", "APP", "MOD"]
    parts = ["space", "time", "cell", "linearisation"]
    variants = {
        "16² cells, 4 steps, resolution 16": laminate.two_scale_tables(16),
        "H / 4": laminate.two_scale_tables(64),
        "resolution × 4": laminate.two_scale_tables(16, resolution=64),
        "step / 4": laminate.two_scale_tables(16, time={"end": 0.2, "step": 0.0125, "adaptive": False}),
        "tolerance 1e-12": laminate.two_scale_tables(16, solver={"tolerance": 1e-12}),
    }
    rows = []
    for name, tables in variants.items():
        estimate = flows.simulate(flows.problem(**tables)).summary["estimator"]
        rows.append([name, *(estimate[term] for term in terms), *(estimate["parts"][part] for part in parts)])
    print_table("Indicators", ["", *terms, *parts], rows)

    rows = [[periods, laminate.modelling_error(periods)] for periods in (1.5, 3.5, 7.5, 15.5)]
    print_table("η_MOD of layers", ["window in periods", "MOD"], rows)


def local_errors() -> None:
    """The indicator of the last step against the error in velocity, in the same norm, on each dual volume."""
    picture, plots = figure(2)
    rows = []
    for layer, plot in zip((1, 85), plots, strict=True):
        end = "time.end=1000 day"
        coarse = flows.simulate(reference_data.layer_problem(layer, end))
        resolved = flows.simulate(reference_data.layer_problem(layer, end, *reference_data.RESOLVED))
        in_velocity, in_saturation = dual_volume_errors(coarse, resolved)
        indicator = coarse["estimator_weighted"]
        rows.append([layer, rank_correlation(indicator, in_velocity), rank_correlation(indicator, in_saturation)])
        plot.loglog(in_velocity, indicator, ".", color=BLUE, markersize=2)
        plot.set(title=f"SPE10 layer {layer}", xlabel="weighted error in velocity", ylabel="weighted indicator")
    title = "Rank correlation of the weighted indicator with the local error"
    print_table(title, ["layer", "velocity", "saturation"], rows)
    save(picture, "local-error")


def dual_volume_errors(coarse: flows.Outcome, resolved: flows.Outcome) -> tuple[np.ndarray, np.ndarray]:
    """The L² errors on each coarse dual volume: of the velocity over √(trace K_eff), and of the saturation."""
    mesh = coarse.last
    fine_cells = resolved.last.cells
    fine_corners = resolved.last.points[fine_cells]
    fine_volumes, _ = measures_and_gradients(fine_corners)
    # A fine cell counts to the dual volume that holds its centre.
    cell, barycentric = locate(mesh.points[mesh.cells], fine_corners.mean(axis=1))
    vertex = mesh.cells[cell, barycentric.argmax(axis=1)]

    def difference(name):
        return resolved[name][fine_cells].mean(axis=1) - coarse[name][vertex]

    def norms(squares):
        return np.sqrt(np.bincount(vertex, fine_volumes * squares, len(mesh.points)))

    traces = np.einsum("nkk->n", coarse["permeability"])
    velocity_squares = (difference("velocity") ** 2).sum(axis=1) / traces[vertex]
    return norms(velocity_squares), norms(difference("saturation") ** 2)


if __name__ == "__main__":
    for part in chosen_parts(__doc__, [references, convergence, limits, indicators, local_errors]):
        part()
