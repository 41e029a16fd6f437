"""The most that a case may ask for. The reference page lists these."""

CASE_BYTES = 16_000_000
NESTING = 16
ENTRIES = 100_000
"""Regions, boundaries or wells; also the rows of a schedule and the points of a path."""
VERTICES = 500_000_000
STEPS = 100_000_000
OUTPUTS = 999_999
LEVELS = 12
RANDOM_VOXELS = 20_000_000
CELL_VOXELS = 2**22
SAMPLES = 10_000_000
SURVEYED_CELLS = 3_000_000
MAGNITUDE = 1e60
