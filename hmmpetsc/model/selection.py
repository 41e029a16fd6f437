"""A part of the mesh or of its boundary, named by a group and by conditions on the place."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.model.fields import Field, common_period


@dataclass(frozen=True)
class Selection:
    """What is in the group, and where no condition is zero. `model.regions` applies it to a mesh."""

    group: str = "all"
    conditions: tuple[Field, ...] = ()

    @property
    def period(self) -> tuple[float, ...] | None:
        """That of a condition on the fast variables, in m. Such a selection takes a part of each period."""
        return common_period(self.conditions)

    def holds_at(self, points: Floats, fast: Floats | None = None) -> Flags:
        """Whether all conditions hold at each of (n, d) points. One is tested only where those before it hold.

        `fast` is as in `Field.at`.
        """
        holds = np.ones(len(points), dtype=bool)
        for condition in self.conditions:
            holds[holds] = condition.at(points[holds], fast=None if fast is None else fast[holds]) != 0
        return holds
