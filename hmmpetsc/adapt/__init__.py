"""Adapting the mesh: marking, the refiners, and the transfer of the state.

In the order in which to read them:

    controller   decides whether the mesh must change
    marking      which cells to refine and which to coarsen
    refine       makes the new cells, by `bisection` or by PETSc's `plex_refiner`
    transfer     carries the saturation over, and conserves it
"""
