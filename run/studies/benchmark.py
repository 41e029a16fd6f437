"""hmmpetsc beside OPM Flow and upscale_perm: whole processes, one core each.

Flow runs with each of its CPR solvers on the first layer, and with the faster one from then on. Its runs are kept in
the folder, so delete that to time it again. `top6` costs Flow 15 minutes, and runs only when it is named.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import hmmpetsc
from run.studies import peers
from run.studies.plots import INK, SERIES, figure, save, table
from tests import flows

CHEAP = ["mesh.cells=[12,44]", "time.step=200 day", "time.adaptive=false", "solver.tolerance=1e-3"]
CHEAP += ["estimator.enabled=false", "output.report=false", "output.every=2000 day"]
SETTINGS = {"as shipped": [], "cheapest": CHEAP, "resolved": flows.RESOLVED}
HEADER = ["run", "seconds", "times faster", "oil error, %", "MB"]


def ours(folder: Path, case: str, settings, repeats: int = 3):
    """The median of some runs."""
    command = [sys.executable, "-m", "hmmpetsc", "run", peers.DATA / f"cases/{case}.toml", "--output", folder / "ours"]
    command += ["--overwrite", "--quiet", *(word for each in settings for word in ("--set", each))]
    costs = sorted((peers.timed(command) for _ in range(repeats)), key=lambda cost: cost.seconds)
    history = hmmpetsc.Results(folder / "ours").history
    return costs[repeats // 2], (history["time"], history["nonwetting_out"])


def flow(folder: Path, name: str, rock, layers: int, solver: str):
    path = folder / f"flow-{name}-{solver}.json"
    if not path.exists():
        cost, curve = peers.run_flow(rock, layers, folder / "flow", solver)
        path.write_text(json.dumps([cost.seconds, cost.megabytes, np.array(curve).tolist()]))
    seconds, megabytes, curve = json.loads(path.read_text())
    return peers.Cost(seconds, megabytes), np.array(curve)


def best_solver(folder: Path) -> str:
    return min(peers.FLOW_SOLVERS, key=lambda solver: flow(folder, "1", peers.spe10(1, 1), 1, solver)[0].seconds)


def upscaled(rock, blocks):
    """The layer on a coarse grid, with the diagonal of its periodic tensors."""
    tensors = hmmpetsc.upscale(rock[0][0].T, blocks, size=peers.SIZE[:2], two_sided=True).permeability
    porosity = rock[3].reshape(1, blocks[1], -1, blocks[0], 60 // blocks[0]).mean(axis=(2, 4))
    return tensors[..., 0, 0].T[None], tensors[..., 1, 1].T[None], tensors[..., 0, 0].T[None], porosity


def compared(runs: dict) -> list:
    full, reference = runs["Flow"]
    return [
        [
            name,
            cost.seconds,
            full.seconds / cost.seconds,
            100 * flows.oil_error(curve, reference),
            round(cost.megabytes),
        ]
        for name, (cost, curve) in runs.items()
    ]


def layers(folder: Path) -> None:
    picture, axes = figure(3)
    solver = best_solver(folder)
    for layer, plot in zip((1, 10, 85), axes, strict=True):
        rock = peers.spe10(layer, layer)
        runs = {"Flow": flow(folder, str(layer), rock, 1, solver)}
        for blocks in ((12, 44), (30, 110)):
            runs[f"Flow, upscaled to {blocks[0]} × {blocks[1]}"] = flow(
                folder, f"{layer}-{blocks[0]}", upscaled(rock, blocks), 1, solver
            )
        files = [
            f"rock.{key}.file={peers.DATA}/data/spe10/layer{layer:02d}.grdecl" for key in ("permeability", "porosity")
        ]
        runs |= {
            name: ours(folder, "spe10_layer", files + each, 1 if name == "resolved" else 3)
            for name, each in SETTINGS.items()
        }
        rows = compared(runs)
        table(f"Layer {layer}; Flow with {solver}", HEADER, rows)
        groups = {
            "Flow, full grid": rows[:1],
            "Flow, upscaled": rows[1:3],
            "hmmpetsc": sorted(rows[3:], key=lambda row: row[1]),
        }
        for (label, group), colour, marker in zip(groups.items(), SERIES[2::-1], "s^o", strict=True):
            plot.semilogx(
                *zip(*((row[1], row[3]) for row in group), strict=True),
                f"{marker}-",
                color=colour,
                label=label,
                clip_on=False,
            )
        plot.set(title=f"SPE10 layer {layer}", xlabel="seconds", ylabel="oil error against Flow, %", ylim=(0, None))
        plot.set(xlim=(1, 110))
        plot.tick_params(which="minor", labelbottom=False)
    axes[0].legend(labelcolor=INK)
    save(picture, "error-and-time")


def top6(folder: Path) -> None:
    runs = {"Flow": flow(folder, "top6", peers.spe10(1, 6), 6, best_solver(folder))}
    table("spe10_top6", HEADER, compared(runs | {"as shipped": ours(folder, "spe10_top6", [])}))


def upscaling(folder: Path) -> None:
    subprocess.run([sys.executable, Path(__file__).with_name("upscaling.py")], check=True)


def start_up(folder: Path) -> None:
    commands = {"--help": ["--help"], "check": ["check", peers.DATA / "cases/spe10_layer.toml"]}
    rows = [[name, peers.timed([sys.executable, "-m", "hmmpetsc", *words]).seconds] for name, words in commands.items()]
    for period in (1e-2, 1e-8):
        rows.append(
            [f"two_scale, ε = {period:g}", ours(folder, "two_scale", [f"rock.permeability.period={period}"])[0].seconds]
        )
    for enabled in ("true", "false"):
        for case in ("spe10_layer", "spe10_top6"):
            rows.append(
                [
                    f"{case}, estimator.enabled = {enabled}",
                    ours(folder, case, [f"estimator.enabled={enabled}"])[0].seconds,
                ]
            )
    table("Whole processes", ["command", "seconds"], rows)


PARTS = {part.__name__: part for part in (layers, start_up, upscaling, top6)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="run/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--keep", type=Path, default=Path("out-benchmark"), help="the folder")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is named {', '.join(unknown)}")
    arguments.keep.mkdir(parents=True, exist_ok=True)
    for name in arguments.parts or list(PARTS)[:-1]:
        PARTS[name](arguments.keep.resolve())
