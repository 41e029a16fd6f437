"""The discrete equations of one implicit Euler step on one mesh."""

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.flow import equations, fluxes
from hmmpetsc.flow.boundaries import Boundaries
from hmmpetsc.flow.datum import Datums
from hmmpetsc.flow.equations import FREE, HELD, OUTLET, Storage
from hmmpetsc.flow.network import build_network
from hmmpetsc.flow.pattern import Pattern
from hmmpetsc.flow.wells import Wells
from hmmpetsc.mesh.dual import DualMesh
from hmmpetsc.model import curve_tables as tables
from hmmpetsc.model.problem import Problem
from hmmpetsc.parallel.exchange import reduced
from hmmpetsc.parallel.runtime import MPI
from hmmpetsc.parallel.timing import Clock
from hmmpetsc.volumes.coarse.medium import Medium
from hmmpetsc.volumes.coarse.well_index import Perforations


class System:
    """`state` holds (p − reference, u) at the local vertices. The other arrays belong to the last `evaluate`."""

    def __init__(
        self,
        problem: Problem,
        mesh: DualMesh,
        medium: Medium,
        types: list[Floats],
        perforations: Perforations,
        reference: float,
        clock: Clock,
    ) -> None:
        self.mesh, self.medium, self.reference, self._clock = mesh, medium, reference, clock
        fluids = problem.fluids
        self.gravity = np.array(fluids.gravity, dtype=np.float64)
        self.network = network = build_network(mesh, medium, types, self.gravity)
        self.boundaries = Boundaries(problem, mesh, network, reference)
        self.wells = wells = Wells(problem, mesh, perforations, reference)
        self._datums = Datums(problem, mesh, network, wells)
        self.pattern = Pattern(mesh, network.connections.ends, *wells.couplings)

        mobilities = np.concatenate([rows[:, tables.WETTING] + rows[:, tables.NONWETTING] for rows in types])
        densities = float(fluids.wetting.density), float(fluids.nonwetting.density)
        self.model = fluxes.Model(problem.solver.scheme != "upwind", *densities, 1e-8 * mobilities.min())
        height = np.abs(self.gravity * mesh.base.spacing).sum()
        self._pressure_scale = max(np.abs(rows[:, tables.CAPILLARY]).max() for rows in types) + max(densities) * height
        openness = network.openness + np.bincount(wells.local[wells.owned], wells.indices[wells.owned], mesh.owned)
        self.total_pore_volume = float(reduced(mesh.comm, network.pore_volume.sum()))
        porosity = self.total_pore_volume / float(reduced(mesh.comm, mesh.dual_volumes.sum()))
        scale_volume = np.maximum(network.pore_volume, 1e-2 * porosity * mesh.dual_volumes)
        self.largest_stiffness = mesh.comm.allreduce(openness.max(initial=1e-100), MPI.MAX) * mobilities.max()
        stiffness = np.where(openness > 0, openness * mobilities.max(), 1e-12 * self.largest_stiffness)
        spread = max(
            np.abs(np.gradient(rows[:, tables.UPSILON], rows[:, tables.NODE] + rows[:, tables.EXCESS])).mean()
            for rows in types
        )
        ease = float(reduced(mesh.comm, network.openness.sum())) / self.total_pore_volume
        self.diffusion_number = problem.time.step * spread * ease
        """About the square of the number of cells over which capillarity acts in the longest step."""
        self.storage = Storage(network.pore_volume, scale_volume, stiffness, *np.zeros((2, mesh.owned)))

        self.state = np.zeros((len(mesh.points), 2))
        self.by_side = np.zeros((len(network.sides.table), fluxes.SIDE_COLUMNS))
        self.by_vertex = np.zeros((mesh.owned, fluxes.VERTEX_COLUMNS))
        self.balance, self.residual = np.zeros((2, mesh.owned, 2))
        self.drive = np.zeros((len(network.connections.ends), 2))
        self.blocks, self.pressure_matrix = np.zeros((len(self.pattern), 4)), np.zeros(len(self.pattern))
        self.caps = np.zeros((len(mesh.points), 2))
        self._capped = mesh.comm.allreduce(bool((network.connections.conductance < 0).any()))
        self.measures = np.zeros(5)
        self.step, self._any_pinned = 1.0, False
        self.is_one_way = mesh.comm.size == 1 and self._pressure_scale == 0 and not self.model.centred
        """Whether both phases follow the total flux, on one rank: one pass in flow order is then exact."""
        self.conditions = self.boundaries.during(0.0, 0.0)
        self._pinned, self._free_columns = np.zeros(mesh.owned, dtype=bool), np.ones(len(self.pattern), dtype=bool)

    @property
    def unknowns(self) -> Floats:
        """The owned part of the state, as a view."""
        return self.state[: self.mesh.owned]

    @property
    def saturation(self) -> Floats:
        return self.by_vertex[:, fluxes.SATURATION]

    @property
    def pressure(self) -> Floats:
        """p_w at the owned vertices."""
        return self.unknowns[:, 0] - self.model.centred * self.by_vertex[:, fluxes.PI] + self.reference

    def load(self, unknowns: Floats) -> None:
        """Make these the state, and evaluate the curves there."""
        self.state[: self.mesh.owned] = unknowns.reshape(-1, 2)
        self.mesh.update_ghosts(self.state)
        fluxes.properties(self.network.tables, self.network.sides, self.state, self.by_side, self.by_vertex)

    def follow(self, unknowns: Floats) -> bool:
        """Load these unknowns unless they are the state already. Tells whether they were new."""
        is_new = bool(reduced(self.mesh.comm, np.count_nonzero(self.unknowns.ravel() != unknowns)))
        if is_new:
            self.load(unknowns)
        return is_new

    def begin_step(self, start: float, end: float) -> None:
        """Pose the step that starts from the present state."""
        self.step = end - start or 1.0
        self.storage.old_saturation[:], self.storage.old_unknown[:] = self.saturation, self.unknowns[:, 1]
        self._cap_mobilities()
        self.wells.begin_step(start, self.state, self.by_vertex)
        self.conditions = self.boundaries.during(start, end)
        self._datums.settle(self.conditions, self.unknowns[:, 0], start)
        pinned = self.conditions.kind != FREE
        if reduced(self.mesh.comm, np.count_nonzero(pinned != self._pinned)):
            self._pinned, flags = pinned, pinned.astype(np.int64)
            self._any_pinned = self.mesh.comm.allreduce(bool(pinned.any()))
            near = self.mesh.numbers[self.mesh.with_ghosts(flags) > 0]
            perforated = self.wells.vertices[self.wells.at_perforations(flags) > 0]
            self._free_columns = ~np.isin(self.pattern.columns, np.concatenate([near, perforated]))

    def impose(self, saturations: bool = True) -> None:
        """Move the state onto the boundary conditions."""
        conditions, unknowns = self.conditions, self.unknowns
        if not self._any_pinned:
            return
        if saturations:
            np.copyto(unknowns[:, 1], conditions.unknown, where=conditions.kind == HELD)
            self.load(unknowns)
            self._cap_mobilities()
        pressure = conditions.pressure - conditions.shift * self.by_vertex[:, fluxes.PI]
        np.copyto(unknowns[:, 0], pressure, where=self._pinned)
        self.mesh.update_ghosts(self.state)

    def _cap_mobilities(self) -> None:
        if self._capped:
            fluxes.least_mobilities(self.network.connections, self.by_side, self.caps)
            self.mesh.update_ghosts(self.caps)

    def evaluate(self, jacobian: bool = False) -> None:
        """The balances and the residual at the state, and if asked the Jacobian and the pressure matrix."""
        with self._clock.stage("assembly"):
            storage, conditions, pattern, network = self.storage, self.conditions, self.pattern, self.network
            state, by_vertex, balance, step = self.state, self.by_vertex, self.balance, self.step
            blocks = self.blocks if jacobian else fluxes.NO_BLOCKS
            equations.begin(storage, conditions.source, by_vertex, step, balance, blocks, pattern.diagonal)
            results = balance, self.drive, blocks, pattern.connections, pattern.diagonal
            fluxes.assemble(self.model, network.tables, network.connections, state, self.by_side, self.caps, *results)
            self.wells.add_to(state, by_vertex, balance, blocks, pattern.diagonal, pattern.extra)
            scaled = self._pressure_scale, self.residual, self.measures
            equations.residuals(storage, conditions, state, by_vertex, balance, step, *scaled)
            if jacobian:
                layout = pattern.starts, pattern.diagonal, self._free_columns, blocks, self.pressure_matrix
                equations.finish_blocks(storage, conditions, by_vertex, balance, step, *layout)

    def boundary_rates(self) -> Floats:
        """The total and the wetting rate that enter each owned vertex through its pressure condition."""
        rates = np.zeros_like(self.balance)
        if not self._any_pinned:
            return rates
        held, outlet = (np.flatnonzero(self.conditions.kind == kind) for kind in (HELD, OUTLET))
        rates[held], rates[outlet, 0] = self.balance[held], self.balance[outlet, 0]
        wetting, nonwetting = self.by_vertex[outlet, fluxes.MOBILITY_W], self.by_vertex[outlet, fluxes.MOBILITY_N]
        rates[outlet, 1] = rates[outlet, 0] * wetting / np.maximum(wetting + nonwetting, 1e-100)
        return rates

    def net_outflows(self) -> Floats:
        """The total and the wetting rate from each owned dual volume to its neighbours, less prescribed inflow."""
        storage, wells = self.storage, self.wells
        result = self.balance + self.boundaries.volume_source
        result[:, 1] -= storage.pore_volume / self.step * (self.saturation - storage.old_saturation)
        np.add.at(result, wells.local[wells.owned], wells.rates[wells.owned])
        return result

    def exchange_rates(self) -> Floats:
        """The rates of wetting in, wetting out, non-wetting in and non-wetting out, over all ranks."""
        rates = self.wells.rates[self.wells.owned]
        if self._any_pinned or self.conditions.source.any():
            rates = np.concatenate([self.conditions.source + self.boundary_rates(), rates])
        phases = rates[:, 1], rates[:, 0] - rates[:, 1]
        return reduced(self.mesh.comm, [np.maximum(sign * phase, 0).sum() for phase in phases for sign in (1, -1)])
