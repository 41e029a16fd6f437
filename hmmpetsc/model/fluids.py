"""The two incompressible fluids."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fluid:
    viscosity: float
    density: float


@dataclass(frozen=True)
class Fluids:
    wetting: Fluid
    nonwetting: Fluid
    gravity: tuple[float, ...]
    """One component per axis; all zero without gravity."""
