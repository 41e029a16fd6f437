"""The coarse schemes, boundaries, wells, SNES and the fixed-point sweep."""
