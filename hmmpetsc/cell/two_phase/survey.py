"""What is known of a window without a solve: which cell it is, its scales, and how much its curves vary.

Checkpoints hold these records, so the order of their entries must not change.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hmmpetsc.cell.two_phase.rock import Scales, WindowRock
from hmmpetsc.core.arrays import Flags, Floats, Ints
from hmmpetsc.model.curves import RockCurves
from hmmpetsc.model.facies import typical_pressures

_LEAST_CONTRAST = 0.02
"""A Pc that varies by less than this fraction within a window counts as uniform, and the two limits as one."""
_HALF_BITS = 32
"""A float holds half of a hash exactly."""
_SCALARS = 7


class Survey(NamedTuple):
    """Each has a row for each window."""

    cell_hash: Ints
    """(n, 2)."""
    permeability: Floats
    """The scale of K, in m²."""
    pressure_factor: Floats
    """The scale of Pc."""
    contrast: Floats
    """Twice the standard deviation of Pc in the middle of the mobile range, in Pa. For two laminae of equal thickness
    that is their difference."""
    main_code: Ints
    """That of the curves which most of its pores have."""
    has_several_types: Flags
    lengths: Floats
    """(n, d), in m: its size along each axis on which its curves vary, and 0 along the others."""

    @classmethod
    def from_records(cls, records: Floats) -> "Survey":
        *_, permeability, pressure_factor, contrast, main_code, several = records[:, :_SCALARS].T
        cell_hash = records[:, :2].astype(np.int64)
        lengths = records[:, _SCALARS:]
        return cls(cell_hash, permeability, pressure_factor, contrast, main_code.astype(np.int64), several > 0, lengths)


def survey_width(dim: int) -> int:
    return _SCALARS + dim


def survey_records(rock: WindowRock, scales: Scales, sizes: Floats, curves_of: Callable[[int], RockCurves]) -> Floats:
    """`sizes` is (windows, d), in m."""
    codes, rock_type = np.unique(rock.curve_code, return_inverse=True)
    is_live = rock.is_live & rock.pores.any(axis=1, keepdims=True)
    weights = is_live / np.maximum(is_live.sum(axis=1, keepdims=True), 1)
    pressure = typical_pressures(rock.curve_code, curves_of) * rock.pressure_factor * scales.pressure_factor[:, None]
    mean = (weights * pressure).sum(axis=1)
    contrast = 2 * np.sqrt((weights * (pressure - mean[:, None]) ** 2).sum(axis=1))
    contrast[contrast <= _LEAST_CONTRAST * np.abs(mean)] = 0

    is_of_type = [rock_type == number for number in range(len(codes))]
    pores_of_types = np.column_stack([(rock.pores * each).sum(axis=1) + each[:, 0] * 1e-9 for each in is_of_type])
    type_count = sum((each & is_live).any(axis=1) for each in is_of_type)
    halves = np.divmod(rock.hashes().view(np.uint64), np.uint64(1 << _HALF_BITS))
    lengths = sizes * (_varies_along(rock, rock.curve_code) | _varies_along(rock, rock.pressure_factor))
    return np.column_stack([*halves, *scales, contrast, codes[pores_of_types.argmax(axis=1)], type_count > 1, lengths])


def _varies_along(rock: WindowRock, values: Floats | Ints) -> Flags:
    """(windows, d), for (windows, samples) values."""
    by_voxel = values.reshape(len(rock), *rock.shape, -1)
    return np.column_stack(
        [(by_voxel != by_voxel.take([0], 1 + axis)).reshape(len(rock), -1).any(axis=1) for axis in range(rock.dim)]
    )
