"""What is to be simulated and how, checked and in SI. `case` builds it; the numerical packages read it."""

from dataclasses import dataclass, field

from hmmpetsc.mesh.base import BaseMesh
from hmmpetsc.model.boundaries import Boundary
from hmmpetsc.model.fields import Field
from hmmpetsc.model.fluids import Fluids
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
    """Capillary-gravity equilibrium: Pc is `capillary_pressure` at the height `level` on the last axis."""

    level: float
    capillary_pressure: float = 0.0


@dataclass(frozen=True)
class Problem:
    mesh: BaseMesh
    rocks: tuple[Rock, ...]
    """The first selects every cell and sets every property; later entries win."""
    fluids: Fluids
    initial: Field | Equilibrium
    time: TimeSettings
    boundaries: tuple[Boundary, ...] = ()
    """Where selections overlap, later entries win."""
    wells: tuple[Well, ...] = ()
    sources: tuple[Field, Field] | None = None
    """Wetting and non-wetting volume per bulk volume and second."""
    multiscale: MultiscaleSettings = MultiscaleSettings()
    solver: SolverSettings = field(default_factory=SolverSettings)
    estimator: EstimatorSettings = EstimatorSettings()
    adapt: AdaptSettings = AdaptSettings()
    output: OutputSettings = OutputSettings()
    checkpoint: CheckpointSettings = CheckpointSettings()
