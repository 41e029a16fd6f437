"""The equations of two-phase flow on any graph of control volumes.

    FlowOperator   what stays the same on one graph: the curves, the wells, the scaling, the Jacobian's pattern
    FlowState      the unknowns, and the curves' values there
    TimeStep       one implicit Euler step as it is posed: the old state, and what the schedules ask
    Assembler      evaluates a step's residual and Jacobian at trial unknowns, in buffers of its own
    StepResult     a solved step: the new state, the fluxes and the wells' rates

`columns` names the columns of every array, and `fluxes` states the equations. For the wells, read `wellbore`, then
`closed_rock` and `datums`.
"""
