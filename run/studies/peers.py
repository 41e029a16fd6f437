"""Running OPM Flow on the five-spot of the SPE10 cases, and timing whole processes."""

import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import resfo

from tests.support import DATA

SIZE = np.array([365.76, 670.56, 0.6096])  # One layer, in metres.
RATE = 9.352193819294119  # m³ a day and layer.
WELLS = {"INJ": (590, 1095), "P1": (10, 5), "P2": (1190, 5), "P3": (1190, 2195), "P4": (10, 2195)}  # In feet.
FLOW_OPTIONS = ["--threads-per-process=1", "--enable-well-operability-check=false", "--max-residual-allowed=1e20"]
FLOW_SOLVERS = ("cpr_quasiimpes", "cpr_trueimpes")


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    """The peak of the largest process."""


# A child starts with its parent's peak memory, so a small process stands between this one and the command.
_STOPWATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def timed(command, folder=None) -> Cost:
    printed = subprocess.check_output([sys.executable, "-c", _STOPWATCH, *map(str, command)], cwd=folder)
    return Cost(*map(float, printed.split()))


def spe10(first: int, last: int):
    """kx, ky, kz in mD and porosity of some layers, indexed [layer, y, x]."""
    with np.load(DATA / "data/spe10/model2.npz") as model:
        kx, kz, porosity = (model[name][first - 1 : last].astype(float) for name in ("kx", "kz", "phi"))
    return kx, kx, kz, np.maximum(porosity, 0.001)


def deck(rock, layers: int, step_days: float = 20) -> str:
    """The case as an Eclipse deck, on the grid that the rock's arrays have. `layers` is its height in SPE10 layers."""
    nz, ny, nx = rock[0].shape
    dx, dy, dz = SIZE * [1, 1, layers] / [nx, ny, nz]
    count = nx * ny * nz
    lines = [f"RUNSPEC\nDIMENS\n{nx} {ny} {nz} /\nOIL\nWATER\nMETRIC", "NOGRAV" if layers == 1 else ""]
    lines += [f"TABDIMS\n1 1 200 /\nWELLDIMS\n5 {nz + 1} 1 5 /\nUNIFOUT\nSTART\n1 JAN 2000 /\nGRID"]
    lines += [f"DX\n{count}*{dx} /\nDY\n{count}*{dy} /\nDZ\n{count}*{dz} /\nTOPS\n{nx * ny}*0 /"]
    for name, values in zip(("PERMX", "PERMY", "PERMZ", "PORO"), rock, strict=True):
        lines += [name, *(f"{value:.6g}" for value in values.ravel()), "/"]
    lines += ["PROPS\nSWOF", *(f"{0.2 + 0.6 * s:.6f} {s**2:.8f} {(1 - s) ** 2:.8f} 0" for s in np.linspace(0, 1, 121))]
    # Without gravity, thinner fluids flow alike at lower pressures, where Flow's compressibility does not show.
    thin = 0.01 if layers == 1 else 1
    lines += [f"/\nDENSITY\n849 1025 1 /\nPVCDO\n300 1 1e-7 {3 * thin} 0 /\nPVTW\n300 1 1e-7 {0.3 * thin} 0 /"]
    lines += ["ROCK\n300 1e-7 /"]
    lines += [f"SOLUTION\nPRESSURE\n{count}*275.8592391729 /\nSWAT\n{count}*0.2 /\nSUMMARY\nFOPT\nSCHEDULE\nWELSPECS"]
    cells = {name: f"{int(x * 0.3048 / dx) + 1} {int(y * 0.3048 / dy) + 1}" for name, (x, y) in WELLS.items()}
    lines += [f"{name} G {cell} 0 {'WATER' if name == 'INJ' else 'OIL'} /" for name, cell in cells.items()]
    lines += ["/\nCOMPDAT", *(f"{name} {cell} 1 {nz} OPEN 2* 0.127 /" for name, cell in cells.items())]
    lines += [f"/\nWCONINJE\nINJ WATER OPEN RATE {RATE * layers} 1* 1e6 /\n/\nWCONPROD"]
    lines += [f"{name} OPEN BHP 5* 275.7902916 /" for name in WELLS if name != "INJ"]
    return "\n".join([*lines, f"/\nTSTEP\n{round(2000 / step_days)}*{step_days} /\nEND\n"])


def run_flow(rock, layers: int, folder: Path, solver: str = FLOW_SOLVERS[0]):
    """The cost of Flow's run, and its cumulative oil in m³ over time in seconds."""
    if not shutil.which("flow"):
        raise SystemExit("OPM Flow is missing: apt-get install libopm-simulators-bin")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "CASE.DATA").write_text(deck(rock, layers))
    cost = timed(["flow", "CASE.DATA", *FLOW_OPTIONS, f"--linear-solver={solver}"], folder)
    names = [name.decode().strip() for name in dict(resfo.read(folder / "CASE.SMSPEC"))["KEYWORDS"]]
    rows = np.array([values for key, values in resfo.read(folder / "CASE.UNSMRY") if key.strip() == "PARAMS"], float)
    rows = rows[np.abs(rows[:, names.index("TIME")] / 20 - np.rint(rows[:, names.index("TIME")] / 20)) < 1e-6]
    return cost, (rows[:, names.index("TIME")] * 86400, rows[:, names.index("FOPT")])
