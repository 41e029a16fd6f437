"""Seeded log-normal rock, for cases that need no data file."""

import numpy as np

from hmmpetsc.core.arrays import Floats

_LONGEST_CORRELATION = 1e6
"""In voxels. It is as good as infinite on any grid, and keeps the filter from underflowing."""
_DECIMALS_OF_LOGARITHM = 4


def log_normal(shape: tuple[int, ...], mean: float, sigma: float, correlation: Floats, seed: int) -> Floats:
    """An array of this shape whose logarithm is a Gaussian field, periodic over the grid.

    mean          the geometric mean of the values
    sigma         the standard deviation of their natural logarithm
    correlation   (d,): the correlation length ℓ along each axis, in voxels

    The array has the given `mean` and `sigma` itself, not only on average over the seeds. It is white noise whose
    amplitude at the frequency f is multiplied by (1 + Σ (2π ℓ f)²)^(−(d + 1) / 4), which makes its covariance
    exponential.
    """
    dim = len(shape)
    # RandomState's stream is the one that NumPy promises never to change.
    noise = np.random.RandomState(seed).standard_normal(shape)

    # The transform of real values keeps only half of the frequencies along the last axis.
    frequencies = np.ix_(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1]))
    lengths = np.minimum(correlation, _LONGEST_CORRELATION)
    squares = [(2 * np.pi * lengths[axis] * frequencies[axis]) ** 2 for axis in range(dim)]
    spectrum = np.fft.rfftn(noise) * (1 + sum(squares)) ** (-(dim + 1) / 4)
    spectrum.flat[0] = 0  # This is the mean of the logarithm.

    logarithm = np.fft.irfftn(spectrum, shape, axes=range(dim))
    logarithm *= sigma / (logarithm.std() or 1)
    # Rounding hides the last bits, in which machines differ, from the case's fingerprint.
    relative_values = np.exp(np.round(logarithm, _DECIMALS_OF_LOGARITHM)).astype(np.float32)
    return mean * relative_values.astype(np.float64)
