"""The report's size, time and memory for large results, which are made up from those of a small run."""

import shutil
import tempfile
import time
import tracemalloc
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

import hmmpetsc
from hmmpetsc import examples
from hmmpetsc.core.lattice import lattice_points
from hmmpetsc.mesh.box import kuhn_simplices
from hmmpetsc.report import write_report
from run.studies.console import argument_parser, print_table


class Size(NamedTuple):
    example: str
    bricks: tuple[int, ...]
    """Along each axis."""
    output_times: int


SIZES = [Size("five_spot", (999, 999), 5), Size("gravity_3d", (99, 99, 99), 3), Size("five_spot", (40, 40), 3000)]


def unit_box(bricks: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The points and the simplices of a unit square or cube."""
    dim = len(bricks)
    shape = np.add(bricks, 1)
    points = lattice_points([np.linspace(0, 1, count) for count in shape])
    low_corners = lattice_points([np.arange(count) for count in bricks])
    first_vertices = np.ravel_multi_index(low_corners.T, shape)
    offsets = np.ravel_multi_index(np.moveaxis(kuhn_simplices(dim), 2, 0), shape)
    cells = first_vertices[:, None, None] + offsets
    return points, cells.reshape(-1, dim + 1)


def enlarge(results: hmmpetsc.Results, size: Size) -> None:
    """Replace the field files by smooth waves on a finer box."""
    extent = results.frame().points.max(axis=0)
    points, cells = unit_box(size.bricks)
    permeability = 1e-13 * (1 + points[:, 0, None, None]) * np.eye(len(size.bricks))
    for path in results.field_files:
        path.unlink()
    for number in range(size.output_times):
        wave = 0.6 + 0.4 * np.sin(number + 9 * points.sum(axis=1))
        with h5py.File(results.folder / "fields" / f"{number:06d}.h5", "w") as file:
            file.attrs["time"] = float(number)
            file["points"] = points * extent
            file["cells"] = cells
            file["permeability"] = permeability
            for name in ("saturation", "pressure", "pore_volume", "estimator_weighted"):
                file[name] = wave


def report_costs(folder: Path) -> list[str]:
    """The size of the file, the processor time, and the peak of Python's memory."""
    start = time.process_time()
    report = write_report(folder)
    seconds = time.process_time() - start
    # Tracing is slow, so the memory takes a run of its own.
    tracemalloc.start()
    write_report(folder)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return [f"{report.stat().st_size / 1e6:.1f} MB", f"{seconds:.1f} s", f"{peak_bytes / 1e6:.0f} MB"]


def table_row(size: Size, keep: Path | None) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        results = hmmpetsc.run(hmmpetsc.load_case(examples.path(size.example)), folder, max_steps=1)
        enlarge(results, size)
        costs = report_costs(results.folder)
        if keep:
            shutil.copyfile(results.folder / "report.html", keep / f"{size.example}_{size.output_times}.html")
    vertices = np.prod(np.add(size.bricks, 1))
    return [f"{vertices:,} in {len(size.bricks)}D", f"{size.output_times:,}", *costs]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the reports here")
    keep = parser.parse_args().keep
    header = ["vertices", "output times", "file", "processor time", "memory"]
    print_table("The report", header, (table_row(size, keep) for size in SIZES))


if __name__ == "__main__":
    main()
