"""All 85 layers of SPE10 on several meshes, against the fine scale; and the error as the mesh is halved.

Finished runs are kept in a folder, so the study can be stopped, or shared between processes. All of it takes about
20 minutes.
"""

import json
from pathlib import Path

import numpy as np

from run.studies.console import argument_parser, print_table
from run.studies.plots import INK, SERIES, figure, save
from run.testbed import flows, references

ALL_LAYERS = list(range(1, 86))
FIXED = "estimator.enabled=false"
"""It changes no result on a fixed mesh."""
MESHES = {
    "fine": [references.FINE],
    "30x110": ["mesh.cells=[30,110]", FIXED],
    "22x85": ["mesh.cells=[22,85]", FIXED],
    "20x55": ["mesh.cells=[20,55]", FIXED],
    "17x71": ["mesh.cells=[17,71]", FIXED],
    "22x85 uncalibrated": ["mesh.cells=[22,85]", "multiscale.calibrate=false", FIXED],
    "adapted": references.ADAPTED,
}
DRAWN = ("22x85 uncalibrated", "22x85", "adapted")
HALVED_LAYERS = (5, 22, 37, 58, 80)


def kept_oil(path: Path, make_problem) -> np.ndarray:
    """The oil curve of a run, which is made unless the path keeps it."""
    if not path.exists():
        path.write_text(json.dumps(np.array(flows.simulate(make_problem()).oil).tolist()))
    return np.array(json.loads(path.read_text()))


def layer_error(folder: Path, layer: int, name: str, settings: list[str]) -> float:
    """In per cent."""
    fine, coarse = (
        kept_oil(folder / f"{label}-{layer:02d}.json", lambda each=each: references.layer_problem(layer, *each))
        for label, each in (("fine", MESHES["fine"]), (name, settings))
    )
    return 100 * references.oil_error(coarse, fine)


def compare_meshes(folder: Path, layers: list[int]) -> None:
    errors = {
        name: [layer_error(folder, layer, name, settings) for layer in layers]
        for name, settings in MESHES.items()
        if name != "fine"
    }
    rows = []
    for name, values in errors.items():
        worst = ", ".join(f"{error:.1f} ({layer})" for error, layer in sorted(zip(values, layers, strict=True))[:-4:-1])
        rows.append([name, f"{np.median(values):.2f}", f"{np.mean(values):.2f}", worst])
    print_table("Oil error, %", ["mesh", "median", "mean", "the worst layers"], rows)

    if sorted(layers) == ALL_LAYERS:
        picture, (plot,) = figure(1)
        for name, colour in zip(DRAWN, SERIES, strict=False):
            plot.semilogy(layers, errors[name], "o", color=colour, label=name.replace("x", " × "), markersize=4)
        plot.set(xlabel="SPE10 layer", ylabel="oil error against the fine scale, %")
        picture.legend(labelcolor=INK, loc="outside upper center", ncols=len(DRAWN))
        save(picture, "layers")


def halve(folder: Path) -> None:
    rows = []
    for layer in HALVED_LAYERS:
        meshes = {f"{8 * n}x{28 * n}": [f"mesh.cells=[{8 * n},{28 * n}]", FIXED] for n in (1, 2, 4)}
        rows.append([f"layer {layer}", *(f"{layer_error(folder, layer, *each):.2f}" for each in meshes.items())])

    def block_error(n: int) -> str:
        settings = ["mesh.follow_layers=true", f"mesh.cells=[{4 * n},{14 * n},10]", FIXED]
        oil = kept_oil(folder / f"channels-{n}.json", lambda: references.problem("spe10_channels", *settings))
        return f"{100 * references.oil_error(oil, references.stored_oil('flow_channels')):.2f}"

    rows.append(["spe10_channels", *map(block_error, (1, 2, 4))])
    print_table("Oil error as the mesh is halved, %", ["model", "H", "H/2", "H/4"], rows)


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--keep", type=Path, default=Path("out-layers"), help="the folder")
    parser.add_argument("--layers", type=int, nargs="+", help="only these, and no halving")
    arguments = parser.parse_args()
    arguments.keep.mkdir(parents=True, exist_ok=True)
    compare_meshes(arguments.keep, arguments.layers or ALL_LAYERS)
    if not arguments.layers:
        halve(arguments.keep)


if __name__ == "__main__":
    main()
