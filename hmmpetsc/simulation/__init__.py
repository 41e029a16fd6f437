"""The time loop, the control of its steps, its totals and its stored state.

In the order in which to read them:

    start                     starts the loop of a problem's scale
    loop                      what both scales do: solve a step, judge it, accept it
    coarse, fine              what each scale adds to that
    step_control              how long a step is
    starting_state            the equations' model, and the state at time 0
    totals, records, output   what the loop reports
    stored                    what a checkpoint holds of it
    advice, peclet            what it tells the user
"""
