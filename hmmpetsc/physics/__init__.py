"""Fluids, saturation curves and the tables that the kernels read."""
