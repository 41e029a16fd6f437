"""All that stays the same while the flow is solved on one graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, sum_by
from hmmpetsc.core.tolerances import TINY_TO_SQUARE
from hmmpetsc.errors import InputError
from hmmpetsc.flow.columns import GLOBAL_SHIFT, PRESSURE
from hmmpetsc.flow.compartments import Compartments, find_compartments
from hmmpetsc.flow.fluxes import FluxLaw
from hmmpetsc.flow.local_tables import local_volume_curves
from hmmpetsc.flow.pattern import Pattern, build_pattern
from hmmpetsc.flow.state import FlowState, empty_state, overwrite_state
from hmmpetsc.flow.tables import VolumeCurves, volume_curves
from hmmpetsc.flow.well_layout import WellLayout, lay_out_wells
from hmmpetsc.model import curve_tables
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.curves import RockCurves
from hmmpetsc.model.fields import Field
from hmmpetsc.model.fluids import Fluids
from hmmpetsc.model.settings import Scheme
from hmmpetsc.model.wells import Well
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.volumes.graph import VolumeGraph

_LEAST_MOBILITY = 1e-8
"""The floor in the Jacobian, as a fraction of the least total mobility in any curve."""
_LEAST_POROSITY = 1e-2
"""A residual is scaled by a pore volume of at least this fraction of the mean porosity."""
_ISOLATED_STIFFNESS = 1e-12
"""That of a volume that conducts nothing, as a fraction of the largest."""


@dataclass(frozen=True, eq=False)
class FlowModel:
    """What the equations need besides a graph. Rock types, wells and boundaries are in the order that the graph has."""

    fluids: Fluids
    rock_types: Sequence[RockCurves]
    scheme: Scheme = "upwind"
    wells: Sequence[Well] = ()
    boundaries: Sequence[Boundary] = ()
    sources: tuple[Field, Field] | None = None
    """The wetting and the non-wetting volume per bulk volume and second."""
    reference_pressure: float = 0.0
    """In Pa. The unknown is the pressure less this one, so that differences keep their digits."""
    has_wells_of_0_1_0: bool = False
    """Whether the run began in that release. Its wells then go on as they began, so that their curves do not jump.
    They have no cross-flow and one density in each bore, and see p_w, or p_n if they inject that phase."""


class Scaling(NamedTuple):
    """The sizes against which a residual is measured."""

    pore_volume: Floats
    """(owned,), in m³, with a floor for rock that has none."""
    stiffness: Floats
    """(owned,), in m³ / (s Pa): a typical ∂(total balance)/∂p.

    It is the weight of a pressure condition, and the gain of rounding errors in p.
    """
    pressure: float
    """In Pa: the size of the capillary and the gravity terms that are added to a pressure difference."""


class OutsideFluid(NamedTuple):
    """The fluid that stood at the boundary at time 0. Each is (owned,), and counts only at OUTFLOW volumes."""

    fractional_flow: Floats
    capillary_pressure: Floats
    """In Pa."""


@dataclass(frozen=True, eq=False)
class FlowOperator:
    graph: VolumeGraph
    model: FlowModel
    law: FluxLaw
    curves: VolumeCurves
    wells: WellLayout
    compartments: Compartments
    pattern: Pattern
    scaling: Scaling
    outside: OutsideFluid
    largest_stiffness: float
    """Over all ranks, like the three that follow."""
    total_pore_volume: float
    has_negative_transmissibility: bool
    capillary_rate: float
    """In 1/s. Times a step, it is about the square of the number of volumes over which capillarity acts."""

    @property
    def comm(self) -> MPI.Comm:
        return self.graph.partition.comm

    @property
    def has_gravity_or_capillarity(self) -> bool:
        return self.scaling.pressure != 0

    @cached_property
    def is_plain(self) -> Flags:
        """(connections,): whether each just carries the fractional flow of the volume upstream.

        That is so where neither gravity nor capillarity parts the phases, and both volumes have one rock type.
        """
        connections = self.graph.connections
        if self.capillary_rate > 0 or self.law.is_kirchhoff or self.graph.has_ports:
            return np.zeros(len(connections.volumes), dtype=bool)
        has_one_type = (np.diff(self.graph.subvolumes.start) == 1)[connections.volumes]
        return has_one_type[:, 0] & has_one_type[:, 1] & (connections.g_dx == 0) & (connections.transmissibility > 0)

    def state(self, owned_unknowns: Floats) -> FlowState:
        """Collective. The state that has these (owned, 2) unknowns."""
        state = empty_state(self.graph.partition, self.curves)
        overwrite_state(state, owned_unknowns, self.graph.partition, self.curves)
        return state

    def wetting_pressure(self, state: FlowState) -> Floats:
        """(owned,), in Pa."""
        pressure = state.owned_unknowns[:, PRESSURE]
        if self.law.is_kirchhoff:
            pressure = pressure - state.volume_properties[:, GLOBAL_SHIFT]
        return pressure + self.model.reference_pressure


def build_operator(graph: VolumeGraph, model: FlowModel) -> FlowOperator:
    """Collective. If the model has a boundary with only a pressure, the caller must go on to replace `outside`."""
    comm = graph.partition.comm
    tables = _table_of_each_rock_type(model)
    all_rows = np.concatenate(tables)
    total_mobility = all_rows[:, curve_tables.MOBILITY_W] + all_rows[:, curve_tables.MOBILITY_N]
    largest_pressure = float(np.abs(all_rows[:, curve_tables.CAPILLARY_PRESSURE]).max())
    capillary_diffusion = max(map(_mean_capillary_diffusion, tables))
    if graph.local_curves is None:
        curves = volume_curves(graph.subvolumes, model.rock_types, tables)
    else:
        curves = local_volume_curves(graph.subvolumes, graph.local_curves, model.fluids)
        largest_pressure, capillary_diffusion = _sizes_of_local_curves(graph, curves)
    law = FluxLaw(
        is_kirchhoff=model.scheme != "upwind",
        density_w=float(model.fluids.wetting.density),
        density_n=float(model.fluids.nonwetting.density),
        least_mobility=_LEAST_MOBILITY * total_mobility.min(),
    )
    wells, well_rows, well_columns = lay_out_wells(graph, model.wells, model.has_wells_of_0_1_0)

    is_owned = wells.is_owned
    to_wells = sum_by(wells.local_volume[is_owned], wells.well_index[is_owned], graph.partition.owned)
    stiffness = (graph.total_transmissibility + to_wells) * total_mobility.max()
    largest_stiffness = comm.allreduce(stiffness.max(initial=TINY_TO_SQUARE), MPI.MAX)
    total_pore_volume = float(reduced(comm, graph.pore_volume.sum()))
    mean_porosity = total_pore_volume / float(reduced(comm, graph.bulk_volume.sum()))
    hydrostatic_step = max(law.density_w, law.density_n) * (graph.gravity * graph.typical_height)
    least_pore_volume = _LEAST_POROSITY * mean_porosity * graph.bulk_volume
    # A face has no volume of its own to be measured by.
    least_pore_volume[graph.bulk_volume == 0] = total_pore_volume / graph.partition.total
    scaling = Scaling(
        pore_volume=np.maximum(graph.pore_volume, least_pore_volume),
        stiffness=np.where(stiffness > 0, stiffness, _ISOLATED_STIFFNESS * largest_stiffness),
        pressure=float(largest_pressure + hydrostatic_step),
    )
    transmissibility_per_pore_volume = float(reduced(comm, graph.total_transmissibility.sum())) / total_pore_volume

    return FlowOperator(
        graph=graph,
        model=model,
        law=law,
        curves=curves,
        wells=wells,
        compartments=find_compartments(graph, wells),
        pattern=build_pattern(graph.partition, graph.connections.volumes, well_rows, well_columns),
        scaling=scaling,
        outside=OutsideFluid(np.zeros(graph.partition.owned), np.zeros(graph.partition.owned)),
        largest_stiffness=largest_stiffness,
        total_pore_volume=total_pore_volume,
        has_negative_transmissibility=comm.allreduce(bool((graph.connections.transmissibility < 0).any()), MPI.LOR),
        capillary_rate=capillary_diffusion * transmissibility_per_pore_volume,
    )


def _table_of_each_rock_type(model: FlowModel) -> list[Floats]:
    if fault := curve_tables.scheme_fault(model.scheme, model.rock_types):
        raise InputError(f"solver.scheme: {fault}")
    tables = [curve_tables.sample_curves(curves, model.fluids) for curves in model.rock_types]
    if model.scheme == "kirchhoff_upsilon":
        return list(map(curve_tables.with_kirchhoff_unknown, tables, model.rock_types))
    return tables


def _sizes_of_local_curves(graph: VolumeGraph, curves: VolumeCurves) -> tuple[float, float]:
    """Collective. The greatest Pc of the rock that conducts, in Pa, and a typical |dΥ/dS| there, in 1/s."""
    tables = curves.tables
    conducting = graph.subvolumes.start[:-1][: graph.partition.owned][graph.total_transmissibility > 0]
    table, factor = curves.table[conducting], curves.pressure_factor[conducting]
    driest, wettest = tables.rows[tables.buckets[table, 0]], tables.rows[tables.buckets[table, -1]]
    pressures = factor * np.abs(
        [driest[:, curve_tables.CAPILLARY_PRESSURE], wettest[:, curve_tables.CAPILLARY_PRESSURE]]
    )
    diffusion = factor * np.abs(wettest - driest)[:, curve_tables.KIRCHHOFF]
    largest = reduced(graph.partition.comm, [pressures.max(initial=0), diffusion.max(initial=0)], MPI.MAX)
    return float(largest[0]), float(largest[1])


def _mean_capillary_diffusion(rows: Floats) -> float:
    """The mean of |dΥ/dS| over the mobile range, in 1/s."""
    saturation = rows[:, curve_tables.UNKNOWN] + rows[:, curve_tables.SATURATION_OFFSET]
    return float(np.abs(np.gradient(rows[:, curve_tables.KIRCHHOFF], saturation)).mean())
