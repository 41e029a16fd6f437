"""All 85 layers of SPE10, adapted and on three uniform meshes, against the resolved run.

    python -m run.studies.layers [--keep DIR] [--layers 1 10 ...] [--flow 43 ...]

Finished runs are kept in DIR, so the study can be stopped, or shared between processes. `--flow` also compares the
resolved run of some layers with OPM Flow. All layers take about 25 minutes.
"""

import argparse
import json
from pathlib import Path

import numpy as np

from run.studies import peers
from run.studies.plots import INK, SERIES, figure, rank_correlation, save
from tests import flows

COARSE = {f"{nx} × {ny}": [f"mesh.cells=[{nx},{ny}]"] for nx, ny in ((30, 110), (22, 85), (20, 55))}
COARSE["adapted"] = flows.ADAPTED
MESHES = {"resolved": [*flows.RESOLVED, "estimator.enabled=false"]} | COARSE


def kept_run(folder: Path, layer: int, mesh: str) -> dict:
    path = folder / f"{mesh.replace(' × ', 'x')}-{layer:02d}.json"
    if not path.exists():
        result = flows.simulate(flows.shared("spe10_layer", *flows.layer_overrides(layer), *MESHES[mesh]))
        path.write_text(json.dumps({"oil": np.array(result.oil).tolist(), "summary": result.summary}))
    return json.loads(path.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, default=Path("out-layers"))
    parser.add_argument("--layers", type=int, nargs="*", default=range(1, 86))
    parser.add_argument("--flow", type=int, nargs="*", default=[])
    arguments = parser.parse_args()
    arguments.keep.mkdir(parents=True, exist_ok=True)
    layers = np.array(arguments.layers)

    picture, (by_layer, by_estimate) = figure(2)
    for mesh, colour in zip(COARSE, SERIES, strict=True):
        pairs = [[kept_run(arguments.keep, layer, name) for name in (mesh, "resolved")] for layer in layers]
        errors = 100 * np.array([flows.oil_error(run["oil"], np.array(resolved["oil"])) for run, resolved in pairs])
        estimates = np.array([run["summary"]["estimator"]["relative"] for run, _ in pairs])
        worst = ", ".join(f"{layers[n]}: {errors[n]:.1f} % at {estimates[n]:.2f}" for n in np.argsort(-errors)[:5])
        print(f"{mesh}: median {np.median(errors):.1f} %; the worst layers, with their estimates: {worst}")
        print(f"  estimates from {estimates.min():.2f} to {estimates.max():.2f}, median {np.median(estimates):.2f}")
        print(f"  rank correlation of estimate and error: {rank_correlation(estimates, errors):.2f}")
        print(f"  failed steps: {sum(run['summary']['failed_steps'] for run, _ in pairs)}")
        by_layer.plot(layers, errors, "o", color=colour, label=mesh, markersize=4)
        by_estimate.plot(estimates, errors, "o", color=colour, markersize=4)
    by_layer.set(xlabel="SPE10 layer", ylabel="oil error against the resolved run, %")
    by_layer.legend(labelcolor=INK)
    by_estimate.set(xlabel="weighted estimate, as a share of the flow")
    if len(layers) == 85:
        save(picture, "layers")

    for layer in arguments.flow:
        curve = peers.run_flow(peers.spe10(layer, layer), arguments.keep / f"flow-{layer:02d}")[1]
        errors = {mesh: flows.oil_error(kept_run(arguments.keep, layer, mesh)["oil"], curve) for mesh in MESHES}
        print(
            f"layer {layer} against Flow:", ", ".join(f"{mesh} {100 * error:.1f} %" for mesh, error in errors.items())
        )


if __name__ == "__main__":
    main()
