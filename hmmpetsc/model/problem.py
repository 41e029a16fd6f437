"""What is to be simulated and how, checked and in SI. `case` builds it; the numerical packages read it."""

from dataclasses import dataclass, field

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.cell_grid import CellGrid
from hmmpetsc.model.fields import Field
from hmmpetsc.model.fluids import Fluids
from hmmpetsc.model.formula import Formula
from hmmpetsc.model.rock import Rock
from hmmpetsc.model.settings import (
    AdaptSettings,
    CheckpointSettings,
    EstimatorSettings,
    MultiscaleSettings,
    OutputSettings,
    SolverSettings,
    TimeSettings,
)
from hmmpetsc.model.wells import Well


@dataclass(frozen=True)
class Equilibrium:
    """An initial state at rest, in which capillarity balances gravity. One known Pc fixes it at every height."""

    level: float
    """A height on the last axis, in m."""
    capillary_pressure: float = 0.0
    """Pc at that height, in Pa. With 0, the height is the free-water level."""

    def capillary_pressure_at(self, points: Floats, fluids: Fluids, mesh: BaseMesh) -> Floats:
        """Pc = Pc₀ + (ρ_n − ρ_w) g · (x − x₀) at (..., d) points. x₀ is at the level, in the middle of the mesh."""
        middle = (mesh.lower + mesh.upper) / 2
        origin = np.append(middle[:-1], self.level)
        gradient = (fluids.nonwetting.density - fluids.wetting.density) * np.array(fluids.gravity, dtype=np.float64)
        return self.capillary_pressure + (points - origin) @ gradient


@dataclass(frozen=True)
class Problem:
    """All that a simulation is given."""

    mesh: BaseMesh
    """The coarse mesh, before any refinement."""
    rocks: tuple[Rock, ...]
    """The first selects every cell and sets every property. Later entries override it in their regions."""
    fluids: Fluids
    initial: Field | Equilibrium
    """The wetting saturation at time 0, or the equilibrium from which it follows."""
    time: TimeSettings
    boundaries: tuple[Boundary, ...] = ()
    """The open parts of the boundary. Where they overlap, the later entry holds. All other faces are closed."""
    wells: tuple[Well, ...] = ()
    sources: tuple[Field, Field] | None = None
    """The volume of the wetting and of the non-wetting phase that is added per bulk volume, in 1/s."""
    multiscale: MultiscaleSettings = MultiscaleSettings()
    solver: SolverSettings = field(default_factory=SolverSettings)
    estimator: EstimatorSettings = EstimatorSettings()
    adapt: AdaptSettings = AdaptSettings()
    output: OutputSettings = OutputSettings()
    checkpoint: CheckpointSettings = CheckpointSettings()
    cell_grid: CellGrid | None = None
    """The cells that are the control volumes at the fine scale. At the coarse scale it is None."""
    is_calibrated: bool = False
    """`multiscale.calibrate`, or its default on this machine. A restart goes on as its run began."""

    @property
    def change_times(self) -> set[float]:
        """Those at which a schedule of a well or a boundary changes, in s."""
        return set().union(
            *(well.change_times for well in self.wells), *(each.change_times for each in self.boundaries)
        )

    @property
    def allowed_lag(self) -> float:
        """`solver.pressure_lag`, or 0 where fluxes cannot be held over a step.

        That is so for the centred fluxes of a Kirchhoff scheme, and where a formula in t drives the flow.
        """
        fields = list(self.sources or ())
        for boundary in self.boundaries:
            fields += [field for schedule in boundary.schedules for field in schedule.values]
        drifts = any(isinstance(field, Formula) and "t" in field.variables for field in fields)
        return 0.0 if drifts or self.solver.scheme != "upwind" else self.solver.pressure_lag
