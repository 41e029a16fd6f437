"""Base meshes, their refined and distributed form, and the dual volumes.

In the order in which to read them:

    simplex                  the geometry of one triangle or tetrahedron
    base, box, imported      the mesh that the case gives, before any refinement
    leaves                   the cells of a refined mesh, each with the base cell that it descends from
    numbering, distributed   global vertex numbers, and each rank's part with its ghosts
    plex, dual               the DMPlex, with its labels and the dual volumes
    locate, lattice          which cell holds a point, or each point of a grid
"""
