"""Numbering the distinct sets of curves that the cells have, alike on every rank."""

import numpy as np

from hmmpetsc.core.arrays import Flags, Ints
from hmmpetsc.errors import InputError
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
        if len(self.curves) > MAX_ROCK_TYPES:
            raise InputError(f"rock.region: {len(self.curves)} rock types; the limit is {MAX_ROCK_TYPES}. Merge some")

    def knows(self, membership: Flags) -> Flags:
        """Whether each cell's curves are among those of the cells that this was made from."""
        return np.isin(self._regions.curve_codes(membership), self._codes)

    def of_cells(self, membership: Flags) -> Ints:
        """For each cell, the place of its curves in `curves`."""
        return self._type_of_code[np.searchsorted(self._codes, self._regions.curve_codes(membership))]
