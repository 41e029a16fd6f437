"""Carrying the state over to a new mesh. All is collective."""

import numpy as np

from hmmpetsc.adapt.transfer import CornerState, transfer
from hmmpetsc.core.arrays import Floats, Ints
from hmmpetsc.flow.columns import PRESSURE, SATURATION_UNKNOWN
from hmmpetsc.flow.state import FlowState, unknown_for_saturation
from hmmpetsc.flow.tables import saturations
from hmmpetsc.mesh.leaves import Leaves, balancing_route
from hmmpetsc.simulation.coarse.discretisation import Discretisation, Discretiser
from hmmpetsc.simulation.starting_state import state_of

_LEAST_POROSITY = 1e-30
"""Lets a vertex without pores still take a mean of its corners."""


def move_to_leaves(
    discretiser: Discretiser, old: Discretisation, state: FlowState, leaves: Leaves, window_levels: Ints
) -> tuple[Discretisation, FlowState]:
    """The discretisation on other leaves of this rank's families, and the state carried over to it.

    `window_levels` is given on the old leaves.
    """
    moved = transfer(_at_corners(old, state), leaves, discretiser.maker.rocks.pore_volumes(leaves))
    first_old_leaf_of_family = np.searchsorted(old.mesh.leaves.base, leaves.base)
    route = balancing_route(old.mesh.comm, leaves)
    new = discretiser.on_balanced_leaves(leaves.sent(route), route.send(window_levels[first_old_leaf_of_family]))

    mesh = new.mesh
    weights = new.volumes.medium.pore_volumes + _LEAST_POROSITY * mesh.cell_volumes[:, None]

    def vertex_means(by_corner: Floats) -> Floats:
        return mesh.sum_corners(weights * mesh.with_ghost_cells(route.send(by_corner))) / mesh.sum_corners(weights)

    u = unknown_for_saturation(new.operator.curves, np.arange(mesh.owned), vertex_means(moved.saturation))
    return new, state_of(new.operator, vertex_means(moved.pressure), u)


def _at_corners(discretisation: Discretisation, state: FlowState) -> CornerState:
    """At the corners of the own cells, each with the saturation of its own rock type."""
    volumes = discretisation.volumes
    curves = discretisation.operator.curves
    own = slice(volumes.mesh.own_cell_count)
    unknowns = state.unknowns[volumes.mesh.cells[own]]
    tables = curves.table[volumes.corner_subvolumes[own]]
    saturation = saturations(curves.tables, tables.ravel(), unknowns[..., SATURATION_UNKNOWN].ravel())
    return CornerState(
        leaves=volumes.mesh.leaves,
        pore_volume=volumes.medium.pore_volumes[own],
        pressure=unknowns[..., PRESSURE],
        saturation=saturation.reshape(tables.shape),
    )
