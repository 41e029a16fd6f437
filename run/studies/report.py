"""The report's size, time and memory for large results, which are made up from those of a small run.

.venv/bin/python run/studies/report.py [--keep DIR]
"""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import h5py
import numpy as np

import hmmpetsc
from hmmpetsc import examples

SIZES = [("five_spot", (999, 999), 5), ("gravity_3d", (99, 99, 99), 3), ("five_spot", (40, 40), 3000)]


def enlarge(results, bricks, times):
    """Replace the field files by some on a finer box."""
    from hmmpetsc.core.lattice import lattice_points
    from hmmpetsc.mesh.box import kuhn_simplices

    dim, shape, extent = len(bricks), np.add(bricks, 1), results.frame().points.max(axis=0)
    unit = lattice_points([np.linspace(0, 1, count) for count in shape])
    first = np.ravel_multi_index(lattice_points([np.arange(count) for count in bricks]).T, shape)
    steps = np.ravel_multi_index(np.moveaxis(kuhn_simplices(dim), 2, 0), shape)
    for path in results.field_files:
        path.unlink()
    for number in range(times):
        with h5py.File(results.folder / "fields" / f"{number:06d}.h5", "w") as file:
            file.attrs["time"] = float(number)
            file["points"], file["cells"] = unit * extent, (first[:, None, None] + steps).reshape(-1, dim + 1)
            for name in ("saturation", "pressure", "pore_volume", "estimator_weighted"):
                file[name] = 0.6 + 0.4 * np.sin(number + 9 * unit.sum(axis=1))
            file["permeability"] = 1e-13 * (1 + unit[:, :1, None]) * np.eye(dim)
    return len(unit)


def measure(folder):
    from hmmpetsc.report import write_report

    start = time.process_time()
    size = write_report(folder).stat().st_size
    seconds = time.process_time() - start
    tracemalloc.start()
    write_report(folder)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{size / 1e6:.1f} MB | {seconds:.1f} s | {peak / 1e6:.0f} MB"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the reports here")
    keep = parser.parse_args().keep
    print("| vertices | output times | file | processor time | memory |")
    for name, bricks, times in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            results = hmmpetsc.run(hmmpetsc.load_case(examples.path(name)), folder, max_steps=1)
            vertices = enlarge(results, bricks, times)
            print(f"| {vertices:,} in {len(bricks)}D | {times:,} | {measure(results.folder)} |", flush=True)
            if keep:
                (keep / f"{name}_{times}.html").write_bytes((results.folder / "report.html").read_bytes())


if __name__ == "__main__":
    main()
