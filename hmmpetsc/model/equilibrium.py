"""The saturation of fluids at rest, as a mean over simplices.

At rest the capillary pressure is linear in height, and each rock type has the saturation S(Pc) of its own curve. Above
the curve's highest Pc that is the curve's driest saturation, and below its lowest Pc its wettest. Without capillarity S
jumps from the one to the other.

A simplex is cut into thin slabs between levels of Pc. The volume of a slab is exact, and so is the mean of S over its
range of Pc. So a contact counts at its true height, however thin its transition zone.
"""

from typing import NamedTuple

import numpy as np

from hmmpetsc.core.arrays import Floats
from hmmpetsc.core.compiled import inline, kernel
from hmmpetsc.model import curve_tables

_SLABS = 8
"""Between the levels of two corners."""
_GAUSS_POINT = 0.5 / np.sqrt(3)
"""Two points this far from a slab's middle, in its thickness, integrate its cross-section exactly."""


class Profile(NamedTuple):
    """S(Pc) of one rock type. Each is (rows,)."""

    pressure: Floats
    """In Pa. It never falls."""
    saturation: Floats
    integral: Floats
    """∫ S dPc from the first row."""

    @classmethod
    def of(cls, table: Floats) -> "Profile":
        """From a table of `curve_tables.sample_curves`."""
        pressure = table[::-1, curve_tables.CAPILLARY_PRESSURE].copy()
        saturation = table[::-1, curve_tables.UNKNOWN].copy()
        return cls(pressure, saturation, curve_tables.running_integral(saturation, pressure))


@kernel
def saturations_at(profile: Profile, pressures: Floats) -> Floats:
    result = np.empty(len(pressures))
    for n in range(len(pressures)):
        result[n] = _saturation_and_integral(profile, pressures[n])[0]
    return result


@kernel
def mean_saturations(profile: Profile, corner_pressures: Floats) -> Floats:
    """(simplices,), from the (simplices, d + 1) capillary pressures at their corners, sorted in each row."""
    result = np.empty(len(corner_pressures))
    spline = np.empty(corner_pressures.shape[1])
    for simplex, levels in enumerate(corner_pressures):
        volume = wetting_volume = 0.0
        for stretch in range(len(levels) - 1):
            thickness = (levels[stretch + 1] - levels[stretch]) / _SLABS
            for slab in range(_SLABS if thickness > 0 else 0):
                low = levels[stretch] + slab * thickness
                slab_volume = 0.0
                for point in (0.5 - _GAUSS_POINT, 0.5 + _GAUSS_POINT):
                    slab_volume += thickness * _cross_section(levels, stretch, low + point * thickness, spline)
                volume += slab_volume
                wetting_volume += slab_volume * _mean_between(profile, low, low + thickness)
        result[simplex] = wetting_volume / volume if volume > 0 else _saturation_and_integral(profile, levels[0])[0]
    return result


@inline
def _cross_section(levels: Floats, stretch: int, level: float, spline: Floats) -> float:
    """That of a simplex at a level within a stretch, up to a factor: the B-spline on the corners' levels."""
    last = len(levels) - 1
    for knot in range(last):
        spline[knot] = 1.0 if knot == stretch else 0.0
    for degree in range(1, last):
        for knot in range(last - degree):
            rising = falling = 0.0
            if spline[knot] != 0:
                rising = spline[knot] * (level - levels[knot]) / (levels[knot + degree] - levels[knot])
            if spline[knot + 1] != 0:
                end = levels[knot + degree + 1]
                falling = spline[knot + 1] * (end - level) / (end - levels[knot + 1])
            spline[knot] = rising + falling
    return spline[0]


@inline
def _mean_between(profile: Profile, low: float, high: float) -> float:
    wettest, low_integral = _saturation_and_integral(profile, low)
    driest, high_integral = _saturation_and_integral(profile, high)
    if wettest == driest:
        return wettest
    # Over a very thin slab, the difference of the integrals is mostly rounding.
    return min(max((high_integral - low_integral) / (high - low), driest), wettest)


@inline
def _saturation_and_integral(profile: Profile, pressure: float) -> tuple[float, float]:
    after = int(np.searchsorted(profile.pressure, pressure))
    row = max(after - 1, 0)
    saturation = profile.saturation[row]
    if 0 < after < len(profile.pressure):
        fraction = (pressure - profile.pressure[row]) / (profile.pressure[after] - profile.pressure[row])
        saturation += fraction * (profile.saturation[after] - saturation)
    trapezoid = (pressure - profile.pressure[row]) * (profile.saturation[row] + saturation) / 2
    return saturation, profile.integral[row] + trapezoid
