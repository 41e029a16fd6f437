"""Building and running cases in memory. The studies do so too, so it is all in `run.testbed`."""

from run.testbed.flows import (
    SIDE_TO_SIDE,
    UNIT,
    assert_within,
    box,
    formula,
    opened,
    problem,
    simulate,
    tables,
)
from run.testbed.numerics import order

__all__ = [
    "SIDE_TO_SIDE",
    "UNIT",
    "assert_within",
    "box",
    "formula",
    "opened",
    "order",
    "problem",
    "simulate",
    "tables",
]
