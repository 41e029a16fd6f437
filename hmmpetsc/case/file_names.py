"""The names under which a case is stored, as in a results folder."""

CASE_FILE = "case.toml"
ARRAY_FILE = "case_arrays.npz"
"""Holds the fields that were given as NumPy arrays. The case file refers to it."""
