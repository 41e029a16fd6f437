"""`upscale --two-phase` beside OPM's `upscale_relperm`, and its tables in Flow.

Debian has those programs in libopm-upscaling-bin and libopm-simulators-bin.
"""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np

from hmmpetsc.results.curve_files import read_csv
from run.studies.console import chosen_parts, print_table
from run.studies.upscaling import BLOCK_SIDE, DECK, DECK_BLOCKS, timed, write_grid
from run.testbed.opm_flow import read_summary

TENSION = 11
"""In dyn/cm, which is mN/m."""
WHOLE = (slice(None),) * 3


def write_curves(path: Path) -> Path:
    """Rows of Sw, krw, kro and Leverett's J. That goes on to 0, since `upscale_relperm` needs all rock to fill."""
    s = np.linspace(0, 1, 41)
    j_function = 0.3 * (1 - s**8) / np.sqrt(s + 0.01)
    np.savetxt(path, np.column_stack([0.2 + 0.6 * s, s**2, (1 - s) ** 2, j_function]), "%.8g")
    return path


def write_rock(path: Path, permeability: np.ndarray, corner_points: bool = True) -> Path:
    """With PERMY or PERMZ, `upscale_relperm` would want curves by direction."""
    rock = {"PERMX": permeability, "PORO": np.full(permeability.shape, 0.2)}
    return write_grid(path, rock | {"SATNUM": np.ones(permeability.shape)}, WHOLE, corner_points)


def rocks(shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Permeabilities in mD."""
    return {
        "layered": np.where(np.arange(shape[2]) % 8 < 4, 1000.0, 100.0) * np.ones(shape),
        "random": 300 * np.exp(np.random.default_rng(1).normal(0, 1, shape)),
    }


def run_ours(grid: Path, curves: Path, *options):
    scaling = ["--curves", curves, "--surface-tension", f"{TENSION} mN/m"]
    return timed(sys.executable, "-m", "hmmpetsc", "upscale", grid, "--two-phase", "--overwrite", *scaling, *options)


def peer(folder: Path) -> None:
    """Whole processes. A difference is the largest one in kr, at the saturations of the peer's 30 levels."""
    curves = write_curves(folder / "curves.txt")

    def rows():
        for name, permeability in rocks((BLOCK_SIDE,) * 3).items():
            grid = write_rock(folder / "block.grdecl", permeability)
            options = ["-bc", "p", "-surfaceTension", TENSION, "-output", folder / "peer.txt"]
            seconds = timed("upscale_relperm", *options, grid, curves).seconds
            # Pc, Sw, and then nine entries for each phase, of which the diagonal comes first.
            theirs = np.loadtxt(folder / "peer.txt")
            for ours in ([], ["--refine", "2"]):
                own_seconds = run_ours(grid, curves, "--output", folder / "ours.csv", *ours).seconds
                columns = read_csv(folder / "ours.csv")
                places = {"krw_x": 2, "krw_z": 4, "krn_x": 11, "krn_z": 13}
                differences = [
                    np.abs(np.interp(theirs[:, 1], columns["Sw"], columns[key]) - theirs[:, place]).max()
                    for key, place in places.items()
                ]
                saturation = np.interp(-theirs[:, 0], -columns["Pc [Pa]"], columns["Sw"])
                differences.append(np.abs(saturation - theirs[:, 1]).max())
                yield [name, " ".join(ours), seconds, own_seconds, len(columns["Sw"]), *differences]

    header = ["block", "options", "peer, s", "ours, s", "levels", "krw x", "krw z", "krn x", "krn z", "Sw at a Pc"]
    print_table("Beside upscale_relperm", header, rows())


def flow(folder: Path) -> None:
    """Flow runs a flood on the blocks and the tables that `upscale` wrote."""
    grid = write_rock(folder / "fine.grdecl", rocks((6, 22, 24))["layered"], corner_points=False)
    run_ours(grid, write_curves(folder / "curves.txt"), "--blocks", *DECK_BLOCKS, "--output", folder / "model.grdecl")
    needed = re.findall(r"^--   (.*)", (folder / "model.props.inc").read_text(), re.MULTILINE)
    deck = DECK.replace("UNIFOUT", "\n".join(["UNIFOUT", *needed]))
    deck = re.sub(r"SWOF[^/]*/", "INCLUDE\n 'model.props.inc' /", deck)
    deck = deck.replace("SOLUTION", "REGIONS\nINCLUDE\n 'model.regions.inc' /\nSOLUTION")
    (folder / "COARSE.DATA").write_text(deck.replace("SCHEDULE", "SUMMARY\nFOPT\nSCHEDULE"))
    timed("flow", folder / "COARSE.DATA", "--threads-per-process=1", f"--output-dir={folder}")
    days, oil = read_summary(folder / "COARSE.DATA", "TIME", "FOPT")[:, -1]
    print(f"Flow ran the tables for {days:g} days, and produced {oil:.0f} m³ of oil")


if __name__ == "__main__":
    for study in chosen_parts(__doc__, [peer, flow]):
        with tempfile.TemporaryDirectory() as scratch:
            study(Path(scratch))
