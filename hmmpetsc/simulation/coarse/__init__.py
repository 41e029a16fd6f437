"""The time loop at the coarse scale: the multiscale method, with its estimate and its changes of mesh.

In the order in which to read them:

    loop             solve, estimate, adapt
    discretisation   one mesh with its graph, equations, solver and estimator
    mesh_change      the state on a new mesh
    output, stored   what a field file and a checkpoint get
"""
