"""Downscaling: the pressure and the velocity on the rock's own grid, from the stored results of a coarse run.

It is what `hmmpetsc reconstruct` does. `grid` chooses the voxels, `response` solves the cell problems that tell how
each answers the coarse flow, `flow` applies that to the fields of an output time, and `files` writes the result.
"""
