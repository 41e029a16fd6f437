"""What the geometry of a deck is reduced to: a box of level layers. Lengths are in the deck's own unit."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats

RESAMPLE = "Only Cartesian boxes are read: sample the properties on one, and export that."
"""The remedy for any other grid."""

# Exports often keep only six or seven digits, so a box is regular only within these fractions.
_TOLERANCE_OF_WIDTH = 1e-3
"""Of the smallest width: how far a corner may stray."""
_TOLERANCE_OF_COORDINATE = 2e-6
"""Of the largest coordinate: how much further it may stray, since map coordinates leave few digits for the cell."""
_MOST_TOLERANCE_OF_WIDTH = 0.05
"""Of the smallest width: a corner that strays further is out of place, however large the coordinates are."""


@dataclass(frozen=True, eq=False)
class DeckGeometry:
    """The sizes and directions of a Cartesian grid."""

    widths: tuple[Floats | None, ...]
    """The cells' sizes along I, J and K, with shapes (nx,), (ny,) and (nz,). None where the deck gives none."""
    top_depth: float | None
    """The depth of the grid's top, if the deck gives it."""
    backward: tuple[bool, ...] = (False, False, True)
    """Whether each index runs against the model's axis. As a rule K does, because the model's last axis points up."""
    notices: tuple[str, ...] = ()


def rounding_tolerance(widths: Floats | float, coordinates: Floats) -> float:
    """How far a corner may stray from its place through the rounding of the file's numbers."""
    smallest_width = float(np.min(np.abs(widths)))
    largest_coordinate = max(coordinates.max(), -coordinates.min())
    tolerance = _TOLERANCE_OF_WIDTH * smallest_width + _TOLERANCE_OF_COORDINATE * largest_coordinate
    return min(tolerance, _MOST_TOLERANCE_OF_WIDTH * smallest_width)
