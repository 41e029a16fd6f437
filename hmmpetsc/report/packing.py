"""Arrays as the page holds them: little-endian bytes in base64. `unpack` in `draw.js` is the inverse."""

from base64 import b64encode
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmmpetsc.core.arrays import Floats

Packed = dict[str, Any]
_MISSING = 65535


def exact(values: NDArray[Any], dtype: str) -> Packed:
    return {"type": dtype, "bytes": b64encode(np.ascontiguousarray(values, f"<{dtype}").data).decode()}


def rounded(values: Floats) -> Packed:
    """In 16 bits between the least and the greatest value. What is not finite becomes NaN."""
    is_finite = np.isfinite(values)
    finite = values[is_finite]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (None, None)
    steps = np.full(values.shape, _MISSING, np.uint16)
    if low is not None and high is not None:
        steps[is_finite] = np.rint((finite - low) / ((high - low) or 1.0) * (_MISSING - 1))
    return exact(steps, "u2") | {"range": [low, high]}


def logarithm(values: Floats) -> Floats:
    """To base 10, and NaN for what is not positive."""
    return np.log10(np.where(values > 0, values, np.nan))
