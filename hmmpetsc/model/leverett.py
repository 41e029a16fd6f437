"""Leverett's scaling. Rock with smaller pores has a higher capillary pressure, in proportion to √(φ / k).

k is the permeability along the layers: the mean of k_xx and k_yy in 3D, as in Eclipse, and k_xx in 2D.
"""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Floats

_DEAD_ROCK_FACTOR = 1e3
"""That of rock without permeability, whose true one is infinite. It decides only which fluid such rock starts with."""


@dataclass(frozen=True)
class Leverett:
    """The rock for which a capillary pressure is given. Elsewhere it is multiplied by (φ / φ₀)^a (k₀ / k)^b."""

    permeability: float
    """k₀, in m²."""
    porosity: float
    """φ₀."""
    exponents: tuple[float, float] = (0.5, 0.5)
    """a and b."""

    def factors(self, permeability: Floats, porosity: Floats) -> Floats:
        """(n,), from the (n, d) permeabilities along each axis and the (n,) porosities.

        Rock that conducts but has no pores holds no fluid back, and takes φ₀.
        """
        along_layers = permeability[:, :-1].mean(axis=1)
        along_layers = np.where(along_layers > 0, along_layers, permeability[:, -1])
        is_live = along_layers > 0
        relative_porosity = np.where(porosity > 0, porosity / self.porosity, 1.0)
        relative_permeability = np.where(is_live, along_layers / self.permeability, 1.0)
        of_porosity, of_permeability = self.exponents
        factors = relative_porosity**of_porosity / relative_permeability**of_permeability
        return np.where(is_live, factors, _DEAD_ROCK_FACTOR)
