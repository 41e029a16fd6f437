"""The side of the walls that each of some vertices stands for, as `barriers` has found it. Nothing is collective."""

from copy import copy
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.rock_lines import RockLines
from hmmpetsc.volumes.coarse.flood_fill import APART
from hmmpetsc.volumes.coarse.neighbourhoods import Neighbourhoods


class SideRows(NamedTuple):
    """Each is (vertices, d). They are all that another rank needs to know of a vertex."""

    points: Floats
    sizes: Floats
    """Those of the dual volumes, in m."""
    anchors: Floats
    thresholds: Floats
    """Along each axis, the permeability below which rock is a wall, in m²."""


class Sides:
    def __init__(self, mesh: BaseMesh, lines: RockLines, rows: SideRows) -> None:
        self.rows = rows
        self._neighbourhoods = Neighbourhoods(mesh, lines, rows.points, rows.sizes)

    def own_side(self, vertices: Ints, points: Floats, candidates: Flags) -> tuple[Flags, Flags]:
        """Of the (n, m) candidate vertices for each of (n, d) points, those with no wall between them and it.

        A point within a wall keeps all its candidates. So does one that is *stranded*, with none on its side. The
        second result tells which those are.
        """
        reaches = self._reaches(vertices, points, candidates)
        is_stranded: Flags = reaches.sum(axis=1) == 0
        return np.where(is_stranded[:, None], candidates, reaches), is_stranded

    def is_sealed_off(self, vertices: Ints, points: Floats, candidates: Flags) -> Flags:
        """(n,): whether dead rock parts each point from all its candidates."""
        return self.of_dead_rock()._reaches(vertices, points, candidates).sum(axis=1) == 0

    def of_dead_rock(self) -> "Sides":
        """The same, if only dead rock were a wall."""
        result = copy(self)
        result.rows = self.rows._replace(thresholds=np.zeros_like(self.rows.thresholds))
        return result

    def _reaches(self, vertices: Ints, points: Floats, candidates: Flags) -> Flags:
        rows, _ = np.nonzero(candidates)
        found = self._neighbourhoods.relations(
            vertices[candidates], self.rows.anchors, self.rows.thresholds, points[rows]
        )
        reaches = candidates.copy()
        reaches[candidates] = found != APART
        return reaches
