"""The two fluids, which are incompressible and do not mix."""

from dataclasses import dataclass

_LIGHTEST_OIL = 500.0
"""In kg/m³."""


@dataclass(frozen=True)
class Fluid:
    """The constant properties of one phase."""

    viscosity: float
    """The dynamic viscosity, in Pa s."""
    density: float
    """In kg/m³."""


@dataclass(frozen=True)
class Fluids:
    """Both phases, and the gravity that acts on them."""

    wetting: Fluid
    """Usually water."""
    nonwetting: Fluid
    """Usually oil or gas."""
    gravity: tuple[float, ...]
    """The vector g, in m/s², with one component for each axis. It is zero without gravity."""

    def name_of(self, phase: str) -> str:
        """What a reservoir engineer calls the "wetting" or the "nonwetting" phase."""
        if phase == "wetting":
            return "water"
        return "oil" if self.nonwetting.density >= _LIGHTEST_OIL else "gas"
