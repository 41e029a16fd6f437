"""MPI and PETSc start-up, options, data exchange, and agreeing on errors and stops."""
