"""hmmpetsc beside OPM Flow and upscale_perm: whole processes, one core each, and the error beside every time.

Flow runs with each of its CPR solvers on the first layer, and with the fastest from then on. Its runs are kept in the
folder, so delete that to time it again. All parts take about 25 minutes.
"""

import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import hmmpetsc
from run.studies import peers
from run.studies.plots import INK, SERIES, figure, save, table
from tests import flows
from tests.support import DATA

CHEAP = ["mesh.cells=[12,44]", "time.step=200 day", "time.adaptive=false", "solver.tolerance=1e-3"]
CHEAP += ["estimator.enabled=false", "output.report=false", "output.every=2000 day"]
SETTINGS = {
    "as shipped": [],
    "no estimator": ["estimator.enabled=false"],
    "cheapest": CHEAP,
    "resolved": flows.RESOLVED,
}
WORST = ((68, [30, 110]), (37, [22, 85]), (46, [20, 55]))
"""On each mesh, the layer that `run.studies.layers` finds furthest off."""
HEADER = ["run", "seconds", "slowest", "times faster", "oil error, %", "MB"]
REPEATS = 3


def ours(folder: Path, case: str, settings, *options: str):
    """The costs of some runs from the quickest to the slowest, and the cumulative oil."""
    command = [sys.executable, "-m", "hmmpetsc", "run", DATA / f"cases/{case}.toml", "--output", folder / "ours"]
    command += ["--overwrite", "--quiet", *options, *(word for each in settings for word in ("--set", each))]
    # This one compiles, if that is needed.
    subprocess.run([*map(str, command), "--max-steps", "2"], stdout=subprocess.DEVNULL)
    costs = sorted((peers.timed(command) for _ in range(REPEATS)), key=lambda cost: cost.seconds)
    history = hmmpetsc.Results(folder / "ours").history
    return costs, (history["time"], history["nonwetting_out"])


def flow(folder: Path, name: str, block: peers.Block, solver: str):
    path = folder / f"flow-{peers.flow_version()}-{name}-{solver}.json"
    if not path.exists():
        cost, curve = peers.run_flow(block, folder / "flow", solver)
        path.write_text(json.dumps([cost.seconds, cost.megabytes, np.array(curve).tolist()]))
    seconds, megabytes, curve = json.loads(path.read_text())
    return [peers.Cost(seconds, megabytes)], np.array(curve)


def best_solver(folder: Path) -> str:
    return min(peers.FLOW_SOLVERS, key=lambda solver: flow(folder, "1", peers.spe10(1, 1), solver)[0][0].seconds)


def upscaled(layer: peers.Block, blocks) -> peers.Block:
    """The layer on a coarse grid, with the diagonal of its periodic tensors."""
    size = (peers.VOXEL * layer.voxels)[:2]
    tensors = hmmpetsc.upscale(layer.permeabilities[0][0].T, blocks, size=size, two_sided=True).permeability
    along_x, along_y = (tensors[..., axis, axis].T[None] for axis in (0, 1))
    porosity = layer.porosity.reshape(1, blocks[1], -1, blocks[0], 60 // blocks[0]).mean(axis=(2, 4))
    return peers.Block(layer.voxels, (along_x, along_y, along_x), porosity)


def compared(folder: Path, title: str, runs: dict) -> dict:
    """Print a table against the run named Flow. Returns each run's median seconds and its error in percent."""
    (full,), reference = runs["Flow"]
    rows, points = [], {}
    for name, (costs, curve) in runs.items():
        median, error = costs[len(costs) // 2], 100 * flows.oil_error(curve, reference)
        rows.append(
            [name, median.seconds, costs[-1].seconds, full.seconds / median.seconds, error, round(median.megabytes)]
        )
        points[name] = median.seconds, error
    table(f"{title}; Flow {peers.flow_version()} with {best_solver(folder)}", HEADER, rows)
    return points


def layers(folder: Path) -> None:
    picture, axes = figure(3)
    solver = best_solver(folder)
    for layer, plot in zip((1, 10, 85), axes, strict=True):
        block = peers.spe10(layer, layer)
        coarse = {
            f"Flow, upscaled to {nx} × {ny}": flow(folder, f"{layer}-{nx}", upscaled(block, (nx, ny)), solver)
            for nx, ny in ((12, 44), (30, 110))
        }
        files = [f"rock.{key}.file={DATA}/data/spe10/layer{layer:02d}.grdecl" for key in ("permeability", "porosity")]
        runs = {"Flow": flow(folder, str(layer), block, solver)} | coarse
        runs |= {name: ours(folder, "spe10_layer", files + each) for name, each in SETTINGS.items()}
        points = compared(folder, f"Layer {layer}", runs)
        drawn = {"Flow, full grid": ["Flow"], "Flow, upscaled": coarse}
        drawn["hmmpetsc"] = ["cheapest", "as shipped", "resolved"]
        for (label, names), colour, marker in zip(drawn.items(), SERIES[2::-1], "s^o", strict=True):
            seconds, errors = zip(*(points[name] for name in names), strict=True)
            plot.semilogx(seconds, errors, f"{marker}-", color=colour, label=label, clip_on=False)
        plot.set(title=f"SPE10 layer {layer}", xlabel="seconds", ylabel="oil error against Flow, %")
        plot.set(xlim=(0.5, 60), ylim=(0, None))
        plot.tick_params(which="minor", labelbottom=False)
    axes[0].legend(labelcolor=INK)
    save(picture, "error-and-time")


def worst(folder: Path) -> None:
    for layer, cells in WORST:
        runs = {"Flow": flow(folder, str(layer), peers.spe10(layer, layer), best_solver(folder))}
        runs[f"{cells} cells"] = ours(folder, "spe10_layer", [*flows.layer_overrides(layer), f"mesh.cells={cells}"])
        compared(folder, f"Layer {layer}", runs)


def blocks(folder: Path) -> None:
    for case, block in (("spe10_channels", peers.spe10(46, 55, 30, 110)), ("spe10_top6", peers.spe10(1, 6))):
        runs = {"Flow": flow(folder, case, block, best_solver(folder))}
        runs |= {name: ours(folder, case, SETTINGS[name]) for name in ("as shipped", "no estimator")}
        compared(folder, case, runs)


def full(folder: Path) -> None:
    """Flow would take hours. The stored curve is that of a two-point solver on every voxel, without gravity."""
    reference = np.loadtxt(DATA / "reference/voxel_full_no_gravity.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
    rows = []
    for ranks in ("1", "2"):
        costs, curve = ours(folder, "spe10_full", ["fluids.gravity=[0,0,0]"], "--ranks", ranks)
        median, error = costs[len(costs) // 2], 100 * flows.oil_error(curve, reference)
        rows.append([ranks, median.seconds, costs[-1].seconds, error, round(median.megabytes)])
    table("spe10_full without gravity", ["ranks", "seconds", "slowest", "oil error, %", "MB a rank"], rows)


def start_up(folder: Path) -> None:
    commands = {"--help": ["--help"], "check": ["check", DATA / "cases/spe10_layer.toml"]}
    rows = [[name, peers.timed([sys.executable, "-m", "hmmpetsc", *words]).seconds] for name, words in commands.items()]
    for period in (1e-2, 1e-8):
        costs, _ = ours(folder, "two_scale", [f"rock.permeability.period={period}"])
        rows.append([f"two_scale, ε = {period:g}", costs[len(costs) // 2].seconds])
    table("Whole processes", ["command", "seconds"], rows)


def upscaling(folder: Path) -> None:
    if not (shutil.which("upscale_perm") and shutil.which("flow")):
        raise SystemExit("the part `upscaling` needs Debian's libopm-upscaling-bin and libopm-simulators-bin")
    subprocess.run([sys.executable, Path(__file__).with_name("upscaling.py")], check=True)


PARTS = {part.__name__: part for part in (layers, worst, blocks, full, start_up, upscaling)}
OTHER_NAMES = {"top6": "blocks"}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="run/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; all but the last by default")
    parser.add_argument("--keep", type=Path, default=Path("out-benchmark"), help="the folder")
    arguments = parser.parse_args()
    names = [OTHER_NAMES.get(name, name) for name in arguments.parts] or list(PARTS)[:-1]
    if unknown := set(names) - set(PARTS):
        parser.error(f"no part is named {', '.join(unknown)}")
    if not (DATA / "data/spe10").is_dir():
        parser.error(f"there is no reference data in {DATA}: set HMMPETSC_DATA")
    arguments.keep.mkdir(parents=True, exist_ok=True)
    for name in names:
        PARTS[name](arguments.keep.resolve())
