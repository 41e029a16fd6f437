"""Pairs of sub-volumes with a phase's transmissibility at each of their two ends."""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.model.effective_tables import CurveTables

NO_TABLE = -1
GAINS, LOSSES = range(2)


class SubvolumeTables(NamedTuple):
    tables: CurveTables
    number: Ints
    """(sub-volumes,): each one's table, or NO_TABLE."""
    permeability: Floats
    """(sub-volumes,): the scale of its table's tensors, in m²."""
    is_of_dips: Flags
    """(tables,): whether each is that of a window on dipping laminae. Neighbours then have similar tables."""

    def single_phase(self) -> Floats:
        """(sub-volumes, m): K⁰ in m², and 0 without a table."""
        none = np.zeros((1, self.tables.single_phase.shape[1]))
        return np.concatenate([self.tables.single_phase, none])[self.number] * self.permeability[:, None]


class PairEnds(NamedTuple):
    """t_α is the factor times the curve. The first sub-volume of a pair is an owned volume's."""

    subvolumes: Ints
    """(pairs, 2)."""
    curve: Ints
    """(2, pairs, 2): for GAINS and LOSSES, a row of `values` or OWN_CURVES."""
    factor: Floats
    """(2, pairs, 2)."""
    values: Floats
    """(curves, levels, 2), as in `PortCurves`."""
    step: Floats
    """(pairs, d), in m: the spacing of the lattice that a pair lies on. It is 0 for an edge of the mesh."""


def from_the_least(values: Floats) -> Floats:
    """Turn the levels of (n, levels, 2, ...) values, so that each phase starts where it moves least, or back."""
    return np.stack([values[:, :, 0], values[:, ::-1, 1]], axis=2)
