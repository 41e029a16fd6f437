"""All 85 layers of SPE10, adapted and on three uniform meshes, against the resolved run.

Finished runs are kept in a folder, so the study can be stopped, or shared between processes. All layers take about
25 minutes.
"""

import json
from pathlib import Path

import numpy as np

from run.studies import peers
from run.studies.console import argument_parser
from run.studies.plots import INK, SERIES, figure, save
from run.testbed import flows, references
from run.testbed.numerics import rank_correlation

ALL_LAYERS = list(range(1, 86))
COARSE_MESHES = {
    "30 × 110": ["mesh.cells=[30,110]"],
    "22 × 85": ["mesh.cells=[22,85]"],
    "20 × 55": ["mesh.cells=[20,55]"],
    "adapted": references.ADAPTED,
}
MESHES = {"resolved": [*references.RESOLVED, "estimator.enabled=false"]} | COARSE_MESHES


def kept_run(folder: Path, layer: int, mesh: str) -> dict:
    """The `oil` and the `summary` of a run, which is made unless the folder keeps it."""
    path = folder / f"{mesh.replace(' × ', 'x')}-{layer:02d}.json"
    if not path.exists():
        result = flows.simulate(references.layer_problem(layer, *MESHES[mesh]))
        path.write_text(json.dumps({"oil": np.array(result.oil).tolist(), "summary": result.summary}))
    return json.loads(path.read_text())


def measure_mesh(folder: Path, layers: list[int], mesh: str) -> tuple[list[float], list[float]]:
    """Print how one mesh does. Returns each layer's oil error in percent, and its relative estimate."""
    errors = []
    estimates = []
    failed_steps = 0
    for layer in layers:
        run = kept_run(folder, layer, mesh)
        resolved = kept_run(folder, layer, "resolved")
        errors.append(100 * references.oil_error(run["oil"], np.array(resolved["oil"])))
        estimates.append(run["summary"]["estimator"]["relative"])
        failed_steps += run["summary"]["failed_steps"]

    worst_first = sorted(zip(errors, estimates, layers, strict=True), reverse=True)
    worst = ", ".join(f"{layer}: {error:.1f} % at {estimate:.2f}" for error, estimate, layer in worst_first[:5])
    print(f"{mesh}: median {np.median(errors):.1f} %; the worst layers, with their estimates: {worst}")
    print(f"  estimates from {min(estimates):.2f} to {max(estimates):.2f}, median {np.median(estimates):.2f}")
    print(f"  rank correlation of estimate and error: {rank_correlation(estimates, errors):.2f}")
    print(f"  failed steps: {failed_steps}")
    return errors, estimates


def compare_with_resolved(folder: Path, layers: list[int]) -> None:
    picture, (by_layer, by_estimate) = figure(2)
    for mesh, colour in zip(COARSE_MESHES, SERIES, strict=True):
        errors, estimates = measure_mesh(folder, layers, mesh)
        by_layer.plot(layers, errors, "o", color=colour, label=mesh, markersize=4)
        by_estimate.plot(estimates, errors, "o", color=colour, markersize=4)
    by_layer.set(xlabel="SPE10 layer", ylabel="oil error against the resolved run, %")
    by_layer.legend(labelcolor=INK)
    by_estimate.set(xlabel="weighted estimate, as a share of the flow")
    if sorted(layers) == ALL_LAYERS:
        save(picture, "layers")


def compare_with_flow(folder: Path, layer: int) -> None:
    _, flow_oil = peers.run_flow(peers.spe10(layer, layer), folder / f"flow-{layer:02d}")
    figures = []
    for mesh in MESHES:
        error = references.oil_error(kept_run(folder, layer, mesh)["oil"], flow_oil)
        figures.append(f"{mesh} {100 * error:.1f} %")
    print(f"layer {layer} against Flow: {', '.join(figures)}")


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--keep", type=Path, default=Path("out-layers"), help="the folder")
    parser.add_argument("--layers", type=int, nargs="+", default=ALL_LAYERS, help="all by default")
    parser.add_argument("--flow", type=int, nargs="*", default=[], help="layers to compare with OPM Flow too")
    arguments = parser.parse_args()
    arguments.keep.mkdir(parents=True, exist_ok=True)
    compare_with_resolved(arguments.keep, arguments.layers)
    for layer in arguments.flow:
        compare_with_flow(arguments.keep, layer)


if __name__ == "__main__":
    main()
