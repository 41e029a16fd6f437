"""The solvers of a time step: Newton's method, the fixed-point sweep, and the CPR preconditioner."""
