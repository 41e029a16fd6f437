"""Exact solutions, and true errors against them. The studies use them too, so they are all in `run.testbed`."""

from run.testbed.front import front_tables
from run.testbed.laminate import modelling_error, two_scale_tables
from run.testbed.manufactured import SCHEMES, Manufactured, harmonic
from run.testbed.numerics import squared_errors

__all__ = [
    "SCHEMES",
    "Manufactured",
    "front_tables",
    "harmonic",
    "modelling_error",
    "squared_errors",
    "two_scale_tables",
]
