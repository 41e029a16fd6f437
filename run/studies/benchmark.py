"""hmmpetsc beside OPM Flow and upscale_perm: whole processes, one core each, and the error beside every time.

Flow runs with each of its CPR solvers on the first layer, and with the fastest from then on. Its runs are kept in the
folder, so delete that to time it again. All parts take about 25 minutes.
"""

import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hmmpetsc
from run.studies import peers
from run.studies.console import argument_parser, print_table
from run.studies.plots import BLUE, GREEN, INK, ORANGE, figure, save
from run.testbed import references
from run.testbed.paths import DATA, ROOT, reference_case
from run.testbed.processes import HMMPETSC, set_options

SETTINGS = {
    "as shipped": [],
    "no estimator": ["estimator.enabled=false"],
    "cheapest": [
        "mesh.cells=[12,44]",
        "time.step=200 day",
        "time.adaptive=false",
        "solver.tolerance=1e-3",
        "estimator.enabled=false",
        "output.report=false",
        "output.every=2000 day",
    ],
    "fine scale": [references.FINE],
    "fine scale, fully implicit": [references.FINE, "solver.pressure_lag=0"],
}
WORST_LAYERS = [
    (58, ["mesh.cells=[30,110]"]),
    (61, ["mesh.cells=[22,85]"]),
    (37, ["mesh.cells=[17,71]"]),
    (37, ["mesh.cells=[20,55]", "multiscale.calibrate=false"]),
]
"""The layers that the studies of all 85 find furthest off, each with the settings of that mesh."""
REPEATS = 3


@dataclass(frozen=True)
class Measurement:
    costs: list[peers.Cost]
    """Of each repeat, from the quickest to the slowest."""
    oil: np.ndarray
    """(2, times): the times in s, and the cumulative oil in m³."""

    @property
    def median(self) -> peers.Cost:
        return self.costs[len(self.costs) // 2]

    @property
    def slowest(self) -> peers.Cost:
        return self.costs[-1]


class Point(NamedTuple):
    """A run in the picture of error against time."""

    seconds: float
    percent_error: float


def measure_ours(folder: Path, case: str, settings: list[str], repeats: int = REPEATS) -> Measurement:
    """Time `hmmpetsc run` on one of the reference cases."""
    output = folder / "ours"
    command = [*HMMPETSC, "run", reference_case(case), "--output", output, "--overwrite", "--quiet"]
    command += set_options(settings)
    # This one compiles, if that is needed. In a run too long to repeat, that counts for little.
    if repeats > 1:
        subprocess.run([*command, "--max-steps", "2"], stdout=subprocess.DEVNULL)
    costs = [peers.timed(command) for _ in range(repeats)]
    costs.sort(key=lambda cost: cost.seconds)
    return Measurement(costs, np.array(references.oil_curve(hmmpetsc.Results(output).history)))


def measure_flow(folder: Path, name: str, block: peers.Block, solver: str | None = None) -> Measurement:
    """Time Flow once, unless the folder keeps that run under its name. By default it has its fastest solver."""
    solver = solver or fastest_solver(folder)
    path = folder / f"flow-{peers.flow_version()}-{name}-{solver}.json"
    if not path.exists():
        cost, oil = peers.run_flow(block, folder / "flow", solver)
        path.write_text(json.dumps([cost.seconds, cost.megabytes, oil.tolist()]))
    seconds, megabytes, oil = json.loads(path.read_text())
    return Measurement([peers.Cost(seconds, megabytes)], np.array(oil))


def fastest_solver(folder: Path) -> str:
    first_layer = peers.spe10(1, 1)
    return min(peers.FLOW_SOLVERS, key=lambda solver: measure_flow(folder, "1", first_layer, solver).median.seconds)


def upscaled(layer: peers.Block, nx: int, ny: int) -> peers.Block:
    """The layer on a coarse grid, with the diagonal of its periodic tensors."""
    length, width, _ = peers.VOXEL * layer.voxels
    # A block is indexed [layer, y, x], and `upscale` takes [x, y].
    model = hmmpetsc.upscale(layer.kx[0].T, (nx, ny), size=(length, width), two_sided=True)
    kx = model.permeability[..., 0, 0].T[None]
    ky = model.permeability[..., 1, 1].T[None]
    _, fine_ny, fine_nx = layer.porosity.shape
    porosity = layer.porosity.reshape(1, ny, fine_ny // ny, nx, fine_nx // nx).mean(axis=(2, 4))
    return peers.Block(layer.voxels, kx=kx, ky=ky, kz=kx, porosity=porosity)


def compare(folder: Path, title: str, runs: dict[str, Measurement]) -> dict[str, Point]:
    """Print a table of the runs against the one named Flow, and return the point of each."""
    flow = runs["Flow"]
    rows = []
    points = {}
    for name, run in runs.items():
        seconds = run.median.seconds
        percent_error = 100 * references.oil_error(run.oil, flow.oil)
        speed_up = flow.median.seconds / seconds
        rows.append([name, seconds, run.slowest.seconds, speed_up, percent_error, round(run.median.megabytes)])
        points[name] = Point(seconds, percent_error)
    header = ["run", "seconds", "slowest", "times faster", "oil error, %", "MB"]
    print_table(f"{title}; Flow {peers.flow_version()} with {fastest_solver(folder)}", header, rows)
    return points


def layers(folder: Path) -> None:
    """Three layers on each setting, beside Flow on the full grid and on upscaled ones."""
    picture, plots = figure(3)
    for layer, plot in zip((1, 10, 85), plots, strict=True):
        block = peers.spe10(layer, layer)
        runs = {"Flow": measure_flow(folder, str(layer), block)}
        for nx, ny in ((12, 44), (30, 110)):
            runs[f"Flow, upscaled to {nx} × {ny}"] = measure_flow(folder, f"{layer}-{nx}", upscaled(block, nx, ny))
        grid = DATA / f"data/spe10/layer{layer:02d}.grdecl"
        rock = [f"rock.permeability.file={grid}", f"rock.porosity.file={grid}"]
        for name, settings in SETTINGS.items():
            runs[name] = measure_ours(folder, "spe10_layer", rock + settings)
        draw_layer(plot, layer, compare(folder, f"Layer {layer}", runs))
    plots[0].legend(labelcolor=INK)
    save(picture, "error-and-time")


def draw_layer(plot, layer: int, points: dict[str, Point]) -> None:
    def draw(label, names, style, colour):
        seconds = [points[name].seconds for name in names]
        errors = [points[name].percent_error for name in names]
        plot.semilogx(seconds, errors, style, color=colour, label=label, clip_on=False)

    draw("Flow, full grid", ["Flow"], "s-", GREEN)
    draw("Flow, upscaled", [name for name in points if name.startswith("Flow, upscaled")], "^-", ORANGE)
    draw("coarse scale", ["cheapest", "as shipped"], "o-", BLUE)
    draw("fine scale", ["fine scale", "fine scale, fully implicit"], "D-", INK)
    plot.set(title=f"SPE10 layer {layer}", xlabel="seconds", ylabel="oil error against Flow, %")
    plot.set(xlim=(0.5, 60), ylim=(0, None))
    plot.tick_params(which="minor", labelbottom=False)


def worst(folder: Path) -> None:
    for layer, of_mesh in WORST_LAYERS:
        settings = [*references.layer_settings(layer), *of_mesh]
        runs = {
            "Flow": measure_flow(folder, str(layer), peers.spe10(layer, layer)),
            ", ".join(of_mesh): measure_ours(folder, "spe10_layer", settings),
        }
        compare(folder, f"Layer {layer}", runs)


def blocks(folder: Path) -> None:
    """The two reference cases in 3D."""
    cases = {"spe10_channels": peers.spe10(46, 55, nx=30, ny=110), "spe10_top6": peers.spe10(1, 6)}
    for case, block in cases.items():
        runs = {"Flow": measure_flow(folder, case, block)}
        for name in ("as shipped", "fine scale"):
            runs[name] = measure_ours(folder, case, SETTINGS[name])
        runs["following the layers"] = measure_ours(folder, case, references.LAYERED[case.removeprefix("spe10_")])
        compare(folder, case, runs)


def full(folder: Path) -> None:
    """All of SPE10. Flow would take hours, so the judge is a two-point solver on every voxel, without gravity."""
    reference = references.stored_oil("voxel_full_no_gravity")
    rows = []
    for name, settings in {"coarse scale": references.LAYERED["full"], "fine scale": [references.FINE]}.items():
        run = measure_ours(folder, "spe10_full", ["fluids.gravity=[0,0,0]", *settings], repeats=1)
        percent_error = 100 * references.oil_error(run.oil, reference)
        rows.append([name, run.median.seconds, percent_error, round(run.median.megabytes)])
    print_table("spe10_full without gravity, once each", ["run", "seconds", "oil error, %", "MB"], rows)


def full_fine(folder: Path) -> None:
    """All of SPE10 at the fine scale on two ranks, once each, and what `verify` costs there."""
    reference = references.stored_oil("voxel_full_no_gravity")
    no_gravity = "fluids.gravity=[0,0,0]"
    output = folder / "ours"
    run = [*HMMPETSC, "run", reference_case("spe10_full"), "--output", output, "--overwrite", "--ranks", "2"]

    def error_of(results):
        return 100 * references.oil_error(references.oil_curve(results.history), reference)

    cost = peers.timed([*run, *set_options([references.FINE, no_gravity])])
    rows = [["fine scale", cost.seconds, round(cost.megabytes), error_of(hmmpetsc.Results(output))]]
    cost = peers.timed([*run, *set_options([no_gravity, *references.LAYERED["full"]])])
    rows.append(["coarse scale", cost.seconds, round(cost.megabytes), error_of(hmmpetsc.Results(output))])
    cost = peers.timed([*HMMPETSC, "verify", output, "--ranks", "2"])
    stated_error = 100 * hmmpetsc.Results(output).summary["verification"]["error"]
    rows.append(["its verify, with the error that it states", cost.seconds, round(cost.megabytes), stated_error])
    cost = peers.timed([*run, *set_options([references.FINE])])
    rows.append(["fine scale, with gravity", cost.seconds, round(cost.megabytes), np.nan])
    print_table("spe10_full on two ranks", ["run", "seconds", "MB a rank", "oil error, %"], rows)


def start_up(folder: Path) -> None:
    """Commands that do little, and a run whose cost must not depend on the period of its rock."""
    rows = [
        ["--help", peers.timed([*HMMPETSC, "--help"]).seconds],
        ["check", peers.timed([*HMMPETSC, "check", reference_case("spe10_layer")]).seconds],
    ]
    for period in (1e-2, 1e-8):
        run = measure_ours(folder, "two_scale", [f"rock.permeability.period={period}"])
        rows.append([f"two_scale, ε = {period:g}", run.median.seconds])
    print_table("Whole processes", ["command", "seconds"], rows)


def upscaling(folder: Path) -> None:
    if not (shutil.which("upscale_perm") and shutil.which("flow")):
        raise SystemExit("the part `upscaling` needs Debian's libopm-upscaling-bin and libopm-simulators-bin")
    subprocess.run([sys.executable, "-m", "run.studies.upscaling"], cwd=ROOT, check=True)


USUAL_PARTS = {part.__name__: part for part in (layers, worst, blocks, full, start_up)}
PARTS = USUAL_PARTS | {"full_fine": full_fine, "upscaling": upscaling}


def main() -> None:
    parser = argument_parser(__doc__, prog="run/benchmark")
    choices = f"{', '.join(USUAL_PARTS)}, which are the default; or full_fine, or upscaling"
    parser.add_argument("parts", nargs="*", metavar="PART", help=choices)
    parser.add_argument("--keep", type=Path, default=Path("out-benchmark"), help="the folder")
    arguments = parser.parse_args()
    names = arguments.parts or list(USUAL_PARTS)
    unknown = [name for name in names if name not in PARTS]
    if unknown:
        parser.error(f"no part is named {', '.join(unknown)}")
    if not (DATA / "data/spe10").is_dir():
        parser.error(f"there is no reference data in {DATA}: set HMMPETSC_DATA")
    arguments.keep.mkdir(parents=True, exist_ok=True)
    for name in names:
        PARTS[name](arguments.keep.resolve())


if __name__ == "__main__":
    main()
