"""Relative permeability and capillary pressure, as functions of s = (S − S_wr) / (1 − S_wr − S_nr) in [0, 1]."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats

# Within this distance of an end, a capillary pressure with unbounded slope goes on as a straight line.
_END = 0.01


@dataclass(frozen=True)
class Corey:
    exponents: tuple[float, float]
    endpoints: tuple[float, float] = (1.0, 1.0)

    def at(self, s: Floats) -> tuple[Floats, Floats]:
        return self.endpoints[0] * s ** self.exponents[0], self.endpoints[1] * (1 - s) ** self.exponents[1]


@dataclass(frozen=True)
class BrooksCorey:
    """With Burdine's pore model."""

    index: float

    def at(self, s: Floats) -> tuple[Floats, Floats]:
        return s ** (3 + 2 / self.index), (1 - s) ** 2 * (1 - s ** (1 + 2 / self.index))


@dataclass(frozen=True)
class VanGenuchten:
    """With Mualem's pore model and his tortuosity exponent of 1/2 for both phases."""

    n: float

    def at(self, s: Floats) -> tuple[Floats, Floats]:
        m = 1 - 1 / self.n
        rest = (1 - s ** (1 / m)) ** m
        return np.sqrt(s) * (1 - rest) ** 2, np.sqrt(1 - s) * rest**2


@dataclass(frozen=True)
class TabulatedPermeability:
    """Rows at strictly rising S (not s). They carry their own residual saturations."""

    saturation: tuple[float, ...]
    wetting: tuple[float, ...]
    nonwetting: tuple[float, ...]

    @property
    def residual_saturations(self) -> tuple[float, float]:
        rows = np.array(self.saturation)
        low = rows[np.array(self.wetting) == 0].max(initial=rows[0])
        high = rows[np.array(self.nonwetting) == 0].min(initial=rows[-1])
        return float(low), float(1 - high)


@dataclass(frozen=True)
class LinearPressure:
    maximum: float

    def at(self, s: Floats) -> Floats:
        return self.maximum * (1 - s)


@dataclass(frozen=True)
class BrooksCoreyPressure:
    index: float
    entry: float

    def at(self, s: Floats) -> Floats:
        inner = np.maximum(s, _END)
        return self.entry * inner ** (-1 / self.index) * (1 + (inner - s) / (self.index * _END))


@dataclass(frozen=True)
class VanGenuchtenPressure:
    n: float
    alpha: float

    def at(self, s: Floats) -> Floats:
        inner = np.clip(s, _END, 1 - _END)
        power = inner ** (-self.n / (self.n - 1))
        pressure = (power - 1) ** (1 / self.n) / self.alpha
        slope = pressure * power / ((power - 1) * (self.n - 1) * inner)
        return np.where(s > inner, pressure * (1 - s) / _END, pressure + slope * (inner - s))


@dataclass(frozen=True)
class TabulatedPressure:
    """Rows at strictly rising S (not s), in Pa."""

    saturation: tuple[float, ...]
    pressure: tuple[float, ...]


RelativePermeability = Corey | BrooksCorey | VanGenuchten | TabulatedPermeability
CapillaryPressure = LinearPressure | BrooksCoreyPressure | VanGenuchtenPressure | TabulatedPressure
NO_CAPILLARITY = LinearPressure(0.0)


@dataclass(frozen=True)
class Curves:
    """A rock type. Beside a tabulated relative permeability, the table's residual saturations are the ones used."""

    relative_permeability: RelativePermeability
    capillary_pressure: CapillaryPressure = NO_CAPILLARITY
    residual_saturations: tuple[float, float] = (0.0, 0.0)

    @property
    def mobile_range(self) -> tuple[float, float]:
        model = self.relative_permeability
        low, rest = (model if isinstance(model, TabulatedPermeability) else self).residual_saturations
        return low, 1 - rest

    def at(self, saturation: Floats) -> tuple[Floats, Floats, Floats]:
        """kr_w, kr_n and Pc at S. All are constant beyond the mobile range."""
        low, high = self.mobile_range
        saturation = np.clip(saturation, low, high)
        s = (saturation - low) / (high - low)
        model, capillary = self.relative_permeability, self.capillary_pressure
        if isinstance(model, TabulatedPermeability):
            wetting = np.interp(saturation, model.saturation, model.wetting)
            nonwetting = np.interp(saturation, model.saturation, model.nonwetting)
        else:
            wetting, nonwetting = model.at(s)
        if isinstance(capillary, TabulatedPressure):
            return wetting, nonwetting, np.interp(saturation, capillary.saturation, capillary.pressure)
        return wetting, nonwetting, capillary.at(s)
