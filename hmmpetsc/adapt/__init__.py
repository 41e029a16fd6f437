"""Adapting the mesh: marking, the refiners, and the transfer of the state.

In the order in which to read them:

    controller         decides whether the mesh must change
    marking            which cells to refine and which to coarsen
    production_error   where the mesh costs accuracy in the production, by each volume's `influence`
    traps              where a seal's outline must be sharp before a fluid arrives
    refine             makes the new cells, by `bisection` or by PETSc's `plex_refiner`
    transfer           carries the saturation over, and conserves it
"""
