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
PEER_COLUMNS = {"Pc [Pa]": 0, "Sw": 1, "krw_x": 2, "krw_z": 4, "krn_x": 11, "krn_z": 13}
"""It has nine entries for each phase, of which the diagonal comes first."""
REPEATS = 5
SMALL_SIDE = 6
"""In voxels."""
PVT = {
    "WATER": "PVTW\n 300 1 1e-5 {viscosity} 0 /",
    "OIL": "PVCDO\n 300 1 1e-5 {viscosity} 0 /",
    "GAS": "PVDG\n 100 1.002 {viscosity}\n 1100 0.992 {viscosity} /",
}
"""Each has a volume factor of 1 at 300 bar, and a compressibility of 1e-5 per bar."""
STARTS = {"WATER": "SWAT", "GAS": "SGAS"}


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


def run_peer(grid: Path, curves: Path) -> tuple[float, dict[str, np.ndarray]]:
    """Its seconds, and its columns by the names of ours."""
    output = grid.with_suffix(".txt")
    seconds = timed("upscale_relperm", "-bc", "p", "-surfaceTension", TENSION, "-output", output, grid, curves).seconds
    table = np.loadtxt(output)
    return seconds, {name: table[:, place] for name, place in PEER_COLUMNS.items()}


def our_columns(grid: Path, curves: Path, *options) -> tuple[float, dict[str, np.ndarray]]:
    output = grid.with_suffix(".csv")
    return run_ours(grid, curves, "--output", output, *options).seconds, read_csv(output)


def kr_difference(columns: dict[str, np.ndarray], other: dict[str, np.ndarray]) -> float:
    """The largest one along x and z, at the saturations of the first."""
    keys = [key for key in PEER_COLUMNS if key.startswith("kr")]
    return max(np.abs(np.interp(columns["Sw"], other["Sw"], other[key]) - columns[key]).max() for key in keys)


def peer(folder: Path) -> None:
    """Whole processes, which take turns. The first of ours only loads the kernels."""
    curves = write_curves(folder / "curves.txt")

    def rows():
        for name, permeability in rocks((BLOCK_SIDE,) * 3).items():
            grid = write_rock(folder / "block.grdecl", permeability)
            _, ours = our_columns(grid, curves)
            runs = [(*run_peer(grid, curves), our_columns(grid, curves)[0]) for _ in range(REPEATS)]
            peer_seconds, (theirs, *_), own_seconds = zip(*runs, strict=True)
            ratios = np.divide(peer_seconds, own_seconds)
            saturation = np.interp(-theirs["Pc [Pa]"], -ours["Pc [Pa]"], ours["Sw"])
            times = [np.median(peer_seconds), np.median(own_seconds), np.median(ratios), ratios.min()]
            yield [name, *times, kr_difference(theirs, ours), np.abs(saturation - theirs["Sw"]).max()]

    header = ["block", "peer, s", "ours, s", "median ratio", "least ratio", "kr differs by", "Sw at a Pc differs by"]
    print_table("Beside upscale_relperm", header, rows())


def refined(folder: Path) -> None:
    """Each voxel of a small random block is split. The figures are the largest differences in kr."""
    curves = write_curves(folder / "curves.txt")
    permeability = rocks((SMALL_SIDE,) * 3)["random"]
    grid = write_rock(folder / "block.grdecl", permeability)
    _, finest = our_columns(grid, curves, "--refine", 12)

    def row(parts):
        _, theirs = run_peer(write_rock(folder / "split.grdecl", np.kron(permeability, np.ones((parts,) * 3))), curves)
        _, ours = our_columns(grid, curves, "--refine", parts)
        return [parts, kr_difference(theirs, ours), kr_difference(theirs, finest), kr_difference(ours, finest)]

    header = ["parts of a voxel's side", "peer from ours", "peer from ours with 12", "ours from ours with 12"]
    print_table("As the voxels are split", header, map(row, (1, 2, 4)))


def deck_of(phases: str, props: str) -> str:
    """The flood of `DECK`, on the written tables. Every pair of phases has the same densities and viscosities.

    With water and gas, Flow 2022.10 aborts on EQUIL, and on a cell that starts without gas.
    """
    wetting, nonwetting = phases.upper().split("-")
    needed = re.findall(r"^--   (.*)", props, re.MULTILINE)
    densities = {wetting: 1025, nonwetting: 849}
    fluids = ["INCLUDE\n 'model.props.inc' /\nDENSITY"]
    fluids.append(" ".join(str(densities.get(phase, 1)) for phase in ("OIL", "WATER", "GAS")) + " /")
    fluids += [PVT[wetting].format(viscosity=0.3), PVT[nonwetting].format(viscosity=3)]
    cells = np.prod(DECK_BLOCKS)
    saturations = {wetting: 0.25, nonwetting: 0.75}
    start = [f"{keyword}\n {cells}*{saturations[phase]} /" for phase, keyword in STARTS.items() if phase in saturations]

    deck = DECK.replace("OIL\nWATER", "\n".join([wetting, nonwetting, *needed]))
    deck = re.sub(r"SWOF.*(?=\nROCK)", "\n".join(fluids), deck, flags=re.DOTALL)
    deck = re.sub(r"SWAT[^/]*/", "\n".join(start), deck)
    deck = deck.replace("1* OIL", f"1* {nonwetting}").replace("1* WATER", f"1* {wetting}")
    deck = deck.replace("INJ WATER", f"INJ {wetting}")
    deck = deck.replace("SOLUTION", "REGIONS\nINCLUDE\n 'model.regions.inc' /\nSOLUTION")
    return deck.replace("SCHEDULE", f"SUMMARY\nF{wetting[0]}PT\nF{nonwetting[0]}PT\nSCHEDULE")


def flow(folder: Path) -> None:
    """Flow runs one flood on the blocks and the tables that `upscale` wrote, under each pair of names for its fluids.

    A column of blocks has no permeability, and another is closed along the vertical. The second run of each pair
    shows whether Flow uses the tables of each axis.
    """
    permeability = rocks((6, 22, 24))["layered"]
    permeability[5, 21] = 0
    permeability[5, 0, 2::8] = 0
    grid = write_rock(folder / "fine.grdecl", permeability, corner_points=False)
    curves = write_curves(folder / "curves.txt")

    def produced(phases):
        timed("flow", folder / "COARSE.DATA", "--threads-per-process=1", f"--output-dir={folder}")
        return read_summary(folder / "COARSE.DATA", *(f"F{phase[0].upper()}PT" for phase in phases.split("-")))[:, -1]

    def row(phases):
        run_ours(grid, curves, "--blocks", *DECK_BLOCKS, "--phases", phases, "--output", folder / "model.grdecl")
        (folder / "COARSE.DATA").write_text(deck_of(phases, (folder / "model.props.inc").read_text()))
        by_axis = produced(phases)
        regions = folder / "model.regions.inc"
        regions.write_text(regions.read_text().split("KRNUMX")[0])
        return [phases, *by_axis, *produced(phases)]

    header = ["phases", "wetting, m³", "non-wetting, m³", "wetting without KRNUM", "non-wetting without KRNUM"]
    print_table(
        "Produced in 100 days by Flow, on the written tables", header, map(row, ("water-oil", "water-gas", "oil-gas"))
    )


if __name__ == "__main__":
    for study in chosen_parts(__doc__, [peer, refined, flow]):
        with tempfile.TemporaryDirectory() as scratch:
            study(Path(scratch))
