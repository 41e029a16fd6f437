"""Upscaling beside OPM: values and speed against `upscale_perm`, a written model in Flow, and the pool on two ranks.

    .venv/bin/python run/studies/upscaling.py [values] [speed] [flow] [pool]

Needs SPE10 in HMMPETSC_DATA, and `upscale_perm` and `flow` (Debian: libopm-upscaling-bin, libopm-simulators-bin).
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

DATA = Path(os.environ.get("HMMPETSC_DATA", Path(__file__).resolve().parents[3] / "shared")) / "data/spe10"
VOXEL = np.array([20.0, 10.0, 2.0]) * 0.3048
SIDE = 16
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
HMMPETSC = (sys.executable, "-m", "hmmpetsc")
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


def timed(*command):
    start = time.perf_counter()
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=ONE_THREAD)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - start, done.stdout


def spe10():
    """Indexed x, y and layer."""
    with np.load(DATA / "model2.npz") as file:
        return {name: file[name].T for name in ("kx", "kz", "phi")}


def write_grid(path, rock, box, corner_points):
    """`upscale_perm` needs corner points. They are left out of large files, of which they would be two thirds."""
    arrays = {
        key: rock[name][box] for key, name in (("PERMX", "kx"), ("PERMY", "kx"), ("PERMZ", "kz"), ("PORO", "phi"))
    }
    shape = arrays["PORO"].shape
    x, y, z = (np.arange(count + 1) * size for count, size in zip(shape, VOXEL, strict=True))
    text = "SPECGRID\n{} {} {} 1 F /\n".format(*shape)
    if corner_points:
        arrays["COORD"] = np.array([[a, b, 0, a, b, z[-1]] for b in y for a in x]).T
        arrays["ZCORN"] = np.repeat(np.repeat(z, 2)[1:-1], 4 * shape[0] * shape[1])
    else:
        text += "".join(f"D{axis}\n{np.prod(shape)}*{size:.9g} /\n" for axis, size in zip("XYZ", VOXEL, strict=True))
    for keyword, values in arrays.items():
        text += f"{keyword}\n" + "\n".join(f"{value:.8g}" for value in values.ravel(order="F").tolist()) + "\n/\n"
    path.write_text(text)
    return path


def block(index):
    return tuple(slice(SIDE * i, SIDE * (i + 1)) for i in index)


def peer(path, condition="p"):
    seconds, output = timed("upscale_perm", "-bc", condition, path)
    rows = [line.split() for line in output.splitlines() if re.fullmatch(r"(\s*-?\d\S*){3}\s*", line)]
    computing = float(re.search(r"Computation time: (\S+)", output)[1])
    return (seconds, computing), np.array(rows[-3:], float)


def values(folder):
    print("| block | conditions | method | Kxx | Kyy | Kzz |\n|---|---|---|---|---|---|")
    for name, index in (("Tarbert", (1, 6, 0)), ("Upper Ness", (1, 6, 3))):
        path = write_grid(folder / "block.grdecl", spe10(), block(index), corner_points=True)
        for boundary, condition, refinements in (("periodic", "p", (1, 2, 4)), ("dirichlet", "l", (1,))):
            rows = {"`upscale_perm`": np.diag(peer(path, condition)[1])}
            for refine in refinements:
                options = ("--two-sided", "--json", "--boundary", boundary, "--refine", refine)
                (found,) = json.loads(timed(*HMMPETSC, "upscale", path, *options)[1])["blocks"]
                for key in ("lower", "permeability", "upper"):
                    rows[f"{key}, `--refine {refine}`"] = np.diag(found[key])
            for method, row in rows.items():
                print(f"| {name} | {boundary} | {method} | " + " | ".join(f"{value:.4g}" for value in row) + " |")


def speed(folder):
    rock, counts = spe10(), (3, 13, 5)
    path = write_grid(folder / "many.grdecl", rock, tuple(slice(SIDE * count) for count in counts), False)
    sample = list(np.ndindex(counts))[::13]
    times = [peer(write_grid(folder / "one.grdecl", rock, block(index), True))[0] for index in sample]
    theirs, computing = np.median(times, axis=0)
    print(f"upscale_perm -bc p: {1e3 * theirs:.0f} ms a process, {1e3 * computing:.0f} ms of it computing (medians)")
    for options in ((), ("--two-sided",)):
        command = (*HMMPETSC, "upscale", path, "--json", "--blocks", *counts, *options)
        ours = min(timed(*command)[0] for _ in range(2)) / np.prod(counts)
        name = " ".join(("hmmpetsc upscale", *options))
        print(f"{name}: {1e3 * ours:.1f} ms a block: {theirs / ours:.0f} times, {computing / ours:.0f} on computing")


def flow(folder):
    import resfo

    options = ("--blocks", 6, 22, 3, "--two-sided", "--json", "--output", folder / "model.grdecl")
    blocks = json.loads(timed(*HMMPETSC, "upscale", DATA / "top6.grdecl", *options)[1])["blocks"]
    (folder / "COARSE.DATA").write_text(DECK)
    timed("flow", folder / "COARSE.DATA", "--threads-per-process=1", f"--output-dir={folder}")
    read = {keyword.strip(): array for keyword, array in resfo.read(folder / "COARSE.INIT")}
    ours = {f"PERM{axis}": [entry["permeability"][i][i] for entry in blocks] for i, axis in enumerate("XYZ")}
    for keyword, written in (ours | {"PORO": [entry["porosity"] for entry in blocks]}).items():
        top_first = np.reshape(written, (6, 22, 3))[:, :, ::-1].ravel(order="F")
        print(f"Flow ran the model; its {keyword} differs by at most {np.abs(read[keyword] / top_first - 1).max():.1e}")


def pool(_):
    worker = [sys.executable, __file__, "pool-worker"]
    mpiexec = [str(Path(sys.executable).with_name("mpiexec")), "-n", "2"]

    def slowest(*commands):
        started = [subprocess.Popen(command, stdout=subprocess.PIPE, env=ONE_THREAD) for command in commands]
        return max(float(process.communicate()[0]) for process in started)

    rounds = [(slowest(worker), slowest(worker, worker), slowest(mpiexec + worker)) for _ in range(3)]
    alone, beside, shared = np.min(rounds, axis=0)
    print(f"pool on spe10_full's windows: {alone:.2f} s on one rank, {shared:.2f} s on two: {alone / shared:.2f} times")
    print(f"two independent processes gain {2 * alone / beside:.2f}; the pool gets {50 * beside / shared:.0f} % of it")


def pool_worker():
    from hmmpetsc.cell.pool import CellPool
    from hmmpetsc.model.fields import Grid, Tensor
    from hmmpetsc.model.settings import MultiscaleSettings
    from hmmpetsc.parallel.runtime import MPI

    comm, rock, cells = MPI.COMM_WORLD, spe10(), np.array([15, 55, 17])
    size = VOXEL * rock["kx"].shape
    edges = tuple(np.arange(count + 1) * step for count, step in zip(rock["kx"].shape, VOXEL, strict=True))
    level, upright = (Grid(np.ascontiguousarray(rock[name], float), edges) for name in ("kx", "kz"))
    points = np.array_split(np.array(list(np.ndindex(*cells + 1))) * size / cells, comm.size)[comm.rank]
    cell_pool = CellPool(comm, MultiscaleSettings(), [Tensor.diagonal(level, level, upright)], 0 * size, size, True)
    # The first, small round loads the kernels.
    for centres in (points[:4] + 1, points):
        comm.Barrier()
        start, zeros = time.perf_counter(), np.zeros(len(centres), int)
        cell_pool.evaluate(zeros, centres, np.broadcast_to(size / cells, centres.shape), zeros)
    if comm.rank == 0:
        print(time.perf_counter() - start)
    cell_pool.close()


def main(names):
    if names == ["pool-worker"]:
        return pool_worker()
    studies = {study.__name__: study for study in (values, speed, flow, pool)}
    if set(names) - set(studies):
        sys.exit(__doc__)
    for name in names or studies:
        with tempfile.TemporaryDirectory() as folder:
            studies[name](Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
