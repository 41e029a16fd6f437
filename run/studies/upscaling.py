"""Upscaling beside OPM: values and speed against `upscale_perm`, a written model in Flow, and the pool on two ranks.

It needs SPE10 in HMMPETSC_DATA. All parts but `pool` need `upscale_perm` or `flow`, which Debian has in
libopm-upscaling-bin and libopm-simulators-bin.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import resfo

from run.studies.console import chosen_parts, print_table
from run.studies.peers import VOXEL
from run.testbed.paths import ROOT, SPE10
from run.testbed.processes import mpiexec

BLOCK_SIDE = 16
"""In voxels."""
BLOCKS = {"Tarbert": (1, 6, 0), "Upper Ness": (1, 6, 3)}
"""The index along x, y and the layers of a block in each of the two formations."""
PEER_CONDITIONS = {"periodic": "p", "dirichlet": "l"}
REFINEMENTS = {"periodic": (1, 2, 4), "dirichlet": (1,)}
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
DECK_BLOCKS = (6, 22, 3)
DECK = """RUNSPEC
DIMENS
 6 22 3 /
OIL
WATER
METRIC
UNIFOUT
WELLDIMS
 2 3 1 2 /
START
 1 JAN 2000 /
GRID
INIT
INCLUDE
 'model.grdecl' /
PROPS
SWOF
 0.2 0 1 0
 0.5 0.25 0.25 0
 0.8 1 0 0 /
DENSITY
 849 1025 1 /
PVCDO
 300 1 1e-5 3 0 /
PVTW
 300 1 1e-5 0.3 0 /
ROCK
 300 1e-5 /
SOLUTION
PRESSURE
 396*300 /
SWAT
 396*0.2 /
SCHEDULE
WELSPECS
 INJ G 3 11 1* WATER /
 PROD G 1 1 1* OIL /
/
COMPDAT
 INJ 3 11 1 3 OPEN 2* 0.127 /
 PROD 1 1 1 3 OPEN 2* 0.127 /
/
WCONINJE
 INJ WATER OPEN RATE 10 1* 1000 /
/
WCONPROD
 PROD OPEN BHP 5* 275 /
/
TSTEP
 5*20 /
END
"""


class Finished(NamedTuple):
    seconds: float
    output: str


class PeerResult(NamedTuple):
    tensor: np.ndarray
    """(3, 3), in mD."""
    seconds: float
    """Of the whole process."""
    computing_seconds: float
    """As the program itself states them."""


def timed(*command) -> Finished:
    """Run a command on one thread. If it fails, the study ends with its output."""
    start = time.perf_counter()
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=ONE_THREAD)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return Finished(time.perf_counter() - start, done.stdout)


def run_ours(path: Path, *options) -> Finished:
    return timed(sys.executable, "-m", "hmmpetsc", "upscale", path, "--json", *options)


def our_blocks(path: Path, *options) -> list[dict]:
    return json.loads(run_ours(path, *options).output)["blocks"]


def run_peer(path: Path, boundary: str = "periodic") -> PeerResult:
    seconds, output = timed("upscale_perm", "-bc", PEER_CONDITIONS[boundary], path)
    # The tensor is in the last three lines that hold three numbers each.
    rows = [line.split() for line in output.splitlines() if re.fullmatch(r"(\s*-?\d\S*){3}\s*", line)]
    computing_seconds = float(re.search(r"Computation time: (\S+)", output)[1])
    return PeerResult(np.array(rows[-3:], float), seconds, computing_seconds)


def spe10() -> dict[str, np.ndarray]:
    """The arrays of a GRDECL file by their keywords, each indexed [x, y, layer]."""
    with np.load(SPE10) as file:
        horizontal = file["kx"].T
        return {"PERMX": horizontal, "PERMY": horizontal, "PERMZ": file["kz"].T, "PORO": file["phi"].T}


def block_slices(index: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(slice(BLOCK_SIDE * i, BLOCK_SIDE * (i + 1)) for i in index)


def write_grid(path: Path, rock: dict[str, np.ndarray], part: tuple[slice, ...], corner_points: bool) -> Path:
    """`upscale_perm` needs corner points. They are left out of large files, of which they would be two thirds."""
    arrays = {keyword: values[part] for keyword, values in rock.items()}
    nx, ny, nz = arrays["PORO"].shape
    lines = ["SPECGRID", f"{nx} {ny} {nz} 1 F /"]
    if corner_points:
        arrays |= corner_point_arrays(nx, ny, nz)
    else:
        for keyword, size in zip(("DX", "DY", "DZ"), VOXEL, strict=True):
            lines += [keyword, f"{nx * ny * nz}*{size:.9g} /"]
    for keyword, values in arrays.items():
        lines += [keyword, *(f"{value:.8g}" for value in values.ravel(order="F").tolist()), "/"]
    path.write_text("\n".join(lines) + "\n")
    return path


def corner_point_arrays(nx: int, ny: int, nz: int) -> dict[str, np.ndarray]:
    """COORD has the two ends of each upright pillar, and ZCORN the depths of each voxel's eight corners."""
    dx, dy, dz = VOXEL
    pillars = []
    for y in dy * np.arange(ny + 1):
        for x in dx * np.arange(nx + 1):
            pillars += [x, y, 0, x, y, nz * dz]
    tops_and_bottoms = np.repeat(dz * np.arange(nz + 1), 2)[1:-1]
    return {"COORD": np.array(pillars), "ZCORN": np.repeat(tops_and_bottoms, 4 * nx * ny)}


def values(folder: Path) -> None:
    """The diagonal of the effective tensor of two blocks, by both programs."""
    rock = spe10()
    rows = []
    for name, index in BLOCKS.items():
        path = write_grid(folder / "block.grdecl", rock, block_slices(index), corner_points=True)
        for boundary in PEER_CONDITIONS:
            for method, tensor in tensors_by_method(path, boundary).items():
                rows.append([name, boundary, method, *(f"{value:.4g}" for value in np.diag(tensor))])
    print_table("Permeability in mD", ["block", "conditions", "method", "Kxx", "Kyy", "Kzz"], rows)


def tensors_by_method(path: Path, boundary: str) -> dict:
    tensors = {"`upscale_perm`": run_peer(path, boundary).tensor}
    for refine in REFINEMENTS[boundary]:
        (block,) = our_blocks(path, "--two-sided", "--boundary", boundary, "--refine", refine)
        for key in ("lower", "permeability", "upper"):
            tensors[f"{key}, `--refine {refine}`"] = block[key]
    return tensors


def speed(folder: Path) -> None:
    """The time for a block. `upscale_perm` takes one block a process, so it gets a sample of them."""
    rock = spe10()
    counts = (3, 13, 5)
    sample = []
    for index in list(np.ndindex(counts))[::13]:
        sample.append(run_peer(write_grid(folder / "one.grdecl", rock, block_slices(index), corner_points=True)))
    whole = np.median([result.seconds for result in sample])
    computing = np.median([result.computing_seconds for result in sample])
    print(f"upscale_perm -bc p: {1e3 * whole:.0f} ms a process, {1e3 * computing:.0f} ms of it computing (medians)")

    all_blocks = tuple(slice(BLOCK_SIDE * count) for count in counts)
    path = write_grid(folder / "many.grdecl", rock, all_blocks, corner_points=False)
    for options in ([], ["--two-sided"]):
        seconds = min(run_ours(path, "--blocks", *counts, *options).seconds for _ in range(2))
        ours = seconds / np.prod(counts)
        name = " ".join(["hmmpetsc upscale", *options])
        print(f"{name}: {1e3 * ours:.1f} ms a block: {whole / ours:.0f} times, {computing / ours:.0f} on computing")


def flow(folder: Path) -> None:
    """Flow runs a model that `upscale` wrote, and reports the properties that it read."""
    options = ["--blocks", *DECK_BLOCKS, "--two-sided", "--output", folder / "model.grdecl"]
    blocks = our_blocks(SPE10.with_name("top6.grdecl"), *options)
    written = {"PORO": [block["porosity"] for block in blocks]}
    for axis, keyword in enumerate(("PERMX", "PERMY", "PERMZ")):
        written[keyword] = [block["permeability"][axis][axis] for block in blocks]

    (folder / "COARSE.DATA").write_text(DECK)
    timed("flow", folder / "COARSE.DATA", "--threads-per-process=1", f"--output-dir={folder}")
    read = {keyword.strip(): array for keyword, array in resfo.read(folder / "COARSE.INIT")}
    for keyword, by_block in written.items():
        top_first = np.reshape(by_block, DECK_BLOCKS)[:, :, ::-1].ravel(order="F")
        difference = np.abs(read[keyword] / top_first - 1).max()
        print(f"Flow ran the model; its {keyword} differs by at most {difference:.1e}")


def pool(folder: Path) -> None:
    """What the pool gains from two ranks, against the gain of two independent processes."""
    probe = [sys.executable, "-m", "run.studies.upscaling_probe"]
    on_two_ranks = [mpiexec(), "-n", "2", *probe]
    rounds = [(slowest(probe), slowest(probe, probe), slowest(on_two_ranks)) for _ in range(3)]
    alone, beside_another, shared = np.min(rounds, axis=0)
    gain = alone / shared
    possible_gain = 2 * alone / beside_another
    print(f"pool on spe10_full's windows: {alone:.2f} s on one rank, {shared:.2f} s on two: {gain:.2f} times")
    print(f"two independent processes gain {possible_gain:.2f}; the pool gets {100 * gain / possible_gain:.0f} % of it")


def slowest(*commands: list[str]) -> float:
    """Run the commands at the same time, and return the largest of the times that they print."""
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE, env=ONE_THREAD, cwd=ROOT) for command in commands]
    return max(float(process.communicate()[0]) for process in processes)


if __name__ == "__main__":
    for study in chosen_parts(__doc__, [values, speed, flow, pool]):
        with tempfile.TemporaryDirectory() as scratch:
            study(Path(scratch))
