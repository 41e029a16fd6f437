"""Thresholds that several packages share. One that a single module needs is named there."""

TINY = 1e-300
"""A floor under a divisor, or under the argument of a logarithm, that may be exactly zero."""

TINY_TO_SQUARE = 1e-100
"""The same where the floored number is then squared or multiplied, and must still not underflow."""

WHOLE_VOXEL_SLACK = 1e-3
"""A length that is this much more than a whole number of voxels counts as that number."""
