"""A part of the mesh or of its boundary, named by a group and by conditions on the place."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.model.fields import Field


@dataclass(frozen=True)
class Selection:
    """What is in the group, and where no condition is zero. `model.regions` applies it to a mesh."""

    group: str = "all"
    conditions: tuple[Field, ...] = ()

    def holds_at(self, points: Floats) -> Flags:
        """Whether all conditions hold at each of (n, d) points. One is tested only where those before it hold."""
        holds = np.ones(len(points), dtype=bool)
        for condition in self.conditions:
            holds[holds] = condition.at(points[holds]) != 0
        return holds
