"""Steady flow of one fluid through the rock's own cells, driven by the case's wells, boundaries and sources.

It is the fine scale's own pressure equation, so wells keep to their limits and closed rock gets a datum. The fluid has
the mean mobility and density of the initial state. With one density, gravity only shifts the pressure, and the flow
follows the potential ψ = p − ρ g · x.
"""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.core.lattice import lattice_points, middles
from hmmpetsc.errors import SolverError
from hmmpetsc.flow.columns import PRESSURE, SATURATION_UNKNOWN, TOTAL
from hmmpetsc.flow.operator import FlowModel, build_operator
from hmmpetsc.flow.result import StepResult
from hmmpetsc.model.cell_grid import CellGrid
from hmmpetsc.model.curve_tables import sample_curves
from hmmpetsc.model.curves import CoreyRelPerm, RockCurves
from hmmpetsc.model.equilibrium import Profile, saturations_at
from hmmpetsc.model.fluids import Fluid, Fluids
from hmmpetsc.model.problem import Equilibrium, Problem
from hmmpetsc.model.regions import Regions
from hmmpetsc.model.wells import ON_PRESSURE, ON_RATE
from hmmpetsc.parallel.agree import collective_errors
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.sum_table import SumTable
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.solvers.failure import StepFailure
from hmmpetsc.solvers.newton import StepSolver
from hmmpetsc.volumes.compartments import compartment_labels
from hmmpetsc.volumes.fine.maker import FineVolumes, make_fine_volumes
from hmmpetsc.volumes.fine.numbering import cell_indices

_ONE_FLUID = RockCurves(CoreyRelPerm((1.0, 1.0)))
"""With these curves, two equal fluids flow as one."""
_TOLERANCE = 1e-8
"""Far below that of a step, so that the calibration does not depend on the ranks."""
_PROBES = 8
"""The initial state is read at so many points along each axis."""
_LEAST_DRIVE = 1e-7
"""A difference in potential below this fraction of the pressure is the solver's error."""


class CellFlows(NamedTuple):
    """Each has a row for each of some cells. All are 0 for an inactive one.

    A flux is divided by the fluid's mobility, so that it is a transmissibility times a difference in potential.
    """

    potential: Floats
    """In Pa, less the reference pressure."""
    pore_volume: Floats
    compartment: Floats
    """A number from 1 on, which the cells have in common among which fluid can move."""
    low_flux: Floats
    """(cells, d), in m³ Pa: along each axis, through the cell's face on the low side."""
    high_flux: Floats
    high_transmissibility: Floats
    """(cells, d), in m³: to the next cell along each axis."""
    own_transmissibility: Floats
    """(cells, d), in m³: across the cell itself."""

    @classmethod
    def from_rows(cls, rows: Floats) -> "CellFlows":
        return cls(rows[:, 0], rows[:, 1], rows[:, 2], *np.split(rows[:, 3:], 4, axis=1))


@dataclass(frozen=True, eq=False)
class FineWells:
    """Every rank holds all. The first four arrays have a row for each cell that a well is open to."""

    well: Ints
    cell: Ints
    """(n, d): its index along each axis."""
    well_index: Floats
    rate: Floats
    """Into the rock, in m³ Pa."""
    understated: Ints
    """As in `Perforations`."""
    potential: Floats
    """(wells,): that in each bore."""
    is_flowing: Flags
    """(wells,): whether it is neither shut nor stopped."""


@dataclass(frozen=True, eq=False)
class RockFlow:
    grid: CellGrid
    time: float
    """In s: that of the schedules and formulas."""
    cells: SumTable
    """The `CellFlows` by the cell's place in the grid, with the last axis running fastest."""
    wells: FineWells
    weight: Floats
    """(d,): ρ g, in Pa/m."""
    reference_pressure: float
    least_drop: float
    """In Pa: a smaller difference in potential is the solver's error."""
    is_at_rest: bool

    def at(self, indices: Ints) -> CellFlows:
        """Collective. For the cells with these (n, d) indices."""
        return CellFlows.from_rows(self.cells.at(np.ravel_multi_index(tuple(indices.T), self.grid.shape)))

    def compartment_at(self, points: Floats) -> Floats:
        """Collective. At (n, d) points."""
        return self.at(self.grid.holding(points)).compartment

    def potential_of(self, pressure: Floats, points: Floats) -> Floats:
        return pressure - self.reference_pressure - points @ self.weight


def solve_fine_flow(
    problem: Problem, grid: CellGrid, times: Sequence[float], reference_pressure: float, comm: MPI.Comm
) -> RockFlow:
    """Collective. The flow at the first of the times at which there is any, or else at the last.

    No other solver of steps may be open, since each has PETSc's options to itself.
    """
    with collective_errors(comm):
        fluid = _typical_fluid(problem)
    volumes = make_fine_volumes(problem, grid, comm)
    with closing(volumes.graph.partition):
        model = FlowModel(
            fluids=Fluids(fluid, fluid, problem.fluids.gravity),
            rock_types=[_ONE_FLUID] * len(volumes.rock_types),
            wells=problem.wells,
            boundaries=problem.boundaries,
            sources=problem.sources,
            reference_pressure=reference_pressure,
        )
        operator = build_operator(replace(volumes.graph, local_curves=None), model)
        unknowns = np.zeros((volumes.graph.partition.owned, 2))
        unknowns[:, SATURATION_UNKNOWN] = 0.5
        with closing(StepSolver(operator, _TOLERANCE, problem.time.step, Clock())) as solver:
            for time in times:
                result = solver.solve_pressure(operator.state(unknowns), time)
                if isinstance(result, StepFailure):
                    raise SolverError(f"the pressure equation on the rock's own cells failed: {result}")
                flow = _fine_flow(volumes, result, fluid)
                if not flow.is_at_rest:
                    break
    return flow


def _typical_fluid(problem: Problem) -> Fluid:
    """One whose mobility is the mean of the initial state's, and whose density is that of what can move in it."""
    mesh = problem.mesh
    axes = [middles(np.linspace(low, high, _PROBES + 1)) for low, high in zip(mesh.lower, mesh.upper, strict=True)]
    points = lattice_points(axes)
    curves = Regions(mesh, problem.rocks).curves(0)
    fluids = problem.fluids
    if isinstance(problem.initial, Equilibrium):
        profile = Profile.of(sample_curves(curves, fluids))
        saturation = saturations_at(profile, problem.initial.capillary_pressure_at(points, fluids, mesh))
    else:
        saturation = problem.initial.at(points)
    kr_w, kr_n, _ = curves.at(saturation)
    mobilities = np.array([kr_w.mean() / fluids.wetting.viscosity, kr_n.mean() / fluids.nonwetting.viscosity])
    density = np.average([fluids.wetting.density, fluids.nonwetting.density], weights=mobilities)
    return Fluid(viscosity=1 / float(mobilities.sum()), density=float(density))


def _fine_flow(volumes: FineVolumes, result: StepResult, fluid: Fluid) -> RockFlow:
    graph = volumes.graph
    grid = volumes.grid
    comm = graph.partition.comm
    model = result.operator.model
    weight = fluid.density * np.array(model.fluids.gravity, dtype=np.float64)
    pressure = result.state.unknowns[:, PRESSURE]
    potential = pressure - graph.centres @ weight

    # A connection runs along one axis. Its flux is turned to point up that axis.
    ends = graph.connections.volumes.astype(np.int64)
    offsets = graph.centres[ends[:, 1]] - graph.centres[ends[:, 0]]
    axis = np.abs(offsets).argmax(axis=1)
    low, high = np.where(offsets.sum(axis=1, keepdims=True) > 0, ends, ends[:, ::-1]).T
    drops = potential[low] - potential[high]
    low_flux, high_flux, high_transmissibility = np.zeros((3, graph.partition.local, grid.dim))
    high_transmissibility[low, axis] = graph.connections.transmissibility
    high_flux[low, axis] = low_flux[high, axis] = graph.connections.transmissibility * drops

    own = volumes.volume_of_cell
    indices = cell_indices(volumes.numbers, grid.shape)
    cells = CellFlows(
        potential=potential[own],
        pore_volume=graph.pore_volume[own],
        compartment=compartment_labels(graph)[own] + np.ones(1),
        low_flux=low_flux[own],
        high_flux=high_flux[own],
        high_transmissibility=high_transmissibility[own],
        own_transmissibility=volumes.permeability * grid.volumes(indices)[:, None] / grid.sizes(indices) ** 2,
    )
    sizes = [np.abs(pressure + model.reference_pressure).max(initial=0), np.abs(drops).max(initial=0)]
    largest_pressure, largest_drop = reduced(comm, sizes, MPI.MAX)
    least_drop = _LEAST_DRIVE * float(largest_pressure)
    return RockFlow(
        grid=grid,
        time=result.step.start,
        cells=SumTable(comm, np.ravel_multi_index(tuple(indices.T), grid.shape), np.column_stack(cells)),
        wells=_fine_wells(volumes, result, fluid.viscosity, weight),
        weight=weight,
        reference_pressure=model.reference_pressure,
        least_drop=least_drop,
        is_at_rest=bool(largest_drop <= least_drop),
    )


def _fine_wells(volumes: FineVolumes, result: StepResult, viscosity: float, weight: Floats) -> FineWells:
    graph = volumes.graph
    perforations = graph.perforations
    perforated = graph.perforated_volumes()
    own_numbers = np.zeros(len(perforated), np.int64)
    own_numbers[perforated >= 0] = volumes.numbers[np.searchsorted(volumes.volume_of_cell, perforated[perforated >= 0])]
    tops = np.reshape([well.top for well in result.operator.model.wells], (-1, volumes.grid.dim))
    return FineWells(
        well=perforations.well,
        cell=cell_indices(reduced(graph.partition.comm, own_numbers), volumes.grid.shape),
        well_index=perforations.well_index,
        rate=viscosity * result.well_flows.rates[:, TOTAL],
        understated=perforations.understated,
        potential=result.well_flows.bottom_hole_pressure - tops @ weight,
        is_flowing=np.isin(result.well_flows.control, (ON_RATE, ON_PRESSURE)),
    )
