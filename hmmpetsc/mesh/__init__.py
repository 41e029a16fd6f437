"""Base meshes, their refined and distributed form, and the dual volumes.

In the order in which to read them:

    simplex                  the geometry of one triangle or tetrahedron
    base, box, imported      the mesh that the case gives, before any refinement
    leaves, balance          the cells of a refined mesh, each with its base cell, and which rank holds them
    layered                  a box with one plane of vertices for each group of the rock's layers
    numbering, distributed   global vertex numbers, and each rank's part with its ghosts
    plex, dual               the DMPlex, with its labels and the dual volumes
    edges                    each edge once, for sums over its cells
    locate, lattice          which cell holds a point, or each point of a grid
"""
