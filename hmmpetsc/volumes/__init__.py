"""The graph of control volumes, which is all that the flow equations see of geometry and rock, and its makers.

In the order in which to read them:

    graph          what a graph holds
    builder        makes one from plain lists
    compartments   which volumes are connected
    peaceman       a well's index on voxels
    rock_types     the number of each set of curves
    coarse         the maker for the multiscale method
    fine           the maker for the rock's own cells
"""
