"""The solvers of a time step: Newton's method, the fixed-point sweep, and the CPR preconditioner.

In the order in which to read them:

    newton                  one step, solved by SNES
    update_limit            how far one Newton iteration may go
    failure                 what a user is told if it fails
    sweep                   the fixed-point sweep before each iteration
    sequential, transport   its two halves: pressure, then saturation in the order of the flow
    held_fluxes, flow_order what transport builds on
    lagged                  steps that take those two halves apart, and solve the pressure only when it is needed
    cpr                     the preconditioner of Newton's linear systems
    pressure, multigrid     the pressure solver that the sweep and CPR share
    matrices                PETSc matrices on the Jacobian's pattern
"""
