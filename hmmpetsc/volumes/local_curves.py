"""Curves that differ from one sub-volume to the next: scaled by Leverett's rule, or the effective ones of a window.

With effective curves a phase's mobility depends on the direction. Each end of a connection then has a *port*: a
mobility of its own, which is a function of its sub-volume's saturation. `Connections.subvolumes` numbers the ports
after the sub-volumes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.model.curves import RockCurves
from hmmpetsc.model.effective_tables import CurveTables

OWN_CURVES = -1
"""In place of a port's curve: it has its sub-volume's own relative permeabilities, times its factor."""


class PortCurves(NamedTuple):
    """The ports are sorted by sub-volume."""

    subvolume: Ints
    """(ports,)."""
    curve: Ints
    """(ports,): a row of `values`, or OWN_CURVES."""
    factor: Floats
    """(ports,)."""
    values: Floats
    """(curves, levels, 2): each phase's relative permeability at the levels of the sub-volume's table."""


@dataclass(frozen=True, eq=False)
class LocalCurves:
    """The numbers of the sources are this rank's own."""

    rock_curves: Sequence[RockCurves]
    source: Ints
    """(sub-volumes,): a place in `rock_curves`, or after those in `tables`."""
    pressure_factor: Floats
    """(sub-volumes,): on the Pc of its source."""
    tables: CurveTables | None = None
    ports: PortCurves | None = None
    """Both are None, on all ranks, unless some window has effective curves."""
