"""The time loop, the control of its steps, its totals and its stored state.

In the order in which to read them:

    loop                      solve, estimate, adapt, accept
    step_control              how long a step is
    discretisation            one mesh with its graph, equations, solver and estimator
    starting_state            the state at the start, and on a new mesh
    totals, records, output   what the loop reports
    stored                    what a checkpoint holds of it
    advice, peclet            what it tells the user
"""
