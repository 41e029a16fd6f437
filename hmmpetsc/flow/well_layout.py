"""The wells' perforations in the form that kernels read, and what the wells couple in the Jacobian."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.model.wells import Well
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.graph import VolumeGraph

PRODUCER, WETTING_INJECTOR, NONWETTING_INJECTOR = range(3)
_ROLES = {None: PRODUCER, "wetting": WETTING_INJECTOR, "nonwetting": NONWETTING_INJECTOR}


class WellLayout(NamedTuple):
    role: Ints
    """(wells,)."""
    allows_crossflow: Flags
    """(wells,)."""
    start: Ints
    """(wells + 1,): where each well's perforations start."""
    local_volume: Ints
    """(perforations,): a local number, or −1 where another rank owns the volume."""
    well_index: Floats
    """(perforations,), in m³."""
    downward: Ints
    """(perforations,): those of each well, from the highest to the deepest."""
    first_coupling: Ints
    """(perforations,): where an owned perforation's couplings start in `Pattern.of_wells`."""
    as_in_0_1_0: bool
    """As `FlowModel.has_wells_of_0_1_0`."""

    @property
    def is_owned(self) -> Flags:
        return self.local_volume >= 0


def lay_out_wells(graph: VolumeGraph, wells: Sequence[Well], as_in_0_1_0: bool) -> tuple[WellLayout, Ints, Ints]:
    """The layout, and the local rows and the global columns of the couplings.

    The pressure of a well on rate follows from the states at all its perforations, so it couples each to all. So does
    cross-flow.
    """
    perforations = graph.perforations
    start = np.searchsorted(perforations.well, np.arange(len(wells) + 1))
    volume = graph.perforated_volumes()
    has_rate = np.array([well.rate is not None for well in wells], dtype=bool)
    # A well that is one point is open at one place, however many volumes share that.
    allows_crossflow = np.array([well.crossflow and len(well.path) > 1 for well in wells], dtype=bool)
    allows_crossflow &= not as_in_0_1_0
    couples = (has_rate | allows_crossflow)[perforations.well] & (volume >= 0)
    coupling_counts = np.where(couples, np.diff(start)[perforations.well], 0)
    first_coupling = coupling_counts.cumsum() - coupling_counts

    row_perforation = np.repeat(np.arange(len(volume)), coupling_counts)
    place_in_well = np.arange(len(row_perforation)) - first_coupling[row_perforation]
    column_perforation = start[perforations.well[row_perforation]] + place_in_well

    roles = np.array([_ROLES[well.inject] for well in wells], np.int64)
    downward = np.lexsort((perforations.g_dx, perforations.well))
    layout = WellLayout(
        roles, allows_crossflow, start, volume, perforations.well_index, downward, first_coupling, as_in_0_1_0
    )
    return layout, volume[row_perforation], perforations.global_volume[column_perforation]


def at_perforations(comm: MPI.Comm, layout: WellLayout, values: Ints) -> Ints:
    """Collective. An array over the owned volumes, at the perforations of all ranks."""
    own = np.zeros(len(layout.local_volume), np.int64)
    own[layout.is_owned] = values[layout.local_volume[layout.is_owned]]
    return reduced(comm, own)
