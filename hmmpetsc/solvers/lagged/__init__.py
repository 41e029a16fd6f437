"""Time steps whose pressure lags: the saturation is solved at every step, and the pressure only when it is needed.

In the order in which to read them:

    stepper      when the pressure is solved, and when a step is fully implicit after all
    held_flow    the total fluxes that a step holds, and how far they lag behind its saturation
    saturation   the new saturation that goes with them
    solver_pair  keeps that solver and the fully implicit one, or only one at a time
"""
