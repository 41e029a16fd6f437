"""The time loop, the control of its steps, its totals and its stored state."""
