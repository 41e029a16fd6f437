"""One read for `reading`, in a process of its own. Its arguments are `rock`, `mesh` or `table`, and a file."""

import re
import sys
import time
from pathlib import Path

from hmmpetsc.errors import InputError
from hmmpetsc.readers.eclipse import grdecl  # noqa: F401 (else its import would be timed with the read)
from hmmpetsc.readers.grids.read import GridRequest, read_grid, read_permeability
from hmmpetsc.readers.meshes.read import read_mesh
from hmmpetsc.readers.saturation_tables import read_relative_permeability


def read_rock(path: Path) -> tuple:
    """The permeability and the porosity, as a case reads them: in one pass over the file."""
    cache = {}
    permeability = read_permeability(GridRequest(path, scale=1.0), None, None, cache=cache)
    porosity = read_grid(GridRequest(path, default_key="PORO"), None, None, cache=cache)
    return permeability, porosity


READERS = {"rock": read_rock, "mesh": read_mesh, "table": read_relative_permeability}


def peak_megabytes() -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def main(kind: str, name: str) -> None:
    path = Path(name)
    wall_start = time.perf_counter()
    processor_start = time.process_time()
    try:
        READERS[kind](path)
        outcome = "read"
    except InputError as error:
        outcome = "refused: " + str(error).replace(f"{path.parent}/", "")
    wall = time.perf_counter() - wall_start
    processor = time.process_time() - processor_start
    print(f"{wall:7.3f} s ({processor:6.3f} s of CPU) {peak_megabytes():6.0f} MB  {outcome[:150]}")


if __name__ == "__main__":
    main(*sys.argv[1:])
