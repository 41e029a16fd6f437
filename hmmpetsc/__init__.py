"""Two-phase flow in finely heterogeneous rock, by the adaptive heterogeneous multiscale method.

    load_case, build_case   read a case file, or take its tables as dictionaries. Both return a `Case`
    run                     simulate a case into a folder, and return its `Results`
    verify                  measure the error of a finished run's production
    Simulation              step through a case in memory
    Results                 read a results folder. A `Frame` holds its fields at one time
    upscale                 the effective permeability of the blocks of an array, as `Upscaled`
    upscale_curves          the effective curves of the blocks of a case's rock, as `EffectiveCurves`
    reconstruct             the flow on the rock's own grid at one output time, as `FineFlow`
    InputError              is raised for bad input, and `SolverError` for a step that fails for good

Numbers are in SI, unless a string gives a unit. `help` on each of these names says more. They are the interface that
later releases keep, and the submodules are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hmmpetsc.errors import InputError, SolverError

if TYPE_CHECKING:
    from hmmpetsc.api import (
        Case,
        Simulation,
        Upscaled,
        build_case,
        load_case,
        reconstruct,
        run,
        upscale,
        upscale_curves,
        verify,
    )
    from hmmpetsc.model.effective_curves import EffectiveCurves
    from hmmpetsc.results.fine_flow import FineFlow
    from hmmpetsc.results.reader import Frame, Results

__version__ = "0.1.0"
__all__ = [
    "Case",
    "EffectiveCurves",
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
    "upscale_curves",
    "verify",
]


def __getattr__(name: str) -> Any:
    """Import a name of the interface when it is first used, so that the command line can start without NumPy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    api = importlib.import_module(f"{__name__}.api")
    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
