"""What the cell problems of a window yield: `CellValues` for the callers, and records for the cache.

A record is one flat row of floats, which is easy to send between ranks and to store. Checkpoints hold records, so the
order of their entries must not change.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Flags, Floats

# The entries of a record, in their order. They are the fields of `CellValues`.
_TENSORS = ("tensor", "lower", "upper")
_SCALARS_IN_UNITS_OF_K = ("k_min", "k_max", "flux_jump", "sampling_error", "flux_norm")
_PURE_NUMBERS = ("gap", "subsampled", "refinable")


@dataclass(frozen=True, eq=False)
class CellValues:
    """The values of n windows. All but the last three are in m², like K."""

    tensor: Floats
    """(n, d, d): K_eff. It is the geometric mean of the two bounds if two-sided, and otherwise the upper bound."""
    lower: Floats
    """(n, d, d): the lower bound on K_eff. Where none was solved for, it is the harmonic mean of K."""
    upper: Floats
    """(n, d, d): the upper bound on K_eff."""
    k_min: Floats
    """(n,): the least eigenvalue of K in the window that is not zero, or 0 if all are. The paper calls it α_D."""
    k_max: Floats
    """(n,): the greatest eigenvalue of K in the window. The paper calls it β_D."""
    flux_jump: Floats
    """(n,): the paper's m_D, which measures the error of the cell basis. See `indicators`."""
    sampling_error: Floats
    """(n,): the supremum in the paper's η_APP, which measures what the voxels miss of K. See `indicators`."""
    flux_norm: Floats
    """(n,): (Σ_i ‖K (e_i + ∇w_i)‖²)^½. It exceeds the norm of `upper` as far as the flux varies within the window."""
    gap: Floats
    """(n,): (upper − lower) / (upper + lower), in the direction in which that is greatest."""
    subsampled: Flags
    """(n,): whether the cell mesh is coarser than the rock's grid, or than what a formula should get."""
    refinable: Flags
    """(n,): whether the cell mesh stays within the size limit if it is refined once more."""


def record_width(dim: int) -> int:
    """The number of floats in a record."""
    return _scaled_width(dim) + len(_PURE_NUMBERS)


def by_name(records: Floats, dim: int) -> NDArray[np.void]:
    """A view of (n, record width) records whose entries can be read and written by name, as in `view["k_min"]`."""
    return records.view(_record_type(dim))[:, 0]


def scale_records(records: Floats, dim: int, factors: Floats) -> None:
    """Turn the records, in place, into those of rocks whose K is greater by the `factors`, of shape (n,)."""
    records[:, : _scaled_width(dim)] *= factors[:, None]


def values_from_records(records: Floats, dim: int) -> CellValues:
    """Copy (n, record width) records into separate arrays."""
    named = by_name(records, dim)
    return CellValues(
        tensor=named["tensor"].copy(),
        lower=named["lower"].copy(),
        upper=named["upper"].copy(),
        k_min=named["k_min"].copy(),
        k_max=named["k_max"].copy(),
        flux_jump=named["flux_jump"].copy(),
        sampling_error=named["sampling_error"].copy(),
        flux_norm=named["flux_norm"].copy(),
        gap=named["gap"].copy(),
        subsampled=named["subsampled"] > 0,
        refinable=named["refinable"] > 0,
    )


def _scaled_width(dim: int) -> int:
    """The number of floats at the start of a record that are proportional to K."""
    return len(_TENSORS) * dim * dim + len(_SCALARS_IN_UNITS_OF_K)


@cache
def _record_type(dim: int) -> np.dtype[np.void]:
    tensors = [(name, float, (dim, dim)) for name in _TENSORS]
    scalars = [(name, float) for name in _SCALARS_IN_UNITS_OF_K + _PURE_NUMBERS]
    return np.dtype([*tensors, *scalars])
