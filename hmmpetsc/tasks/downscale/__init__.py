"""The flow on the rock's own grid, from stored results."""
