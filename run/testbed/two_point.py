"""A second simulator for the fine scale's scheme, which shares no code with the program.

It is the textbook's: two-point fluxes with each phase's mobility from upstream, Peaceman's wells and implicit Euler
steps, by Newton's method with a dense Jacobian from differences. So it suits a few dozen cells.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Flood:
    """Water into the first column of a 3D grid and a producer in the last, with quadratic curves and a linear Pc."""

    widths: tuple[np.ndarray, np.ndarray, np.ndarray]
    """Of the cells along each axis, in m. z points up."""
    permeability: np.ndarray
    """(3, nx, ny, nz), in m²."""
    porosity: np.ndarray
    viscosities: tuple[float, float]
    densities: tuple[float, float]
    gravity: float
    largest_pc: float
    radius: float
    rate: float
    pressure: float
    """The producer's, at the top."""

    @property
    def sizes(self):
        return np.array(np.meshgrid(*self.widths, indexing="ij"))

    @property
    def depth(self):
        """Of each layer's middle."""
        heights = self.widths[2]
        return heights.sum() - heights.cumsum() + heights / 2

    def well_index(self, column):
        (kx, ky, _), (dx, dy, dz) = self.permeability[:, *column], self.sizes[:, *column]
        ratio = ky / kx
        radius = 0.28 * np.sqrt(ratio**0.5 * dx**2 + ratio**-0.5 * dy**2) / (ratio**0.25 + ratio**-0.25)
        return 2 * np.pi * np.sqrt(kx * ky) * dz / np.log(radius / self.radius)

    def mobilities(self, saturation):
        return saturation**2 / self.viscosities[0], (1 - saturation) ** 2 / self.viscosities[1]

    def outflows(self, pressure, saturation, old_saturation):
        """(2, nx, ny, nz): of water and oil from each cell, in m³/s. And the injector's pressure."""
        mobilities = self.mobilities(saturation)
        pressures = pressure, pressure + self.largest_pc * (1 - saturation)
        half = 2 * self.permeability * self.sizes.prod(axis=0) / self.sizes**2
        result = np.zeros((2, *pressure.shape))
        for phase, axis in np.ndindex(2, 3):
            low = (slice(None),) * axis + (slice(None, -1),)
            high = (slice(None),) * axis + (slice(1, None),)
            potential = pressures[phase] - self.densities[phase] * self.gravity * self.depth
            drop = potential[low] - potential[high]
            mobility = np.where(drop > 0, mobilities[phase][low], mobilities[phase][high])
            flux = mobility * drop / (1 / half[axis][low] + 1 / half[axis][high])
            result[phase][low] += flux
            result[phase][high] -= flux

        in_wells = (mobilities[0] * pressures[0] + mobilities[1] * pressures[1]) / sum(mobilities)
        injectivity = self.well_index((0, 0)) * sum(mobilities)[0, 0]
        potential = in_wells[0, 0] - self.densities[0] * self.gravity * self.depth
        injector_pressure = (self.rate + injectivity @ potential) / injectivity.sum()
        result[0, 0, 0] -= injectivity * (injector_pressure - potential)

        index = self.well_index((-1, -1))
        # The cells are counted upwards, and the bore above each holds what it and those below it take.
        taken = (np.array(self.mobilities(old_saturation[-1, -1])) * index).cumsum(axis=1)
        weights = self.gravity * (self.densities @ taken) / taken.sum(axis=0) * -np.diff(self.depth, append=0)
        drawdown = in_wells[-1, -1] - self.pressure - weights[::-1].cumsum()[::-1]
        result[:, -1, -1] += index * np.array(mobilities)[:, -1, -1] * drawdown
        return result, injector_pressure

    def simulate(self, saturation, step, steps):
        """The last saturation and water pressure in each cell, and the injector's pressure."""
        shape = self.porosity.shape
        pore_volume = self.porosity * self.sizes.prod(axis=0)
        bar = 1e5
        unknowns = np.array([np.full(shape, self.pressure / bar), np.full(shape, saturation)])

        def residual(trial, old):
            outflows, _ = self.outflows(bar * trial[0], trial[1], old)
            return (outflows * step / pore_volume + np.array([trial[1] - old, old - trial[1]])).ravel()

        nudges = 1e-7 * np.eye(unknowns.size).reshape(-1, *unknowns.shape)
        for _ in range(steps):
            old = unknowns[1].copy()
            while np.abs(present := residual(unknowns, old)).max() > 1e-10:
                jacobian = np.transpose([residual(unknowns + nudge, old) - present for nudge in nudges]) / 1e-7
                update = np.linalg.solve(jacobian, present).reshape(unknowns.shape)
                update[1] = update[1].clip(-0.1, 0.1)
                unknowns -= update
        return unknowns[1], bar * unknowns[0], self.outflows(bar * unknowns[0], unknowns[1], old)[1]
