"""A pressure with its total fluxes, held while the saturation moves on, and the measure of how far they lag.

The fluxes F of a pressure solve balance in every control volume, and so does any weighted mean of two such. A step
that holds them therefore conserves mass, however old they are. What they miss is Darcy's law: with the new mobilities,
their pressure would drive other fluxes G. Over all connections and perforations, the lag is

    Σ w |G − F|  /  Σ w (|G| + |F|) / 2

It is taken with two weights w, and the larger counts. With w = 1 it follows where the fluid goes. With
w = (|G| + |F|) / T, which is about the pressure drop, it follows the bottlenecks that set the rates.
"""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import inline
from hmmpetsc.core.tolerances import TINY
from hmmpetsc.flow.assembler import Evaluation
from hmmpetsc.flow.columns import PRESSURE, TOTAL
from hmmpetsc.flow.pattern import NO_JACOBIAN
from hmmpetsc.flow.result import StepResult
from hmmpetsc.flow.wellbore import WellFlows
from hmmpetsc.flow.wells import add_wells
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.volumes.graph import Connections


@dataclass(frozen=True, eq=False)
class HeldFlow:
    pressure: Floats
    """(owned,): the pressure unknown."""
    total_flux: Floats
    """(connections,), in m³/s from the first end to the second."""
    wells: WellFlows

    @classmethod
    def of(cls, evaluation: Evaluation, connections: Connections) -> "HeldFlow":
        total_flux = connections.transmissibility * evaluation.flux_per_transmissibility[:, TOTAL]
        return cls(evaluation.state.owned_unknowns[:, PRESSURE].copy(), total_flux, evaluation.well_flows)

    def towards(self, later: "HeldFlow", fraction: float) -> "HeldFlow":
        """The flow at this fraction of the way to one with the same controls. What both have stays as it is."""

        def between(first: Floats, second: Floats) -> Floats:
            return first + fraction * (second - first)

        wells = WellFlows(self.wells.control, *map(between, self.wells[1:], later.wells[1:]))
        return HeldFlow(between(self.pressure, later.pressure), between(self.total_flux, later.total_flux), wells)


def lag_of(result: StepResult) -> float:
    """Collective. The lag of a step whose fluxes were held."""
    operator = result.operator
    graph = operator.graph
    connections = graph.connections
    sums = np.zeros((2, 2))
    shares = np.ones(len(connections.volumes))
    if operator.comm.size > 1:
        # Both ranks of a connection to a ghost have it.
        shares[connections.volumes[:, 1] >= graph.partition.owned] = 0.5
    driven = result.flux_per_transmissibility_of(connections)
    _add_mismatch(result.flux_per_transmissibility, driven, connections.transmissibility, shares, sums)

    well_flows = add_wells(operator, result.step.well_controls, result.state, result.balance.copy(), NO_JACOBIAN)
    index = graph.perforations.well_index
    held_rates = result.well_flows.rates / index[:, None]
    _add_mismatch(
        held_rates, well_flows.rates / index[:, None], index, operator.wells.is_owned.astype(np.float64), sums
    )

    mismatch, size = reduced(operator.comm, sums).T
    return float((mismatch / (size + TINY)).max())


@inline
def _add_mismatch(held: Floats, driven: Floats, transmissibility: Floats, shares: Floats, sums: Floats) -> None:
    """Add to the numerator and the denominator of the lag, for each weight. The fluxes are (n, 2), and divided by T."""
    by_flux = by_flux_size = by_drop = by_drop_size = 0.0
    for row in range(len(held)):
        weight = shares[row] * abs(transmissibility[row])
        mismatch = weight * abs(driven[row, TOTAL] - held[row, TOTAL])
        mean = (abs(driven[row, TOTAL]) + abs(held[row, TOTAL])) / 2
        by_flux += mismatch
        by_flux_size += weight * mean
        by_drop += mismatch * mean
        by_drop_size += weight * mean * mean
    sums[0, 0] += by_flux
    sums[0, 1] += by_flux_size
    sums[1, 0] += by_drop
    sums[1, 1] += by_drop_size
