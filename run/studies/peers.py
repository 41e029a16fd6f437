"""Running OPM Flow on the five-spot of the SPE10 cases, and timing whole processes.

Flow comes from PyPI's `opm-simulators`, whose black-oil simulator takes no deck of oil and water alone. So the decks
call the oil a gas, and give it the oil's density, viscosity and curves.
"""

import importlib.metadata
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import resfo

from tests.support import DATA

FOOT = 0.3048
VOXEL = np.array([20, 10, 2]) * FOOT
RATE_PER_VOXEL = 9.352193819294119 / (60 * 220)
"""m³ of water a day: the benchmark's 5,000 barrels, shared among its voxels."""
STEP_DAYS = 20
FLOW_OPTIONS = ["--threads-per-process=1", "--enable-well-operability-check=false", "--max-residual-allowed=1e20"]
FLOW_SOLVERS = ("cprw", "cpr_quasiimpes", "cpr_trueimpes")
_FLOW = "import sys, opm.simulators as opm; sys.exit(opm.GasWaterSimulator(sys.argv[1], args=sys.argv[2:]).run())"


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    """The peak of the largest process."""


@dataclass(frozen=True)
class Block:
    """A part of SPE10. The arrays are indexed [layer, y, x], and may be coarser than its voxels."""

    voxels: tuple[int, int, int]
    """Its extent along x, y and z, in voxels of SPE10."""
    permeabilities: tuple[np.ndarray, np.ndarray, np.ndarray]
    """Along x, y and z, in mD."""
    porosity: np.ndarray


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


def spe10(first: int, last: int, nx: int = 60, ny: int = 220) -> Block:
    """Some layers, counted from 1, and the first voxels of each along x and y."""
    with np.load(DATA / "data/spe10/model2.npz") as model:
        kx, kz, porosity = (model[name][first - 1 : last, :ny, :nx].astype(float) for name in ("kx", "kz", "phi"))
    return Block((nx, ny, last - first + 1), (kx, kx, kz), np.maximum(porosity, 0.001))


def deck(block: Block) -> str:
    """The five-spot as an Eclipse deck, on the grid that the block's arrays have."""
    nz, ny, nx = block.porosity.shape
    size = VOXEL * block.voxels
    dx, dy, dz = size / [nx, ny, nz]
    count = nx * ny * nz
    has_gravity = block.voxels[2] > 1

    lines = [f"RUNSPEC\nDIMENS\n{nx} {ny} {nz} /\nGAS\nWATER\nMETRIC", "" if has_gravity else "NOGRAV"]
    lines += [f"TABDIMS\n1 1 200 /\nWELLDIMS\n5 {nz + 1} 1 5 /\nUNIFOUT\nSTART\n1 JAN 2000 /\nGRID"]
    lines += [f"DX\n{count}*{dx} /\nDY\n{count}*{dy} /\nDZ\n{count}*{dz} /\nTOPS\n{nx * ny}*0 /"]
    for name, values in zip(("PERMX", "PERMY", "PERMZ", "PORO"), (*block.permeabilities, block.porosity), strict=True):
        lines += [name, *(f"{value:.6g}" for value in values.ravel()), "/"]

    lines += ["PROPS\nSGWFN\n0 0 1 0"]
    lines += [f"{0.2 + 0.6 * s:.6f} {s**2:.8f} {(1 - s) ** 2:.8f} 0" for s in np.linspace(0, 1, 121)]
    # Without gravity, thinner fluids flow alike at lower pressures, where Flow's compressibility does not show.
    thinning = 1 if has_gravity else 0.01
    lines += ["/\nDENSITY\n849 1025 849 /\nPVDG"]
    lines += [f"{bar} {1 / (1 + 1e-7 * (bar - 300)):.12f} {3 * thinning}" for bar in (1, 300, 100_000)]
    lines += [f"/\nPVTW\n300 1 1e-7 {0.3 * thinning} 0 /\nROCK\n300 1e-7 /"]
    lines += [f"SOLUTION\nPRESSURE\n{count}*275.8592391729 /\nSWAT\n{count}*0.2 /\nSGAS\n{count}*0.8 /\nSUMMARY\nFGPT"]

    x, y = (size - VOXEL)[:2] / 2
    injector = f"{int(x / dx) + 1} {int(y / dy) + 1}"
    producers = {"P1": "1 1", "P2": f"{nx} 1", "P3": f"{nx} {ny}", "P4": f"1 {ny}"}
    lines += [f"SCHEDULE\nWELSPECS\nINJ G {injector} 0 WATER /"]
    lines += [f"{name} G {cell} 0 GAS /" for name, cell in producers.items()]
    lines += ["/\nCOMPDAT"]
    lines += [f"{name} {cell} 1 {nz} OPEN 2* 0.127 /" for name, cell in ({"INJ": injector} | producers).items()]
    lines += [f"/\nWCONINJE\nINJ WATER OPEN RATE {RATE_PER_VOXEL * np.prod(block.voxels)} 1* 1e6 /\n/\nWCONPROD"]
    lines += [f"{name} OPEN BHP 5* 275.7902916 /" for name in producers]
    return "\n".join([*lines, f"/\nTSTEP\n{2000 // STEP_DAYS}*{STEP_DAYS} /\nEND\n"])


def flow_version() -> str:
    try:
        return importlib.metadata.version("opm-simulators")
    except importlib.metadata.PackageNotFoundError:
        raise SystemExit("OPM Flow is missing: `run/benchmark --help` installs it") from None


def run_flow(block: Block, folder: Path, solver: str = FLOW_SOLVERS[0]):
    """The cost of Flow's run, and its cumulative oil in m³ over time in seconds."""
    flow_version()
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "CASE.DATA").write_text(deck(block))
    cost = timed([sys.executable, "-c", _FLOW, "CASE.DATA", *FLOW_OPTIONS, f"--linear-solver={solver}"], folder)
    names = [name.decode().strip() for name in dict(resfo.read(folder / "CASE.SMSPEC"))["KEYWORDS"]]
    rows = np.array([values for key, values in resfo.read(folder / "CASE.UNSMRY") if key.strip() == "PARAMS"], float)
    days, oil = rows[:, names.index("TIME")], rows[:, names.index("FGPT")]
    is_reported = np.abs(days / STEP_DAYS - np.rint(days / STEP_DAYS)) < 1e-6
    return cost, (days[is_reported] * 86400, oil[is_reported])
