"""What a cell problem yields, and its form as rows of numbers for the cache."""

from dataclasses import dataclass

import numpy as np

from hmmpetsc.core.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class CellValues:
    tensor: Floats
    """K⁰, as (n, d, d): the geometric mean of the bounds if two-sided, else the upper one."""
    lower: Floats
    """From the dual solve; without one, the harmonic mean of K."""
    upper: Floats
    k_min: Floats
    """α_D: the least eigenvalue of K in the window that is not zero. 0 if all are."""
    k_max: Floats
    """β_D."""
    flux_jump: Floats
    """m_D."""
    sampling_error: Floats
    """The supremum in η_APP."""
    gap: Floats
    """(upper − lower) / (upper + lower) in the worst direction."""
    subsampled: Flags
    refinable: Flags
    """Whether one more refinement stays within the size limit."""


def record_type(dim: int) -> np.dtype[np.void]:
    """A row of the cache. The entries before `gap` scale with K. `flux` is (Σ_i ‖K_h (e_i + ∇w_i)‖²_Y)^½."""
    scalars = ("k_min", "k_max", "flux_jump", "sampling_error", "flux", "gap", "subsampled", "refinable")
    return np.dtype(
        [*((name, float, (dim, dim)) for name in ("tensor", "lower", "upper")), *((n, float) for n in scalars)]
    )


def record_width(dim: int) -> int:
    return record_type(dim).itemsize // 8


def named(rows: Floats, dim: int) -> np.ndarray[tuple[int, ...], np.dtype[np.void]]:
    """A view of (n, width) rows by name."""
    return rows.view(record_type(dim))[:, 0]


def unpack(rows: Floats, dim: int) -> CellValues:
    record = named(rows, dim)
    numbers = ("tensor", "lower", "upper", "k_min", "k_max", "flux_jump", "sampling_error", "gap")
    values = {name: record[name].copy() for name in numbers}
    return CellValues(**values, subsampled=record["subsampled"] > 0, refinable=record["refinable"] > 0)
