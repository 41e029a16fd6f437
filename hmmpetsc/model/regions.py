"""Which cells and faces of the base mesh a selection takes, and so which rock each cell has.

The run, `check`, the report and the fine-scale reconstruction all ask here.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.mesh.simplex import sample_points
from hmmpetsc.model.curves import NO_CAPILLARITY, RockCurves, TabulatedPressure
from hmmpetsc.model.rock import CURVE_PROPERTIES, Rock
from hmmpetsc.model.selection import Selection

_FACE_DIVISIONS = {2: 16, 3: 4}
"""Parts along each edge of a boundary face, by the dimension of the mesh. Both give 16 points."""


def selects_cells(mesh: BaseMesh, selection: Selection, cells: Ints) -> Flags:
    """Whether each cell is in the selection's group, and meets its conditions at its centre."""
    selected = mesh.in_cell_group(selection.group, cells).copy()
    if selection.conditions:
        centres = mesh.corners(cells[selected]).mean(axis=1)
        selected[selected] = selection.holds_at(centres)
    return selected


def face_samples(dim: int) -> Floats:
    """The barycentric coordinates, as (points, d), of the points at which an inflow is integrated over a face."""
    return sample_points(dim - 1, _FACE_DIVISIONS[dim])


def selects_face_samples(selection: Selection, corners: Floats, is_inflow: bool) -> Flags:
    """Whether the conditions hold at each of the `face_samples`, as (faces, points). `corners` is (faces, d, d).

    An inflow is tested at every point, so one whose outline cuts a face gets its part of that face. A pressure is
    tested at the centre, and takes the whole face or none of it.
    """
    dim = corners.shape[2]
    samples = face_samples(dim)
    points = samples @ corners if is_inflow else corners.mean(axis=1, keepdims=True)
    holds = selection.holds_at(points.reshape(-1, dim)).reshape(points.shape[:2])
    return np.broadcast_to(holds, (len(corners), len(samples)))


def has_leverett(rocks: Sequence[Rock]) -> bool:
    """Whether some capillary pressure is scaled."""
    tables = [rock.capillary_pressure for rock in rocks if isinstance(rock.capillary_pressure, TabulatedPressure)]
    return any(rock.leverett for rock in rocks) or any(table.leverett for table in tables)


def has_several_pressures(rocks: Sequence[Rock]) -> bool:
    """Whether the capillary pressure curve may differ from place to place."""
    return len({rock.capillary_pressure for rock in rocks if rock.capillary_pressure}) > 1 or has_leverett(rocks)


class Regions:
    """The rock and its regions on a base mesh. For each property, the last entry that selects a cell and sets it wins.

    A `membership` is an array of shape (entries, n) that tells which entries select each of n cells.
    """

    def __init__(self, mesh: BaseMesh, rocks: Sequence[Rock]) -> None:
        """The first of the rocks selects every cell and sets every property."""
        self.mesh = mesh
        self.rocks = rocks
        self._owners = [number if rock.within is None else rock.within for number, rock in enumerate(rocks)]
        """For each entry, the place of the one that it is `within`, or else its own."""

    def membership(self, cells: Ints) -> Flags:
        return np.array([selects_cells(self.mesh, rock.selection, cells) for rock in self.rocks])

    def membership_at(self, points: Floats) -> Flags:
        """That of the cells of the fine scale with these (n, d) centres. Their box has no groups of cells."""
        return np.array([rock.selection.holds_at(points) for rock in self.rocks])

    def membership_in_cells(self, cells: Ints, points: Floats) -> Flags:
        """That of (n, d) points in n base cells. A group takes whole base cells, and a condition single points."""
        membership = np.array([self.mesh.in_cell_group(rock.selection.group, cells) for rock in self.rocks])
        for is_member, rock in zip(membership, self.rocks, strict=True):
            if rock.selection.conditions:
                is_member[is_member] = rock.selection.holds_at(points[is_member])
        return membership

    def given(self, name: str) -> list[Any]:
        """The values of a property, such as `porosity`, in the order of the entries that set it."""
        return [getattr(self.rocks[number], name) for number in self._setting(name)]

    def overriding(self, name: str) -> list[tuple[int, int]]:
        """The places of those entries, each with that of the entry which it lies within."""
        return [(number, self._owners[number]) for number in self._setting(name)]

    def choice(self, membership: Flags, name: str) -> Ints:
        """For each cell, the place in `given(name)` of the value that it has."""
        entries = self._setting(name)
        owners = [self._owners[number] for number in entries]
        candidates = membership[entries] & membership[owners]
        from_the_end = candidates[::-1].argmax(axis=0)
        return len(candidates) - 1 - from_the_end

    def curve_codes(self, membership: Flags, merges_equal_curves: bool = False) -> Ints:
        """For each cell, one number for its choices of all the properties that make a rock type."""
        choices = []
        for name in CURVE_PROPERTIES:
            choice = self.choice(membership, name)
            given = self.given(name)
            choices.append(np.array([given.index(each) for each in given])[choice] if merges_equal_curves else choice)
        return np.asarray(np.ravel_multi_index(choices, self._code_shape))

    def curves(self, code: int) -> RockCurves:
        choices = np.unravel_index(code, self._code_shape)
        parts = [self.given(name)[choice] for name, choice in zip(CURVE_PROPERTIES, choices, strict=True)]
        relative_permeability, capillary_pressure, residual_saturations, leverett = parts
        if isinstance(capillary_pressure, TabulatedPressure) and capillary_pressure.leverett:
            leverett = capillary_pressure.leverett
        if not leverett or capillary_pressure == NO_CAPILLARITY:
            leverett = None
        return RockCurves(relative_permeability, capillary_pressure, residual_saturations, leverett)

    def pressure_factors(self, codes: Ints, permeability: Floats, porosity: Floats) -> Floats:
        """Leverett's factor on the Pc of n places, from their `curve_codes`, (n, d) permeabilities and porosities."""
        factors = np.ones(len(codes))
        for code in np.unique(codes).tolist():
            if leverett := self.curves(code).leverett:
                has_it = codes == code
                factors[has_it] = leverett.factors(permeability[has_it], porosity[has_it])
        return factors

    def _setting(self, name: str) -> list[int]:
        """The places of the entries that set a property. Each overrides those before it."""
        entries = [number for number, rock in enumerate(self.rocks) if number == 0 or getattr(rock, name) is not None]
        return sorted(entries, key=lambda number: self._owners[number])

    @property
    def _code_shape(self) -> tuple[int, ...]:
        return (len(self.rocks),) * len(CURVE_PROPERTIES)
