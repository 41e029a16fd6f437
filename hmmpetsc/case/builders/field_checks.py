"""Checks of the values of a field: all those of a grid, and those of a formula at the trial points of its domain."""

import math
from collections.abc import Iterator

import numpy as np

from hmmpetsc.case import limits
from hmmpetsc.case.base_cells import scattered_points
from hmmpetsc.case.builders.field_domain import FieldDomain
from hmmpetsc.case.field_kinds import FieldInput
from hmmpetsc.case.kinds import QuantityKind
from hmmpetsc.case.messages import KeyLocation
from hmmpetsc.core.arrays import Flags, Floats
from hmmpetsc.model.fields import Constant, Field, Grid, Tensor

# These three are relative to the largest value of a field, or to the largest entry of a tensor.
_ROUNDING = 1e-12
"""A value may leave its range by this much, as 1 − x / L does at x = L."""
_ASYMMETRY = 1e-9
"""k_ij and k_ji may differ by this much, as two spellings of one formula do."""
_SINGULAR = 1e-15
"""An eigenvalue below this is zero."""

_VALUES_FOR_MEDIAN = 4096
_VOXELS_PER_BATCH = 2**16


def check_field(field: Field, source: FieldInput, domain: FieldDomain, has_unit: bool) -> None:
    """Raise InputError for a value outside the field's range, and warn if its typical value is implausible.

    source     the input from which the field was built
    has_unit   whether the unit was named, by the user or by a file
    """
    typical_value = 0.0
    for values in _trial_values(field, domain):
        for index in _extremes_out_of_range(values, source.quantity):
            position = _position_of_value(field, domain, index)
            source.quantity.check_range(float(values[index]), position)
        typical_value = _median_magnitude(values) or typical_value
    source.quantity.warn_if_implausible(typical_value, source.location, has_unit)


def _trial_values(field: Field, domain: FieldDomain) -> Iterator[Floats]:
    """Flat arrays of values. A formula gives one for each trial time."""
    if isinstance(field, Grid):
        yield field.values.reshape(-1)
    elif isinstance(field, Constant):
        yield np.array([field.value])
    elif len(domain.points) > 0:
        fast_variables = scattered_points(*domain.points.shape)
        for time in domain.times or (0.0,):
            yield field.at(domain.points, time, fast_variables)


def _extremes_out_of_range(values: Floats, quantity: QuantityKind) -> Iterator[int]:
    """The indices of the least and the greatest value, where they leave the range by more than rounding or are NaN."""
    slack = _ROUNDING * np.abs(values).max() if np.isfinite(values).all() else 0.0
    low = max(quantity.low - slack, -limits.MAGNITUDE)
    high = min(quantity.high + slack, limits.MAGNITUDE)
    for index in (values.argmin(), values.argmax()):
        if not low <= values[index] <= high:
            yield int(index)


def _median_magnitude(values: Floats) -> float:
    """That of the values that are not zero, taken from a sample of them. It is 0 if there are none."""
    stride = max(len(values) // _VALUES_FOR_MEDIAN, 1)
    magnitudes = np.abs(values[::stride])
    magnitudes = np.sort(magnitudes[magnitudes > 0])
    return float(magnitudes[len(magnitudes) // 2]) if len(magnitudes) > 0 else 0.0


def _position_of_value(field: Field, domain: FieldDomain, index: int) -> str:
    """For a message: where the field has entry `index` of its `_trial_values`."""
    if isinstance(field, Constant):
        return ""
    if isinstance(field, Grid):
        voxel = np.unravel_index(index, field.values.shape)
        centre = [(edges[i] + edges[i + 1]) / 2 for edges, i in zip(field.edges, voxel, strict=True)]
        return _position(np.array(centre))
    return _position(domain.points[index])


def _position(point: Floats) -> str:
    coordinates = ", ".join(f"{coordinate:.9g}" for coordinate in point)
    return f" at ({coordinates}) m"


def check_tensor(tensor: Tensor, location: KeyLocation, domain: FieldDomain) -> None:
    """Raise InputError unless the tensor is symmetric and has no negative eigenvalue. Warn if it is singular."""

    def refuse_where(is_faulty: Flags, points: Floats, quality: str, remedy: str) -> None:
        if is_faulty.any():
            position = "" if tensor.is_constant else _position(points[is_faulty.argmax()])
            raise location.error(f"the tensor is not {quality}{position}. {remedy}, and the diagonal positive")

    is_singular = False
    for points in _tensor_trial_points(tensor, domain):
        matrices = tensor.at(points, fast=scattered_points(*points.shape))
        largest_entry = np.abs(matrices).max(axis=(1, 2))
        asymmetry = np.abs(matrices - matrices.transpose(0, 2, 1)).max(axis=(1, 2))
        refuse_where(asymmetry > _ASYMMETRY * largest_entry, points, "symmetric", "Make k_ij equal to k_ji")

        least_eigenvalue = np.linalg.eigvalsh(matrices).min(axis=1)
        is_indefinite = least_eigenvalue < -_ROUNDING * largest_entry
        refuse_where(is_indefinite, points, "positive definite", "Each k_ij² must be below k_ii k_jj")

        # A tensor that is all zero is a barrier, which is meant.
        is_nonzero = largest_entry > 0
        has_zero_eigenvalue = least_eigenvalue <= _SINGULAR * largest_entry
        if (is_nonzero & has_zero_eigenvalue).any():
            is_singular = True
    if is_singular:
        location.warn("the tensor is singular, not positive definite: nothing can flow in one direction")


def _tensor_trial_points(tensor: Tensor, domain: FieldDomain) -> Iterator[Floats]:
    """Batches of (n, d) points. A tensor of grids and constants is tried in every voxel."""
    has_formula = not all(isinstance(entry, Grid | Constant) for entry in tensor.parts)
    voxel_edges = tensor.edges
    if has_formula:
        yield domain.points
    elif voxel_edges:
        yield from _voxel_centres(voxel_edges)
    else:
        yield domain.mesh.lower[None]


def _voxel_centres(voxel_edges: tuple[Floats, ...]) -> Iterator[Floats]:
    centres_by_axis = [(edges[1:] + edges[:-1]) / 2 for edges in voxel_edges]
    shape = [len(centres) for centres in centres_by_axis]
    voxel_count = math.prod(shape)
    for start in range(0, voxel_count, _VOXELS_PER_BATCH):
        voxels = np.arange(start, min(start + _VOXELS_PER_BATCH, voxel_count))
        indices = np.unravel_index(voxels, shape)
        yield np.column_stack([centres[index] for centres, index in zip(centres_by_axis, indices, strict=True)])
