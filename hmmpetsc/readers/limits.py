"""How large a data file may be. `docs/input-files.md` states each figure."""

import math
from collections.abc import Sequence

from hmmpetsc.errors import InputError

FILE_BYTES = 4 * 2**30
VOXELS = 250_000_000
INCLUDE_DEPTH = 32
INCLUDES = 10_000
REREAD_BYTES = 2**28
"""Of files that a deck includes more than once."""
RECORDS = 200_000
EDITED_VALUES = 2_000_000_000
TABLE_ROWS = 100_000
MESH_CELLS = 50_000_000


def check_voxels(shape: Sequence[int], place: object) -> None:
    size = " × ".join(map(str, shape))
    if min(shape, default=0) < 1:
        raise InputError(f"{place}: a grid of shape ({size}) has no cells. Give at least one along each axis.")
    if math.prod(shape) > VOXELS:
        raise InputError(f"{place}: {size} cells are past the limit of {VOXELS:,}. Cut out a part, or coarsen it.")
