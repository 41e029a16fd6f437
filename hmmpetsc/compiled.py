"""The decorators for numba kernels."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from hmmpetsc.kernel_cache import KernelCache


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        # Like machine code, it must not warn of a hash that overflows or of an infinity that it goes on to handle.
        return np.errstate(all="ignore")(function)
    compiled: Any = numba.njit(error_model="numpy", **options)(function)
    compiled._cache = KernelCache(function)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk."""
    return _compile(function)


def leaf(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array. It skips reference counting, which is most of the cost of a call in a hot loop."""
    return _compile(function, _nrt=False, forceinline=True)


def fused(function: Callable[..., Any]) -> Any:
    """A `leaf` whose arithmetic may be reordered. It must meet no NaN or infinity."""
    return _compile(function, _nrt=False, forceinline=True, fastmath=True)
