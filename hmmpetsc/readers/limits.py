"""How large a data file may be. `docs/input-files.md` states each figure.

The limits stop a damaged or mistyped file before it takes all the memory or hours of time.
"""

import math
from collections.abc import Sequence

from hmmpetsc.errors import InputError

FILE_BYTES = 4 * 2**30
"""The size of any one file."""
VOXELS = 250_000_000
"""The cells of a rock grid."""
MESH_CELLS = 50_000_000
"""The cells of a mesh file, before they are split into simplices."""
TABLE_ROWS = 100_000
"""The rows of a table of relative permeability or capillary pressure."""

# Eclipse decks.
INCLUDES = 10_000
"""The files that a deck includes."""
INCLUDE_DEPTH = 32
"""How deeply those files are nested."""
REREAD_BYTES = 2**28
"""The total size of what a deck includes more than once."""
RECORDS = 200_000
"""The keywords and records of a deck."""
EDITED_VALUES = 2_000_000_000
"""The values that are set or edited on the way to one array."""


def check_voxels(shape: Sequence[int], place: object) -> None:
    """Refuse a grid that has no cells, or too many. The message begins with `place`, such as the file's path."""
    size = shape_in_words(shape)
    if min(shape, default=0) < 1:
        raise InputError(f"{place}: a grid of shape ({size}) has no cells. Give at least one along each axis.")
    if math.prod(shape) > VOXELS:
        raise InputError(f"{place}: {size} cells are past the limit of {VOXELS:,}. Cut out a part, or coarsen it.")


def shape_in_words(shape: Sequence[int]) -> str:
    """A grid's shape as messages show it, such as 60 × 220 × 85."""
    return " × ".join(str(length) for length in shape)
