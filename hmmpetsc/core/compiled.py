"""The decorators for numba kernels. A kernel keeps its Python signature, so that mypy checks its calls."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from hmmpetsc.core.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return _compile(function)


def inline(function: Function) -> Function:
    """A kernel that makes no array, and is built into the kernels that call it.

    It skips reference counting, which is most of the cost of a call in a hot loop.
    """
    return _compile(function, _nrt=False, forceinline=True)


def fastmath(function: Function) -> Function:
    """An `inline` kernel whose arithmetic may be reordered. It must meet no NaN or infinity."""
    return _compile(function, _nrt=False, forceinline=True, fastmath=True)


def _compile(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        # Like machine code, it must not warn of a hash that overflows or of an infinity that it goes on to handle.
        return np.errstate(all="ignore")(function)
    compiled: Any = numba.njit(error_model="numpy", **options)(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)
