"""The generation that a vertex should have, for the lead of its score over the marking threshold."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.adapt.refine import rounded
from hmmpetsc.core.arrays import Floats


@dataclass(frozen=True)
class Ladder:
    """Each unit of lead gains one generation, but for a pause where the mesh would get finer than the rock's cells."""

    highest: int
    step: int
    """A cell's generation is a multiple of this, except between two that differ."""
    resolving: int
    """The last generation that is coarser than the rock's cells."""
    pause: float
    """The lead that gains nothing there."""

    def targets(self, leads: Floats) -> Floats:
        beyond_the_rock = np.maximum(leads - self.resolving - self.pause, 0)
        return np.clip(np.minimum(leads, self.resolving) + beyond_the_rock, 0, self.highest)

    def built(self, leads: Floats) -> Floats:
        """The generations that the targets give. Where single ones count, a fraction stands for a mixture of two."""
        targets = self.targets(leads)
        return targets if self.step == 1 else rounded(targets, self.step).astype(np.float64)
