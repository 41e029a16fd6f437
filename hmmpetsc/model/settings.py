"""How a problem is solved. Each class is one table of the case file, and its fields are that table's keys.

`case.builders.settings` fills the fields by their names, so a field cannot be renamed without its key.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from hmmpetsc.model.fields import Tensor

Scale = Literal["coarse", "fine"]
"""The control volumes: those of the mesh, by the multiscale method, or the rock's own cells."""
Scheme = Literal["upwind", "kirchhoff", "kirchhoff_upsilon"]
"""How the fluxes are discretised. `flow.fluxes` has the equations."""
Refiner = Literal["petsc", "bisection"]
"""What refines the mesh: PETSc's DMPlex, or this package's own bisection."""
CellBoundary = Literal["periodic", "dirichlet", "neumann"]
"""The boundary condition of the cell problems."""
Limit = Literal["auto", "capillary", "viscous"]
"""How the fluids lie within a window whose curves vary: at one capillary pressure, or at one fractional flow."""

_DEFAULT_ADAPT_TOLERANCE = 0.05


@dataclass(frozen=True)
class TimeSettings:
    """How long the simulation runs, and in which steps."""

    end: float
    """The simulated time, in s."""
    step: float
    """The longest time step, in s."""
    adaptive: bool = True
    """False takes `step` from the start, and shortens it only after a failed solve."""


@dataclass(frozen=True)
class MultiscaleSettings:
    """How the rock is upscaled: a cell problem is a small flow problem that gives a window's effective permeability.

    None leaves a choice to the kind of rock.
    """

    enabled: bool = True
    """False takes the rock as it is on the mesh, with no cell problems."""
    calibrate: bool | None = None
    """Whether a flow on the rock's own cells corrects the coarse graph. `Problem.is_calibrated` has the outcome."""
    window: tuple[float, ...] | None = None
    """The size of the box over which the rock is averaged, in m along each axis. By default it is the period of a
    two-scale formula, and else the size of the dual volume."""
    oversampling: float = 1.0
    """The cell problem is solved on a box this many times as wide, which keeps its boundary away from the window."""
    resolution: int | None = None
    """The number of voxels along each side of a window. By default a grid keeps its own voxels."""
    boundary: CellBoundary = "periodic"
    sampling: tuple[int, ...] | None = None
    """Solve the cell problems only on a lattice with this many points along each axis of the mesh's bounding box, and
    interpolate between them. By default they are solved at every vertex."""
    two_sided: bool | None = None
    """Whether to take the mean of an upper and a lower bound of the effective permeability."""
    limit: Limit = "auto"
    """By default the run chooses for each window by its capillary number."""
    cache: int = 1_000_000
    """The most windows that the cache keeps, over all ranks."""


@dataclass(frozen=True)
class SolverSettings:
    """How the equations of a time step are discretised and solved."""

    scale: Scale = "coarse"
    scheme: Scheme = "upwind"
    tolerance: float = 1e-6
    """The largest scaled residual at which a step has converged."""
    pressure_lag: float = 0.1
    """At the fine scale, the most by which the mobilities may have changed the fluxes since a pressure solve."""
    petsc: Mapping[str, str] = field(default_factory=dict)
    """PETSc's options by name, without the dash. A flag has the empty string."""


@dataclass(frozen=True)
class EstimatorSettings:
    """Whether and how the error is estimated."""

    enabled: bool = True
    exact_permeability: Tensor | None = None
    """The true effective permeability, where it is known. The estimate then includes the error of upscaling."""
    verify: bool = False
    """Whether a finished run is compared with a better one."""


@dataclass(frozen=True)
class AdaptSettings:
    """How far the mesh adapts to the error estimate."""

    levels: int = 0
    """How often the cells of the base mesh may be halved in width. 0 keeps the mesh fixed."""
    tolerance: float | None = None
    """The weighted estimate to reach, as a fraction of the flow's own norm."""
    max_vertices: int | None = None
    """The mesh never has more."""
    refiner: Refiner = "petsc"

    @property
    def aimed_tolerance(self) -> float:
        """`tolerance` or its default. It is 0 where only `max_vertices` is given, all of which are then spent."""
        return self.tolerance or (0.0 if self.max_vertices else _DEFAULT_ADAPT_TOLERANCE)


@dataclass(frozen=True)
class OutputSettings:
    """Which result files are written."""

    every: float | None = None
    """The simulated time between field files, in s. None writes the first and the last state only."""
    report: bool = True
    """Whether to write `report.html`."""


@dataclass(frozen=True)
class CheckpointSettings:
    """When the state is saved for a restart. None switches a rule off."""

    steps: int | None = None
    """The number of time steps between checkpoints."""
    every: float | None = 600.0
    """The wall time between checkpoints, in s."""
