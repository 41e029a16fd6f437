"""Carrying the state over to a new mesh. All is collective."""

import numpy as np

from hmmpetsc.adapt.transfer import CornerRock, CornerState, transfer
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.flow.columns import CAPILLARY_PRESSURE, PRESSURE, SATURATION_UNKNOWN
from hmmpetsc.flow.state import FlowState, unknown_for_saturation
from hmmpetsc.flow.tables import saturations
from hmmpetsc.mesh.balance import balanced_ranks
from hmmpetsc.mesh.leaves import Leaves
from hmmpetsc.parallel.exchange import Route
from hmmpetsc.simulation.coarse.discretisation import Discretisation, Discretiser
from hmmpetsc.simulation.initial_saturation import ends_of_curves
from hmmpetsc.simulation.starting_state import state_of

_LEAST_POROSITY = 1e-30
"""Lets a vertex without pores still take a mean of its corners."""


def move_to_leaves(
    discretiser: Discretiser, old: Discretisation, state: FlowState, leaves: Leaves, window_levels: Ints
) -> tuple[Discretisation, FlowState]:
    """The discretisation on other leaves of this rank's families, and the state carried over to it.

    `window_levels` is given on the old leaves.
    """
    comm = old.mesh.comm
    old_base = old.mesh.leaves.base
    ranks = balanced_ranks(comm, old.mesh.base, leaves)
    route = Route(comm, ranks)
    of_same_family = np.searchsorted(old_base, leaves.base)
    levels = route.send(window_levels[of_same_family])
    gradients = None if old.gradients is None else route.send(old.gradients[of_same_family])
    new = discretiser.on_balanced_leaves(leaves.sent(route), levels, gradients=gradients)

    mesh = new.mesh
    pore_volumes = new.volumes.medium.pore_volumes
    arrived = _at_corners(old, state).sent(Route(comm, ranks[np.searchsorted(leaves.base, old_base)]))
    pressure, saturation = transfer(mesh.base, arrived, _rock_at_corners(new), discretiser.maker.lines)
    weights = pore_volumes + _LEAST_POROSITY * mesh.cell_volumes[:, None]

    def vertex_means(by_corner: Floats) -> Floats:
        return mesh.sum_corners(weights * mesh.with_ghost_cells(by_corner)) / mesh.sum_corners(weights)

    u = unknown_for_saturation(new.operator.curves, np.arange(mesh.owned), vertex_means(saturation))
    return new, state_of(new.operator, vertex_means(pressure), u)


def _rock_at_corners(discretisation: Discretisation) -> CornerRock:
    volumes = discretisation.volumes
    own = slice(volumes.mesh.own_cell_count)
    subvolumes = volumes.corner_subvolumes[own]
    rock_type = volumes.graph.subvolumes.rock_type[subvolumes]
    ends = ends_of_curves(discretisation.operator)[subvolumes]
    anchors = volumes.anchors[volumes.mesh.cells[own]]
    pore_volumes = volumes.medium.pore_volumes[own]
    return CornerRock(volumes.mesh.leaves, pore_volumes, rock_type, ends, anchors, volumes.is_parted[own])


def _at_corners(discretisation: Discretisation, state: FlowState) -> CornerState:
    """At the corners of the own cells, each with the saturation of its own rock type."""
    volumes = discretisation.volumes
    curves = discretisation.operator.curves
    own = slice(volumes.mesh.own_cell_count)
    unknowns = state.unknowns[volumes.mesh.cells[own]]
    tables = curves.table[volumes.corner_subvolumes[own]]
    saturation = saturations(curves.tables, tables.ravel(), unknowns[..., SATURATION_UNKNOWN].ravel())
    return CornerState(
        **vars(_rock_at_corners(discretisation)),
        pressure=unknowns[..., PRESSURE],
        capillary_pressure=state.subvolume_properties[volumes.corner_subvolumes[own], CAPILLARY_PRESSURE],
        saturation=saturation.reshape(tables.shape),
    )
