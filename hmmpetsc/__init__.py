"""Two-phase flow in finely heterogeneous rock, by the adaptive heterogeneous multiscale method.

The names in `__all__` are the interface that later releases keep. Every submodule is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hmmpetsc.errors import InputError, SolverError

if TYPE_CHECKING:
    from hmmpetsc.api import Case, Simulation, Upscaled, build_case, load_case, reconstruct, run, upscale
    from hmmpetsc.results.fine_flow import FineFlow
    from hmmpetsc.results.reader import Frame, Results

__version__ = "0.1.0"
__all__ = [
    "Case",
    "FineFlow",
    "Frame",
    "InputError",
    "Results",
    "Simulation",
    "SolverError",
    "Upscaled",
    "build_case",
    "load_case",
    "reconstruct",
    "run",
    "upscale",
]


def __getattr__(name: str) -> Any:
    """Imports on first use, so that the command line starts without NumPy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
