"""How fast the readers are, how they grow, and how soon they refuse input past a limit.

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
from run.studies.console import chosen_parts
from run.testbed.paths import ROOT

MEMORY_CAP = 2 * 10**9
"""In bytes, for a read that must be refused."""
MOST_SECONDS_TO_REFUSE = 10
LAYER_CELLS = 60 * 220
ROCK_LAYERS = (1, 85, 850)
MESH_SIDES = (26, 56)
"""In bricks, each of six tetrahedra."""


def measure(label: str, kind: str, path: Path, before_start=None) -> str:
    """Run `reading_probe` on a file, and print and return its line."""
    command = [sys.executable, "-m", "run.studies.reading_probe", kind, path]
    line = subprocess.check_output(command, text=True, preexec_fn=before_start, timeout=300, cwd=ROOT)
    print(f"{label:42}{line}", end="", flush=True)
    return line


def write_rock(path: Path, layers: int) -> None:
    """A GRDECL file whose layers are all alike."""
    random = np.random.default_rng(0)
    cells = LAYER_CELLS * layers
    arrays = {keyword: random.lognormal(2, 3, LAYER_CELLS) for keyword in ("PERMX", "PERMY", "PERMZ")}
    arrays["PORO"] = random.uniform(0, 0.5, LAYER_CELLS)
    with path.open("w") as file:
        file.write(f"SPECGRID\n60 220 {layers} 1 F /\n")
        file.write(f"DX\n{cells}*20 /\nDY\n{cells}*10 /\nDZ\n{cells}*2 /\n")
        for keyword, values in arrays.items():
            lines = [" ".join(f"{value:.6g}" for value in row) for row in values.reshape(-1, 6)]
            layer = "\n".join(lines) + "\n"
            file.writelines([f"{keyword}\n", *[layer] * layers, "/\n"])


def write_mesh(path: Path, side: int) -> int:
    """A cube of tetrahedra in random order. Returns their number."""
    box = Box((0.0,) * 3, (float(side),) * 3, (side,) * 3)
    vertex_shape = (side + 1,) * 3
    points = np.indices(vertex_shape).reshape(3, -1).T.astype(float)
    corner_indices = np.rint(box.corners(np.arange(box.cell_count))).astype(int)
    cells = np.ravel_multi_index(np.moveaxis(corner_indices, -1, 0), vertex_shape)
    shuffled = np.random.default_rng(0).permutation(cells)
    meshio.write_points_cells(path, points, {"tetra": shuffled}, compression=None)
    return len(cells)


def speed(folder: Path) -> None:
    rock = folder / "rock.grdecl"
    for layers in ROCK_LAYERS:
        write_rock(rock, layers)
        measure(f"GRDECL, {LAYER_CELLS * layers:,} cells, {rock.stat().st_size / 1e6:.1f} MB", "rock", rock)
    mesh = folder / "mesh.vtu"
    for side in MESH_SIDES:
        count = write_mesh(mesh, side)
        measure(f"VTU, {count:,} tetrahedra", "mesh", mesh)


def write_oversized_rocks(folder: Path) -> list[Path]:
    """Grid files that would take too much memory or time to read."""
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
    }
    # Each part includes the next one twice.
    doublings = 25
    for number in range(doublings):
        (folder / f"{number}.part").write_text(f"INCLUDE\n{number + 1}.part /\n" * 2)
    (folder / f"{doublings}.part").touch()

    long_file = folder / "bytes.grdecl"
    with long_file.open("wb") as file:
        file.truncate(5 * 2**30)
    shape = (2000,) * 3
    numpy_file = folder / "cells.npz"
    with zipfile.ZipFile(numpy_file, "w") as archive, archive.open("k.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"shape": shape, "descr": "<f8", "fortran_order": False})
    hdf5_file = folder / "cells.h5"
    with h5py.File(hdf5_file, "w") as file:
        file.create_dataset("k", shape, "f8", chunks=(8, 8, 8))
    return [*write_texts(folder, texts), long_file, numpy_file, hdf5_file]


def write_texts(folder: Path, texts: dict[str, str]) -> list[Path]:
    for name, text in texts.items():
        (folder / name).write_text(text)
    return [folder / name for name in texts]


def cap_memory() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))


def limits(folder: Path) -> None:
    """Every file past a limit must be refused soon, and within the cap on memory."""
    tables = {"rows.inc": "SWOF\n2000000000*0.5 /", "rows.csv": "0.5,0.5,0.5\n" * 1_000_000}
    meshes = {
        "nodes.msh": "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n2000000000\n$EndNodes\n$Elements\n0\n$EndElements",
        "nodes.mesh": "MeshVersionFormatted 2\nDimension 3\nVertices\n2000000000\n0 0 0 0\n",
        "set.inp": "*NSET, NSET=a, GENERATE\n1, 2000000000, 1\n",
    }
    files = {
        "rock": write_oversized_rocks(folder),
        "table": write_texts(folder, tables),
        "mesh": write_texts(folder, meshes),
    }
    for kind, paths in files.items():
        for path in paths:
            start = time.perf_counter()
            line = measure(path.name, kind, path, before_start=cap_memory)
            if "refused" not in line or time.perf_counter() - start > MOST_SECONDS_TO_REFUSE:
                sys.exit(f"{path.name} was not refused within {MOST_SECONDS_TO_REFUSE} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in chosen_parts(__doc__, [speed, limits]):
            part(Path(scratch))
