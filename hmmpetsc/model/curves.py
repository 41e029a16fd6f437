"""Relative permeability and capillary pressure, as functions of the wetting saturation S.

Both phases can move between the residual saturations S_wr and 1 − S_nr, which is the mobile range. The models take
the effective saturation

    s = (S − S_wr) / (1 − S_wr − S_nr),

which runs from 0 to 1 over that range. Tables take S itself, and hold over all their rows: water that is alone in the
rock flows more freely than beside residual oil. The capillary pressure is Pc = p_n − p_w, in Pa.
"""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.model.leverett import Leverett

_STRAIGHT_END = 0.01
"""Within this distance in s of an end where its slope is unbounded, a capillary pressure goes on as a straight line.
Newton's method needs finite values and slopes."""


@dataclass(frozen=True)
class CoreyRelPerm:
    """Power laws: kr_w = e_w s^a and kr_n = e_n (1 − s)^b."""

    exponents: tuple[float, float]
    """a and b."""
    endpoints: tuple[float, float] = (1.0, 1.0)
    """e_w and e_n: each phase's relative permeability where the other is at its residual saturation."""

    def at(self, s: Floats) -> tuple[Floats, Floats]:
        """Return kr_w and kr_n at each effective saturation."""
        exponent_w, exponent_n = self.exponents
        endpoint_w, endpoint_n = self.endpoints
        kr_w = endpoint_w * s**exponent_w
        kr_n = endpoint_n * (1 - s) ** exponent_n
        return kr_w, kr_n


@dataclass(frozen=True)
class BrooksCoreyRelPerm:
    """Brooks and Corey's curves, with Burdine's pore model: kr_w = s^(3 + 2/λ), kr_n = (1 − s)² (1 − s^(1 + 2/λ))."""

    index: float
    """The pore-size index λ. It is large where the pores are all of one size."""

    def at(self, s: Floats) -> tuple[Floats, Floats]:
        """Return kr_w and kr_n at each effective saturation."""
        kr_w = s ** (3 + 2 / self.index)
        kr_n = (1 - s) ** 2 * (1 - s ** (1 + 2 / self.index))
        return kr_w, kr_n


@dataclass(frozen=True)
class VanGenuchtenRelPerm:
    """Van Genuchten's curves, with Mualem's pore model and his tortuosity exponent of 1/2 for both phases.

    With m = 1 − 1/n and F = (1 − s^(1/m))^m, they are kr_w = √s (1 − F)² and kr_n = √(1 − s) F².
    """

    n: float
    """Above 1. It is large where the pores are all of one size."""

    def at(self, s: Floats) -> tuple[Floats, Floats]:
        """Return kr_w and kr_n at each effective saturation."""
        m = 1 - 1 / self.n
        f = (1 - s ** (1 / m)) ** m
        kr_w = np.sqrt(s) * (1 - f) ** 2
        kr_n = np.sqrt(1 - s) * f**2
        return kr_w, kr_n


@dataclass(frozen=True)
class TabulatedRelPerm:
    """A user's table of relative permeabilities, which is linear between its rows."""

    saturation: tuple[float, ...]
    """S, not s. It rises strictly."""
    wetting: tuple[float, ...]
    """kr_w in each row."""
    nonwetting: tuple[float, ...]
    """kr_n in each row."""

    @property
    def residual_saturations(self) -> tuple[float, float]:
        """S_wr and S_nr, from the last row with kr_w = 0 and the first with kr_n = 0, or else from the table's ends."""
        saturation = np.array(self.saturation)
        wetting_is_immobile = np.array(self.wetting) == 0
        nonwetting_is_immobile = np.array(self.nonwetting) == 0
        low = saturation[wetting_is_immobile].max(initial=saturation[0])
        high = saturation[nonwetting_is_immobile].min(initial=saturation[-1])
        return float(low), float(1 - high)


@dataclass(frozen=True)
class LinearPressure:
    """A straight line: Pc = maximum (1 − s)."""

    maximum: float
    """In Pa."""

    def at(self, s: Floats) -> Floats:
        """Return Pc at each effective saturation."""
        return self.maximum * (1 - s)


@dataclass(frozen=True)
class BrooksCoreyPressure:
    """Brooks and Corey's capillary pressure: Pc = p_e s^(−1/λ). Near s = 0 it follows its tangent."""

    index: float
    """The pore-size index λ."""
    entry: float
    """The entry pressure p_e, in Pa: the least Pc at which the non-wetting phase enters the rock."""

    def at(self, s: Floats) -> Floats:
        """Return Pc at each effective saturation."""
        s_on_curve = np.maximum(s, _STRAIGHT_END)
        pressure = self.entry * s_on_curve ** (-1 / self.index)
        # The slope of the curve is −Pc / (λ s).
        relative_rise = (s_on_curve - s) / (self.index * _STRAIGHT_END)
        return pressure * (1 + relative_rise)


@dataclass(frozen=True)
class VanGenuchtenPressure:
    """Van Genuchten's capillary pressure: Pc = (s^(−1/m) − 1)^(1/n) / α, with m = 1 − 1/n.

    Its slope is unbounded at both ends. Near s = 0 it follows its tangent, and near s = 1 the chord to Pc = 0.
    """

    n: float
    alpha: float
    """α, in 1/Pa."""

    def at(self, s: Floats) -> Floats:
        """Return Pc at each effective saturation."""
        s_on_curve = np.clip(s, _STRAIGHT_END, 1 - _STRAIGHT_END)
        power = s_on_curve ** (-self.n / (self.n - 1))  # s^(−1/m)
        pressure = (power - 1) ** (1 / self.n) / self.alpha
        steepness = pressure * power / ((power - 1) * (self.n - 1) * s_on_curve)  # −dPc/ds
        on_curve_or_tangent = pressure + steepness * (s_on_curve - s)
        on_chord = pressure * (1 - s) / _STRAIGHT_END
        return np.where(s > s_on_curve, on_chord, on_curve_or_tangent)


@dataclass(frozen=True)
class TabulatedPressure:
    """A user's table of capillary pressures, which is linear between its rows."""

    saturation: tuple[float, ...]
    """S, not s. It rises strictly."""
    pressure: tuple[float, ...]
    """Pc in each row, in Pa."""
    leverett: Leverett | None = None
    """If the file gives Leverett's J: the rock for which that has been turned into these pressures."""


RelativePermeability = CoreyRelPerm | BrooksCoreyRelPerm | VanGenuchtenRelPerm | TabulatedRelPerm
CapillaryPressure = LinearPressure | BrooksCoreyPressure | VanGenuchtenPressure | TabulatedPressure
NO_CAPILLARITY = LinearPressure(0.0)


@dataclass(frozen=True)
class RockCurves:
    """The curves of one rock type."""

    relative_permeability: RelativePermeability
    capillary_pressure: CapillaryPressure = NO_CAPILLARITY
    residual_saturations: tuple[float, float] = (0.0, 0.0)
    """S_wr and S_nr. A table of relative permeabilities brings its own, which are used instead."""
    leverett: Leverett | None = None
    """With one, `at` gives the Pc of its reference rock, and each place has a factor on that."""
    pressure_factor: float = 1.0
    """That factor, where it is the same throughout the type. `at` applies it, and `leverett` is then None."""

    @property
    def mobile_range(self) -> tuple[float, float]:
        """S_wr and 1 − S_nr."""
        if isinstance(self.relative_permeability, TabulatedRelPerm):
            residual_w, residual_n = self.relative_permeability.residual_saturations
        else:
            residual_w, residual_n = self.residual_saturations
        return residual_w, 1 - residual_n

    @property
    def tabulated_saturations(self) -> list[float]:
        """Those of the rows of its tables, if it has any."""
        curves = (self.relative_permeability, self.capillary_pressure)
        tables = [curve for curve in curves if isinstance(curve, TabulatedRelPerm | TabulatedPressure)]
        return [saturation for table in tables for saturation in table.saturation]

    def at(self, saturation: Floats) -> tuple[Floats, Floats, Floats]:
        """Return kr_w, kr_n and Pc at each S. Models are constant beyond the mobile range, tables beyond their rows."""
        low, high = self.mobile_range
        s = (np.clip(saturation, low, high) - low) / (high - low)

        kr_curve = self.relative_permeability
        if isinstance(kr_curve, TabulatedRelPerm):
            kr_w = np.interp(saturation, kr_curve.saturation, kr_curve.wetting)
            kr_n = np.interp(saturation, kr_curve.saturation, kr_curve.nonwetting)
        else:
            kr_w, kr_n = kr_curve.at(s)

        pc_curve = self.capillary_pressure
        if isinstance(pc_curve, TabulatedPressure):
            capillary_pressure = np.interp(saturation, pc_curve.saturation, pc_curve.pressure)
        else:
            capillary_pressure = pc_curve.at(s)
        return kr_w, kr_n, self.pressure_factor * capillary_pressure
