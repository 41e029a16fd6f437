"""Rock that has been upscaled to a coarse grid."""

from dataclasses import dataclass

from hmmpetsc.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class UpscaledModel:
    """A coarse model in SI. Arrays are indexed by block along x, y and z, and the last of these axes is up."""

    edges: tuple[Floats, ...]
    permeability: Floats
    """(*blocks, d, d): the geometric mean of the bounds if two-sided, else the upper one."""
    lower: Floats
    """From the dual solve if two-sided, else the harmonic mean of K."""
    upper: Floats
    porosity: Floats | None
    solves: int
