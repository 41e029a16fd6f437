"""Numbering the distinct sets of curves that the cells have, alike on every rank."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Flags, Ints
from hmmpetsc.core.rows import find
from hmmpetsc.errors import InputError
from hmmpetsc.model.facies import Facies, FaciesRules
from hmmpetsc.model.regions import Regions
from hmmpetsc.parallel.exchange import gather_rows
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.graph import MAX_ROCK_TYPES


class RockTypes:
    """`curves` holds the curves of each type."""

    def __init__(self, comm: MPI.Comm, regions: Regions, membership: Flags) -> None:
        """Collective. `membership` is that of this rank's share of the cells."""
        self._regions = regions
        self._codes = np.unique(gather_rows(comm, np.unique(regions.curve_codes(membership))))
        curves_of_code = [regions.curves(code) for code in self._codes]
        self.curves = list(dict.fromkeys(curves_of_code))
        self._type_of_code = np.array([self.curves.index(curves) for curves in curves_of_code])
        _require_few(len(self.curves))

    def knows(self, membership: Flags) -> Flags:
        """Whether each cell's curves are among those of the cells that this was made from."""
        return np.isin(self._regions.curve_codes(membership), self._codes)

    def of_cells(self, membership: Flags) -> Ints:
        """For each cell, the place of its curves in `curves`."""
        return self._type_of_code[np.searchsorted(self._codes, self._regions.curve_codes(membership))]


class RockKinds:
    """The same for a coarse mesh in whose cells the curves may vary. A facies counts as one type.

    `curves` holds those outside its fine regions, and `facies` has None for a type with the same curves all over.
    """

    def __init__(self, comm: MPI.Comm, rules: FaciesRules, membership: Flags) -> None:
        """Collective."""
        self._is_fine = rules.is_fine
        own = np.unique(self._rows(membership), axis=0)
        self._known = np.unique(gather_rows(comm, own), axis=0)
        kind_of_row = [rules.kind_of_rock(row) for row in self._known]
        kinds = list(dict.fromkeys(kind_of_row))
        self._type_of_row = np.array([kinds.index(kind) for kind in kind_of_row])
        self.facies = [kind if isinstance(kind, Facies) else None for kind in kinds]
        self.curves = [rules.first_curves(kind) if isinstance(kind, Facies) else kind for kind in kinds]
        _require_few(len(kinds))

    def knows(self, membership: Flags) -> Flags:
        return find(self._rows(membership), self._known) >= 0

    def of_cells(self, membership: Flags) -> Ints:
        return self._type_of_row[find(self._rows(membership), self._known)]

    def _rows(self, membership: Flags) -> NDArray[Any]:
        return membership.T & ~self._is_fine


def _require_few(count: int) -> None:
    if count > MAX_ROCK_TYPES:
        raise InputError(f"rock.region: {count} rock types; the limit is {MAX_ROCK_TYPES}. Merge some")
