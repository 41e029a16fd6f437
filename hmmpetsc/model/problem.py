"""What is to be simulated and how, checked and in SI. `case` builds it; the numerical packages read it."""

from dataclasses import dataclass, field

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
