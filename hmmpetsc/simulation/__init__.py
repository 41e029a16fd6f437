"""The time loop, the control of its steps, its totals and its stored state.

In the order in which to read them:

    start                     starts the loop of a problem's scale
    loop                      what both scales do: solve a step, judge it, accept it
    coarse, fine              what each scale adds to that
    step_control              how long a step is
    self_check                what must hold after every step
    outlets                   which parts of an open boundary are closed
    starting_state            the equations' model, and the state at time 0
    initial_saturation        that state's means over the control volumes
    totals, records, output   what the loop reports
    stored                    what a checkpoint holds of it
    advice, remarks, peclet   what it tells the user
"""
