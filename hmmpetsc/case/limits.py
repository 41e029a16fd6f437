"""The most that a case may ask for. The reference page lists these.

They lie far beyond any real model. They are there so that a wrong unit or a damaged file gets a message, and does not
fill the memory or run for ever.
"""

CASE_BYTES = 16_000_000
NESTING = 16
"""Levels of tables and lists within each other."""
ENTRIES = 100_000
"""Regions, boundaries or wells; also the rows of a schedule and the points of a path."""
VERTICES = 500_000_000
"""In a box mesh. It is also the most cells at the fine scale."""
REFINEMENT = 1024
"""Parts along each axis, in `mesh.refine`."""
STEPS = 100_000_000
"""`time.end` over `time.step`."""
OUTPUTS = 999_999
"""Field files, whose numbers have six digits."""
LEVELS = 12
"""Of refinement."""
RANDOM_VOXELS = 20_000_000
"""In one random field."""
CELL_VOXELS = 2**22
"""In one cell problem."""
SAMPLES = 10_000_000
"""Points in the lattice of `multiscale.sampling`."""
MAGNITUDE = 1e60
"""Of any quantity, in SI."""

VISITED_CELLS = 3_000_000
"""On a larger mesh, the checks that visit every cell are left to the run, whose ranks divide the cells among them."""
SET_UP_VOLUMES = 100_000
"""`hmmpetsc check` tries the run's set-up on a model of up to so many vertices or cells, which takes seconds."""
SET_UP_ADAPTED_VERTICES = 10_000
"""It also adapts the first mesh, if that cannot come to have more vertices."""
SET_UP_VOXELS = 500_000
"""Neither is tried if all cell problems together have more voxels."""
