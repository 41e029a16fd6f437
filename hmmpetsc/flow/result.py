"""A solved step, and the rates that follow from it. Arrays of rates are [TOTAL, WETTING], in m³/s."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.flow.boundaries import DIRICHLET, OUTFLOW
from hmmpetsc.flow.columns import TOTAL, WETTING
from hmmpetsc.flow.fluxes import add_fluxes
from hmmpetsc.flow.operator import FlowOperator
from hmmpetsc.flow.pattern import NO_JACOBIAN
from hmmpetsc.flow.state import FlowState, fractional_flows
from hmmpetsc.flow.step import TimeStep
from hmmpetsc.flow.wellbore import WellFlows
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.volumes.graph import Connections


class PhaseExchange(NamedTuple):
    """What enters and leaves the whole model. None is negative."""

    wetting_in: float
    wetting_out: float
    nonwetting_in: float
    nonwetting_out: float


@dataclass(frozen=True, eq=False)
class StepResult:
    operator: FlowOperator
    step: TimeStep
    state: FlowState
    """At the step's end."""
    balance: Floats
    """(owned, 2). At a volume with a given pressure it is what enters there, and elsewhere the solver's error."""
    flux_per_transmissibility: Floats
    """(connections, 2), in 1/s: from the first end to the second."""
    well_flows: WellFlows

    @property
    def saturation_change(self) -> Floats:
        """(owned,): over the step."""
        return self.state.saturation - self.step.old.saturation

    def wetting_volume(self) -> float:
        """Collective. In m³."""
        return float(reduced(self.operator.comm, self.operator.graph.pore_volume @ self.state.saturation))

    def fluxes(self) -> Floats:
        """(connections, 2): from the first end to the second."""
        return self.operator.graph.connections.transmissibility[:, None] * self.flux_per_transmissibility

    def flux_per_transmissibility_of(self, connections: Connections) -> Floats:
        """(connections, 2): the same as the field, for other connections between local volumes, which may be ghosts."""
        operator = self.operator
        result = np.zeros((len(connections.volumes), 2))
        unused_balance = np.zeros_like(self.state.unknowns)
        add_fluxes(
            operator.law,
            operator.curves.tables,
            connections,
            operator.pattern,
            self.state,
            self.step.mobility_caps,
            unused_balance,
            result,
            NO_JACOBIAN,
        )
        return result

    def well_rates(self) -> Floats:
        """(wells, 2): into the rock. Cross-flow is no part of them."""
        return self.well_flows.net_rates

    def boundary_rates(self) -> Floats:
        """(owned, 2): what enters each volume through a boundary with a pressure."""
        rates = np.zeros_like(self.balance)
        if self.step.has_pressure_conditions:
            conditions = self.step.conditions
            dirichlet = np.flatnonzero(conditions.kind == DIRICHLET)
            rates[dirichlet] = self.balance[dirichlet]
            outflow = np.flatnonzero(conditions.kind == OUTFLOW)
            inflow = self.balance[outflow, TOTAL]
            own_fraction = fractional_flows(self.state.volume_properties[outflow])
            rates[outflow, TOTAL] = inflow
            rates[outflow, WETTING] = inflow * np.where(inflow > 0, conditions.entering_fraction[outflow], own_fraction)
        return rates

    def net_outflows(self) -> Floats:
        """(owned, 2): what leaves each volume through its connections, less the inflow through its boundary faces."""
        wells = self.operator.wells
        from_sources = self.step.inflows.from_sources
        result = self.balance.copy() if from_sources is None else self.balance + from_sources
        result[:, WETTING] -= self.operator.graph.pore_volume / self.step.length * self.saturation_change
        np.add.at(result, wells.local_volume[wells.is_owned], self.well_flows.rates[wells.is_owned])
        return result

    def exchange_rates(self) -> PhaseExchange:
        """Collective. Through all wells, boundaries and sources."""
        # Every rank has all wells.
        rates = self.well_rates()[: None if self.operator.comm.rank == 0 else 0]
        prescribed = self.step.inflows.by_volume
        if self.step.has_pressure_conditions or prescribed.any():
            # An inflow counts in full, even where a vertex of its face has a pressure and lets it out again.
            from_sources = self.step.inflows.from_sources
            from_faces = prescribed if from_sources is None else prescribed - from_sources
            rates = np.concatenate([from_faces, prescribed - from_faces + self.boundary_rates(), rates])
        wetting = rates[:, WETTING]
        nonwetting = rates[:, TOTAL] - wetting
        sums = [np.maximum(signed, 0).sum() for signed in (wetting, -wetting, nonwetting, -nonwetting)]
        return PhaseExchange(*reduced(self.operator.comm, sums).tolist())
