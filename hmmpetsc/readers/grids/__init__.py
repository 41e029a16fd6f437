"""Gridded rock from a file, laid over the mesh and in SI. Each format has a module."""
