"""The solvers of a time step: Newton's method, the fixed-point sweep, and the CPR preconditioner.

In the order in which to read them:

    newton                  one step, solved by SNES
    update_limit            how far one Newton iteration may go
    sweep                   the fixed-point sweep before each iteration
    sequential, transport   its two halves: pressure, then saturation in the order of the flow
    cpr                     the preconditioner of Newton's linear systems
    pressure, multigrid     the pressure solver that the sweep and CPR share
    matrices                PETSc matrices on the Jacobian's pattern
"""
