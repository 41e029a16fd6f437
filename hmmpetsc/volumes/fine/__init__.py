"""The maker of the fine scale's graph: a control volume for each active cell of the rock, and two-point fluxes.

In the order in which to read them:

    maker       the graph, and the transmissibilities
    numbering   the order of the cells, which keeps each rank's share compact
    census      counts the active cells, and finds selections that take none
    cells       which active cells a rank owns, and which are their neighbours
    faces       the cells' faces on the boundary, and which boundary holds on each
    wells       the cells that a well passes, and Peaceman's index in each
"""
