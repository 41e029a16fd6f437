"""How fast the readers are, how they grow, and how soon they refuse input past a limit.

    .venv/bin/python run/studies/reading.py [speed] [limits]

Each read runs in a process of its own. Times leave out the start of Python and the imports; memory is the whole
process's peak. The rock is seeded and has the size and the six digits of SPE10.
"""

import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import h5py
import meshio
import numpy as np

from hmmpetsc.mesh.box import Box

CAP = 2 * 10**9
READ = """
import re, sys, time
from pathlib import Path
from hmmpetsc.errors import InputError
from hmmpetsc.readers.eclipse import grdecl
from hmmpetsc.readers.grids.read import GridRequest, read_grid, read_permeability
from hmmpetsc.readers.saturation_tables import read_relative_permeability
from hmmpetsc.readers.meshes.read import read_mesh
kind, path, cache, outcome = sys.argv[1], Path(sys.argv[2]), {}, "read"
start, busy = time.perf_counter(), time.process_time()
try:
    if kind == "rock":
        kept = read_permeability(GridRequest(path, scale=1.0), None, None, cache=cache)
        read_grid(GridRequest(path, default_key="PORO"), None, None, cache=cache)
    else:
        {"mesh": read_mesh, "table": read_relative_permeability}[kind](path)
except InputError as error:
    outcome = "refused: " + str(error).replace(str(path.parent) + "/", "")
peak = int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
wall, busy = time.perf_counter() - start, time.process_time() - busy
print(f"{wall:7.3f} s ({busy:6.3f} s of CPU) {peak / 1024:6.0f} MB  {outcome[:150]}")
"""


def measure(label: str, kind: str, path: Path, capped: bool = False) -> tuple[str, float]:
    cap = (lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))) if capped else None
    start = time.perf_counter()
    line = subprocess.check_output([sys.executable, "-c", READ, kind, path], text=True, preexec_fn=cap, timeout=300)
    print(f"{label:42}{line}", end="", flush=True)
    return line, time.perf_counter() - start


def write_rock(path: Path, layers: int) -> None:
    random, cells = np.random.default_rng(0), 60 * 220 * layers
    with path.open("w") as file:
        file.write(f"SPECGRID\n60 220 {layers} 1 F /\nDX\n{cells}*20 /\nDY\n{cells}*10 /\nDZ\n{cells}*2 /\n")
        for name in ("PERMX", "PERMY", "PERMZ", "PORO"):
            values = random.uniform(0, 0.5, 13200) if name == "PORO" else random.lognormal(2, 3, 13200)
            layer = "".join(" ".join(f"{value:.6g}" for value in row) + "\n" for row in values.reshape(-1, 6))
            file.writelines([f"{name}\n", *[layer] * layers, "/\n"])


def write_mesh(path: Path, side: int) -> int:
    box = Box((0.0,) * 3, (float(side),) * 3, (side,) * 3)
    cells = np.rint(box.corners(np.arange(box.cell_count))).astype(int) @ (side + 1) ** np.arange(3)[::-1]
    points = np.indices((side + 1,) * 3).reshape(3, -1).T.astype(float)
    meshio.write_points_cells(path, points, {"tetra": np.random.default_rng(0).permutation(cells)}, compression=None)
    return len(cells)


def speed(folder: Path) -> None:
    for layers in (1, 85, 850):
        write_rock(path := folder / "rock.grdecl", layers)
        measure(f"GRDECL, {13200 * layers:,} cells, {path.stat().st_size / 1e6:.1f} MB", "rock", path)
    for side in (26, 56):
        count = write_mesh(path := folder / "mesh.vtu", side)
        measure(f"VTU, {count:,} tetrahedra", "mesh", path)


def past_the_limits(folder: Path) -> None:
    head = "DIMENS\n100 100 100 /\nPERMX\n1000000*1 /\n"
    texts = {
        "repeat.grdecl": head + "PERMX\n2000000000*1.0 /",
        "unsized.grdecl": "PERMX\n2000000000*1.0 /",
        "cells.grdecl": "DIMENS\n1000000000 1000000000 1 /\nPERMX\n1 /",
        "memory.grdecl": "DIMENS\n1000 1000 250 /\nPERMX\n250000000*1 /",
        "cycle.grdecl": head + "INCLUDE\ncycle.grdecl /",
        "edits.grdecl": head + "ADD\n" + "PERMX 1 /\n" * 100_000 + "/",
        "records.grdecl": head + "ECHO\n" * 2_000_000,
        "doubling.grdecl": head + "INCLUDE\n0.part /",
        "rows.inc": "SWOF\n2000000000*0.5 /",
        "rows.csv": "0.5,0.5,0.5\n" * 1_000_000,
        "nodes.msh": "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n2000000000\n$EndNodes\n$Elements\n0\n$EndElements",
        "nodes.mesh": "MeshVersionFormatted 2\nDimension 3\nVertices\n2000000000\n0 0 0 0\n",
        "set.inp": "*NSET, NSET=a, GENERATE\n1, 2000000000, 1\n",
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    for n in range(26):
        (folder / f"{n}.part").write_text(f"INCLUDE\n{n + 1}.part /\n" * 2 * (n < 25))
    with (folder / "bytes.grdecl").open("wb") as file:
        file.truncate(5 * 2**30)
    with zipfile.ZipFile(folder / "cells.npz", "w") as archive, archive.open("k.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"shape": (2000,) * 3, "descr": "<f8", "fortran_order": False})
    with h5py.File(folder / "cells.h5", "w") as file:
        file.create_dataset("k", (2000,) * 3, "f8", chunks=(8, 8, 8))
    for name in [*texts, "bytes.grdecl", "cells.npz", "cells.h5"]:
        kind = "table" if name.startswith("rows") else "mesh" if name.endswith(("msh", "mesh", "inp")) else "rock"
        line, seconds = measure(name, kind, folder / name, capped=True)
        if "refused" not in line or seconds > 10:
            sys.exit(f"{name} was not refused within 10 s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or ("speed", "limits"):
            {"speed": speed, "limits": past_the_limits}[part](Path(scratch))
