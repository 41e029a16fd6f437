"""`hmmpetsc verify` on all 85 layers of SPE10: the error that it states against the true one, and what it costs.

The true error is that against a fully implicit run at the fine scale. Finished layers are kept in a folder, so the
study can be stopped, or shared between processes. All layers take about 12 minutes.
"""

import json
import tempfile
from pathlib import Path

import numpy as np

import hmmpetsc
from run.studies import peers
from run.studies.console import argument_parser
from run.testbed import flows, references
from run.testbed.paths import reference_case
from run.testbed.processes import HMMPETSC, set_options

MESH = ("mesh.cells=[20,55]", "multiscale.calibrate=false")
"""Uncalibrated, the errors to be stated span a wide range."""


def measure(layer: int) -> dict[str, float]:
    """Errors are in per cent, and the times those of whole processes."""
    exact = flows.simulate(references.layer_problem(layer, references.FINE, "solver.pressure_lag=0"))
    settings = set_options([*references.layer_settings(layer), *MESH])
    with tempfile.TemporaryDirectory() as folder:
        run = peers.timed([*HMMPETSC, "run", reference_case("spe10_layer"), "--output", folder, *settings])
        check = peers.timed([*HMMPETSC, "verify", folder])
        results = hmmpetsc.Results(folder)

        def error_of(each):
            return 100 * references.oil_error(references.oil_curve(each.history), exact.oil)

        return {
            "true": error_of(results),
            "stated": 100 * results.summary["verification"]["error"],
            "of the check": error_of(results.verification),
            "cost": check.seconds / run.seconds,
        }


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--keep", type=Path, default=Path("out-verify"), help="the folder")
    parser.add_argument("--layers", type=int, nargs="+", default=list(range(1, 86)), help="all by default")
    arguments = parser.parse_args()
    arguments.keep.mkdir(parents=True, exist_ok=True)
    rows = []
    for layer in arguments.layers:
        path = arguments.keep / f"{layer:02d}.json"
        if not path.exists():
            path.write_text(json.dumps(measure(layer)))
        rows.append(json.loads(path.read_text()))

    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    columns["stated less true"] = miss = np.abs(columns["stated"] - columns["true"])
    for name, values in columns.items():
        print(f"{name}: median {np.median(values):.2f}, worst {values.max():.2f} ({arguments.layers[values.argmax()]})")
    print(f"within 1.5 points or 30 %: {(miss <= np.maximum(1.5, 0.3 * columns['true'])).sum()} of {len(rows)}")
    is_far_off = columns["true"] > 10
    print(f"over 10 % off: {is_far_off.sum()}, of which called under 5 %: {(columns['stated'][is_far_off] < 5).sum()}")


if __name__ == "__main__":
    main()
