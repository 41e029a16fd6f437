"""The decorators for numba kernels."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

from hmmpetsc import kernel_cache

kernel_cache.prepare()
_jit: Any = partial(numba.njit, cache=True, error_model="numpy")


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk."""
    return _jit()(function)


def leaf(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array. It skips reference counting, which is most of the cost of a call in a hot loop."""
    return _jit(_nrt=False, forceinline=True)(function)


def fused(function: Callable[..., Any]) -> Any:
    """A `leaf` whose arithmetic may be reordered. It must meet no NaN or infinity."""
    return _jit(_nrt=False, forceinline=True, fastmath=True)(function)
