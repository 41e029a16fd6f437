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

from run.testbed.opm_flow import flow_command, read_summary
from run.testbed.paths import SPE10

FOOT = 0.3048
DAY = 86400
VOXEL = np.array([20, 10, 2]) * FOOT
RATE_PER_VOXEL = 9.352193819294119 / (60 * 220)
"""m³ of water a day: the benchmark's 5,000 barrels, shared among its voxels."""
END_DAYS = 2000
STEP_DAYS = 20
FLOW_SOLVERS = ("cprw", "cpr_quasiimpes", "cpr_trueimpes")

# A child starts with its parent's peak memory, so a small process stands between this one and the command.
_STOPWATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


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
    kx: np.ndarray
    """In mD, like `ky` and `kz`."""
    ky: np.ndarray
    kz: np.ndarray
    porosity: np.ndarray

    @property
    def cells(self) -> tuple[int, ...]:
        """Along x, y and z."""
        return self.porosity.shape[::-1]

    @property
    def cell_size(self) -> np.ndarray:
        """Along x, y and z, in m."""
        return VOXEL * self.voxels / self.cells

    @property
    def has_gravity(self) -> bool:
        """A single layer has none."""
        return self.voxels[-1] > 1


def timed(command, folder=None) -> Cost:
    """Run a command in a folder, without its output."""
    printed = subprocess.check_output([sys.executable, "-c", _STOPWATCH, *map(str, command)], cwd=folder)
    seconds, megabytes = printed.split()
    return Cost(float(seconds), float(megabytes))


def spe10(first: int, last: int, nx: int = 60, ny: int = 220) -> Block:
    """Some layers, counted from 1, and the first voxels of each along x and y."""
    part = np.s_[first - 1 : last, :ny, :nx]
    with np.load(SPE10) as model:
        kx = model["kx"][part].astype(float)
        kz = model["kz"][part].astype(float)
        porosity = model["phi"][part].astype(float)
    return Block((nx, ny, last - first + 1), kx=kx, ky=kx, kz=kz, porosity=np.maximum(porosity, 0.001))


def deck(block: Block) -> str:
    """The five-spot as an Eclipse deck in metric units, on the grid that the block's arrays have."""
    lines = []
    for section in (_runspec, _grid, _props, _solution_and_summary, _schedule):
        lines += section(block)
    return "\n".join([*lines, "END\n"])


def _runspec(block: Block) -> list[str]:
    nx, ny, nz = block.cells
    return [
        "RUNSPEC",
        f"DIMENS\n{nx} {ny} {nz} /",
        "GAS\nWATER\nMETRIC",
        "" if block.has_gravity else "NOGRAV",
        "TABDIMS\n1 1 200 /",
        f"WELLDIMS\n5 {nz + 1} 1 5 /",
        "UNIFOUT",
        "START\n1 JAN 2000 /",
    ]


def _grid(block: Block) -> list[str]:
    nx, ny, nz = block.cells
    lines = ["GRID"]
    for keyword, size in zip(("DX", "DY", "DZ"), block.cell_size, strict=True):
        lines += [keyword, f"{nx * ny * nz}*{size} /"]
    lines += ["TOPS", f"{nx * ny}*0 /"]
    arrays = {"PERMX": block.kx, "PERMY": block.ky, "PERMZ": block.kz, "PORO": block.porosity}
    for keyword, values in arrays.items():
        lines += [keyword, *(f"{value:.6g}" for value in values.ravel()), "/"]
    return lines


def _props(block: Block) -> list[str]:
    """Quadratic curves between residual saturations of 0.2, and fluids that are all but incompressible."""
    curves = [f"{0.2 + 0.6 * s:.6f} {s**2:.8f} {(1 - s) ** 2:.8f} 0" for s in np.linspace(0, 1, 121)]
    # Without gravity, thinner fluids flow alike at lower pressures, where Flow's compressibility does not show.
    thinning = 1 if block.has_gravity else 0.01
    oil = []
    for bar in (1, 300, 100_000):
        volume_factor = 1 / (1 + 1e-7 * (bar - 300))
        oil.append(f"{bar} {volume_factor:.12f} {3 * thinning}")
    return [
        "PROPS",
        "\n".join(["SGWFN", "0 0 1 0", *curves, "/"]),
        "DENSITY\n849 1025 849 /",
        "\n".join(["PVDG", *oil, "/"]),
        f"PVTW\n300 1 1e-7 {0.3 * thinning} 0 /",
        "ROCK\n300 1e-7 /",
    ]


def _solution_and_summary(block: Block) -> list[str]:
    count = block.porosity.size
    return [
        "SOLUTION",
        f"PRESSURE\n{count}*275.8592391729 /",
        f"SWAT\n{count}*0.2 /",
        f"SGAS\n{count}*0.8 /",
        "SUMMARY\nFGPT",
    ]


def _schedule(block: Block) -> list[str]:
    """An injector in the voxel just short of the centre, and a producer at 4,000 psi in each corner."""
    nx, ny, nz = block.cells
    dx, dy, _ = block.cell_size
    x, y, _ = (VOXEL * block.voxels - VOXEL) / 2
    injector = f"{int(x / dx) + 1} {int(y / dy) + 1}"
    producers = {"P1": "1 1", "P2": f"{nx} 1", "P3": f"{nx} {ny}", "P4": f"1 {ny}"}
    wells = {"INJ": injector} | producers
    rate = RATE_PER_VOXEL * np.prod(block.voxels)

    lines = ["SCHEDULE", "WELSPECS", f"INJ G {injector} 0 WATER /"]
    lines += [f"{name} G {cell} 0 GAS /" for name, cell in producers.items()]
    lines += ["/", "COMPDAT"]
    lines += [f"{name} {cell} 1 {nz} OPEN 2* 0.127 /" for name, cell in wells.items()]
    lines += ["/", "WCONINJE", f"INJ WATER OPEN RATE {rate} 1* 1e6 /"]
    lines += ["/", "WCONPROD"]
    lines += [f"{name} OPEN BHP 5* 275.7902916 /" for name in producers]
    lines += ["/", "TSTEP", f"{END_DAYS // STEP_DAYS}*{STEP_DAYS} /"]
    return lines


def flow_version() -> str:
    """The installed release of Flow. Without one, the study ends here."""
    try:
        return importlib.metadata.version("opm-simulators")
    except importlib.metadata.PackageNotFoundError:
        raise SystemExit("OPM Flow is missing: `run/benchmark --help` installs it") from None


def run_flow(block: Block, folder: Path, solver: str = FLOW_SOLVERS[0]) -> tuple[Cost, np.ndarray]:
    """The cost of Flow's run, and (2, times): its report times in s and its cumulative oil in m³."""
    flow_version()
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "CASE.DATA").write_text(deck(block))
    cost = timed(flow_command("CASE.DATA", [f"--linear-solver={solver}"]), folder)
    return cost, _reported_oil(folder)


def _reported_oil(folder: Path) -> np.ndarray:
    days, oil = read_summary(folder / "CASE.DATA", "TIME", "FGPT")
    # The file also has a row for each of Flow's own shorter steps.
    steps = days / STEP_DAYS
    is_reported = np.abs(steps - np.rint(steps)) < 1e-6
    return np.array([days[is_reported] * DAY, oil[is_reported]])
