"""Arrays as the page holds them: little-endian bytes in base64. `unpack` in `assets/packing.js` is the inverse.

An array is flattened with its last axis running fastest.
"""

from base64 import b64encode
from typing import Any, Literal, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats

PageData = dict[str, Any]
"""An object that the page gets as JSON. The function that makes one lists its keys."""
PackedType = Literal["u2", "u4", "f8"]

_MISSING = 65535
"""The 16-bit code that stands for NaN."""
_GREATEST_CODE = _MISSING - 1


class PackedArray(TypedDict):
    """One array, fit for JSON."""

    type: PackedType
    bytes: str
    range: NotRequired[list[float | None]]
    """Only of a rounded array: its least and its greatest value, which are None if no value is finite."""


def pack_exactly(values: NDArray[Any], packed_type: PackedType) -> PackedArray:
    """The values as numbers of this type, which must be wide enough for them."""
    little_endian = np.ascontiguousarray(values, f"<{packed_type}")
    return {"type": packed_type, "bytes": b64encode(little_endian.data).decode()}


def pack_rounded(values: Floats) -> PackedArray:
    """The values in 16 bits between the least and the greatest. One that is not finite becomes NaN."""
    is_finite = np.isfinite(values)
    finite_values = values[is_finite]
    codes = np.full(values.shape, _MISSING, np.uint16)
    value_range: list[float | None] = [None, None]
    if finite_values.size > 0:
        low = float(finite_values.min())
        high = float(finite_values.max())
        width = high - low if high > low else 1.0
        codes[is_finite] = np.rint((finite_values - low) / width * _GREATEST_CODE)
        value_range = [low, high]
    packed = pack_exactly(codes, "u2")
    packed["range"] = value_range
    return packed


def log10_or_nan(values: Floats) -> Floats:
    """The logarithm of each positive value. Any other becomes NaN, which a map leaves blank."""
    return np.log10(np.where(values > 0, values, np.nan))


def evenly_spread_indices(length: int, most: int) -> NDArray[np.int64]:
    """At most so many indices into a sequence of this length, evenly spread from its first item to its last."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(np.int64)
