"""Seeded log-normal rock, for cases that need no data file."""

import numpy as np

from hmmpetsc.core.arrays import Floats


def log_normal(shape: tuple[int, ...], mean: float, sigma: float, correlation: Floats, seed: int) -> Floats:
    """Values with exactly this geometric mean and this deviation of the logarithm. `correlation` is in voxels.

    White noise is filtered to the spectrum of an exponential covariance, so the field is periodic over the grid.
    """
    # RandomState's stream is the one that NumPy promises never to change.
    noise = np.random.RandomState(seed).standard_normal(shape)
    frequencies = np.ix_(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1]))
    squared = sum((2 * np.pi * min(length, 1e6) * f) ** 2 for length, f in zip(correlation, frequencies, strict=True))
    spectrum = np.fft.rfftn(noise) * (1 + squared) ** (-(len(shape) + 1) / 4)
    spectrum.flat[0] = 0
    logarithm = np.fft.irfftn(spectrum, shape, axes=range(len(shape)))
    logarithm *= sigma / (logarithm.std() or 1)
    # Rounding hides the last bits, in which machines differ, from the case's fingerprint.
    return mean * np.exp(np.round(logarithm, 4)).astype(np.float32).astype(np.float64)
