"""The decorators for numba kernels."""

from collections.abc import Callable
from typing import Any

import numba

from hmmpetsc import kernel_cache

kernel_cache.prepare()


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    compiled: Any = numba.njit(cache=True, error_model="numpy", **options)(function)
    kernel_cache.depend_on_imports(compiled)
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
